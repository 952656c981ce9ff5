import dimod
import numpy as np
import pytest

import pvsqa
from pvsqa._distribution import cvar_mean, merged_distribution, repaired_scores
from pvsqa._penalty import hamiltonian
from pvsqa._simulator.averages import cut_level, cvar_energy
from pvsqa._simulator.exact import ExactObjective
from pvsqa._simulator.tables import with_range
from tests.pvsqa.simulator import slow

QAOA = pvsqa.QAOASchedule(2).curve([0.4, 0.9, 1.7, 2.0])
RAMP = pvsqa.LinearSchedule().curve([0.8, 0.1])


def drop_the_first(problem, samples):
    """A repair with no table, which leaves some samples infeasible."""
    return np.where(np.arange(samples.shape[1]) == 0, 0, samples)


REPAIRS = [None, pvsqa.GreedyRepair(), drop_the_first]


@pytest.mark.parametrize("size", [0, 1, 3, 8, 15])
@pytest.mark.parametrize("repair", REPAIRS)
@pytest.mark.parametrize("cvar", [1.0, 0.3])
def test_everything_matches_enumeration(size, repair, cvar):
    problem, ising = slow.knapsack(size)
    raw = slow.all_samples(size)
    samples = raw if repair is None else repair(problem, raw)
    costs, feasible = problem.cost(samples), problem.is_feasible(samples)
    scores = ising.energies(raw) if repair is None else repaired_scores(problem, costs, feasible)
    probabilities = np.abs(slow.layered_state(ising, QAOA[:, 0].reshape(-1, 2))) ** 2
    objective = ExactObjective(problem, repair, cvar)

    expected = cvar_mean(scores, probabilities, cvar)
    assert objective.energies(ising, [QAOA]) == pytest.approx([expected], abs=1e-8)
    uniform = cvar_mean(scores, np.full(len(raw), 1 / len(raw)), cvar)
    assert objective.baseline(ising) == pytest.approx(uniform, abs=1e-8)
    optimal = feasible & (costs == problem.cost(raw)[problem.is_feasible(raw)].min())
    assert objective.success_probability(ising, QAOA) == pytest.approx(probabilities[optimal].sum())

    found = objective.distribution(ising, QAOA)
    merged = merged_distribution(problem, samples, probabilities)
    assert found.reads is None
    np.testing.assert_array_equal(found.samples, merged.samples)
    np.testing.assert_allclose(found.probabilities, merged.probabilities, atol=1e-13)


@pytest.mark.parametrize("cvar", [1e-9, 0.01, 0.5, 1 - 1e-16, 1.0])
@pytest.mark.parametrize("spread", ["even", "few", "wide", "constant", "tiny"])
def test_cvar_without_a_sort_matches_the_sorted_one(cvar, spread):
    random = np.random.default_rng(0)
    amplitudes = random.normal(size=1 << 15) * (random.random(1 << 15) < 0.7)
    amplitudes /= np.linalg.norm(amplitudes)
    normal = random.normal(size=len(amplitudes))
    values = {
        "even": normal,
        "few": normal.round(),
        "wide": np.exp(10 * normal),
        "constant": np.full_like(normal, 7.0),
        "tiny": normal * 1e-320,
    }[spread]
    state, scores = slow.packed(amplitudes), with_range(values)
    found = cvar_energy(state, scores, cvar, cut_level(state, scores, cvar))
    slack = max(1e-14 * np.abs(values).max(), 1e-300) if cvar > 0.5 else 1e-12
    assert found == pytest.approx(cvar_mean(values, amplitudes**2, cvar), rel=1e-9, abs=slack)


def finite_differences(objective, ising, curve, columns, step=1e-6):
    slopes = np.zeros(curve.shape)
    for piece in range(len(curve)):
        for column in columns:
            shift = np.zeros(curve.shape)
            shift[piece, column] = step
            below, above = objective.energies(ising, [curve - shift, curve + shift])
            slopes[piece, column] = (above - below) / (2 * step)
    return slopes


@pytest.mark.parametrize("size", [0, 1, 7])
@pytest.mark.parametrize("repair", REPAIRS[:2])
@pytest.mark.parametrize("cvar", [1.0, 0.3])
@pytest.mark.parametrize(
    ("curve", "by"),
    [
        (QAOA, "length"),
        (pvsqa.QAOASchedule(3).curve([0.4, 0.4, 0.9, 1.3, 1.3, 1.3]), "length"),
        (pvsqa.QAOASchedule(2).curve([0.4, 0.4 + np.pi / 2, 2.5, 2.8]), "length"),
        (RAMP, "s"),
        (pvsqa.AnnealerSchedule().curve([0.0, 1.0]), "s"),
        (pvsqa.ContinuousSchedule(2, segments=4).curve([1, 0, 1, 0]), "s"),
        (pvsqa.ContinuousSchedule(segments=12).curve(np.linspace(1, 0, 12)), "s"),
    ],
)
def test_gradients_match_finite_differences(size, repair, cvar, curve, by):
    problem, ising = slow.knapsack(size)
    objective = ExactObjective(problem, repair, cvar)
    energy, slopes = objective.gradient(ising, curve, by=by)
    expected = finite_differences(objective, ising, curve, [0] if by == "length" else [1, 2])
    assert energy == pytest.approx(objective.energies(ising, [curve])[0], abs=1e-8)
    np.testing.assert_allclose(slopes, expected, rtol=0, atol=1e-6 * ising.scale)


def test_a_gradient_infers_what_to_differentiate_by():
    problem, ising = slow.knapsack(4)
    objective = ExactObjective(problem, None, 1.0)
    for curve, by in ((QAOA, "length"), (RAMP, "s")):
        inferred, stated = objective.gradient(ising, curve), objective.gradient(ising, curve, by=by)
        np.testing.assert_array_equal(inferred[1], stated[1])
    with pytest.raises(pvsqa.ModelError, match="by length"):
        objective.gradient(ising, RAMP, by="length")


@pytest.mark.parametrize("size", [3, 10, 16])
@pytest.mark.parametrize("cvar", [1.0, 0.3])
def test_a_batch_gives_the_same_bits_as_single_points(size, cvar):
    problem, ising = slow.knapsack(size)
    objective = ExactObjective(problem, pvsqa.GreedyRepair(), cvar)
    curves = [QAOA, RAMP, np.zeros((1, 3)), QAOA[:2]]
    together = objective.energies(ising, curves).tolist()
    assert together[::-1] == [objective.energies(ising, [curve])[0] for curve in curves[::-1]]
    assert objective.energies(ising, []).shape == (0,)


def test_a_remembered_state_is_never_stale():
    problem, ising = slow.knapsack(6)
    other, objective = hamiltonian(problem, np.zeros(1)), ExactObjective(problem, None, 1.0)
    for model, curve in [(ising, QAOA), (other, QAOA), (other, RAMP), (ising, RAMP)]:
        expected = ExactObjective(problem, None, 1.0).energies(model, [curve])[0]
        assert objective.energies(model, [curve])[0] == expected
        assert objective.gradient(model, curve)[0] == expected
        assert objective.energies(model, [curve])[0] == expected


def success_of_random_samples(cost, constraints):
    problem = pvsqa.as_problem(cost, constraints)
    ising = hamiltonian(problem, np.zeros(len(constraints)))
    return ExactObjective(problem, None, 1.0).success_probability(ising, np.zeros((1, 3)))


def test_success_counts_rounded_ties_and_only_feasible_states():
    a, b, c = dimod.Binaries("abc")
    tied = success_of_random_samples(-0.1 * a - 0.2 * b - 0.3 * c, [a + b + 2 * c <= 2])
    assert tied == pytest.approx(2 / 8)
    assert success_of_random_samples(a + b + 1e18, [a + b >= 1]) == pytest.approx(2 / 4)
    assert success_of_random_samples(a + b, [a + b == 2]) == pytest.approx(1 / 4)
    assert success_of_random_samples(a + b, [a + b == 2, a - b == 1]) == 0.0
