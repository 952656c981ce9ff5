"""Annealing over chains of flips, with adaptive row weights. It suits any rows."""

import math
from collections.abc import Iterator

import numpy as np

from pvsqa._jit import int64
from pvsqa._repair.plain_arrays import outer_kernel
from pvsqa._repair.search.chains import Chain, new_chain, try_chain
from pvsqa._repair.search.landscape import Landscape
from pvsqa._repair.search.walk import Walk, in_slices, uniform

_FIRST_TEMPERATURE = 0.05  # of a typical flip's worth
_FIRST_ACCEPTANCE = 0.1  # of uphill moves; the temperature follows this share as it falls to 0
_TEMPERATURE_STEP = 0.1
_WEIGHT_STEP = 1.2  # for a row that a move failed to mend
_HEAVIEST = 1e30


def anneal(land: Landscape, walk: Walk, length: int, heat: float) -> Iterator[int]:
    """One anneal of ``length`` work, which starts at a share ``heat`` of the usual acceptance."""
    _set_weights(land, walk, heat)
    return in_slices(_anneal, land, walk, length, new_chain(), length, heat * _FIRST_ACCEPTANCE)


@outer_kernel
def _set_weights(land: Landscape, walk: Walk, heat: float) -> None:
    """Weigh each hard row by what its variables' flips are worth."""
    tally, rows = walk.tally[0], land.rows
    typical = 0.0
    for variable in range(len(walk.field)):
        typical += abs(walk.field[variable]) / len(walk.field)
    typical = typical if typical > 0 else 1e-3
    for index in range(len(walk.rows)):
        worth = size = 0.0
        for entry in range(rows.starts[index], rows.starts[index + 1]):
            worth += abs(walk.field[rows.places[entry]])
            size += abs(rows.values[entry])
        if not walk.rows[index].soft:
            walk.rows[index].weight = (worth if worth > 0 else typical) / size
    tally.pressure, tally.temperature = 1.0, heat * _FIRST_TEMPERATURE * typical


@outer_kernel
def _anneal(
    land: Landscape, walk: Walk, stop: int, chain: Chain, length: int, acceptance: float
) -> None:
    tally, size = walk.tally[0], len(walk.sign)
    while tally.work < stop and tally.best_cost > land.floor:
        mending = tally.num_violated > 0 and (tally.best_cost == np.inf or uniform(tally) < 0.5)
        first, index = -1, 0
        if mending:
            index = int64(walk.violated[int(uniform(tally) * tally.num_violated)])
        else:
            first = int(uniform(tally) * size)
        allowance = -tally.temperature * math.log(1 - uniform(tally))
        rise = try_chain(land, walk, chain, first, index, allowance)
        tally.work += 30
        if mending:
            if rise >= 0 and walk.rows[index].weight < _HEAVIEST:
                walk.rows[index].weight *= _WEIGHT_STEP
        elif rise > 0:
            shortfall = acceptance * (1 - tally.work / length) - (rise <= allowance)
            tally.temperature *= 1 + _TEMPERATURE_STEP * shortfall
        if tally.num_violated == 0:  # lighter weights let the search cross infeasible ground
            tally.pressure *= 1 - 0.5 / (size + 10)
