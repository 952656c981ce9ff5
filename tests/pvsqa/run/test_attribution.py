from dataclasses import replace

import dimod
import numpy as np
import pytest
from scipy import stats

import pvsqa
from pvsqa import paper
from tests.devices import Coin, Recording, flips, noise

KNAPSACK = paper.knapsack_instance(12, 2)


def test_the_figures_are_those_of_the_final_draw_and_its_control():
    seen = []

    def watching(problem, samples):
        seen.append(samples.copy())
        return samples

    # Costs are distinct powers of two, so no reads merge and none tie.
    problem = pvsqa.as_problem(dimod.BQM({k: 2.0**k for k in range(30)}, {}, 0.0, "BINARY"))
    device = Recording(lambda rng, ising, _: rng.random((60, 30)) < 0.2)
    result = pvsqa.solve(problem, device=device, repair=watching, tuner=None, seed=0)
    _, ours, control, baseline = (problem.cost(samples) for samples in seen)
    verdict = result.attribution
    for side, costs in ((verdict.device, ours), (verdict.random, control)):
        expected = (costs.mean(), stats.sem(costs), costs.min(), 1.0)
        assert tuple(vars(side).values()) == pytest.approx(expected)
    cut = np.sort([*ours, *control])[11]
    assert verdict.worth == pytest.approx(
        ((ours <= cut).sum() + 0.5) / ((control <= cut).sum() + 0.5)
    )
    assert verdict.helped
    assert stats.ttest_ind(ours, control, alternative="less").pvalue < 0.01
    assert result.baseline == pytest.approx(baseline.mean())
    assert result.cost == min(problem.cost(np.vstack(seen)))
    assert result.evaluations == len(device.log) == 1


def test_ties_are_split_and_feasibility_is_judged_before_the_repair():
    a, b = dimod.Binaries("ab")
    device = Recording(lambda *_: [[1, 1]] * 10 + [[0, 0]] * 30)
    verdict = pvsqa.solve(pvsqa.as_problem(a + b, [a + b == 2]), device=device, seed=0).attribution
    assert (verdict.worth, verdict.helped, verdict.device.feasible_rate) == (1, False, 0.25)
    assert "no measurable help" in str(verdict)
    assert "but for reaching" in str(replace(verdict, helped=True, worth=0.8))
    assert "and for reaching" in str(replace(verdict, helped=True, worth=2.0))


@pytest.mark.parametrize(
    ("reads", "options"),
    [
        (noise(20), {}),
        (noise(3), {"width": 6}),
        (flips(20, 0.1), {"schedule": pvsqa.ReverseSchedule(), "width": 8}),
        (flips(20, 0.2), {"schedule": pvsqa.ReverseSchedule()}),
    ],
)
def test_noise_is_seldom_credited(reads, options):
    quick = {"repair": "greedy", "tuner": "grid", "penalty": 1, "budget": 5} | options
    results = (
        pvsqa.solve(KNAPSACK, device=Recording(reads, reverse=True), seed=seed, **quick)
        for seed in range(100)
    )
    assert sum(result.attribution.helped for result in results) <= 4


@pytest.mark.parametrize("model", [KNAPSACK, paper.partition_instance(12, 1)])
def test_the_defaults_leave_the_simulator_something_to_learn(model):
    result = pvsqa.solve(model, seed=0)
    assert result.attribution.helped
    assert result.attribution.worth > 5
    assert not result.flat
    # The history holds means under the light repair, whatever tuning has aimed at.
    entry, schedule = result.history[-2], pvsqa.QAOASchedule(3)
    light = pvsqa.Objective(
        model, schedule, repair=pvsqa.SearchRepair(effort=0), penalty=entry.penalty
    )
    assert entry.energy == pytest.approx(light(entry.parameters))
    full = pvsqa.SearchRepair()(model, result.raw_distribution.samples)
    assert result.energy == pytest.approx(result.raw_distribution.probabilities @ model.cost(full))
    assert result.baseline == pytest.approx(pvsqa.Objective(model, schedule)([0] * 6))


def test_aiming_at_the_tail_finds_the_optimum_more_often_than_aiming_at_the_mean():
    model, schedule, chances = paper.knapsack_instance(12, 1), pvsqa.QAOASchedule(), []
    for cvar in (None, 1.0):
        tuned = pvsqa.solve(model, schedule=schedule, cvar=cvar, polish=0, seed=0)
        light = pvsqa.SearchRepair(effort=0)
        objective = pvsqa.Objective(model, schedule, repair=light, penalty=tuned.penalty)
        chances.append(objective.distribution(tuned.parameters).probabilities[0])
    assert chances[0] > 1.5 * chances[1]


def test_one_layer_finds_a_knapsacks_optimum_more_often_than_random_samples():
    model, schedule = paper.knapsack_instance(16, 1), pvsqa.QAOASchedule()
    tuned = pvsqa.solve(model, schedule=schedule, polish=0, seed=0)
    light = pvsqa.SearchRepair(effort=0)
    objective = pvsqa.Objective(model, schedule, repair=light, penalty=tuned.penalty)
    ours, random = (objective.distribution(point) for point in (tuned.parameters, [0, 0]))
    assert ours.costs[0] == random.costs[0]
    assert ours.probabilities[0] > 1.5 * random.probabilities[0]


@pytest.mark.parametrize("device", [None, Coin(), Recording(noise(9), settings=[{"a": 1.0}] * 5)])
@pytest.mark.parametrize("penalty", ["auto", 2.0])
def test_a_flat_model_costs_four_points(device, penalty):
    a, b = dimod.Binaries("ab")
    flat = pvsqa.as_problem(2 * a + 5 * b, [a + b == 2])
    result = pvsqa.solve(flat, device=device, penalty=penalty, seed=0)
    assert (result.evaluations, result.flat, result.objective) == (4, True, 7)
    assert len({entry.parameters for entry in result.history}) > 1
    assert "flat" in result.summary()
    named = pvsqa.solve(flat, device=device, penalty=penalty, tuner="grid", budget=30, seed=0)
    assert named.evaluations > 4
    assert not named.flat


def test_polish_changes_the_solution_and_never_the_reads():
    options = {"device": Recording(noise(2)), "repair": "greedy", "budget": 1, "seed": 0}
    model = paper.knapsack_instance(50, 2)
    plain, polished = (pvsqa.solve(model, polish=amount, **options) for amount in ("auto", 1))
    np.testing.assert_equal(vars(plain.distribution), vars(polished.distribution))
    assert plain.objective < polished.objective == 47302 <= polished.bound
    assert (plain.bound, polished.attribution.source) == (None, "polish")
