"""A first value of A for each row, found without the device."""

import numpy as np

from pvsqa._arrays import Bits, Floats
from pvsqa._model.problem import Problem
from pvsqa._model.rows import reduce_rows, row_of_entries
from pvsqa._penalty import coupling_counts, fits_in_hamiltonian, parabolas
from pvsqa._repair.choice import Repair
from pvsqa._repair.greedy import GreedyRepair

_REFERENCE_SAMPLES = 16
_FLOOR = 0.05  # of a typical weight, so that a row that looks slack can still be raised


def estimated_weights(problem: Problem, repair: Repair | None) -> Floats:
    """Weights just large enough to hold good samples in place, as Lagrange multipliers would.

    The good samples are repaired random ones. A flip that would lower their cost must raise the
    penalty by as much, and the rows that it strains share that load. The samples are the same in
    every run, so the estimate depends on the problem and the repair alone.
    """
    rows, shape = problem._rows, problem._derive(parabolas)
    if not rows.violable.any() or problem.num_variables == 0:
        return np.zeros(len(rows.unit))
    size = (_REFERENCE_SAMPLES, problem.num_variables)
    random: Bits = np.random.default_rng(0).integers(0, 2, size, dtype=np.int8)
    owner, column = row_of_entries(rows.matrix), rows.matrix.indices
    vertex = (shape.first_root + shape.second_root) / 2
    needed, forces = [], []
    for sample in (repair or GreedyRepair())(problem, random):
        direction = 1.0 - 2.0 * sample
        gain = -direction * (problem._linear + problem._couplings @ sample)
        step = rows.matrix.data * direction[column]
        rise = shape.curvature[owner] * step * (step + 2 * (rows.matrix @ sample - vertex)[owner])
        strained = rise > 1e-9 * shape.curvature[owner] * step**2
        sharing = np.bincount(column[strained], minlength=len(sample))
        load = np.divide(
            gain[column], sharing[column] * rise, out=np.zeros_like(rise), where=strained
        )
        needed.append(reduce_rows(np.maximum, rows.matrix, load.clip(min=0), 0.0))
        forces.append(np.abs(gain).mean())
    largest = reduce_rows(np.maximum, rows.matrix, np.abs(rows.matrix.data), 1.0)
    bound = np.where(np.isfinite(rows.upper), rows.upper, np.where(rows.violable, rows.lower, 0))
    overstep = shape.curvature * largest * (largest + 2 * np.abs(bound - vertex))
    typical = (np.mean(forces) or 1.0) / np.where(rows.violable, overstep, np.inf)
    return np.maximum(np.mean(needed, axis=0), _FLOOR * typical) * _affordable(problem)


def _affordable(problem: Problem) -> Floats:
    """0 for the longest rows if their couplings would pass the limit; the repair keeps those."""
    counts = coupling_counts(problem)
    kept = np.ones(len(counts))
    for row in np.argsort(-counts, kind="stable"):
        if fits_in_hamiltonian(problem, counts * kept):
            break
        kept[row] = 0.0
    return kept
