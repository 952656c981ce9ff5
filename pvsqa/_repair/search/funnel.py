"""A descent without memory, which gathers the 2^n states of a small model onto a few.

Each step goes to the lowest state one flip away or, failing that, two flips away. Ties go to the
lower state number, so that level ground drains too. The costly search then runs once for each end.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pvsqa._arrays import Floats, Indices
from pvsqa._jit import int64, kernel, uint32
from pvsqa._model.problem import Problem
from pvsqa._repair.search.landscape import inner_kernel, row_scales
from pvsqa._threads import run_in_ranges

MAX_VARIABLES = 32
_GRAIN = 2**12


class Terrain(NamedTuple):
    """A feasible state's height is its cost less the constant; others lie above ``shore``."""

    pairs: Floats  # lower triangular, with the linear terms on the diagonal
    columns: Floats
    lower: Floats
    upper: Floats
    weight: Floats
    shore: float


def terrain_of(problem: Problem) -> Terrain:
    """Dense arrays of the cost and of the rows that can be violated."""
    rows = problem._rows
    used = np.flatnonzero(rows.violable)
    pairs = np.ascontiguousarray(problem._quadratic.toarray().T + np.diag(problem._linear))
    total = float(np.abs(pairs).sum()) or 1.0
    matrix = rows.matrix[used]
    weight = 4 * total / problem.num_variables / row_scales(matrix)
    columns = np.ascontiguousarray(matrix.toarray().T)
    return Terrain(pairs, columns, rows.lower[used], rows.upper[used], weight, 2 * total)


def descend(problem: Problem, states: Indices) -> NDArray[np.uint32]:
    """Where the descent from each state ends."""
    ends = states.astype(np.uint32)
    run_in_ranges(_with_scratch, len(ends), _follow, problem._derive(terrain_of), ends, grain=16)
    return ends


def descend_all(problem: Problem) -> tuple[NDArray[np.uint32], Indices, Floats]:
    """Each state's position among the distinct ends, those ends, and each state's height."""
    terrain = problem._derive(terrain_of)
    count = 2**problem.num_variables
    heights, table = np.empty(count), np.empty(count, dtype=np.uint32)
    run_in_ranges(_with_scratch, count, _measure, terrain, heights, grain=_GRAIN)
    run_in_ranges(_with_scratch, count, _link, terrain, heights, table, grain=_GRAIN)
    is_end = np.zeros(count, dtype=np.bool_)
    _compress(table, is_end)
    ends = np.flatnonzero(is_end)
    position = np.empty(count, dtype=np.uint32)
    position[ends] = np.arange(len(ends))
    for start in range(0, count, 2**18):
        table[start : start + 2**18] = position[table[start : start + 2**18]]
    return table, ends, heights


def rough_merits(problem: Problem, heights: Floats) -> tuple[Floats, float]:
    """Costs, infinite where infeasible, and a bound on their distance from `Problem.cost`."""
    terrain = problem._derive(terrain_of)
    merits = np.where(heights < terrain.shore, heights + problem._offset, np.inf)
    if terrain.shore < 2**53 and (terrain.pairs == np.rint(terrain.pairs)).all():
        return merits, 0.0
    return merits, 1e-13 * (terrain.shore + abs(problem._offset))


def _with_scratch(
    start: int, stop: int, run: Callable[..., None], terrain: Terrain, *arrays: object
) -> None:
    scratch = np.empty(len(terrain.lower)), np.empty(MAX_VARIABLES, dtype=np.uint32)
    run(start, stop, terrain, *scratch, *arrays)


@inner_kernel
def _height(terrain: Terrain, sums: Floats, ones: Indices, state: int) -> float:
    count = 0
    for bit in range(len(terrain.pairs)):
        ones[count] = bit
        count += (state >> bit) & 1
    for row in range(len(sums)):
        sums[row] = 0.0
    cost = 0.0
    for k in range(count):
        share = 0.0
        for other in range(k + 1):
            share += terrain.pairs[ones[k], ones[other]]
        cost += share
        column = terrain.columns[ones[k]]
        for row in range(len(sums)):  # in the order in which `Problem.is_feasible` adds
            sums[row] += column[row]
    penalty, violated = 0.0, False
    for row in range(len(sums)):
        excess = max(terrain.lower[row] - sums[row], sums[row] - terrain.upper[row], 0.0)
        penalty += terrain.weight[row] * excess
        violated |= excess > 0
    return cost + 2 * terrain.shore + penalty if violated else cost


@inner_kernel
def _step(terrain: Terrain, sums: Floats, ones: Indices, heights: Floats, state: int) -> int:
    """The next state. Heights are looked up, or computed if ``heights`` is empty."""
    size = len(terrain.pairs)
    best, least = state, np.inf
    for flips in range(3):
        for first in range(size if flips else 1):
            for second in range(first if flips == 2 else 1):
                other = state ^ ((flips > 0) << first) ^ ((flips > 1) << second)
                height = heights[other] if len(heights) else _height(terrain, sums, ones, other)
                if height < least or (height == least and other < best):
                    best, least = other, height
        if best != state:
            break
    return best


@kernel(_nrt=False)
def _follow(
    start: int, stop: int, terrain: Terrain, sums: Floats, ones: Indices, states: Indices
) -> None:
    for k in range(start, stop):
        state, before = int64(states[k]), -1
        while state != before:
            state, before = _step(terrain, sums, ones, sums[:0], state), state
        states[k] = state


@kernel(_nrt=False)
def _measure(
    start: int, stop: int, terrain: Terrain, sums: Floats, ones: Indices, heights: Floats
) -> None:
    for state in range(start, stop):
        heights[state] = _height(terrain, sums, ones, state)


@kernel(_nrt=False)
def _link(
    start: int,
    stop: int,
    terrain: Terrain,
    sums: Floats,
    ones: Indices,
    heights: Floats,
    table: Indices,
) -> None:
    for state in range(start, stop):
        table[state] = _step(terrain, sums, ones, heights, state)


@kernel(_nrt=False)
def _compress(table: Indices, is_end: NDArray[np.bool_]) -> None:
    """Replace each state's successor by the end of its path."""
    for state in range(len(table)):
        end = table[state]
        while table[end] != end:
            end = table[end]
        is_end[end] = True
        here = uint32(state)
        while table[here] != end:
            following = table[here]
            table[here] = end
            here = following
