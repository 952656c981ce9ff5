"""A descent without memory for small models, so that one step from each state gives its table.

An infeasible state takes the flip that costs least for each unit of violation that it removes or,
if none removes any, the best such pair of flips. With ``improve``, a feasible state goes on to its
cheapest feasible neighbour, which gathers the 2^n states onto a few for the costly search.
"""

import numpy as np

from pvsqa._arrays import Bits, Flags, Floats, bits_of_states, states_of_bits
from pvsqa._jit import int64
from pvsqa._model.problem import Problem
from pvsqa._repair.paths import States, follow_paths
from pvsqa._repair.plain_arrays import inner_kernel, outer_kernel
from pvsqa._repair.search.terrain import (
    AFTER,
    CHANGE,
    FIRST_CHANGE,
    Terrain,
    measure,
    survey,
    terrain_of,
)
from pvsqa._repair.slices import SLICE, Grace, tabulate
from pvsqa._threads import run_in_ranges

MAX_VARIABLES = 32
_NO_GOAL = -1
_NOISE = 1e-12  # of a violation, in units of a row's mean coefficient


def descend(problem: Problem, samples: Bits, improve: bool) -> tuple[Bits, Flags]:
    """Where the descent from each sample ends, and whether it is stuck there, infeasible."""
    return _walk(problem, samples, 2**62, _NO_GOAL, improve)


def approach(problem: Problem, samples: Bits, goal: Bits) -> Bits:
    """Copy a feasible sample's values one by one, until any single flip gives feasibility."""
    state = int(states_of_bits(goal[None])[0])
    return _walk(problem, samples, problem.num_variables, state, False)[0]


def descend_all(problem: Problem, improve: bool) -> tuple[States, Flags]:
    """Where the descent from each state ends, and which states are infeasible."""
    terrain = problem._derive(terrain_of)
    table = np.arange(2**problem.num_variables, dtype=np.uint32)
    stuck = np.empty(len(table), dtype=np.bool_)
    tabulate(_run, len(table), _work(terrain), terrain, table, stuck, 1, _NO_GOAL, improve)
    follow_paths(table)
    return table, stuck


def _work(terrain: Terrain) -> int:
    """Of a step that looks at a few pairs."""
    return 8 * (len(terrain.values) + 4 * len(terrain.linear)) + terrain.couplings.size


def _walk(
    problem: Problem, samples: Bits, steps: int, goal: int, improve: bool
) -> tuple[Bits, Flags]:
    terrain, grace = problem._derive(terrain_of), Grace()
    states, stuck = states_of_bits(samples).astype(np.uint32), np.ones(len(samples), dtype=np.bool_)
    count = max(1, SLICE // (4 * _work(terrain)))

    def run(start: int, stop: int) -> None:
        for first in range(start, stop, count):
            if not grace.over():
                _run(first, min(first + count, stop), terrain, states, stuck, steps, goal, improve)

    run_in_ranges(run, len(states), grain=count)
    return bits_of_states(states, problem.num_variables), stuck


def _run(
    start: int,
    stop: int,
    terrain: Terrain,
    states: States,
    stuck: Flags,
    steps: int,
    goal: int,
    improve: bool,
) -> None:
    scratch, sums = np.empty((4, len(terrain.linear))), np.empty(len(terrain.limits))
    _advance(terrain, scratch, sums, states[start:stop], stuck[start:stop], steps, goal, improve)


@inner_kernel
def _best_step(
    terrain: Terrain, scratch: Floats, sums: Floats, state: int, violation: float, goal: int
) -> int:
    """After `measure`, the state that follows. It is the same one at the end of a descent."""
    best, least, luck = state, np.inf, 0
    origin, spent, left, first, firsts = state, 0.0, violation, 0, 0
    while True:
        helpers = survey(terrain, scratch, sums, left)
        for variable in range(len(terrain.linear)):
            cost, after = spent + scratch[CHANGE, variable], scratch[AFTER, variable]
            if origin == state:
                scratch[FIRST_CHANGE, variable] = cost
                firsts |= (helpers >> variable & 1 if violation else cost < 0) << variable
            if goal != _NO_GOAL:
                score, usable = after, after < _NOISE or (state ^ goal) >> variable & 1 == 1
            elif violation:
                score, usable = cost / (violation - after), violation - after > _NOISE
            else:
                score, usable = cost, (after < _NOISE) & (cost < -terrain.tolerance)
            score = score if usable else np.nan
            if score <= least:
                # A hash of both states breaks ties, so that equal optima all get their share.
                other = origin ^ 1 << variable
                draw = (other * 0x2545F4914F6CDD1D >> 32 ^ state) * 0x5851F42D4C957F2D
                if score < least or draw < luck:
                    best, least, luck = other, score, draw
        if firsts == 0 or (origin == state and best != state):
            return best
        while not firsts >> first & 1:
            first += 1
        firsts ^= 1 << first
        origin, spent = state ^ 1 << first, scratch[FIRST_CHANGE, first]
        left = measure(terrain, scratch, sums, origin)


@outer_kernel
def _advance(
    terrain: Terrain,
    scratch: Floats,
    sums: Floats,
    states: States,
    stuck: Flags,
    steps: int,
    goal: int,
    improve: bool,
) -> None:
    """Move each state by up to ``steps``. ``stuck`` says if the last one measured is infeasible."""
    for k in range(len(states)):
        for _ in range(steps):
            state = int64(states[k])
            violation = measure(terrain, scratch, sums, state)
            stuck[k] = violation > 0
            if violation == 0 and not improve:
                break
            following = _best_step(terrain, scratch, sums, state, violation, goal)
            # At a bound's very edge, a sum can differ from the one that `survey` foresaw.
            if following == state or (
                violation == 0 and measure(terrain, scratch, sums, following)
            ):
                break
            states[k] = following
