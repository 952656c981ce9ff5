"""E, its gradient and the distribution behind it, from the exact state."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pvsqa._arrays import Bits, Flags, Floats, bits_of_states, states_of_bits
from pvsqa._device import Samples
from pvsqa._distribution import Distribution, merged_distribution
from pvsqa._ising import Ising
from pvsqa._model.problem import Problem
from pvsqa._simulator import tables
from pvsqa._simulator.averages import Scores, batch_energies, cut_level, cvar_energy, fill_costate
from pvsqa._simulator.engine import Engine
from pvsqa._simulator.evolution import SMALL_QUBITS, angle_gradient
from pvsqa._simulator.layers import By, differentiable_layers
from pvsqa._simulator.layout import Precision, block_probabilities, empty_state
from pvsqa._simulator.memory import require_distribution_memory
from pvsqa._simulator.tables import optimal_cost
from pvsqa._threads import run_in_ranges

__all__ = ["ExactObjective", "optimal_cost"]
_WORK_PER_THREAD = 1 << 18  # amplitudes times layers


class _Hamiltonian(NamedTuple):
    ising: Ising
    engine: Engine
    scores: Scores
    aimed: Scores | None


class ExactObjective:
    """The tables of one problem and repair, and the latest Hamiltonian's. Threads may share it.

    A ``curve`` has rows ``(length, first s, last s)``. No result depends on the number of threads
    or on the other points of a batch.
    """

    def __init__(
        self,
        problem: Problem,
        repair: tables.Repair | None,
        cvar: float,
        *,
        aim: tables.Aim | None = None,
        start: Bits | None = None,
        precision: Precision = "double",
    ) -> None:
        self._aim, self._start, self._precision = aim, start, precision
        self._problem, self._cvar = problem, float(cvar)
        self._latest: _Hamiltonian | None = None
        self._table: tables.States | None = None
        self._scores: Scores | None = None
        self._optimal: Flags  # whether each state ends as a feasible optimum
        if repair is None:
            self._optimal = tables.cost_tables(problem)[1]
        else:
            self._table = tables.repair_table(problem, repair)
            scores, optimal = tables.cost_tables(problem)
            self._scores = tables.with_range(tables.looked_up(scores, self._table))
            self._optimal = tables.looked_up(optimal, self._table)

    def energies(self, ising: Ising, curves: Sequence[Floats]) -> Floats:
        """E for each curve, or E′ if there is no repair."""
        _, engine, scores, _ = self._hamiltonian(ising)
        batch = [engine.angles(curve) for curve in curves]
        energies = np.empty(len(batch))
        if len(batch) <= 1 or engine.qubits > SMALL_QUBITS or engine.start is not None:
            for index, angles in enumerate(batch):
                with engine.final_state(angles) as state:
                    energies[index] = self._energy(state, scores)
            return energies

        def run(start: int, stop: int) -> None:
            state, part = engine.take()[1], batch[start:stop]
            energies[start:stop] = batch_energies(
                state, engine.qubits, engine.diagonal, part, scores, self._cvar
            )
            engine.give_back(state, part[-1])

        run_in_ranges(run, len(batch), grain=_WORK_PER_THREAD // (len(batch[0]) << engine.qubits))
        return energies

    def evaluate(self, ising: Ising, curves: Sequence[Floats]) -> Floats:
        """A row for each curve: E, and the mean of the aim, which is E again without one."""
        _, engine, scores, aimed = self._hamiltonian(ising)
        values = np.empty((len(curves), 2))
        for row, curve in zip(values, curves, strict=True):
            with engine.final_state(engine.angles(curve)) as state:
                row[:] = self._energy(state, scores), self._energy(state, aimed or scores)
        return values

    def gradient(self, ising: Ising, curve: Floats, by: By | None = None) -> tuple[float, Floats]:
        """E and dE/dcurve, by the adjoint method.

        Only the columns that ``by`` names are filled. By default those are the lengths if s is 0
        or 1 throughout each piece, and the values of s otherwise.
        """
        return self.aimed_gradient(ising, curve, by)[::2]

    def aimed_gradient(
        self, ising: Ising, curve: Floats, by: By | None = None
    ) -> tuple[float, float, Floats]:
        """E, the mean of the aim, and that mean's gradient by the curve."""
        _, engine, scores, aimed = self._hamiltonian(ising)
        angles, curve_gradient = differentiable_layers(
            np.asarray(curve, float), engine.frequency, by
        )
        with engine.final_state(angles, used_up=True) as state:
            level = cut_level(state, scores, self._cvar)
            energy = cvar_energy(state, scores, self._cvar, level)
            costate = empty_state(engine.qubits)
            value = energy
            if aimed is not None:
                scores, level = aimed, aimed.greatest
                value = self._energy(state, aimed)
            fill_costate(costate, state, scores, self._cvar, level)
            slopes = angle_gradient(state, costate, engine.qubits, engine.diagonal, angles)
        return energy, value, curve_gradient(slopes)

    def distribution(self, ising: Ising, curve: Floats) -> Distribution:
        """Every state that the repair can give, with its exact probability."""
        engine, size = self._hamiltonian(ising).engine, self._problem.num_variables
        weights, reached = np.zeros(1 << size), np.zeros(1 << size, bool)
        with engine.final_state(engine.angles(curve)) as state:
            for block in range(len(state)):
                probabilities = block_probabilities(state, block)
                states = np.arange(len(probabilities)) + block * len(probabilities)
                outcomes = states % len(weights) if self._table is None else self._table[states]
                np.add.at(weights, outcomes, probabilities)
                reached[outcomes] = True
        require_distribution_memory(int(reached.sum()), size)
        samples = bits_of_states(np.flatnonzero(reached), size)
        return merged_distribution(self._problem, samples, weights[reached])

    def success_probability(self, ising: Ising, curve: Floats) -> float:
        """Eq. 35: the probability of a feasible optimum, after the repair if there is one."""
        engine = self._hamiltonian(ising).engine
        with engine.final_state(engine.angles(curve)) as state:
            total = sum(
                block_probabilities(state, block)[optimal].sum()
                for block, optimal in enumerate(self._optimal.reshape(len(state), -1))
                if optimal.any()
            )
        return min(float(total), 1.0)

    def draw(self, ising: Ising, curve: Floats, shots: int, seed: int) -> Samples:
        """Reads before repair, the same as `Simulator` gives for this seed."""
        return self._hamiltonian(ising).engine.draw(curve, shots, seed)

    def repaired(self, samples: Bits) -> Bits:
        """The repair of each row, read from the table."""
        assert self._table is not None
        return bits_of_states(self._table[states_of_bits(samples)], self._problem.num_variables)

    def baseline(self, ising: Ising) -> float:
        """E of the uniform distribution."""
        engine = Engine(ising)
        with engine.final_state(np.zeros((1, 2))) as state:
            return self._energy(state, self._hamiltonian(ising).scores)

    def _energy(self, state: Floats, scores: Scores) -> float:
        return cvar_energy(state, scores, self._cvar, cut_level(state, scores, self._cvar))

    def _hamiltonian(self, ising: Ising) -> _Hamiltonian:
        latest = self._latest
        if latest is None or latest.ising is not ising:
            latest = self._latest = None  # frees the old state before a new one is made
            engine = Engine(ising, start=self._start, precision=self._precision)
            scores = self._scores or tables.ising_scores(ising, engine.diagonal)
            aimed = None if self._aim is None else tables.aimed_scores(scores, self._aim)
            latest = self._latest = _Hamiltonian(ising, engine, scores, aimed)
        return latest
