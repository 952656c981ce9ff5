"""Row weighting, for a linear cost under rows that each ask for enough of their variables.

Covers, packings and independent sets have this form once some variables are complemented. The walk
stays just below the best cost so far: it takes a variable for a violated row, drops those that are
missed least, and makes the rows that stay violated weigh more.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from pvsqa._arrays import Floats, Indices
from pvsqa._jit import int64, uint32
from pvsqa._repair.plain_arrays import inner_kernel, outer_kernel
from pvsqa._repair.search.landscape import Landscape
from pvsqa._repair.search.walk import Walk, flip, in_slices, position, stand_at, uniform

_MOST_SCANNED, _SAMPLED = 1024, 128  # a longer list of candidates is sampled
_ITEM = np.dtype(
    [
        ("stake", "f8"),  # the weight of the rows that taking it helps, or that dropping it harms
        ("thrift", "f8"),  # 1 / what taking it costs
        ("flipped", "i8"),  # the step of its last flip
        ("place", "u4"),  # in the list of taken variables
        ("taken", "?"),
        ("fresh", "?"),  # whether one of its rows has changed since it was dropped
    ],
    align=True,
)


def helping_signs(land: Landscape) -> Floats | None:
    """The direction in which each variable helps all its rows, or None for another form."""
    rows, limits, size = land.rows, land.limits, len(land.linear)
    if len(land.dense) or len(land.couplings.values) or limits["soft"].any():
        return None
    has_lower = np.isfinite(limits["lower"])
    if (has_lower == np.isfinite(limits["upper"])).any():
        return None
    directions = rows.values * np.repeat(np.where(has_lower, 1.0, -1.0), np.diff(rows.starts))
    signs = np.where(land.linear < 0, -1.0, 1.0)
    signs[rows.places] = np.sign(directions)
    return signs if size and (signs[rows.places] == directions).all() else None


def cover(land: Landscape, walk: Walk, length: int, signs: Floats) -> Iterator[int]:
    """Search for ``length`` of work, from equal weights."""
    costs = signs * land.linear
    if (costs < 0).any():
        stand_at(land, walk, np.where(costs < 0, signs > 0, position(walk)).astype(np.int8))
    items = np.zeros(len(signs), dtype=_ITEM)
    items["thrift"] = 1 / np.where(costs > 0, costs, np.inf)  # 0 for what is never worth dropping
    items["taken"], items["fresh"] = walk.sign != signs, True
    taken = np.zeros(len(signs) + 1, dtype=np.uint32)
    walk.rows["weight"] = 1.0
    _begin(land, walk, items, taken)
    return in_slices(_search, land, walk, length, items, taken)


@inner_kernel
def _slack(row: Any) -> float:
    return min(row.total - row.lower, row.upper - row.total)


@inner_kernel
def _share(land: Landscape, items: Any, index: int, if_taken: float, if_not: float) -> int:
    """Add to the stake of every variable in a row. Returns the work."""
    start, stop = land.rows.starts[index], land.rows.starts[index + 1]
    for entry in range(start, stop):
        item = items[land.rows.places[entry]]
        item.stake += if_taken if item.taken else if_not
        item.fresh |= if_taken != if_not  # a heavier weight alone is no news
    return 4 + 2 * int64(stop - start)


@outer_kernel
def _begin(land: Landscape, walk: Walk, items: Any, taken: Indices) -> None:
    """Fill in the stakes, and the list ``taken``, whose last entry is its length."""
    for index in range(len(walk.rows)):
        slack = _slack(walk.rows[index])
        _share(land, items, uint32(index), 1.0 * (slack <= 0), 1.0 * (slack < 0))
    for variable in range(len(items)):
        if items[variable].taken and items[variable].thrift:
            taken[taken[-1]], items[variable].place = variable, taken[-1]
            taken[-1] += 1


@inner_kernel
def _toggle(land: Landscape, walk: Walk, items: Any, taken: Indices, variable: int) -> None:
    tally, columns, item = walk.tally[0], land.columns, items[variable]
    stake, sign = item.stake, -1.0 if item.taken else 1.0
    for entry in range(columns.starts[variable], columns.starts[variable + 1]):
        row = walk.rows[columns.places[entry]]
        least = _slack(row) - item.taken  # of the slacks before and after
        if least == 0 or least == -1:
            step = -sign * row.weight
            tally.work += _share(
                land, items, columns.places[entry], step * (least + 1), -step * least
            )
    flip(land, walk, variable)
    item.stake, item.flipped, item.taken, item.fresh = stake, tally.steps, not item.taken, False
    if not item.taken:
        taken[-1] -= 1
        last = taken[taken[-1]]
        taken[item.place], items[last].place = last, item.place
    elif item.thrift:
        taken[taken[-1]], item.place = variable, taken[-1]
        taken[-1] += 1


@inner_kernel
def _choose(tally: Any, items: Any, candidates: Indices, taken: bool) -> int:
    """The taken candidate that is missed least for its cost, or the other that helps most; or -1.

    Ties go to the one left alone for longest. One that has just been flipped is a last resort.
    """
    count = len(candidates)
    place = int(uniform(tally) * count)
    best, least, oldest, scanned = -1, np.inf, 0, 0
    while scanned < count and (count <= _MOST_SCANNED or scanned < _SAMPLED or best < 0):
        variable = candidates[uint32(place)]
        place = place + 1 if place + 1 < count else 0
        scanned += 1
        item = items[variable]
        if item.taken != taken:
            continue
        if taken:
            score = (item.stake + 1e-3) * item.thrift if item.flipped < tally.steps else 1e300
        else:
            score = 0.0 if not item.fresh else -item.stake * item.thrift if item.thrift else -1e300
        if score < least or (score == least and item.flipped < oldest):
            best, least, oldest = int64(variable), score, item.flipped
    tally.work += 10 + 2 * scanned
    return best


@outer_kernel
def _search(land: Landscape, walk: Walk, stop: int, items: Any, taken: Indices) -> None:
    tally, rows = walk.tally[0], land.rows
    while tally.work < stop and tally.best_cost > land.floor:
        dropping = tally.num_violated == 0 or tally.cost >= tally.best_cost
        candidates = taken[: taken[-1]]
        if not dropping:
            tally.steps += 1
            for k in range(tally.num_violated if tally.num_violated <= _MOST_SCANNED else 0):
                walk.rows[walk.violated[k]].weight += 1
                tally.work += _share(land, items, walk.violated[k], 1.0, 1.0)
            index = walk.violated[int(uniform(tally) * tally.num_violated)]
            candidates = rows.places[rows.starts[index] : rows.starts[index + 1]]
        variable = _choose(tally, items, candidates, dropping)
        if variable < 0:
            return
        _toggle(land, walk, items, taken, uint32(variable))
