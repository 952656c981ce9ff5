"""Sweeps over a state, each of which does all it can to a piece while that is in the cache.

`layout` describes the state and `gates` the arithmetic. ``qubits`` counts idle ones too. Sweeps
take a range of independent pieces, so that threads can share them. One that undoes a layer adds
its share of the gradient to row ``piece % len(tallies)`` of ``tallies``.
"""

import math

import numpy as np

from pvsqa._arrays import Floats
from pvsqa._jit import int64, kernel
from pvsqa._simulator import gates
from pvsqa._simulator.diagonal import LOW_QUBITS
from pvsqa._simulator.lanes import Index, Lanes, Memory, unrolled
from pvsqa._simulator.layout import BLOCK_QUBITS, CHUNK_QUBITS, FEWEST_QUBITS, RUN, STEP, real_place
from pvsqa._simulator.phases import MIDDLE, enter_chunk, phase_tables

RUNS_PER_BLOCK = (2 << BLOCK_QUBITS) // RUN

# Row k is four groups of the uniform superposition, where the higher bits have k ones, modulo 4.
_POWERS = np.array([1, -1j, -1, 1j])[(np.arange(4)[:, None] + np.bitwise_count(range(STEP))) % 4]
_UNIFORM = np.stack([_POWERS.real.reshape(4, -1, 8), _POWERS.imag.reshape(4, -1, 8)], 2).ravel()


@kernel()
def sweep_blocks(
    start: int,
    stop: int,
    state: Floats,
    qubits: int,
    inside: Floats,
    by_low: Floats,
    by_middle: Floats,
    gamma: float,
    beta: float,
    fresh: bool,
) -> None:
    """The cost phase, and the mixer on the qubits inside a block.

    With ``fresh``, they act on the uniform superposition, whatever ``state`` held.
    """
    block_qubits, chunk_qubits = min(qubits, BLOCK_QUBITS), min(qubits, CHUNK_QUBITS)
    tangent, scale = math.tan(beta), abs(math.cos(beta)) ** float(qubits)
    amplitude = 2.0 ** (-qubits / 2)
    shared, own, own_phases = phase_tables(inside, gamma)
    for block in range(start, stop):
        origin = block * state.shape[1]
        for chunk in range(0, 1 << block_qubits, 1 << chunk_qubits):
            enter_chunk(own, own_phases, inside, by_low, by_middle, block, chunk, gamma)
            for first in range(0, 1 << chunk_qubits, STEP):
                at = origin + 2 * (chunk + first)
                if fresh:
                    ones = _count_ones((block << block_qubits) + chunk + first)
                    _copy_step(state, at, _UNIFORM, (ones & 3) * 2 * STEP, amplitude)
                low, middle = first & (MIDDLE - 1), real_place(MIDDLE + (first >> LOW_QUBITS))
                cosine, sine = scale * own_phases[middle], scale * own_phases[middle + 8]
                gates.phase_and_rotate(
                    state, at, shared, first, own_phases, low, cosine, sine, tangent
                )
            run = int64(2 * STEP)
            _mix(state, origin + 2 * chunk, run, run, chunk_qubits - FEWEST_QUBITS, tangent)
        run = 2 << chunk_qubits
        _mix(state, origin, run, run, block_qubits - chunk_qubits, tangent)


@kernel()
def sweep_across(start: int, stop: int, state: Floats, first: int, count: int, beta: float) -> None:
    """The mixer on ``count`` of the qubits that number the blocks, from the ``first`` of those.

    A piece is the same run of doubles in each of the ``2^count`` blocks that they connect.
    """
    pitch, tangent = state.shape[1], math.tan(beta)
    for piece in range(start, stop):
        origin = _piece_origin(piece, pitch, first, count)
        _mix(state, origin, int64(RUN), pitch << first, count, tangent)


@kernel()
def undo_across(
    start: int,
    stop: int,
    state: Floats,
    costate: Floats,
    first: int,
    count: int,
    beta: float,
    tallies: Floats,
) -> None:
    """The inverse of `sweep_across`. The qubits below ``first`` must have been undone."""
    pitch, run = state.shape[1], int64(RUN)
    tangent, shrink = math.tan(beta), math.cos(beta) ** 2
    weight = shrink ** float(first)
    for piece in range(start, stop):
        origin, tally = _piece_origin(piece, pitch, first, count), tallies[piece % len(tallies)]
        _unmix(state, costate, origin, run, pitch << first, count, tangent, tally, weight)


@kernel()
def undo_blocks(
    start: int,
    stop: int,
    state: Floats,
    costate: Floats,
    qubits: int,
    inside: Floats,
    by_low: Floats,
    by_middle: Floats,
    gamma: float,
    beta: float,
    tallies: Floats,
) -> None:
    """The inverse of `sweep_blocks`. The qubits across blocks must have been undone."""
    block_qubits, chunk_qubits = min(qubits, BLOCK_QUBITS), min(qubits, CHUNK_QUBITS)
    tangent, shrink = math.tan(beta), math.cos(beta) ** 2
    scale = abs(math.cos(beta)) ** float(qubits)
    # The cosines that have been left out so far weigh each share of the gradient.
    block_weight = shrink ** float(qubits - block_qubits)
    chunk_weight = shrink ** float(qubits - chunk_qubits)
    weight = shrink ** float(qubits - FEWEST_QUBITS)
    shared, own, own_phases = phase_tables(inside, -gamma)
    for block in range(start, stop):
        origin, tally = block * state.shape[1], tallies[block % len(tallies)]
        run, count = 2 << chunk_qubits, block_qubits - chunk_qubits
        _unmix(state, costate, origin, run, run, count, tangent, tally, block_weight)
        for chunk in range(0, 1 << block_qubits, 1 << chunk_qubits):
            at, run, count = origin + 2 * chunk, int64(2 * STEP), chunk_qubits - FEWEST_QUBITS
            _unmix(state, costate, at, run, run, count, tangent, tally, chunk_weight)
            enter_chunk(own, own_phases, inside, by_low, by_middle, block, chunk, -gamma)
            for first in range(0, 1 << chunk_qubits, STEP):
                low, middle = first & (MIDDLE - 1), MIDDLE + (first >> LOW_QUBITS)
                place = real_place(middle)
                cosine, sine = scale * own_phases[place], scale * own_phases[place + 8]
                gates.undo_rotate_and_phase(
                    state, costate, at + 2 * first, shared, first, own_phases, low, cosine, sine,
                    inside, own, own[middle], tangent, tally, weight,
                )  # fmt: skip


@kernel()
def _mix(state: Floats, origin: int, run: int, stride: int, qubits: int, tangent: float) -> None:
    """The mixer on the qubits that number ``2^qubits`` runs of doubles, ``stride`` apart."""
    for done in range(0, qubits, 3):
        count, step = min(3, qubits - done), stride << done
        for bundle in range(1 << (qubits - count)):
            first = origin + stride * _with_gap(bundle, done, count)
            for at in range(first, first + run, 8):
                if count == 3:
                    gates.rotate_three(state, at, step, tangent)
                elif count == 2:
                    gates.rotate_two(state, at, step, tangent)
                else:
                    gates.rotate_one(state, at, step, tangent)


@kernel()
def _unmix(
    state: Floats,
    costate: Floats,
    origin: int,
    run: int,
    stride: int,
    qubits: int,
    tangent: float,
    tally: Floats,
    weight: float,
) -> None:
    """The inverse of `_mix`."""
    for done in range(0, qubits, 3):
        count, step = min(3, qubits - done), stride << done
        for bundle in range(1 << (qubits - count)):
            first = origin + stride * _with_gap(bundle, done, count)
            for at in range(first, first + run, 8):
                if count == 3:
                    gates.undo_three(state, costate, at, step, tangent, tally, weight)
                elif count == 2:
                    gates.undo_two(state, costate, at, step, tangent, tally, weight)
                else:
                    gates.undo_one(state, costate, at, step, tangent, tally, weight)
        weight /= (1 + tangent * tangent) ** 3


@kernel()
def _piece_origin(piece: int, pitch: int, first: int, count: int) -> int:
    return _with_gap(piece // RUNS_PER_BLOCK, first, count) * pitch + piece % RUNS_PER_BLOCK * RUN


@kernel()
def _with_gap(number: int, position: int, width: int) -> int:
    """``number`` with ``width`` zero bits put in at ``position``."""
    return (number >> position << (position + width)) + (number & ((1 << position) - 1))


@kernel()
def _count_ones(number: int) -> int:
    ones = 0
    while number:
        number &= number - 1
        ones += 1
    return ones


@unrolled
def _copy_step(state: Memory, at: Index, source: Memory, source_at: Index, factor: Lanes) -> None:
    for offset in range(0, 2 * STEP, 8):
        state[at + offset] = source[source_at + offset] * factor
