"""Final states of one Hamiltonian, and reads drawn from them."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from pvsqa._arrays import Bits, Floats, bits_of_states, states_of_bits
from pvsqa._device import Samples
from pvsqa._ising import Ising
from pvsqa._simulator.diagonal import ising_diagonal
from pvsqa._simulator.evolution import evolve
from pvsqa._simulator.layers import curve_angles
from pvsqa._simulator.layout import (
    PADDING,
    Precision,
    block_probabilities,
    empty_state,
    stored_qubits,
)
from pvsqa._simulator.splitting import frequency


class Engine:
    """Evolves under one Hamiltonian, and remembers the last state. Threads may share it."""

    def __init__(
        self, ising: Ising, *, start: Bits | None = None, precision: Precision = "double"
    ) -> None:
        self.start = None if start is None else int(states_of_bits(np.asarray(start)[None])[0])
        self.size, self.qubits = ising.num_variables, stored_qubits(ising.num_variables)
        self.diagonal, self.frequency = ising_diagonal(ising), frequency(ising)
        # At most one (angles, state). Whoever pops it owns it, so no lock is needed, and a fork
        # cannot inherit one that is held.
        self._idle: list[tuple[bytes | None, Floats]] = []

    def angles(self, curve: Floats) -> Floats:
        """The layers that follow ``curve``."""
        return curve_angles(
            np.asarray(curve, float), self.frequency, from_uniform=self.start is None
        )

    def take(self) -> tuple[bytes | None, Floats]:
        """A state's memory, and the angles whose outcome it holds, if any."""
        try:
            return self._idle.pop()
        except IndexError:
            return None, empty_state(self.qubits)

    def give_back(self, state: Floats, angles: Floats | None) -> None:
        """Keep ``state`` for the next caller. It holds the outcome of ``angles``, if given."""
        self._idle = [(None if angles is None else angles.tobytes(), state)]

    def release(self) -> None:
        """Free the remembered state."""
        self._idle = []

    @contextmanager
    def final_state(self, angles: Floats, *, used_up: bool = False) -> Iterator[Floats]:
        """Lend the outcome of the layers. Only with ``used_up`` may it be changed."""
        held, state = self.take()
        if held != angles.tobytes():
            evolve(state, self.qubits, self.diagonal, angles, self.start)
        yield state
        self.give_back(state, None if used_up else angles)

    def draw(self, curve: Floats, shots: int, seed: int) -> Samples:
        """Seeded reads. They are dealt to blocks first, so no table of 2^n entries is made."""
        size, random = self.size, np.random.default_rng(seed)
        states, counts = [], []
        with self.final_state(self.angles(curve)) as state:
            masses = block_masses(state)
            for block, reads in enumerate(random.multinomial(shots, masses / masses.sum())):
                if reads:
                    probabilities = block_probabilities(state, block)
                    found, times = _draw_from(probabilities[: 1 << size], reads, random)
                    states.append(found + block * len(probabilities))
                    counts.append(times)
        bits = bits_of_states(np.concatenate(states), size)
        return Samples(bits, np.concatenate(counts).astype(float))


def block_masses(state: Floats) -> Floats:
    """The probability of each block."""
    used = state[:, :-PADDING]
    return np.einsum("ij,ij->i", used, used)


def _draw_from(
    weights: Floats, reads: int, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The distinct positions that were drawn, and how often."""
    if reads > len(weights):
        counts = random.multinomial(reads, weights / weights.sum())
        return np.flatnonzero(counts), counts[counts > 0]
    cumulative = np.cumsum(weights)
    drawn = np.searchsorted(cumulative[:-1], random.random(reads) * cumulative[-1], side="right")
    return np.unique(drawn, return_counts=True)
