"""The state of one search, kept up to date flip by flip."""

from typing import Any, NamedTuple

import numpy as np

from pvsqa._arrays import Bits, Floats, Indices
from pvsqa._jit import int64, uint32
from pvsqa._repair.search.landscape import Landscape, inner_kernel

MAX_CHAIN = 12
MAX_QUEUE = 256

_TALLY = np.dtype(
    [
        ("cost", "f8"),
        ("best_cost", "f8"),
        ("pressure", "f8"),  # multiplies every row's weight
        ("num_violated", "i8"),
        ("num_changed", "i8"),
        ("num_broken", "i8"),
        ("num_eased", "i8"),
        ("flips", "i8"),
        ("work", "i8"),
        ("random", "u8"),
    ],
    align=True,
)


class Walk(NamedTuple):
    """Working arrays, which one thread reuses from sample to sample.

    Attributes:
        tally: one record of running totals.
        sign: what flipping each variable adds to it, so 1 for a variable at 0 and -1 at 1.
        field: what each variable adds to the cost when it is 1.
        violated, place: the violated rows, and where each row is among them.
        best: the best feasible sample so far.
        changed, is_changed: the variables flipped since ``best`` was saved.
        chain, frozen: the variables that the current move has flipped.
        broken, eased: the rows that it has violated further, and those where it made room.
        seen: the flip count when each variable was last tried for such room.
    """

    tally: Any
    sign: Floats
    field: Floats
    sums: Floats
    weight: Floats
    violated: Indices
    place: Indices
    best: Bits
    changed: Indices
    is_changed: Bits
    chain: Indices
    frozen: Bits
    broken: Indices
    eased: Indices
    seen: Indices


def new_walk(land: Landscape) -> Walk:
    """Allocate the arrays. `begin` fills them."""
    size, count = len(land.linear), len(land.lower)
    return Walk(
        tally=np.zeros(1, dtype=_TALLY),
        sign=np.empty(size),
        field=np.empty(size),
        sums=np.empty(count),
        weight=np.zeros(count),
        violated=np.empty(count, dtype=np.uint32),
        place=np.empty(count, dtype=np.uint32),
        best=np.empty(size, dtype=np.int8),
        changed=np.empty(size, dtype=np.uint32),
        is_changed=np.empty(size, dtype=np.int8),
        chain=np.empty(MAX_CHAIN, dtype=np.uint32),
        frozen=np.zeros(size, dtype=np.int8),
        broken=np.empty(MAX_QUEUE, dtype=np.uint32),
        eased=np.empty(MAX_QUEUE, dtype=np.uint32),
        seen=np.empty(size, dtype=np.int64),
    )


@inner_kernel
def uniform(walk: Walk) -> float:
    """The next pseudo-random number in [0, 1), by SplitMix64."""
    walk.tally[0].random += np.uint64(0x9E3779B97F4A7C15)
    bits = walk.tally[0].random
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return int64(bits >> np.uint64(11)) * 2.0**-53


@inner_kernel
def excess(land: Landscape, row: int, total: float) -> float:
    """How far ``total`` lies outside the row's bounds."""
    return max(land.lower[row] - total, total - land.upper[row], 0.0)


@inner_kernel
def begin(land: Landscape, walk: Walk, sample: Bits) -> None:
    """Stand at ``sample``, and seed the random numbers from it."""
    tally = walk.tally[0]
    tally.cost, tally.best_cost, tally.pressure = 0.0, np.inf, 1.0
    tally.num_violated = tally.num_changed = tally.flips = tally.random = 0
    for row in range(len(walk.sums)):
        walk.sums[row] = 0.0
        walk.weight[row] = 1 / land.scale[row]
        if excess(land, row, 0.0) > 0:
            walk.violated[tally.num_violated] = row
            walk.place[row] = tally.num_violated
            tally.num_violated += 1
    for variable in range(len(sample)):
        walk.sign[variable], walk.field[variable] = 1.0, land.linear[variable]
        walk.best[variable] = walk.is_changed[variable] = 0
        walk.seen[variable] = -1
    for variable in range(len(sample)):
        if sample[variable]:
            flip(land, walk, uint32(variable))
            tally.random = np.uint64(uniform(walk) * 2.0**53) + np.uint64(variable)
    tally.work = 0


@inner_kernel
def flip(land: Landscape, walk: Walk, variable: int) -> float:
    """Flip a variable and return the change in cost plus weighted violation."""
    tally, columns, couplings = walk.tally[0], land.columns, land.couplings
    sign = walk.sign[variable]
    change = sign * walk.field[variable]
    walk.sign[variable] = -sign
    tally.cost += change
    tally.flips += 1
    if not walk.is_changed[variable]:
        walk.is_changed[variable] = 1
        walk.changed[tally.num_changed] = variable
        tally.num_changed += 1

    if len(land.dense):
        line = land.dense[variable]
        for other in range(len(line)):
            walk.field[other] += sign * line[other]
        tally.work += len(line) // 8
    else:
        start, stop = couplings.starts[variable], couplings.starts[variable + 1]
        for entry in range(start, stop):
            walk.field[couplings.places[entry]] += sign * couplings.values[entry]
        tally.work += int64(stop - start) // 2

    penalty = 0.0
    start, stop = columns.starts[variable], columns.starts[variable + 1]
    tally.work += 8 + 3 * int64(stop - start)
    for entry in range(start, stop):
        row, step = columns.places[entry], sign * columns.values[entry]
        total = walk.sums[row]
        walk.sums[row] = total + step
        before, after = excess(land, row, total), excess(land, row, total + step)
        penalty += walk.weight[row] * (after - before)
        if after > before:
            if before == 0:
                walk.violated[tally.num_violated] = row
                walk.place[row] = tally.num_violated
                tally.num_violated += 1
            if tally.num_broken < MAX_QUEUE:
                walk.broken[tally.num_broken] = row
                tally.num_broken += 1
        elif after == 0:
            if before > 0:
                tally.num_violated -= 1
                last = walk.violated[tally.num_violated]
                walk.violated[walk.place[row]] = last
                walk.place[last] = walk.place[row]
            room = total - land.lower[row] if step > 0 else land.upper[row] - total
            if room < land.reach[row] and room + abs(step) > 0 and tally.num_eased < MAX_QUEUE:
                walk.eased[tally.num_eased] = row
                tally.num_eased += 1
    return change + tally.pressure * penalty


@inner_kernel
def violation_changes(land: Landscape, walk: Walk, variable: int) -> tuple[float, float]:
    """The weighted violation that flipping a variable would add, and that it would remove."""
    tally, columns = walk.tally[0], land.columns
    added = removed = 0.0
    start, stop = columns.starts[variable], columns.starts[variable + 1]
    for entry in range(start, stop):
        row = columns.places[entry]
        total = walk.sums[row]
        after = excess(land, row, total + walk.sign[variable] * columns.values[entry])
        change = walk.weight[row] * (after - excess(land, row, total))
        added += max(change, 0.0)
        removed -= min(change, 0.0)
    tally.work += 3 + 2 * int64(stop - start)
    return tally.pressure * added, tally.pressure * removed


@inner_kernel
def save_if_best(walk: Walk) -> None:
    """Keep the current sample if it is feasible and the cheapest yet."""
    tally = walk.tally[0]
    if tally.num_violated == 0 and tally.cost < tally.best_cost:
        tally.best_cost = tally.cost
        for k in range(tally.num_changed):
            variable = walk.changed[k]
            walk.best[variable] = walk.sign[variable] < 0
            walk.is_changed[variable] = 0
        tally.num_changed = 0
