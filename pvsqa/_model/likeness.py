"""Which rows play the same part in a model, so that a symmetric model is treated symmetrically."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from pvsqa._arrays import Flags, Floats, Indices
from pvsqa._model.problem import Problem
from pvsqa._model.rows import reduce_rows

Colours = NDArray[np.uint64]
_ROUNDS = 3  # rows that look the same this far out have much the same at stake


def row_classes(problem: Problem) -> Indices:
    """A number from 0 up for each hard row, by colour refinement.

    Rows that a symmetry of the model exchanges share theirs, as do the rows of one constraint.
    """
    rows, soft = problem._rows, problem._soft
    graphs = [(m, _of(m.data)) for m in (problem._couplings, rows.columns, soft.columns)]
    hard_entries, soft_entries = _of(rows.matrix.data), _of(soft.matrix.data)
    bits = _of(problem._linear)
    hard = _of(rows.stated_lower, rows.stated_upper, rows.unit)
    priced = _of(soft.lower, soft.upper, soft.weight, soft.squared)
    for _ in range(_ROUNDS):
        for (matrix, entries), colours in zip(graphs, (bits, hard, priced), strict=True):
            bits = _refined(bits, matrix, entries, colours)
        hard = _refined(hard, rows.matrix, hard_entries, bits)
        priced = _refined(priced, soft.matrix, soft_entries, bits)
    constraints = np.zeros(len(problem.constraint_labels), dtype=np.uint64)
    np.add.at(constraints, rows.constraint, hard)
    return np.unique(constraints[rows.constraint], return_inverse=True)[1]


def pooled(values: Floats | Flags, groups: Indices) -> Floats:
    """Each value replaced by the mean of its group."""
    return np.bincount(groups, values)[groups] / np.bincount(groups)[groups]


def _refined(own: Colours, matrix: sparse.csr_array, entries: Colours, others: Colours) -> Colours:
    """A sum wraps around, and so does not depend on the order of the neighbours."""
    neighbours = reduce_rows(np.add, matrix, _mixed(others[matrix.indices] ^ entries), 0)
    return _mixed(_mixed(own) + neighbours)


def _of(*numbers: np.ndarray) -> Colours:
    """Single precision is enough to tell stakes apart, and hides the rounding of their sums."""
    colours = np.zeros(len(numbers[0]), dtype=np.uint64)
    for values in numbers:
        with np.errstate(over="ignore"):
            colours = _mixed(colours + (values + 0.0).astype(np.float32).view(np.uint32))
    return colours


def _mixed(keys: Colours) -> Colours:
    """The finaliser of SplitMix64."""
    keys = keys + np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        keys ^= keys >> np.uint64(shift)
        keys *= np.uint64(factor)
    return keys ^ (keys >> np.uint64(31))
