import numpy as np
import pytest
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit.library import real_amplitudes
from qiskit.primitives import StatevectorSampler
from qiskit.transpiler import generate_preset_pass_manager
from qiskit_ibm_runtime import SamplerV2
from qiskit_ibm_runtime.fake_provider import FakeManilaV2
from qiskit_optimization.algorithms import (
    MinimumEigenOptimizer,
    SlsqpOptimizer,
    WarmStartQAOAOptimizer,
)
from qiskit_optimization.optimizers import COBYLA

import pvsqa
from qiskit_pvsqa import RepairSampler
from tests.qiskit_pvsqa.support import FAMILIES, CountingPasses, knapsack, lopsided, stock_qaoa


def measured(circuit):
    return circuit.measure_all(inplace=False)


def rows(bits):
    return bits.to_bool_array(order="little").astype(np.int8)


def test_each_shot_is_the_repair_of_the_wrapped_samplers():
    problem, circuit = pvsqa.as_problem(lopsided(9)), measured(real_amplitudes(9, reps=0))
    circuit.metadata = {"run": 3}
    values = np.random.default_rng(0).uniform(0, 3, (2, 3, 9))
    pubs = [(circuit, values), (circuit, values[0, 0], 7)]
    plain = StatevectorSampler(seed=1).run(pubs, shots=20).result()
    job = RepairSampler(StatevectorSampler(seed=1), problem, repair="greedy").run(pubs, shots=20)
    assert job.result() is job.result() and job.done() and job.in_final_state()
    for before, after in zip(plain, job.result(), strict=True):
        raw = rows(before.data.meas)
        expected = pvsqa.GreedyRepair()(problem, raw.reshape(-1, 9)).reshape(raw.shape)
        assert np.array_equal(rows(after.data.meas), expected)
        assert (after.metadata, after.data.shape) == (before.metadata, before.data.shape)


def test_registers_end_to_end_and_an_unused_one():
    first, second, spare = (
        ClassicalRegister(k, name) for k, name in zip((1, 3, 4), "abc", strict=True)
    )
    circuit = QuantumCircuit(QuantumRegister(4), first, second, spare)
    circuit.h(range(4))
    circuit.measure(range(4), range(4))
    data = RepairSampler(StatevectorSampler(), lopsided()).run([circuit]).result()[0].data
    assert set(np.hstack([rows(data.a), rows(data.b)]).sum(axis=1)) == {2}
    assert not rows(data.c).any()


def test_a_circuit_is_transpiled_once_and_again_if_it_changes():
    passes, circuit = CountingPasses(), measured(real_amplitudes(4, reps=0))
    sampler = RepairSampler(StatevectorSampler(), lopsided(), repair=None, pass_manager=passes)
    for angle in (0, np.pi):
        sampler.run([(circuit, [angle] * 4)]).result()
    assert len(passes.circuits) == 1
    flip = QuantumCircuit(4)
    flip.x(0)
    circuit.compose(flip, front=True, inplace=True)
    assert set(sampler.run([(circuit, [0] * 4)]).result()[0].data.meas.get_counts()) == {"0001"}


def test_bits_keep_their_order_on_a_scrambled_layout():
    backend, circuit = FakeManilaV2(), QuantumCircuit(4)
    circuit.x([0, 1])
    passes = generate_preset_pass_manager(1, backend, initial_layout=[3, 0, 4, 1])
    sampler = RepairSampler(SamplerV2(backend), lopsided(), repair="greedy", pass_manager=passes)
    counts = sampler.run([measured(circuit)], shots=200).result()[0].data.meas.get_counts()
    assert {key.count("1") for key in counts} == {2}
    assert counts["0011"] > 150


def test_stock_solvers_train_on_repaired_shots(family):
    program, values = lopsided(), []
    sampler = RepairSampler(StatevectorSampler(default_shots=64, seed=1), program)
    solver = stock_qaoa(family, sampler, COBYLA(maxiter=4), callback=lambda *a: values.append(a[2]))
    result = MinimumEigenOptimizer(solver, penalty=1000).solve(program)
    assert all(program.is_feasible(sample.x) for sample in result.samples)
    assert np.ptp(np.real(values)) < 10  # one unrepaired shot in 64 would add 15


def test_warm_start():
    program = lopsided()
    sampler = RepairSampler(StatevectorSampler(default_shots=64, seed=1), program)
    qaoa = stock_qaoa(FAMILIES["optimization"], sampler, COBYLA(maxiter=4))
    result = WarmStartQAOAOptimizer(SlsqpOptimizer(), True, qaoa).solve(program)
    assert all(program.is_feasible(sample.x) for sample in result.samples)


def test_other_circuits_are_refused_by_name():
    sampler, partly = (
        RepairSampler(StatevectorSampler(), knapsack()),
        QuantumCircuit(5, 5, name="c"),
    )
    partly.measure(0, 0)
    for circuit, message in [
        (measured(QuantumCircuit(9, name="wide")), r"'wide' measures 9 .* has 5 .*slack"),
        (QuantumCircuit(5, name="bare"), "'bare' measures nothing"),
        (partly, "1 of the 5 bits"),
    ]:
        with pytest.raises(pvsqa.ModelError, match=message):
            sampler.run([circuit])
