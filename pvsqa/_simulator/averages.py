"""The CVaR of a table of scores under a state's probabilities, without a sort.

With ``level`` the score at which the lowest ``cvar`` share ends, CVaR is
``level + Σ p·min(score − level, 0)/cvar``. The level contributes nothing to the gradient.
``scores`` is flat, with one entry for each basis state; `layout` describes the state.
"""

from typing import NamedTuple

import numpy as np

from pvsqa._arrays import Floats, Indices
from pvsqa._jit import int64, kernel
from pvsqa._simulator.evolution import GRAIN, evolve_small
from pvsqa._simulator.lanes import Index, Lanes, Memory, unrolled
from pvsqa._simulator.layout import PADDING, real_place
from pvsqa._threads import run_in_ranges

_BUCKETS = 512


class Scores(NamedTuple):
    """What E averages for each basis state, with its range."""

    values: Floats
    least: float
    greatest: float


def cut_level(state: Floats, scores: Scores, cvar: float) -> float:
    """The score at which the lowest ``cvar`` share of the probability ends."""
    return scores.greatest if cvar == 1 else _quantile(state, *scores, cvar)


def cvar_energy(state: Floats, scores: Scores, cvar: float, level: float) -> float:
    """E, given the `cut_level`."""
    base, sums = _base(scores, cvar, level), np.zeros((len(state), 8))
    run_in_ranges(_sum_blocks, len(state), state, scores.values, level, base, sums, grain=4 * GRAIN)
    return float(base + sums.sum() / cvar)


def fill_costate(costate: Floats, state: Floats, scores: Scores, cvar: float, level: float) -> None:
    """Overwrite ``costate`` with ½·dE/dstate."""
    arguments = (costate, state, scores.values, level, _base(scores, cvar, level), 1 / cvar)
    run_in_ranges(_weigh_blocks, len(state), *arguments, grain=4 * GRAIN)


def batch_energies(
    state: Floats,
    qubits: int,
    diagonal: tuple[Floats, Floats, Floats],
    batch: list[Floats],
    scores: Scores,
    cvar: float,
) -> Floats:
    """`evolve` and `cvar_energy` for each array of angles, in one call. For small states."""
    edges = np.cumsum([0, *map(len, batch)])
    bases, sums = np.empty(len(batch)), np.zeros((len(batch), len(state), 8))
    share = None if cvar == 1 else cvar  # spares most runs the compilation of `_quantile`
    _run_batch(state, qubits, *diagonal, np.concatenate(batch), edges, *scores, share, bases, sums)
    return bases + sums.reshape(len(batch), -1).sum(axis=1) / cvar


def _base(scores: Scores, cvar: float, level: float) -> float:
    """Scores are measured from here, so that a large constant costs no precision."""
    return scores.least if cvar == 1 else level


@kernel()
def _run_batch(
    state: Floats,
    qubits: int,
    inside: Floats,
    by_low: Floats,
    by_middle: Floats,
    angles: Floats,
    edges: Indices,
    scores: Floats,
    least: float,
    greatest: float,
    cvar: float | None,
    bases: Floats,
    sums: Floats,
) -> None:
    """Point ``k`` has the layers from ``edges[k]`` up to ``edges[k + 1]``."""
    for k in range(len(bases)):
        evolve_small(state, qubits, inside, by_low, by_middle, angles[edges[k] : edges[k + 1]])
        level, bases[k] = greatest, least
        if cvar is not None:
            level = bases[k] = _quantile(state, scores, least, greatest, cvar)
        _sum_blocks(int64(0), len(state), state, scores, level, bases[k], sums[k])


@kernel()
def _sum_blocks(
    start: int, stop: int, state: Floats, scores: Floats, level: float, base: float, sums: Floats
) -> None:
    """Add ``Σ p·(min(score, level) − base)`` over each block to its row of eight ``sums``."""
    size = (state.shape[1] - PADDING) // 2
    for block in range(start, stop):
        for first in range(0, size, 32):
            at = block * state.shape[1] + 2 * first
            _sum_step(state, at, scores, block * size + first, level, base, sums, 8 * block)


@unrolled
def _sum_step(
    state: Memory,
    at: Index,
    scores: Memory,
    first: Index,
    level: Lanes,
    base: Lanes,
    sums: Memory,
    sum_at: Index,
) -> None:
    terms = []
    for k in range(0, 32, 8):
        real, imaginary = state[at + 2 * k], state[at + 2 * k + 8]
        probability = real.times_plus(real, imaginary * imaginary)
        terms.append(probability * (scores[first + k].at_most(level) - base))
    sums[sum_at] = sums[sum_at] + ((terms[0] + terms[1]) + (terms[2] + terms[3]))


@kernel()
def _weigh_blocks(
    start: int,
    stop: int,
    costate: Floats,
    state: Floats,
    scores: Floats,
    level: float,
    base: float,
    factor: float,
) -> None:
    """``costate = factor·(min(score, level) − base)·state``."""
    size = (state.shape[1] - PADDING) // 2
    for block in range(start, stop):
        for first in range(0, size, 8):
            at = block * state.shape[1] + 2 * first
            _weigh_step(costate, state, at, scores, block * size + first, level, base, factor)


@unrolled
def _weigh_step(
    costate: Memory,
    state: Memory,
    at: Index,
    scores: Memory,
    first: Index,
    level: Lanes,
    base: Lanes,
    factor: Lanes,
) -> None:
    weight = (scores[first].at_most(level) - base) * factor
    costate[at], costate[at + 8] = state[at] * weight, state[at + 8] * weight


@kernel()
def _quantile(state: Floats, scores: Floats, low: float, high: float, share: float) -> float:
    """Narrow the range of scores down, one histogram at a time, until it holds a single one."""
    size = (state.shape[1] - PADDING) // 2
    buckets = np.empty((_BUCKETS, 3))  # probability, least score, greatest score
    while low < high:
        for k in range(_BUCKETS):
            buckets[k, 0], buckets[k, 1], buckets[k, 2] = 0.0, np.inf, -np.inf
        density = (_BUCKETS - 1) / max(high - low, 1e-300)
        for block in range(len(state)):
            for offset in range(size):
                score = scores[block * size + offset]
                if (low <= score) & (score <= high):
                    k, at = int((score - low) * density), real_place(offset)
                    buckets[k, 0] += state[block, at] ** 2 + state[block, at + 8] ** 2
                    buckets[k, 1] = min(buckets[k, 1], score)
                    buckets[k, 2] = max(buckets[k, 2], score)
        if buckets[0, 2] == high:  # the scores are too close to tell apart
            break
        k = 0
        while buckets[k, 0] < share and buckets[k, 2] < high:
            share -= buckets[k, 0]
            k += 1
        low, high = buckets[k, 1], buckets[k, 2]
    return high
