"""A quadratic function's value on every basis state, in a sixty-fourth of the space."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from pvsqa._arrays import Floats
from pvsqa._ising import Ising
from pvsqa._simulator.layout import BLOCK_QUBITS, aligned, stored_qubits

LOW_QUBITS = 7


class Diagonal(NamedTuple):
    """A state's number is split into (block, middle, low) bits. No term involves all three, so

    ``value = inside[middle, low] + by_low[block, low] + by_middle[block, middle]``.
    """

    inside: Floats
    by_low: Floats
    by_middle: Floats

    def block(self, block: int) -> Floats:
        """The values on one block of states."""
        return (self.inside + self.by_low[block] + self.by_middle[block, :, None]).ravel()


def ising_diagonal(ising: Ising) -> Diagonal:
    """H, without its scale and offset."""
    return quadratic_diagonal(ising.fields, ising.couplings, off=-1.0)


def quadratic_diagonal(linear: Floats, upper: sparse.csr_array, *, off: float) -> Diagonal:
    """``linear·v + vᵀ·upper·v``, where ``v[i]`` is 1 if bit i is set and ``off`` otherwise."""
    size, qubits = len(linear), stored_qubits(len(linear))
    fields, couplings = np.zeros(qubits), np.zeros((qubits, qubits))
    fields[:size], couplings[:size, :size] = linear, upper.toarray()
    low, high = min(qubits, LOW_QUBITS), min(qubits, BLOCK_QUBITS)

    inside = aligned(1 << (high - low), 1 << low)
    inside.reshape(-1)[:] = _quadratic_table(fields[:high], couplings[:high, :high], off)
    pulls = linear_table(couplings[:high, high:], off).T  # of each block on the qubits inside it
    by_low = aligned(len(pulls), 1 << low)
    by_low[:] = linear_table(pulls[:, :low], off)
    by_middle = linear_table(pulls[:, low:], off)
    by_middle += _quadratic_table(fields[high:], couplings[high:, high:], off)[:, None]
    return Diagonal(inside, by_low, by_middle)


def linear_table(coefficients: Floats, off: float = 0.0) -> Floats:
    """``coefficients·v`` for every setting of the bits: shape ``(rows, k)`` to ``(rows, 2^k)``."""
    table = np.zeros((len(coefficients), 1))
    for column in coefficients.T[:, :, None]:
        table = np.concatenate([table + off * column, table + column], axis=1)
    return table


def _quadratic_table(linear: Floats, upper: Floats, off: float) -> Floats:
    table, fields = np.zeros(1), linear[:, None]  # fields: on the variables still to come
    for variable in range(len(linear)):
        table = np.concatenate([table + off * fields[0], table + fields[0]])
        pull = upper[variable, variable + 1 :, None]
        fields = np.concatenate([fields[1:] + off * pull, fields[1:] + pull], axis=1)
    return table
