import copy
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import qiskit_algorithms
import qiskit_algorithms.optimizers as algorithms_optimizers
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.circuit.library import RealAmplitudes, qaoa_ansatz, real_amplitudes
from qiskit.primitives import StatevectorSampler
from qiskit.quantum_info import SparsePauliOp
from qiskit_algorithms.utils import algorithm_globals as algorithms_globals
from qiskit_optimization import QiskitOptimizationError, QuadraticProgram
from qiskit_optimization.algorithms import MinimumEigenOptimizer
from qiskit_optimization.converters import QuadraticProgramToQubo
from qiskit_optimization.minimum_eigensolvers import QAOA
from qiskit_optimization.optimizers import COBYLA, SPSA, OptimizerResult
from qiskit_optimization.utils import algorithm_globals

import pvsqa
from qiskit_pvsqa import PVSQA, PVSQAOptimizer
from tests.models import all_samples
from tests.qiskit_pvsqa.support import (
    CountingPasses,
    Recording,
    best_objective,
    distance,
    exact_shares,
    knapsack,
    lopsided,
    shares,
    stay,
    stock_qaoa,
)

POINT = [0.4, 0.9]


def points(result):
    return [entry.parameters for entry in result.pvsqa.history]


def test_the_circuit_is_the_stock_one_for_the_same_penalty(family):
    program, angles = lopsided(), [0.3, 0.8, 0.5, 0.2]
    solver = family.QAOA(StatevectorSampler(default_shots=20_000), stay, reps=2)
    result = PVSQAOptimizer(solver, 1.3, initial_point=angles, seed=1).solve(program)
    operator, _ = QuadraticProgramToQubo(1.3).convert(program).to_ising()
    expected = exact_shares(qaoa_ansatz(operator, 2), angles)
    assert exact_shares(result.min_eigen_solver_result.optimal_circuit, angles) == pytest.approx(
        expected
    )
    assert distance(shares(result.pvsqa.raw_distribution), expected) < 0.02


def test_the_optimizer_sees_the_repaired_cost_alone(family):
    program, seen = knapsack(), []

    def look(fun, x0, jac, bounds):
        seen.append(fun(x0))
        return x0

    solver = family.QAOA(StatevectorSampler(default_shots=20_000), look, initial_point=POINT)
    result = PVSQAOptimizer(solver, 3, repair="greedy", seed=1).solve(program)
    problem = pvsqa.as_problem(program)
    weights = exact_shares(result.min_eigen_solver_result.optimal_circuit, POINT)
    repaired = weights @ problem.cost(pvsqa.GreedyRepair()(problem, all_samples(5)))
    assert seen == [pytest.approx(repaired, abs=0.05)]
    assert abs(weights @ problem.cost(all_samples(5)) - repaired) > 0.5


def test_repair_only_after_training_would_end_at_the_other_point(family):
    """Before repair 0 beats 1; this repair turns 0 into something worse than either."""
    program = QuadraticProgram()
    program.binary_var_list(2)
    program.minimize(linear=[1, 5])
    ansatz = QuantumCircuit(2)
    ansatz.ry(Parameter("angle"), 0)

    def repair(problem, samples):
        samples[samples.sum(axis=1) == 0, 1] = 1
        return samples

    solver = family.SamplingVQE(StatevectorSampler(), ansatz, COBYLA(maxiter=20), initial_point=[1])
    result = PVSQAOptimizer(solver, repair=repair, seed=1).solve(program)
    assert result.samples[0].x.tolist() == [1, 0]
    assert result.samples[0].probability > 0.95


def test_no_slack_and_no_job_for_the_penalty(family):
    sampler, calls = Recording(), []
    solver = stock_qaoa(family, sampler, COBYLA(maxiter=6), callback=lambda *a: calls.append(a))
    result = PVSQAOptimizer(solver, seed=1).solve(knapsack())
    assert {pub[0].num_qubits for pub in sampler.pubs} == {5}
    assert [entry.stage for entry in result.pvsqa.history] == ["tuning"] * 6 + ["final"]
    assert sampler.calls == 7 and result.pvsqa.penalty > 0
    assert [call[:3] for call in calls] == [
        (count, list(entry.parameters), entry.energy)
        for count, entry in enumerate(result.pvsqa.history[:-1], 1)
    ]
    assert calls[0][3]["shots"] == 64
    own = result.min_eigen_solver_result
    assert isinstance(own, family.SamplingVQEResult)
    assert own.cost_function_evals == own.optimizer_result.nfev == 6
    assert list(own.optimal_parameters.values()) == own.optimizer_result.x.tolist()
    assert sum(own.eigenstate.values()) == pytest.approx(1)
    assert own.best_measurement["bitstring"] == "".join(str(int(v)) for v in result.x[::-1])
    assert sum(sample.probability for sample in result.samples) == pytest.approx(1)


@pytest.mark.parametrize("as_circuit", [False, True])
def test_mixer_and_initial_state_are_used(family, as_circuit):
    start = QuantumCircuit(4)
    start.x([0, 2])
    mixer = SparsePauliOp(["IIXX", "IIYY", "XXII", "YYII"])
    if as_circuit:
        mixer, beta = QuantumCircuit(4), Parameter("beta")
        for pair in ((0, 1), (2, 3)):
            mixer.rxx(beta, *pair)
            mixer.ryy(beta, *pair)
    options = {"mixer": mixer, "initial_state": start, "initial_point": POINT}
    before = copy.deepcopy(options)
    solver = family.QAOA(StatevectorSampler(), stay, **options)
    raw = PVSQAOptimizer(solver, seed=1).solve(lopsided()).pvsqa.raw_distribution
    assert raw.feasible.tolist() == [True] * 4  # this mixer keeps one bit in each pair
    assert options == before


def test_a_constant_objective_keeps_both_angles(family):
    program = QuadraticProgram()
    program.binary_var_list(2)
    solver = family.QAOA(StatevectorSampler(), stay, initial_point=POINT)
    assert PVSQAOptimizer(solver).solve(program).pvsqa.parameters == tuple(POINT)


def test_aggregation_as_a_share_and_as_a_function(family):
    def energy(aggregation=None, **options):
        solver = family.QAOA(StatevectorSampler(), stay, aggregation=aggregation)
        return PVSQAOptimizer(solver, repair="greedy", seed=1, **options).solve(lopsided(6)).pvsqa

    mean = energy()
    assert energy(lambda pairs: sum(p * v for p, v in pairs)).energy == pytest.approx(mean.energy)
    assert energy(lambda pairs: max(v for _, v in pairs)).energy == mean.distribution.costs.max()
    assert energy(0.3).energy == energy(cvar=0.3).energy < mean.energy


def test_the_users_objects_are_left_unchanged(family):
    ansatz, optimizer = real_amplitudes(4, reps=1), algorithms_optimizers.TNC(maxiter=50)
    sampler, start = StatevectorSampler(default_shots=32, seed=3), np.linspace(0, 1, 8)
    solver = family.SamplingVQE(sampler, ansatz, optimizer, initial_point=start)
    held, before = dict(vars(solver)), copy.deepcopy((ansatz, vars(optimizer), vars(sampler)))
    # TNC renames an option while it runs, and a budget stops it before it names it back.
    result = PVSQAOptimizer(solver, budget=4).solve(lopsided())
    assert (ansatz, vars(optimizer), vars(sampler)) == before
    assert all(vars(solver)[name] is value for name, value in held.items())
    assert start.tolist() == np.linspace(0, 1, 8).tolist()
    assert result.min_eigen_solver_result.optimizer_result.nfev == 3


def test_a_bound_callback_of_the_optimizer_still_reaches_its_owner():
    class Log:
        def __init__(self):
            self.steps = []

        def add(self, *step):
            self.steps.append(step)

    log = Log()
    spsa = SPSA(3, learning_rate=0.1, perturbation=0.1, callback=log.add)
    PVSQAOptimizer(QAOA(StatevectorSampler(default_shots=16), spsa)).solve(lopsided())
    assert len(log.steps) == 3


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_an_ansatz_of_another_width_is_resized_or_refused(family):
    blueprint = RealAmplitudes(9, reps=1)
    result = PVSQAOptimizer(family.SamplingVQE(StatevectorSampler(), blueprint, stay), seed=1)
    assert len(result.solve(knapsack()).pvsqa.parameters) == 10
    assert blueprint.num_qubits == 9
    for solver in (
        family.SamplingVQE(StatevectorSampler(), real_amplitudes(9), stay),
        family.QAOA(StatevectorSampler(), stay, initial_state=QuantumCircuit(9)),
    ):
        with pytest.raises(QiskitOptimizationError, match=r"9 qubits.*needs 5"):
            PVSQAOptimizer(solver).solve(knapsack())


def test_a_measured_ansatz_and_its_bounds(family):
    ansatz, seen = real_amplitudes(4, reps=0), []
    ansatz.measure_all()
    ansatz.parameter_bounds = [(1, 2)] * 4

    def look(fun, x0, jac, bounds):
        seen.extend([x0, bounds])
        return x0 + 5  # as COBYLA may, which ignores bounds

    result = PVSQAOptimizer(family.SamplingVQE(StatevectorSampler(), ansatz, look)).solve(
        lopsided()
    )
    assert ((seen[0] > 1) & (seen[0] < 2)).all() and seen[1] == [(1, 2)] * 4
    assert result.pvsqa.parameters == tuple(seen[0] + 5)


def test_the_pass_manager_runs_once_with_its_options():
    passes = CountingPasses()
    solver = qiskit_algorithms.QAOA(
        StatevectorSampler(), COBYLA(maxiter=5), transpiler=passes, transpiler_options={"a": 1}
    )
    PVSQAOptimizer(solver).solve(lopsided())
    assert passes.options == [{"a": 1}]


@pytest.mark.parametrize("kind", [SPSA, algorithms_optimizers.SPSA])
def test_spsa_evaluates_in_groups(family, kind):
    sampler, spsa = Recording(), kind(maxiter=2)
    PVSQAOptimizer(stock_qaoa(family, sampler, spsa), repair=None, seed=1).solve(lopsided())
    assert sampler.batches[:3] == [50, 2, 2]
    assert spsa._max_evals_grouped is None


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("stock", [True, False])
def test_spsa_survives_an_objective_that_the_repair_has_made_flat(stock, caplog):
    sampler = StatevectorSampler(default_shots=8)
    solver = QAOA(sampler, SPSA()) if stock else PVSQA(sampler, tuner=SPSA(), penalty=1)
    result = PVSQAOptimizer(solver, repair=pvsqa.SearchRepair(), seed=1).solve(lopsided())
    assert len({entry.energy for entry in result.pvsqa.history}) == 1
    assert result.fval == pytest.approx(best_objective(lopsided()))
    assert np.isfinite(points(result)).all() and "flat objective" in caplog.text


def noisy_run(seed, stock=True):
    sampler, spsa = StatevectorSampler(default_shots=16), SPSA(4, False, None, False, 0.1, 0.1)
    solver = QAOA(sampler, spsa) if stock else PVSQA(sampler, tuner=spsa, penalty=1)
    result = PVSQAOptimizer(solver, repair="greedy", seed=seed).solve(lopsided(5))
    return result.pvsqa.history


@pytest.mark.parametrize("stock", [True, False])
def test_one_seed_repeats_a_run_and_leaves_the_global_generator_alone(stock):
    first = noisy_run(1, stock)
    assert algorithms_globals._random is None
    algorithm_globals.random_seed = 7
    assert noisy_run(1, stock) == first != noisy_run(2, stock)
    assert algorithm_globals.random.random() == np.random.default_rng(7).random()


def test_runs_in_threads_keep_their_own_randomness():
    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(noisy_run, range(3))) == [noisy_run(seed) for seed in range(3)]
    assert algorithms_globals._random is None


def test_the_users_global_seed_gives_the_stock_initial_points():
    def starts(kind):
        algorithm_globals.random_seed, seen = 7, []

        def look(fun, x0, jac, bounds):
            seen.append(x0.tolist())
            outcome = OptimizerResult()
            outcome.x, outcome.fun = x0, fun(x0)
            return outcome

        for _ in range(2):
            kind(QAOA(StatevectorSampler(default_shots=8), look)).solve(lopsided())
        return seen

    assert starts(PVSQAOptimizer) == starts(MinimumEigenOptimizer)


def test_a_script_seeded_the_stock_way_repeats():
    def script():
        algorithm_globals.random_seed = 7
        solver = QAOA(StatevectorSampler(default_shots=16, seed=7), COBYLA(maxiter=6))
        return PVSQAOptimizer(solver, repair="greedy").solve(lopsided(5)).pvsqa.history

    assert script() == script()
