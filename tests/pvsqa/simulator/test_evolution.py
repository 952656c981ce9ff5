import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import Statevector

import pvsqa
from pvsqa._simulator import evolution, sweeps
from pvsqa._simulator.diagonal import ising_diagonal
from pvsqa._simulator.layout import empty_state
from tests.pvsqa.simulator import slow

ANGLES = np.array([[0.7, 0.4], [-31.3, 2.9]])


def random_amplitudes(qubits, seed=0):
    real, imaginary = np.random.default_rng(seed).normal(size=(2, 1 << qubits))
    return (real + 1j * imaginary) / 2 ** (qubits / 2)


@pytest.mark.parametrize("size", [0, 1, 4, 5, 7, 8, 14, 16])
def test_the_diagonal_holds_every_energy(size):
    ising = slow.knapsack(size)[1]
    diagonal = ising_diagonal(ising)
    values = np.concatenate([diagonal.block(k) for k in range(len(diagonal.by_low))])
    np.testing.assert_allclose(values, np.resize(slow.diagonal(ising), len(values)), atol=1e-12)


@pytest.mark.parametrize("size", range(5, 20))
def test_layers_match_the_slow_twin(size):
    ising, state = slow.knapsack(size)[1], empty_state(size)
    evolution.evolve(state, size, ising_diagonal(ising), ANGLES)
    fast, expected = slow.unpacked(state), slow.layered_state(ising, ANGLES)
    sign = np.sign(np.vdot(fast, expected).real)  # the kernels drop a global sign
    assert np.linalg.norm(sign * fast - expected) < 1e-11


@pytest.mark.parametrize(("first", "count"), [(0, 1), (0, 4), (1, 2), (1, 3), (3, 1)])
def test_a_sweep_across_blocks_turns_just_its_qubits(first, count):
    expected, beta = random_amplitudes(18), 0.3
    state, pieces = slow.packed(expected), sweeps.RUNS_PER_BLOCK << (4 - count)
    sweeps.sweep_across(0, pieces, state, first, count, beta)
    for qubit in range(14 + first, 14 + first + count):
        expected = expected + 1j * np.tan(beta) * slow.flipped(expected, qubit)
    assert np.linalg.norm(slow.unpacked(state) - expected) < 1e-13


@pytest.mark.parametrize("size", [5, 6, 7, 9, 12, 13, 15, 16, 17, 18])
def test_undoing_a_layer_gives_its_derivatives(size, monkeypatch):
    monkeypatch.setattr(evolution, "_QUBITS_PER_SWEEP", 3)  # two sweeps at 18 qubits
    ising, (gamma, beta) = slow.knapsack(size)[1], ANGLES[0]
    after, coafter = random_amplitudes(size, 1), random_amplitudes(size, 2)
    state, costate = slow.packed(after), slow.packed(coafter)
    slopes = evolution.angle_gradient(state, costate, size, ising_diagonal(ising), ANGLES[:1])

    before, cobefore = (
        slow.layered_state(ising, [(0, -beta), (-gamma, 0)], start) for start in (after, coafter)
    )
    by_gamma = np.vdot(cobefore, -1j * slow.diagonal(ising) * before)
    by_beta = np.vdot(coafter, 1j * sum(slow.flipped(after, qubit) for qubit in range(size)))
    np.testing.assert_allclose(slopes, [[2 * by_gamma.real, 2 * by_beta.real]], atol=1e-12)
    assert np.linalg.norm(slow.unpacked(state) - before) < 1e-12
    assert np.linalg.norm(slow.unpacked(costate) - cobefore) < 1e-12


@pytest.mark.parametrize("size", [1, 2, 6, 11])
@pytest.mark.parametrize(
    "lengths",
    [
        [0.3, 0.8, 1.1, 0.2, 40.0, 2.5],
        [0.3, np.pi / 2, 0.5, 3 * np.pi / 2, 0.2, np.pi / 2 + 1e-4],
        [0.0, 0.8, 1.1, 0.0, 0.4, 0.5],
        [0.6, 0.8, 0.0, 0.3, 0.4, 0.0],
        [0.0] * 6,
    ],
)
def test_qaoa_matches_qiskit(size, lengths):
    ising = slow.knapsack(size)[1]
    circuit = QuantumCircuit(size)
    circuit.h(range(size))
    for gamma, beta in np.reshape(lengths, (-1, 2)):
        for qubit, field in enumerate(ising.fields):
            circuit.rz(-2 * gamma * field, qubit)  # σ is −Z
        for (first, second), coupling in ising.couplings.todok().items():
            circuit.rzz(2 * gamma * coupling, int(first), int(second))
        circuit.rx(-2 * beta, range(size))
    curve = pvsqa.QAOASchedule(3).curve(np.cumsum(lengths))
    expected = Statevector(circuit).probabilities()
    assert np.abs(slow.fast_probabilities(ising, curve) - expected).sum() < 1e-11
