"""The course of one sample's search: reach feasibility, then anneal with adaptive row weights."""

import math

import numpy as np

from pvsqa._arrays import Bits
from pvsqa._jit import kernel, uint32
from pvsqa._repair.search.chains import best_flip, try_chain
from pvsqa._repair.search.landscape import Landscape, inner_kernel
from pvsqa._repair.search.walk import (
    Walk,
    begin,
    flip,
    new_walk,
    save_if_best,
    uniform,
)
from pvsqa._threads import run_in_ranges

_FIRST_TEMPERATURE = 0.05  # of a typical flip's worth
_FIRST_ACCEPTANCE = 0.1  # of uphill moves; the temperature follows this share as it falls to 0
_TEMPERATURE_STEP = 0.1
_WEIGHT_STEP = 1.2  # for a row that a move failed to mend
_HEAVIEST = 1e30


def search_each(land: Landscape, starts: Bits, anchor: Bits | None = None) -> Bits:
    """The best feasible sample found from each start, or failing that where its search ended.

    Given a feasible ``anchor``, each start first walks towards it until it is feasible itself.
    """
    found = np.array(starts, order="C")
    goal = np.empty(0, dtype=np.int8) if anchor is None else anchor.copy()

    def search_range(start: int, stop: int) -> None:
        walk = new_walk(land)
        for sample in found[start:stop]:
            _search(land, walk, sample, goal)

    run_in_ranges(search_range, len(found))
    return found


@inner_kernel
def _approach(land: Landscape, walk: Walk, anchor: Bits) -> None:
    """Copy the anchor's values into violated rows until none is left."""
    tally, rows = walk.tally[0], land.rows
    while tally.num_violated:
        row, flips = walk.violated[0], tally.flips
        for entry in range(rows.starts[row], rows.starts[row + 1]):
            variable, total = rows.places[entry], walk.sums[row]
            step = walk.sign[variable] * rows.values[entry]
            helps = total < land.lower[row] if step > 0 else total > land.upper[row]
            if helps and (walk.sign[variable] < 0) != anchor[variable]:
                flip(land, walk, variable)
        if tally.flips == flips:
            return


@inner_kernel
def _set_weights(land: Landscape, walk: Walk) -> float:
    """Weigh each row by what its variables' flips are worth. Returns a typical flip's worth."""
    rows = land.rows
    typical = 0.0
    for variable in range(len(walk.field)):
        typical += abs(walk.field[variable]) / len(walk.field)
    typical = typical if typical > 0 else 1e-3
    for row in range(len(walk.weight)):
        worth = size = 0.0
        for entry in range(rows.starts[row], rows.starts[row + 1]):
            worth += abs(walk.field[rows.places[entry]])
            size += abs(rows.values[entry])
        walk.weight[row] = (worth if worth > 0 else typical) / size
    walk.tally[0].pressure = 1.0
    return typical


@kernel(_nrt=False)
def _search(land: Landscape, walk: Walk, sample: Bits, anchor: Bits) -> None:
    tally, size = walk.tally[0], len(sample)
    begin(land, walk, sample)
    if len(anchor):
        _approach(land, walk, anchor)
    save_if_best(walk)
    temperature = _FIRST_TEMPERATURE * _set_weights(land, walk)
    while tally.work < land.effort and tally.best_cost > land.floor:
        progress = tally.work / land.effort
        first, row = -1, uint32(0)
        by_ratio = uniform(walk) < 0.5
        mending = tally.num_violated > 0 and (tally.best_cost == np.inf or uniform(walk) < 0.5)
        if mending:
            row = walk.violated[int(uniform(walk) * tally.num_violated)]
            first = best_flip(land, walk, row, by_ratio)
        if first < 0:
            first = int(uniform(walk) * size)
        allowance = -temperature * math.log(1 - uniform(walk))
        rise = try_chain(land, walk, first, allowance, by_ratio)
        if mending:
            if rise >= 0 and walk.weight[row] < _HEAVIEST:
                walk.weight[row] *= _WEIGHT_STEP
        elif rise > 0:
            shortfall = _FIRST_ACCEPTANCE * (1 - progress) - (rise <= allowance)
            temperature *= 1 + _TEMPERATURE_STEP * shortfall
        if tally.num_violated == 0:  # lighter weights let the search cross infeasible ground
            tally.pressure *= 1 - 0.5 / (size + 10)
    for variable in range(size):
        found = tally.best_cost < np.inf
        sample[variable] = walk.best[variable] if found else walk.sign[variable] < 0
