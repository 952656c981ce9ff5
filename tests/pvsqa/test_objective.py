import dimod
import numpy as np
import pytest

import pvsqa
from pvsqa import paper
from tests.models import all_samples

PROBLEM = paper.knapsack_instance(6, 2)


def sliced_mean(values, probabilities, share, slices=200_000):
    """CVaR as the mean of the quantile function."""
    order = np.argsort(values)
    levels = (np.arange(slices) + 0.5) / slices * share
    return values[order][np.searchsorted(np.cumsum(probabilities[order]), levels)].mean()


@pytest.mark.parametrize("cvar", [1.0, 0.37])
@pytest.mark.parametrize("repair", ["greedy", None])
def test_energy_follows_eqs_8_and_11(repair, cvar):
    schedule, point = pvsqa.LinearSchedule(2), [0.3, 0.8]
    raw = pvsqa.Objective(PROBLEM, schedule, repair=None, penalty=300).distribution(point)
    if repair:
        values = PROBLEM.cost(pvsqa.GreedyRepair()(PROBLEM, raw.samples))
    else:
        load = raw.samples @ PROBLEM._source.matrix.toarray()[0] / PROBLEM._source.upper[0]
        values = raw.costs + 300 * load**2
    expected = sliced_mean(values, raw.probabilities, cvar)
    options = {"repair": repair, "penalty": 300, "cvar": cvar}
    assert pvsqa.Objective(PROBLEM, schedule, **options)(point) == pytest.approx(expected, rel=1e-4)
    sampled = pvsqa.Objective(
        PROBLEM, schedule, device=pvsqa.Simulator(shots=50_000), seed=1, **options
    )
    assert sampled(point) == pytest.approx(expected, rel=0.02)


@pytest.mark.parametrize(
    ("repair", "cvar"), [("greedy", 1.0), ("greedy", 0.7), (None, 1.0), (None, 0.4)]
)
@pytest.mark.parametrize(
    ("schedule", "point"),
    [
        (pvsqa.LinearSchedule(3), [0.3, 0.6]),
        (pvsqa.AnnealerSchedule(2), [0.7, 0.4]),
        (pvsqa.ContinuousSchedule(2, segments=4), [0.9, 0.2, 0.5, 0.1]),
        (pvsqa.QAOASchedule(2), [0.3, 0.7, 1.2, 1.3]),
    ],
    ids=lambda value: type(value).__name__,
)
def test_gradients_match_finite_differences(schedule, point, repair, cvar):
    problem = paper.partition_instance(8, 3)
    objective = pvsqa.Objective(problem, schedule, repair=repair, penalty=0.7, cvar=cvar)
    steps = 1e-5 * np.eye(len(point))
    expected = (objective(point + steps) - objective(point - steps)) / 2e-5
    np.testing.assert_allclose(objective.gradient(point), expected, atol=1e-6)


@pytest.mark.parametrize("shots", [None, 4000])
def test_samples_left_infeasible_never_lower_the_energy(shots):
    a, b = dimod.Binaries("ab")
    problem = pvsqa.as_problem(a + 2 * b, [a + b >= 1])
    objective = pvsqa.Objective(
        problem,
        pvsqa.QAOASchedule(),
        repair=lambda _, samples: samples,
        device=pvsqa.Simulator(shots=shots),
        seed=0,
    )
    assert objective([0, 0]) == pytest.approx((3 + 1 + 2 + 3) / 4, abs=0.05)
    distribution = objective.distribution([0, 0])
    assert distribution.costs.tolist() == [1, 2, 3, 0]
    assert distribution.feasible.tolist() == [True, True, True, False]


def test_each_distinct_sample_is_repaired_once():
    seen = []

    def repair(problem, samples):
        seen.extend(map(tuple, samples.tolist()))
        return pvsqa.GreedyRepair()(problem, samples)

    device = pvsqa.Simulator(shots=2000)
    objective = pvsqa.Objective(PROBLEM, pvsqa.QAOASchedule(), device=device, repair=repair, seed=0)
    objective([[0, 0], [0.1, 0.2]])
    assert sorted(seen) == sorted(map(tuple, all_samples(6).tolist()))


def test_misuse_is_named():
    schedule = pvsqa.LinearSchedule()
    with pytest.raises(pvsqa.ModelError, match="exact simulator"):
        pvsqa.Objective(PROBLEM, schedule, device=pvsqa.Simulator(shots=9)).gradient([0, 1])
    with pytest.raises(pvsqa.ModelError, match="numbers as its penalty"):
        pvsqa.Objective(PROBLEM, schedule, penalty="auto")
    with pytest.raises(pvsqa.ModelError, match="shape it was given"):
        pvsqa.Objective(PROBLEM, schedule, repair=lambda _, samples: samples[:1])([0, 1])
