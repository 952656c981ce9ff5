"""A model of at most 32 variables, and what each flip would do to one of its states.

Everything is computed afresh from the state, so that it cannot depend on the way there.
"""

from typing import NamedTuple

import numpy as np

from pvsqa._arrays import Floats
from pvsqa._model.problem import Problem
from pvsqa._repair.plain_arrays import inner_kernel

# The lines of a scratch array, each with one entry for each variable.
BITS, CHANGE, AFTER, FIRST_CHANGE = range(4)


class Terrain(NamedTuple):
    """The cost and the rows, of which the first ``hard`` are hard and the others soft.

    Attributes:
        couplings: square, or without lines for a linear cost.
        starts, places, values: the rows, as in `Compressed`.
        limits: each row's lower and upper bound, its weight, and 1 if its violation is squared.
        tolerance: a smaller change in cost may be rounding.
    """

    linear: Floats
    couplings: Floats
    starts: np.ndarray
    places: np.ndarray
    values: Floats
    limits: Floats
    hard: int
    tolerance: float


def terrain_of(problem: Problem) -> Terrain:
    """It builds no sparse matrix, which would take longer than repairing a window's samples."""
    rows, soft, pairs = problem._rows, problem._soft, problem._quadratic
    hard = len(rows.lower)
    starts = np.concatenate([rows.matrix.indptr[:-1], soft.matrix.indptr + rows.matrix.nnz])
    places = np.concatenate([rows.matrix.indices, soft.matrix.indices])
    values = np.concatenate([rows.matrix.data, soft.matrix.data])
    lengths = starts[1:] - starts[:-1]
    totals = np.bincount(np.arange(len(lengths)).repeat(lengths), np.abs(values), len(lengths))
    limits = np.zeros((len(lengths), 4))
    limits[:hard, 0], limits[:hard, 1] = rows.lower, rows.upper
    limits[:hard, 2] = lengths[:hard] / np.maximum(totals[:hard], 1.0)
    square = pairs.toarray() if pairs.nnz else np.empty((0, 0))
    total = np.abs(problem._linear).sum() + np.abs(pairs.data).sum()
    if len(soft.weight):
        limits[hard:] = np.column_stack([soft.lower, soft.upper, soft.weight, soft.squared])
        worst = totals[hard:] + np.maximum(soft.lower, -soft.upper).clip(0)
        total += soft.weight @ worst ** (1 + soft.squared)
    return Terrain(
        np.array(problem._linear),
        np.ascontiguousarray(square + square.T),
        starts.astype(np.uint32),
        places.astype(np.uint32),
        values,
        limits,
        hard,
        1e-13 * float(total),
    )


@inner_kernel
def measure(terrain: Terrain, scratch: Floats, sums: Floats, state: int) -> float:
    """Fill ``BITS`` and the row sums. Returns the weighted violation of the hard rows."""
    limits = terrain.limits
    for variable in range(len(terrain.linear)):
        scratch[BITS, variable] = state >> variable & 1
    violation = 0.0
    for row in range(len(sums)):
        total = 0.0
        for entry in range(terrain.starts[row], terrain.starts[row + 1]):
            # In the order in which `Problem.is_feasible` adds.
            total += terrain.values[entry] * scratch[BITS, terrain.places[entry]]
        sums[row] = total
        if row < terrain.hard:
            violation += limits[row, 2] * max(limits[row, 0] - total, total - limits[row, 1], 0.0)
    return violation


@inner_kernel
def survey(terrain: Terrain, scratch: Floats, sums: Floats, violation: float) -> int:
    """After `measure`, fill in each flip's ``CHANGE`` in cost and the violation ``AFTER`` it.

    Returns a mask of the flips that help the first violated hard row.
    """
    size, limits = len(terrain.linear), terrain.limits
    for variable in range(size):
        scratch[CHANGE, variable], scratch[AFTER, variable] = terrain.linear[variable], violation
    for other in range(len(terrain.couplings)):
        if scratch[BITS, other]:
            for variable in range(size):
                scratch[CHANGE, variable] += terrain.couplings[other, variable]
    for variable in range(size):
        scratch[CHANGE, variable] *= 1 - 2 * scratch[BITS, variable]
    helpers = 0
    for row in range(len(sums)):
        lower, upper, weight, total = limits[row, 0], limits[row, 1], limits[row, 2], sums[row]
        before = max(lower - total, total - upper, 0.0)
        line = AFTER if row < terrain.hard else CHANGE
        first = row < terrain.hard and before > 0 and helpers == 0
        for entry in range(terrain.starts[row], terrain.starts[row + 1]):
            place = terrain.places[entry]
            moved = total + (1 - 2 * scratch[BITS, place]) * terrain.values[entry]
            after = max(lower - moved, moved - upper, 0.0)
            slope = weight * (after + before) if limits[row, 3] else weight
            scratch[line, place] += slope * (after - before)
            helpers |= (first & ((moved < total) == (total > upper))) << place
    return helpers
