import copy

import dimod
import numpy as np
import pytest
from qiskit_addon_opt_mapper.problems import OptimizationProblem
from qiskit_optimization import QuadraticProgram

import pvsqa
from tests.models import AWKWARD, all_samples, awkward_cqm, awkward_program, enumerated_optimum

BUILDERS = {
    "cqm": awkward_cqm,
    "program": awkward_program,
    "opt-mapper": lambda spec: awkward_program(spec, OptimizationProblem()),
}


@pytest.mark.parametrize("build", BUILDERS.values(), ids=BUILDERS)
@pytest.mark.parametrize("spec", AWKWARD, ids=lambda spec: spec["id"])
def test_awkward_models_keep_their_optimum(spec, build):
    expected = spec["optimum"] and spec["optimum"] * (-1 if spec["sense"] == "max" else 1)
    assert enumerated_optimum(pvsqa.as_problem(build(spec))) == expected


def test_a_spin_bqm_keeps_its_order_energies_and_spin_valued_constraints():
    bqm = dimod.BQM({"z": 1.0, (0, 1): -2.0, 3: 0.5}, {("z", 3): 4.0}, 7.0, "SPIN")
    before = copy.deepcopy(bqm)
    problem = pvsqa.as_problem(bqm, [({"z": 1, 3: 1}, "==", 0)])
    assert problem.variables == tuple(bqm.variables)
    spins = 2 * all_samples(3) - 1
    np.testing.assert_allclose(problem.cost(all_samples(3)), bqm.energies((spins, bqm.variables)))
    opposed = spins[:, problem.variables.index("z")] != spins[:, problem.variables.index(3)]
    np.testing.assert_array_equal(problem.is_feasible(all_samples(3)), opposed)
    assert bqm == before


def test_opt_mapper_spins():
    model = OptimizationProblem()
    model.spin_var("s")
    model.spin_var("t")
    model.minimize(linear={"s": 1}, quadratic={("s", "t"): 2, ("t", "t"): 5})
    assert pvsqa.as_problem(model).cost(all_samples(2)).tolist() == [6, 4, 2, 8]


def test_variables_added_after_the_objective_are_kept():
    program = QuadraticProgram()
    program.binary_var("a")
    program.maximize(linear={"a": 2})
    program.binary_var("b")
    assert pvsqa.as_problem(program).cost(all_samples(2)).tolist() == [0, -2, 0, -2]


def test_listed_constraints_get_fresh_labels_or_the_users():
    a, b = dimod.Binaries("ab")
    cqm = dimod.CQM()
    cqm.add_constraint(a + b >= 1, label="c1")
    assert pvsqa.as_problem(cqm, [a + b + 1 <= 2]).constraint_labels == ("c1", "c2")
    problem = pvsqa.as_problem(pvsqa.as_problem(cqm), {"few": a + b + 1 <= 2})
    assert problem.constraint_labels == ("c1", "few")
    assert problem.is_feasible(all_samples(2)).tolist() == [False, True, True, False]


def cqm_with(objective, constraint=None, **options):
    cqm = dimod.CQM()
    cqm.set_objective(objective)
    if constraint is not None:
        cqm.add_constraint(constraint, label="rule", **options)
    return cqm


def program_with(change, kind=QuadraticProgram):
    program = kind()
    for name in "abc":
        program.binary_var(name)
    change(program)
    return program


a, b = dimod.Binaries("ab")
CHAIN = sum(dimod.Binary(k) * dimod.Binary(k + 1) for k in range(13))


@pytest.mark.parametrize(
    ("model", "constraints", "message"),
    [
        (cqm_with(dimod.Real("r")), (), "'r' is continuous"),
        (cqm_with(dimod.Integer("k")), (), "'k' is unbounded"),
        (cqm_with(dimod.Integer("k", upper_bound=2**40)), (), "'k' ranges from 0 to"),
        (cqm_with(a, CHAIN <= 3), (), "'rule' is quadratic in 14 bits.* replace each product"),
        (dimod.DQM(), (), "from_discrete_quadratic_model"),
        (a + b, [np.inf * (a * b) <= 1], "constraint 'c0' is (inf|nan)"),
        (cqm_with(a + np.nan * b), (), "coefficient of '.' is nan|constant is nan"),
        (dimod.BQM({}, {"ab": np.inf}, 0, "BINARY"), (), "coefficient of '.' . '.' is inf"),
        (a + b, [({"a": np.inf}, "<=", 1)], "coefficient of 'a' in constraint 'c0' is inf"),
        (a + b, [({"a": 1}, "<=", np.nan)], "right side of constraint 'c0' is nan"),
        (a + b, [({"a": "x"}, "<=", 1)], "'a' in constraint 'c0' is not a number"),
        (a + b, [({"z": 1}, "<=", 1)], "uses variable 'z'"),
        (a + b, [({"a": 1}, "<", 1)], "has sense '<'"),
        (a + b, [True], "must be a dimod comparison or a tuple"),
        (a + b, a + b <= 1, "must be a list"),
        (a + b, [dimod.Spin("a") <= 0], "'c0' treats 'a' as spin"),
        (program_with(lambda p: p.continuous_var(name="r")), (), "'r' is continuous"),
        (program_with(lambda p: p.integer_var(name="k")), (), "'k' is unbounded"),
        (program_with(lambda p: p.integer_var(0.2, 0.8, "k")), (), "'k' has no value"),
        (
            program_with(
                lambda p: p.minimize(higher_order={3: {("a", "b", "c"): 1}}), OptimizationProblem
            ),
            (),
            "higher-order term 'a' . 'b' . 'c'",
        ),
        ("model.lp", (), "use pvsqa.read"),
    ],
)
def test_refusals_name_the_offender(model, constraints, message):
    with pytest.raises(pvsqa.ModelError, match=message):
        pvsqa.as_problem(model, constraints)


def test_a_model_that_would_explode_when_encoded_is_refused_first():
    model = dimod.QM()
    for k in range(400):
        model.add_variable("INTEGER", k, upper_bound=2**31)
    model.add_quadratic_from((j, k, 1.0) for k in range(400) for j in range(k))
    with pytest.raises(pvsqa.ModelError, match="terms after encoding; the limit is"):
        pvsqa.as_problem(model)
