"""How a state vector lies in memory.

What is stored is ``φ(x) = ψ(x)·(−i)^popcount(x)``. That leaves probabilities and the cost phase
alone, and makes the mixer a real rotation, which treats real and imaginary parts alike.

A state is a float64 array with one row for each *block* of up to 2^14 amplitudes, a size that
stays in the L2 cache. A row is a series of *groups*: the real parts of eight amplitudes, then
their imaginary parts. Each row ends in unused padding, without which the same position in
different blocks would compete for one cache set.

Models of fewer than five variables get idle qubits, on which no energy depends.
"""

from typing import Literal

import numpy as np

from pvsqa._arrays import Floats
from pvsqa._jit import kernel

Precision = Literal["double", "single"]
FEWEST_QUBITS = 5
STEP = 1 << FEWEST_QUBITS  # amplitudes in a step on the lowest qubits
CHUNK_QUBITS = 11  # a chunk of a block stays in the L1 cache
BLOCK_QUBITS = 14
RUN = 512  # doubles that a sweep across blocks takes from each block at a time
PADDING = RUN + 16


def stored_qubits(num_variables: int) -> int:
    """Qubits in the state of a model, idle ones included."""
    return max(num_variables, FEWEST_QUBITS)


def aligned(rows: int, columns: int) -> Floats:
    """An uninitialised array that starts on a cache line."""
    spare = np.empty(rows * columns + 8)
    skip = -spare.ctypes.data % 64 // 8
    return spare[skip : skip + rows * columns].reshape(rows, columns)


def empty_state(qubits: int) -> Floats:
    """Room for a state."""
    inside = min(qubits, BLOCK_QUBITS)
    return aligned(1 << (qubits - inside), (2 << inside) + PADDING)


@kernel()
def real_place(entry: int) -> int:
    """Where an entry's real part lies. Its imaginary part is eight further on."""
    return 2 * entry - (entry & 7)


def block_probabilities(state: Floats, block: int | slice) -> Floats:
    """The squared magnitudes of one block or several, in the order of their basis states."""
    squares = np.square(state[block, :-PADDING]).reshape(-1, 2, 8)
    return (squares[:, 0] + squares[:, 1]).ravel()
