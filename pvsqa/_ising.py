"""The Hamiltonian that a device is given."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pvsqa._arrays import Bits, Floats
from pvsqa._model.source import canonical

_CANCELLED = 1e-13  # relative size of what is left when terms cancel in floating point


@dataclass(frozen=True, eq=False)
class Ising:
    """``H = Σ fields[i]·σ_i + Σ couplings[i, j]·σ_i·σ_j``, with ``σ = 2x − 1``.

    The largest coefficient has magnitude 1, which sets the unit of time. Cost plus penalty, in
    the model's units, is ``scale·H + offset``.

    Attributes:
        fields: shape ``(n,)``.
        couplings: a strictly upper triangular SciPy CSR array that stores no zeros.
    """

    fields: Floats
    couplings: sparse.csr_array
    scale: float = 1.0
    offset: float = 0.0

    @property
    def num_variables(self) -> int:
        """The number of spins."""
        return len(self.fields)

    def energies(self, samples: Bits) -> Floats:
        """``scale·H + offset`` for each row of 0 and 1."""
        spins = 2.0 * samples.T - 1.0
        terms = (self.couplings @ spins + self.fields[:, None]) * spins
        return self.scale * terms.sum(axis=0) + self.offset


def ising_from_qubo(linear: Floats, quadratic: sparse.csr_array, offset: float) -> Ising:
    """Convert and scale ``offset + linear·x + xᵀ·quadratic·x``, ``quadratic`` strictly upper."""
    couplings = canonical(quadratic / 4)
    fields = linear / 2 + couplings.sum(axis=0) + couplings.sum(axis=1)
    constant = offset + linear.sum() / 2 + couplings.sum()
    # Exact zeros keep the spin-flip symmetry of partitions and make no gates.
    sizes = abs(couplings)
    fields[np.abs(fields) <= _CANCELLED * (sizes.sum(axis=0) + sizes.sum(axis=1))] = 0.0
    scale = max(np.abs(fields).max(initial=0.0), sizes.data.max(initial=0.0)) or 1.0
    couplings.data /= scale
    return Ising(fields / scale, couplings, float(scale), float(constant))
