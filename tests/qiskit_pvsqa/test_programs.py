import dataclasses
import itertools

import dimod
import numpy as np
import pytest
from qiskit_optimization import QiskitOptimizationError

import pvsqa
from qiskit_pvsqa import to_quadratic_program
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


def test_what_is_no_model_is_refused():
    with pytest.raises(QiskitOptimizationError, match=r"pvsqa\.read"):
        to_quadratic_program("model.lp")
