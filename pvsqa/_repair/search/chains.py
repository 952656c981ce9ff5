"""The search's one move: a flip, and the chain of flips that it calls for."""

import numpy as np

from pvsqa._jit import int64, uint32
from pvsqa._repair.search.landscape import Landscape, inner_kernel
from pvsqa._repair.search.walk import (
    MAX_CHAIN,
    Walk,
    excess,
    flip,
    save_if_best,
    uniform,
    violation_changes,
)

_MOST_CANDIDATES = 64  # of a long row, so that a move's work does not grow with the model
_MOST_SCANNED = 512


@inner_kernel
def best_flip(land: Landscape, walk: Walk, row: int, by_ratio: bool) -> int:
    """The best free variable to mend a violated row, or to use the room in another; or -1.

    With ``by_ratio``, flips are compared for each unit of violation removed or of room used.
    """
    tally, rows = walk.tally[0], land.rows
    total = walk.sums[row]
    need = 1.0 if total < land.lower[row] else -1.0 if total > land.upper[row] else 0.0
    start, stop = int64(rows.starts[row]), int64(rows.starts[row + 1])
    position = start + int(uniform(walk) * (stop - start))
    best, least = -1, np.inf if need else 0.0
    scanned = candidates = 0
    while scanned < stop - start and candidates < _MOST_CANDIDATES:
        if scanned >= _MOST_SCANNED and (best >= 0 or not need):
            break
        entry = uint32(position)
        position = position + 1 if position + 1 < stop else start
        scanned += 1
        variable = rows.places[entry]
        sign = walk.sign[variable]
        change = sign * walk.field[variable]
        used = abs(rows.values[entry]) if by_ratio and not need else 1.0
        if need:
            if need * sign * rows.values[entry] <= 0:
                continue
        elif change >= least * used or walk.seen[variable] == tally.flips:
            continue
        if walk.frozen[variable]:
            continue
        walk.seen[variable] = tally.flips
        candidates += 1
        added, removed = violation_changes(land, walk, variable)
        score = (change + added - removed) / used
        if by_ratio and need and change + added > 0:
            score = (change + added) / removed
        if score < least:
            best, least = int64(variable), score
    tally.work += 8 + scanned
    return best


@inner_kernel
def try_chain(land: Landscape, walk: Walk, first: int, allowance: float, by_ratio: bool) -> float:
    """Flip ``first``, then mend the rows that break and fill those that gain room.

    The best start of the chain is kept if it raises cost plus weighted violation by at most
    ``allowance``. Returns that rise, whether kept or not.
    """
    tally = walk.tally[0]
    tally.num_broken = tally.num_eased = 0
    next_broken = next_eased = length = kept = 0
    rise, least = 0.0, np.inf
    variable = first
    while variable >= 0:
        rise += flip(land, walk, uint32(variable))
        save_if_best(walk)
        walk.chain[length] = variable
        walk.frozen[variable] = 1
        length += 1
        if rise < least:
            least, kept = rise, length
        variable = -1
        while variable < 0 and length < MAX_CHAIN:
            mending = next_broken < tally.num_broken
            if not mending and next_eased == tally.num_eased:
                break
            row = walk.broken[next_broken] if mending else walk.eased[next_eased]
            if mending == (excess(land, row, walk.sums[row]) > 0):
                variable = best_flip(land, walk, row, by_ratio)
            if variable < 0:
                next_broken += mending
                next_eased += not mending

    if least > allowance:
        kept = 0
    for link in range(length):
        walk.frozen[walk.chain[link]] = 0
        if link >= kept:
            flip(land, walk, walk.chain[link])
    return least
