"""Annealing by single flips, for a few long rows that each get a price.

A row adds ``weight/2 · excess(total + shift)²``, the augmented Lagrangian. The shift follows the
row's mean distance from its bound, and the weight holds that distance to about one coefficient. The
walk thus hovers around the bounds, and a rejected flip costs only a few operations.
"""

import math
from collections.abc import Iterator

import numpy as np

from pvsqa._jit import int64, uint32
from pvsqa._repair.plain_arrays import inner_kernel, outer_kernel
from pvsqa._repair.search.landscape import Landscape
from pvsqa._repair.search.walk import Walk, excess, flip, in_slices, uniform

_FIRST_TEMPERATURE = 0.1  # of a typical flip's worth
_FIRST_ACCEPTANCE, _LAST_ACCEPTANCE = 0.05, 0.001  # uphill flips among all that are offered
_FLIPS_PER_ADJUSTMENT = 16
_STEP = 0.1  # of each adjustment
_LIGHTEST = 0.3  # weight, in temperatures for each squared coefficient
_HOPELESS = 12.0  # temperatures
P = np.array([_FIRST_ACCEPTANCE, _LAST_ACCEPTANCE, _STEP, _LIGHTEST, 1.0, 0.1, 0.02])


def suits_pricing(land: Landscape) -> bool:
    """Whether every row is hard, and they hold a third of the variables on average."""
    long = 3 * len(land.rows.values) >= len(land.limits) * len(land.linear)
    return long and not land.limits["soft"].any()


def price(land: Landscape, walk: Walk, length: int, heat: float) -> Iterator[int]:
    """One anneal of ``length`` work, which starts at a share ``heat`` of the usual acceptance."""
    temperature = heat * _FIRST_TEMPERATURE * (np.abs(walk.field).mean() or 1e-3)
    walk.tally["temperature"] = temperature
    walk.rows["weight"], walk.rows["shift"] = temperature / walk.rows["scale"] ** 2, 0.0
    return in_slices(_anneal, land, walk, length, length, heat * P[0], P)


@inner_kernel
def _adjust(rows: np.ndarray, temperature: float, P) -> None:
    for index in range(len(rows)):
        row = rows[index]
        distance = row.total - min(max(row.total + row.shift, row.lower), row.upper)
        weight = row.weight * (1 + P[6] * (min(abs(distance) / row.scale / P[4], 4.0) - 1))
        weight = min(max(weight, P[3] * temperature / row.scale**2), 1e30)
        row.shift, row.weight = (row.shift + P[5] * distance) * row.weight / weight, weight


@outer_kernel
def _anneal(land: Landscape, walk: Walk, stop: int, length: int, acceptance: float, P) -> None:
    tally, columns, size = walk.tally[0], land.columns, len(walk.sign)
    cooling = math.log(P[1] / acceptance) / length
    while tally.work < stop and tally.best_cost > land.floor:
        temperature, place = tally.temperature, tally.steps % size
        offered = flips = uphill = entries = 0
        while offered < size and flips < _FLIPS_PER_ADJUSTMENT:
            variable = uint32(place)
            place = place + 1 if place + 1 < size else 0
            offered += 1
            sign = walk.sign[variable]
            rise = change = sign * walk.field[variable]
            violated = tally.num_violated
            start, end = columns.starts[variable], columns.starts[variable + 1]
            entries += int64(end - start)
            for entry in range(start, end):
                row = walk.rows[columns.places[entry]]
                moved = row.total + sign * columns.values[entry]
                before, after = excess(row, row.total + row.shift), excess(row, moved + row.shift)
                rise += 0.5 * row.weight * (after - before) * (after + before)
                violated += (excess(row, moved) > 0) - (excess(row, row.total) > 0)
            if not (violated == 0) & (tally.cost + change < tally.best_cost):
                if rise > _HOPELESS * temperature:
                    continue
                entries += 3
                if uniform(tally) * (1 + math.exp(rise / temperature)) > 1:
                    continue
            flip(land, walk, variable)
            flips += 1
            uphill += rise > 0
        tally.steps += offered
        tally.work += 40 + 2 * offered + 4 * entries + 8 * len(walk.rows)
        expected = offered * acceptance * math.exp(cooling * tally.work)
        temperature *= 1 + P[2] * (expected - uphill) / (expected + uphill + 1)
        tally.temperature = min(max(temperature, 1e-18), 1e3)
        _adjust(walk.rows, tally.temperature, P)
