import dimod
import numpy as np
import pytest
from qiskit_optimization.algorithms import OptimizationResult, OptimizationResultStatus
from scipy.integrate import solve_ivp

import pvsqa
from pvsqa import paper
from qiskit_pvsqa import to_quadratic_program
from tests.devices import Coin, Recording, flips, noise

KNAPSACK = paper.knapsack_instance(50, 2)
WEAK = {"device": Recording(noise(1)), "repair": "greedy", "budget": 1, "seed": 0}


@pytest.fixture(scope="module")
def good():
    return pvsqa.solve(KNAPSACK, polish=1, **WEAK)


@pytest.mark.parametrize("width", [None, 5])
def test_any_form_of_a_feasible_start_is_never_lost(good, width):
    rows = [dict.fromkeys(good.solution, 1), good.solution]  # the first is infeasible
    program = to_quadratic_program(KNAPSACK)
    x, success = list(good.solution.values()), OptimizationResultStatus.SUCCESS
    for start in (
        good,
        good.solution,
        dimod.SampleSet.from_samples(rows, "BINARY", energy=[0, 1]),
        OptimizationResult(x, good.objective, program.variables, success),
    ):
        result = pvsqa.solve(KNAPSACK, initial_solution=start, width=width, **WEAK)
        assert (result.solution, result.attribution.source) == (good.solution, "initial")


def test_a_partial_start_is_completed_and_an_infeasible_one_repaired():
    a, b, c, d = dimod.Binaries("abcd")
    problem = pvsqa.as_problem(9 * a + b + 5 * c + d, [a + b == 1, a + c - 2 * d == 0])
    options = {"schedule": pvsqa.ReverseSchedule(), "budget": 1}
    for start, expected in (({"a": 1}, [1, 0, 1, 1]), (dict.fromkeys("abcd", 0), [0, 1, 0, 0])):
        device = Recording(flips(1, 0), reverse=True)
        pvsqa.solve(problem, device=device, initial_solution=start, **options)
        assert device.log[0][0].start.tolist() == expected


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"initial_solution": {"nobody": 1}}, "initial_solution.*'nobody'"),
        ({"initial_solution": {0: 2}}, "initial_solution.*value 2"),
        ({"initial_solution": [0, 1]}, "initial_solution.*not a list"),
        ({"schedule": pvsqa.ReverseSchedule()}, "coin cannot anneal in reverse"),
    ],
)
def test_a_start_that_cannot_be_used_is_refused_before_any_point(options, message):
    device = Coin()
    with pytest.raises(pvsqa.ModelError, match=message):
        pvsqa.solve(KNAPSACK, device=device, **options)
    assert device.calls == 0


@pytest.mark.parametrize("width", [None, 10])
def test_a_reverse_anneal_goes_on_from_the_best_read(width):
    device = Recording(flips(30, 0.2), reverse=True)
    options = {"repair": "greedy", "tuner": "grid", "penalty": 0, "budget": 12, "seed": 0}
    pvsqa.solve(KNAPSACK, device=device, schedule=pvsqa.ReverseSchedule(), width=width, **options)
    starts = [bound.problem.cost(bound.start) for bound, _ in device.log]
    greedy = pvsqa.GreedyRepair()
    reads = [bound.problem.cost(greedy(bound.problem, bits)).min() for bound, bits in device.log]
    assert starts[-1] == min(reads[:-1]) < starts[0]


def test_the_simulator_anneals_in_reverse_as_the_schrodinger_equation_says():
    bqm = dimod.BQM({0: 1.0, 1: -0.5}, {(0, 1): 0.7}, 0.0, "SPIN")
    energies = np.array([bqm.energy({0: s, 1: t}) for t in (-1, 1) for s in (-1, 1)])
    mixer = -np.array([[bin(i ^ j).count("1") == 1 for i in range(4)] for j in range(4)], float)

    def change(time, state):
        s = np.interp(time, [0, 1, 3, 4], [1, 0.4, 0.4, 1])
        return -1j * (s * energies * state + (1 - s) * mixer @ state)

    end = solve_ivp(change, (0, 4), np.array([0, 1, 0, 0j]), rtol=1e-9, atol=1e-9).y[:, -1]
    start = {0: 1, 1: -1}
    objective = pvsqa.Objective(bqm, pvsqa.ReverseSchedule(4), repair=None, initial_solution=start)
    assert objective([0.4, 0.5]) == pytest.approx(abs(end) ** 2 @ energies, abs=1e-3)
    tuned = pvsqa.solve(bqm, schedule=pvsqa.ReverseSchedule(4), repair=None, initial_solution=start)
    assert tuned.energy < objective([1, 0]) - 1


@pytest.mark.parametrize("slope", [0.05, 0.2, 2.0])
def test_every_point_of_the_reverse_box_respects_a_slope_limit(slope):
    schedule = pvsqa.ReverseSchedule()._on_qpu(slope)
    for point in [*np.random.default_rng(0).random((30, 2)), *np.eye(2), np.ones(2), np.zeros(2)]:
        lengths, first, last = schedule.curve(schedule._from_box(point)).T
        assert (abs(last - first) <= slope * lengths + 1e-9).all()
        assert (first[0], last[-1], lengths.sum()) == (1, 1, pytest.approx(20))
