import dimod
import numpy as np
import pytest

import pvsqa
from pvsqa import paper
from pvsqa._penalty import hamiltonian, row_weights
from tests.models import all_samples

SAMPLES = all_samples(4)


def penalty_of(*constraints, weight=3.0):
    bqm = dimod.BQM(np.arange(16.0).reshape(4, 4) - 7, "BINARY")
    listed = [(dict(enumerate(terms)), sense, bound) for terms, sense, bound in constraints]
    problem = pvsqa.as_problem(bqm, listed)
    ising = hamiltonian(problem, row_weights(problem, weight))
    assert max(abs(ising.fields).max(), abs(ising.couplings).max()) == pytest.approx(1)
    return (ising.energies(SAMPLES) - problem.cost(SAMPLES)).round(8), problem.is_feasible(SAMPLES)


@pytest.mark.parametrize("terms", [[1, 1, 1, 1], [4, -2, 6, 2], [0.5, 0.25, 1.5, 0]])
def test_an_equality_is_squared_in_the_models_units(terms):
    np.testing.assert_allclose(penalty_of((terms, "==", 2))[0], 3 * (SAMPLES @ terms - 2) ** 2)


@pytest.mark.parametrize(("sign", "sense"), [(1, "<="), (-1, ">=")])
def test_a_capacity_row_follows_eq_32(sign, sense):
    terms = np.array([4, 10, 6, 2])
    penalty, _ = penalty_of((sign * terms, sense, sign * 11))
    np.testing.assert_allclose(penalty, 3 * (SAMPLES @ terms / 11) ** 2, atol=1e-7)


@pytest.mark.parametrize(
    "row",
    [
        ([1, 1, 1, 1], "<=", 1),
        ([1e6, 1e6, 1e6, 0], "<=", 1.5e6),
        ([1, -1, 0, 0], "<=", 0),
        ([1, 1, 0, 0], ">=", 1),
        ([2, 3, 0, 0], "<=", 0),
    ],
)
def test_at_most_one_and_its_relatives_are_exact(row):
    penalty, feasible = penalty_of(row)
    assert (penalty[feasible] == 0).all()
    assert (penalty[~feasible] > 0).all()


@pytest.mark.parametrize("scale", [1e-9, 1.0, 1e12])
@pytest.mark.parametrize("row", [([1, 1, 1, 1], ">=", 1), ([3, -2, 5, -4], "<=", 1)])
def test_other_rows_grow_with_the_violation_whatever_their_scale(row, scale):
    terms, sense, bound = row
    penalty, feasible = penalty_of((np.array(terms) * scale, sense, bound * scale))
    np.testing.assert_allclose(penalty, penalty_of(row)[0], atol=1e-6)
    excess = np.abs(SAMPLES @ terms - bound)
    assert (penalty[excess == 0] == 0).all()
    assert (np.diff([0, *penalty[~feasible][np.argsort(excess[~feasible])]]) >= 0).all()
    assert penalty[~feasible].min() > 0


def test_a_two_sided_row_is_penalised_on_both_sides(tmp_path):
    path = tmp_path / "range.mps"
    columns = "".join(f" x{k} row 1\n" for k in range(4))
    bounds = "".join(f" BV bnd x{k}\n" for k in range(4))
    path.write_text(
        f"NAME r\nROWS\n N obj\n L row\nCOLUMNS\n{columns}RHS\n rhs row 2\n"
        f"RANGES\n rng row 1\nBOUNDS\n{bounds}ENDATA\n"
    )
    energies = hamiltonian(pvsqa.read(path), np.ones(1)).energies(SAMPLES)
    np.testing.assert_allclose(energies, np.array([1, 0, 0, 1, 3])[SAMPLES.sum(axis=1)], atol=1e-12)


def test_a_row_that_cannot_be_violated_costs_nothing():
    assert not penalty_of(([1, 2, 3, 4], "<=", 10), ([1, -1, 0, 0], ">=", -1))[0].any()


def test_each_constraint_takes_its_own_weight():
    first, second = ([1, 1, 0, 0], "==", 1), ([0, 1, 1, 1], "<=", 2)
    both, _ = penalty_of(first, second, weight={"c0": 2, "c1": 5})
    np.testing.assert_allclose(
        both, penalty_of(first, weight=2)[0] + penalty_of(second, weight=5)[0]
    )


def test_a_partition_has_no_fields():
    assert not hamiltonian(paper.partition_instance(8, 1), np.array([0.37])).fields.any()


def test_a_very_long_row_is_refused_by_name_or_left_to_the_repair():
    from pvsqa._run.penalty_estimate import estimated_weights

    size = 20_000
    rows = {
        "long": (dict.fromkeys(range(size), 1), "==", size // 2),
        "short": ({0: 1, 1: 1}, "==", 1),
    }
    problem = pvsqa.as_problem(dimod.BQM(size, "BINARY"), rows)
    with pytest.raises(pvsqa.ModelError, match="constraint 'long'"):
        row_weights(problem, 1.0)
    assert (estimated_weights(problem, lambda _, samples: samples) > 0).tolist() == [False, True]
