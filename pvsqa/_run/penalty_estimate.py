"""A first value of A for each row, found without the device."""

import numpy as np

from pvsqa._arrays import Bits, Flags, Floats
from pvsqa._model.likeness import pooled, row_classes
from pvsqa._model.problem import Problem
from pvsqa._model.rows import reduce_rows, row_of_entries
from pvsqa._penalty import parabolas
from pvsqa._penalty.couplings import affordable, coupling_counts
from pvsqa._repair.choice import Repair
from pvsqa._repair.greedy import GreedyRepair

_REFERENCE_SAMPLES = 16
_REFERENCE_BITS = 2**17  # a larger model has rows enough to average over, and takes fewer samples
_FLOOR = 0.05  # of a typical weight, so that a row that looks slack can still be raised


def estimated_weights(problem: Problem, repair: Repair | None) -> Floats:
    """Weights just large enough to hold good samples in place, as Lagrange multipliers would.

    The good samples are repaired random ones. A flip that would lower their cost must raise the
    penalty by as much, and the rows that it strains share that load. The samples are the same in
    every run, so the estimate depends on the problem and the repair alone. Like rows get one value.
    """
    rows, shape = problem._rows, problem._derive(parabolas)
    penalised = rows.violable & _affordable(problem)
    if not penalised.any() or problem.num_variables == 0:
        return np.zeros(len(penalised))
    count = np.clip(_REFERENCE_BITS // problem.num_variables, 2, _REFERENCE_SAMPLES)
    size = (count, problem.num_variables)
    random: Bits = np.random.default_rng(0).integers(0, 2, size, dtype=np.int8)
    owner, column = row_of_entries(rows.matrix), rows.matrix.indices
    curvature, vertex = shape.curvature[owner], (shape.first_root + shape.second_root) / 2
    needed, forces = [], []
    for sample in (repair or GreedyRepair())(problem, random):
        direction = 1.0 - 2.0 * sample
        gain = _flip_gains(problem, sample)
        step = rows.matrix.data * direction[column]
        rise = curvature * step * (step + 2 * (rows.matrix @ sample - vertex)[owner])
        strained = rise > 1e-9 * curvature * step**2
        sharing = np.bincount(column[strained], minlength=len(sample))
        load = np.divide(
            gain[column], sharing[column] * rise, out=np.zeros_like(rise), where=strained
        )
        needed.append(reduce_rows(np.maximum, rows.matrix, load.clip(min=0), 0.0))
        forces.append(np.abs(gain).mean())
    bound = np.where(np.isfinite(rows.upper), rows.upper, np.where(rows.violable, rows.lower, 0))
    overstep = shape.curvature * rows.largest * (rows.largest + 2 * np.abs(bound - vertex))
    typical = (np.mean(forces) or 1.0) / np.where(rows.violable, overstep, np.inf)
    classes = problem._derive(row_classes)
    weights = np.maximum(
        pooled(np.mean(needed, axis=0), classes), _FLOOR * pooled(typical, classes)
    )
    return weights * (pooled(penalised, classes) > 0)


def _flip_gains(problem: Problem, sample: Bits) -> Floats:
    """By how much the flip of each bit would lower the cost."""
    direction, soft = 1.0 - 2.0 * sample, problem._soft
    gains = -direction * (problem._linear + problem._couplings @ sample)
    if len(soft):
        owner, column = row_of_entries(soft.matrix), soft.matrix.indices
        sums = (soft.matrix @ sample)[owner]
        after = soft.prices(sums + soft.matrix.data * direction[column], owner)
        gains += np.bincount(column, soft.prices(sums, owner) - after, len(sample))
    return gains


def _affordable(problem: Problem) -> Flags:
    """False for the longest rows if their couplings would be too many; the repair keeps those."""
    return affordable(coupling_counts(problem), problem.num_variables, problem._derive(row_classes))
