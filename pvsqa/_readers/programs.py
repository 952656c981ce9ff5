"""Qiskit's ``QuadraticProgram`` and opt-mapper's ``OptimizationProblem``.

They share an interface but not their enums, which are therefore compared by name.
"""

import math
from typing import Any

import numpy as np

from pvsqa._errors import ModelError
from pvsqa._model.source import SourceModel, Variable, require_size, sparse_matrix
from pvsqa._readers.constraints import Constraint, constrained, unconstrained

_SENSES = {"LE": "<=", "GE": ">=", "EQ": "=="}
_NO_BOUND = 1e20  # Qiskit's stand-in for infinity


def from_program(program: Any) -> SourceModel:
    """Read either kind of program."""
    size = len(program.variables)
    require_size(size, 0)
    names = [variable.name for variable in program.variables]
    objective = program.objective
    _refuse_higher_order(objective, "the objective", names)
    linear = np.zeros(size)
    for index, value in objective.linear.to_dict().items():
        linear[index] = value
    pairs = objective.quadratic.to_dict()
    rows, columns = np.reshape(list(pairs), (-1, 2)).T
    model = unconstrained(
        [_variable(variable) for variable in program.variables],
        linear,
        sparse_matrix(rows, columns, list(pairs.values()), (size, size)),
        objective.constant,
        maximize=objective.sense.name == "MAXIMIZE",
    )
    constraints = [
        *program.linear_constraints,
        *program.quadratic_constraints,
        *getattr(program, "higher_order_constraints", ()),
    ]
    return constrained(model, (_constraint(constraint, names) for constraint in constraints))


def _variable(variable: Any) -> Variable:
    lower, upper = variable.lowerbound, variable.upperbound
    return Variable(
        variable.name,
        variable.vartype.name.lower(),
        -math.inf if lower <= -_NO_BOUND else lower,
        math.inf if upper >= _NO_BOUND else upper,
    )


def _constraint(constraint: Any, names: list[str]) -> Constraint:
    what = f"constraint {constraint.name!r}"
    _refuse_higher_order(constraint, what, names)
    if hasattr(constraint, "quadratic") and any(constraint.quadratic.to_dict().values()):
        raise ModelError(f"{what} is quadratic; only linear constraints are supported")
    terms = [(names[index], value) for index, value in constraint.linear.to_dict().items()]
    return Constraint(constraint.name, terms, _SENSES[constraint.sense.name], constraint.rhs)


def _refuse_higher_order(expression: Any, what: str, names: list[str]) -> None:
    for terms in (getattr(expression, "higher_order", None) or {}).values():
        for indices, value in terms.to_dict().items():
            if value:
                product = " * ".join(repr(names[index]) for index in indices)
                raise ModelError(f"{what} has the higher-order term {product}")
