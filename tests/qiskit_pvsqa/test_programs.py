import dataclasses
import itertools

import dimod
import numpy as np
import pytest
from qiskit_optimization import QiskitOptimizationError
from qiskit_optimization.converters import MaximizeToMinimize

import pvsqa
from qiskit_pvsqa import PVSQAOptimizer, to_quadratic_program
from tests.models import AWKWARD, awkward_program
from tests.qiskit_pvsqa.support import knapsack


@pytest.mark.parametrize("spec", AWKWARD, ids=lambda spec: spec["id"])
def test_a_program_keeps_its_meaning(spec):
    original = awkward_program(spec)
    program = to_quadratic_program(original)
    assert (program.name, program.objective.sense) == (original.name, original.objective.sense)
    assert [v.as_tuple() for v in program.variables] == [v.as_tuple() for v in original.variables]
    assert pvsqa.as_problem(program)._fingerprint == pvsqa.as_problem(original)._fingerprint


def test_spins_integers_and_labels():
    s, t, b = dimod.Spin(("s", 0)), dimod.Spin(1), dimod.Binary("1")
    n = dimod.Integer("", lower_bound=-1, upper_bound=2)
    cqm = dimod.ConstrainedQuadraticModel()
    cqm.set_objective(2 * s * t - 3 * t * n + n * n + 0.5 * s + b * s + 4)
    cqm.add_constraint(s + 2 * t + n + 1 <= 2, label=("row", 1))
    program = to_quadratic_program(cqm, [({"1": 1, 1: -1}, ">=", 0)])
    assert sorted(v.name for v in program.variables) == ["('s', 0)", "1", "1_", "_"]
    assert [row.name for row in program.linear_constraints] == ["('row', 1)", "c1"]
    for x in itertools.product(*(range(v.lowerbound, v.upperbound + 1) for v in program.variables)):
        own = {
            label: 2 * value - 1 if cqm.vartype(label) is dimod.SPIN else value
            for label, value in zip(cqm.variables, x, strict=True)
        }
        assert program.objective.evaluate(np.array(x)) == cqm.objective.energy(own)
        assert program.is_feasible(list(x)) == (cqm.check_feasible(own) and own["1"] >= own[1])


def test_a_row_with_two_sides_becomes_two():
    source = dataclasses.replace(pvsqa.as_problem(knapsack())._source, lower=np.array([4.0]))
    rows = to_quadratic_program(pvsqa.Problem(source)).linear_constraints
    assert [(row.name, row.sense.name, row.rhs) for row in rows] == [
        ("c0_lower", "GE", 4),
        ("c0_upper", "LE", 10),
    ]


def test_quadratic_constraints_and_squared_soft_equalities_are_kept():
    (a, b), s = dimod.Binaries("ab"), dimod.Spin("s")
    cqm = dimod.ConstrainedQuadraticModel()
    cqm.set_objective(a - 2 * b + 3 * a * s)
    cqm.add_constraint(a * b + 2 * b * s - a <= 1, label="product")
    cqm.add_constraint(a + 2 * s + 1 == 2, label="wish", weight=1.5, penalty="quadratic")
    program = to_quadratic_program(cqm)
    assert [row.name for row in program.quadratic_constraints] == ["product"]
    for x in itertools.product((0, 1), repeat=3):
        own = {
            v.name: 2 * k - 1 if v.name == "s" else k
            for v, k in zip(program.variables, x, strict=True)
        }
        scored = dimod.SampleSet.from_samples_cqm(own, cqm).first
        assert program.objective.evaluate(np.array(x)) == pytest.approx(scored.energy)
        assert program.is_feasible(list(x)) == scored.is_feasible


def test_other_soft_constraints_are_refused_by_name():
    a, b = dimod.Binaries("ab")
    cqm = dimod.ConstrainedQuadraticModel()
    cqm.set_objective(-a - 3 * b)
    cqm.add_constraint(a + b <= 0, label="wish", weight=2)
    with pytest.raises(QiskitOptimizationError, match="'wish' is soft"):
        to_quadratic_program(cqm)
    with pytest.raises(QiskitOptimizationError, match="'wish' is soft"):
        PVSQAOptimizer(converters=MaximizeToMinimize()).solve(cqm)
    assert PVSQAOptimizer(seed=1, budget=2).solve(cqm).fval == -1


def test_what_is_no_model_is_refused():
    with pytest.raises(QiskitOptimizationError, match=r"pvsqa\.read"):
        to_quadratic_program("model.lp")
