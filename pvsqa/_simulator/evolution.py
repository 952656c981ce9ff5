"""Layers applied to the uniform superposition, and undone again for the gradient.

``angles`` has a row ``(γ, β)`` for each layer ``exp(iβΣX)·exp(−iγH)``.
"""

import numpy as np

from pvsqa._arrays import Floats
from pvsqa._jit import int64, kernel
from pvsqa._simulator.diagonal import Diagonal
from pvsqa._simulator.layout import BLOCK_QUBITS
from pvsqa._simulator.sweeps import (
    RUNS_PER_BLOCK,
    sweep_across,
    sweep_blocks,
    undo_across,
    undo_blocks,
)
from pvsqa._threads import run_in_ranges

SMALL_QUBITS = 17  # up to here a sweep is over before another thread would have woken
GRAIN = 8  # the fewest blocks that are worth a thread
_QUBITS_PER_SWEEP = 6  # across blocks; more would push a piece out of the L2 cache


def evolve(
    state: Floats, qubits: int, diagonal: Diagonal, angles: Floats, start: int | None = None
) -> None:
    """Overwrite ``state`` with the outcome of the layers, of which there is at least one."""
    if start is not None:
        block, entry = divmod(start, 1 << BLOCK_QUBITS)
        state[:] = 0.0
        state[block, 2 * entry - (entry & 7)] = 1.0
    elif qubits <= SMALL_QUBITS:
        evolve_small(state, qubits, *diagonal, angles)
        return
    for layer, (gamma, beta) in enumerate(angles.tolist()):
        arguments = (state, qubits, *diagonal, gamma, beta, layer == 0 and start is None)
        run_in_ranges(sweep_blocks, len(state), *arguments, grain=GRAIN)
        for first, count, pieces in _sweeps_across(qubits):
            run_in_ranges(sweep_across, pieces, state, first, count, beta, grain=_grain(count))


def angle_gradient(
    state: Floats, costate: Floats, qubits: int, diagonal: Diagonal, angles: Floats
) -> Floats:
    """dE/dangles, from the final state and ``costate = ½·dE/dstate``. Both are used up."""
    tallies = np.zeros((len(angles), 16))
    if qubits <= SMALL_QUBITS:
        _undo_small(state, costate, qubits, *diagonal, angles, tallies)
    else:
        for tally, (gamma, beta) in zip(tallies[::-1], angles[::-1].tolist(), strict=True):
            # Each piece has a tally of its own, so the sum is the same for any number of threads.
            for first, count, pieces in _sweeps_across(qubits):
                shares = np.zeros((pieces, 16))
                across = (state, costate, first, count, beta, shares)
                run_in_ranges(undo_across, pieces, *across, grain=_grain(count))
                tally += shares.sum(axis=0)
            shares = np.zeros((len(state), 16))
            within = (state, costate, qubits, *diagonal, gamma, beta, shares)
            run_in_ranges(undo_blocks, len(state), *within, grain=GRAIN)
            tally += shares.sum(axis=0)
    return 2 * tallies.reshape(-1, 2, 8).sum(axis=2)[:, ::-1]


def _sweeps_across(qubits: int) -> list[tuple[int, int, int]]:
    """The first qubit, the number of qubits and the number of pieces of each sweep."""
    across = qubits - BLOCK_QUBITS
    firsts = range(0, across, _QUBITS_PER_SWEEP)
    counts = [min(_QUBITS_PER_SWEEP, across - first) for first in firsts]
    return [(k, c, RUNS_PER_BLOCK << (across - c)) for k, c in zip(firsts, counts, strict=True)]


def _grain(count: int) -> int:
    return GRAIN * RUNS_PER_BLOCK >> count


@kernel()
def evolve_small(
    state: Floats, qubits: int, inside: Floats, by_low: Floats, by_middle: Floats, angles: Floats
) -> None:
    """`evolve` on one thread, without a return to Python."""
    zero, across = int64(0), qubits - BLOCK_QUBITS  # a literal 0 would compile a second copy
    for layer in range(len(angles)):
        gamma, beta = angles[layer, 0], angles[layer, 1]
        fresh = layer == 0
        sweep_blocks(zero, len(state), state, qubits, inside, by_low, by_middle, gamma, beta, fresh)
        if across > 0:
            sweep_across(zero, int64(RUNS_PER_BLOCK), state, zero, across, beta)


@kernel()
def _undo_small(
    state: Floats,
    costate: Floats,
    qubits: int,
    inside: Floats,
    by_low: Floats,
    by_middle: Floats,
    angles: Floats,
    tallies: Floats,
) -> None:
    zero, across = int64(0), qubits - BLOCK_QUBITS
    for layer in range(len(angles) - 1, -1, -1):
        gamma, beta, tally = angles[layer, 0], angles[layer, 1], tallies[layer : layer + 1]
        if across > 0:
            undo_across(zero, int64(RUNS_PER_BLOCK), state, costate, zero, across, beta, tally)
        undo_blocks(
            zero, len(state), state, costate, qubits, inside, by_low, by_middle, gamma, beta, tally
        )
