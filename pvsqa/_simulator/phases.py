"""The cost phase as a product of three small tables, which is cheaper than a sine for each state.

A *chunk* is a run of states that differ in their low and middle bits only. No term of a quadratic
function involves a low, a middle and a higher bit at once, so on any chunk

``energy = shared[middle, low] + own[low] + own[MIDDLE + middle]``,

where ``shared`` is the energy of the very first chunk. Phases are laid out as in a state.
"""

import math

import numpy as np

from pvsqa._arrays import Floats
from pvsqa._jit import int64, kernel
from pvsqa._simulator import gates
from pvsqa._simulator.diagonal import LOW_QUBITS
from pvsqa._simulator.lanes import Index, Lanes, Memory, unrolled
from pvsqa._simulator.layout import CHUNK_QUBITS, STEP

MIDDLE = 1 << LOW_QUBITS
_MIDDLES = 1 << (CHUNK_QUBITS - LOW_QUBITS)
_OWN = MIDDLE + STEP


@kernel()
def phase_tables(inside: Floats, gamma: float) -> tuple[Floats, Floats, Floats]:
    """The shared phases ``exp(−iγ·shared)``, and the first chunk's own energies and phases."""
    size = min(inside.size, 1 << CHUNK_QUBITS)
    room = np.empty(2 * size + 3 * _OWN + 8)
    skip = (-int64(room.ctypes.data) & 63) >> 3  # to a cache line
    own, own_phases = room[skip : skip + _OWN], room[skip + _OWN : skip + 3 * _OWN]
    shared = room[skip + 3 * _OWN :]
    for first in range(0, size, STEP):
        gates.store_phases(shared, inside, first, -gamma / (2 * math.pi))
    for k in range(_OWN):
        own[k] = 0.0
    for first in range(0, 2 * _OWN, 16):
        _store_group(own_phases, first, 1.0, 0.0)
    return shared, own, own_phases


@kernel()
def enter_chunk(
    own: Floats,
    own_phases: Floats,
    inside: Floats,
    by_low: Floats,
    by_middle: Floats,
    block: int,
    chunk: int,
    gamma: float,
) -> None:
    """Fill in the own tables of the chunk that begins ``chunk`` amplitudes into a block."""
    if inside.size <= 1 << CHUNK_QUBITS:  # there is no chunk but the first
        return
    row = chunk >> LOW_QUBITS
    for k in range(MIDDLE):
        own[k] = by_low[block, k] + (inside[row, k] - inside[0, k])
    for k in range(_MIDDLES):
        beyond_low = (inside[row + k, 0] - inside[k, 0]) - (inside[row, 0] - inside[0, 0])
        own[MIDDLE + k] = by_middle[block, row + k] + beyond_low
    for first in range(0, _OWN, STEP):
        gates.store_phases(own_phases, own, first, -gamma / (2 * math.pi))


@unrolled
def _store_group(table: Memory, at: Index, real: Lanes, imaginary: Lanes) -> None:
    table[at], table[at + 8] = real, imaginary
