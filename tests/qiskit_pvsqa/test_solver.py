import dimod
import networkx as nx
import numpy as np
import pytest
from qiskit.primitives import BackendSamplerV2, StatevectorSampler
from qiskit.quantum_info import Pauli, SparsePauliOp
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import Sampler as SamplerV1
from qiskit_aer.primitives import SamplerV2 as AerSampler
from qiskit_optimization import QiskitOptimizationError
from qiskit_optimization.algorithms import MinimumEigenOptimizer

import pvsqa
from pvsqa.paper import graph_partition, partition_instance
from qiskit_pvsqa import PVSQA, PVSQAOptimizer
from tests.qiskit_pvsqa.support import (
    CountingPasses,
    Recording,
    best_objective,
    distance,
    exact_shares,
    four_node_partition,
    knapsack,
    lopsided,
    shares,
)

pytestmark = pytest.mark.filterwarnings("ignore:Sampler has been deprecated")
SEEDED = {
    "statevector": lambda: StatevectorSampler(seed=5),
    "generator": lambda: StatevectorSampler(seed=np.random.default_rng(5)),
    "aer": lambda: AerSampler(seed=5),
    "aer options": lambda: AerSampler(options={"run_options": {"seed_simulator": 5}}),
    "aer backend": lambda: AerSampler.from_backend(AerSimulator(seed_simulator=5)),
    "backend": lambda: BackendSamplerV2(backend=AerSimulator(), options={"seed_simulator": 5}),
    "v1": lambda: SamplerV1(run_options={"seed": 5}),
    "v1 exact": lambda: SamplerV1(run_options={"seed": 5, "shots": None}),
    "wrapped": lambda: Recording(StatevectorSampler(seed=5)),
}


def circuit_error(model, schedule, point, **options):
    """The total variation between the circuit that was sent and the built-in simulator."""
    sampler = Recording()
    fixed = {"schedule": schedule, "tuner": None, "initial_point": point, "penalty": 0.8}
    PVSQAOptimizer(PVSQA(sampler, **fixed, **options)).solve(model)
    [(circuit, [values])] = sampler.pubs
    objective = pvsqa.Objective(pvsqa.as_problem(model), schedule, repair=None, penalty=0.8)
    return distance(exact_shares(circuit, values), shares(objective.distribution(point)))


@pytest.mark.parametrize("layers", [1, 2, 7])
def test_qaoa_circuits_match_the_simulator(layers):
    point = np.cumsum(np.random.default_rng(layers).random(2 * layers))
    assert circuit_error(lopsided(5), pvsqa.QAOASchedule(layers), point) < 1e-6


@pytest.mark.parametrize("model", [lopsided(5), knapsack(), partition_instance(8, 1)])
@pytest.mark.parametrize(
    ("schedule", "point"),
    [
        (pvsqa.LinearSchedule(1), (0.9, 0.1)),
        (pvsqa.LinearSchedule(4), (0.2, 0.7)),
        (pvsqa.AnnealerSchedule(3), (0.6, 0.3)),
        (pvsqa.ContinuousSchedule(2, segments=3), (0.9, 0.2, 0.5)),
    ],
)
def test_trotter_circuits_match_the_simulator(model, schedule, point):
    assert circuit_error(model, schedule, point) < 0.01


def test_trotter_error_is_of_second_order():
    coarse, fine = (
        circuit_error(lopsided(), pvsqa.LinearSchedule(2), (0.8, 0.2), trotter_steps=steps)
        for steps in (4, 8)
    )
    assert coarse / fine == pytest.approx(4, rel=0.2)
    with pytest.raises(QiskitOptimizationError, match="smooth schedule"):
        PVSQAOptimizer(PVSQA(Recording(), trotter_steps=3)).solve(lopsided())


@pytest.mark.parametrize("name", SEEDED)
def test_shots_follow_the_simulators_distribution(name):
    problem, point = pvsqa.as_problem(lopsided()), (0.9, 1.4)
    solver = PVSQA(SEEDED[name](), shots=8000, tuner=None, initial_point=point, penalty=1)
    raw = PVSQAOptimizer(solver).solve(problem).pvsqa.raw_distribution
    exact = pvsqa.Objective(problem, pvsqa.QAOASchedule(), repair=None, penalty=1)
    assert raw.reads == 8000
    assert distance(shares(raw), shares(exact.distribution(point))) < 0.03


@pytest.mark.parametrize("name", SEEDED)
def test_a_fixed_seed_repeats_the_run_but_not_the_noise(name):
    def same_point(fun, x0, jac, bounds):
        fun(np.tile(x0, 2))
        fun(x0)
        return x0

    sampler = SEEDED[name]()
    solver = PVSQA(sampler, shots=100, tuner=same_point, penalty=1, repair=None)
    first, second = (PVSQAOptimizer(solver).solve(lopsided()).pvsqa.history for _ in range(2))
    assert len({entry.energy for entry in first}) == 4
    assert first == second


def test_zero_terms_make_no_gates():
    sampler = Recording()
    PVSQAOptimizer(PVSQA(sampler, tuner=None), penalty=0).solve(four_node_partition())
    gates = sampler.pubs[0][0].count_ops()
    assert (gates["rzz"], gates.get("rz")) == (4, None)


@pytest.mark.parametrize("name", ["statevector", "aer"])
def test_a_constant_objective_needs_no_cost_layer(name):
    solver = PVSQA(SEEDED[name](), tuner="grid", penalty=0, budget=5)
    result = PVSQAOptimizer(solver).solve(dimod.BQM(3, "BINARY"), [({0: 1, 2: 1}, "==", 2)])
    assert result.x[[0, 2]].tolist() == [1, 1]


def test_a_grid_is_one_job_and_each_structure_is_transpiled_once():
    sampler, passes = Recording(StatevectorSampler(default_shots=8)), CountingPasses()
    solver = PVSQA(sampler, pass_manager=passes, tuner="grid", seed=1)
    history = PVSQAOptimizer(solver).solve(lopsided()).pvsqa.history
    assert max(sampler.batches) == sum(entry.stage == "tuning" for entry in history) > 50
    assert len(passes.circuits) == 1 < len({entry.penalty for entry in history})


def test_batches_are_split_at_the_backends_limit():
    class Small(AerSimulator):
        max_circuits = 4

    sampler = Recording(BackendSamplerV2(backend=Small()))
    solver = PVSQA(sampler, shots=8, tuner="grid", penalty=1, budget=10)
    result = PVSQAOptimizer(solver).solve(lopsided()).pvsqa
    assert sampler.batches == [4, 4, 1, 1]
    assert result.usage == {"shots": 80}


def test_batches_are_split_at_ten_million_shots():
    class Frugal(Recording):
        def run(self, pubs, *, shots=None):
            return super().run(pubs, shots=8)

    sampler = Frugal()
    PVSQAOptimizer(PVSQA(sampler, shots=2 * 10**6, tuner="grid", budget=10), 1).solve(lopsided())
    assert sampler.batches == [5, 4, 1]


def test_far_more_qubits_than_a_statevector_holds():
    sampler = AerSampler(options={"backend_options": {"method": "matrix_product_state"}})
    solver = PVSQA(sampler, shots=16, penalty=0, budget=3, seed=1)
    result = PVSQAOptimizer(solver).solve(graph_partition(nx.path_graph(70)))
    assert {sample.x.sum() for sample in result.samples} == {35}
    assert result.fval == np.abs(np.diff(result.x)).sum()


def test_shots_without_a_sampler_sample_the_built_in_simulator():
    result = PVSQAOptimizer(PVSQA(shots=50), budget=5, seed=1).solve(knapsack())
    assert (result.pvsqa.distribution.reads, result.pvsqa.success_probability) == (50, None)


@pytest.mark.parametrize("sampler", [None, StatevectorSampler(default_shots=256)])
def test_inside_the_stock_optimizer(sampler):
    program = lopsided()
    result = MinimumEigenOptimizer(PVSQA(sampler, budget=8, seed=1)).solve(program)
    assert result.fval == pytest.approx(best_objective(program))
    assert sum(sample.probability for sample in result.samples) == pytest.approx(1)


def test_eigenvalues_and_aux_operators():
    operator = SparsePauliOp(["III", "IIZ", "ZZI", "ZIZ", "IZI", "IIZ"], [2, 1, -0.5, 0.7, 0.3, 1])
    diagonal, parity = operator.to_matrix().diagonal().real, SparsePauliOp("ZZZ")
    solver = PVSQA(repair=None, budget=4, seed=1)
    result = solver.compute_minimum_eigenvalue(operator, {"self": operator, "parity": parity})
    best = result.best_measurement
    assert (best["state"], best["value"]) == (diagonal.argmin(), pytest.approx(diagonal.min()))
    weights = np.array([result.eigenstate.get(state, 0) for state in range(8)])
    assert result.eigenvalue == pytest.approx(weights @ diagonal)
    means = {key: mean for key, (mean, _) in result.aux_operators_evaluated.items()}
    signs = parity.to_matrix().diagonal().real
    assert means == pytest.approx({"self": weights @ diagonal, "parity": weights @ signs})
    listed = solver.compute_minimum_eigenvalue(Pauli("Z"), [None, Pauli("I")])
    assert listed.aux_operators_evaluated[0] is None
    assert listed.aux_operators_evaluated[1][0] == pytest.approx(1)


@pytest.mark.parametrize(
    ("operator", "aux", "message"),
    [
        (SparsePauliOp("XZ"), None, "XZ"),
        (SparsePauliOp("ZZ", 1j), None, "real"),
        (SparsePauliOp("ZIZZ"), None, r"\[0, 1, 3\]"),
        (object(), None, "SparsePauliOp"),
        (SparsePauliOp("ZZ"), [SparsePauliOp("Z")], "aux operator 0 has 1 qubits"),
    ],
)
def test_unusable_operators_are_refused_before_any_job(operator, aux, message):
    sampler = Recording()
    with pytest.raises(QiskitOptimizationError, match=message):
        PVSQA(sampler).compute_minimum_eigenvalue(operator, aux)
    assert sampler.calls == 0
