"""Any model as a ``QuadraticProgram``."""

import math
from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
from qiskit_optimization import QuadraticProgram
from scipy import sparse

from pvsqa._arrays import Flags, Floats
from pvsqa._model.problem import Problem
from pvsqa._readers.objects import as_problem
from qiskit_pvsqa._errors import host_errors


def to_quadratic_program(model: Any, constraints: Any = ()) -> QuadraticProgram:
    """Write a model as a new ``QuadraticProgram``, with its variables in the same order.

    A label becomes its ``str``, with underscores added if that name is taken. A spin σ becomes
    the binary variable (σ + 1)/2. A constraint with two sides becomes two, whose names end in
    ``_lower`` and ``_upper``.

    Args:
        model: anything that `pvsqa.as_problem` takes.
        constraints: more constraints, as for `pvsqa.as_problem`.

    >>> import dimod
    >>> from qiskit_pvsqa import to_quadratic_program
    >>> a, b = dimod.Binaries("ab")
    >>> print(to_quadratic_program(2 * a + 3 * b, [a + b >= 1]))
    minimize 2*a + 3*b (2 variables, 1 constraints, '')
    """
    with host_errors():
        problem = as_problem(model, constraints)
    source, spins = problem._source, spin_flags(problem)
    # The model's variables are scale·x + shift.
    scale, shift = sparse.diags_array(1.0 + spins), -1.0 * spins
    lower, upper = ((bound - shift) / (1.0 + spins) for bound in _bounds(problem))
    program = _with_variables(problem, lower, upper, getattr(model, "name", ""))

    square = source.quadratic
    pairs = (scale @ square @ scale).tocoo() if square.nnz else square.tocoo()
    slope = (1.0 + spins) * (source.linear + square @ shift + square.T @ shift)
    (program.maximize if source.maximize else program.minimize)(
        constant=float(source.offset + source.linear @ shift + shift @ (square @ shift)),
        linear={index: value for index, value in enumerate(slope.tolist()) if value},
        quadratic={(int(i), int(j)): v for i, j, v in zip(*pairs.coords, pairs.data, strict=True)},
    )

    matrix, constants = source.matrix, source.matrix @ shift
    sides = [
        (row, label if suffix is None else f"{label}{suffix}", sense, bound)
        for row, label in enumerate(source.constraint_labels)
        for suffix, sense, bound in _sides(source.lower[row], source.upper[row])
    ]
    names = _distinct_names(side[1] for side in sides)
    for (row, _, sense, bound), name in zip(sides, names, strict=True):
        entries = slice(matrix.indptr[row], matrix.indptr[row + 1])
        columns = matrix.indices[entries]
        values = matrix.data[entries] * (1.0 + spins[columns])
        terms = dict(zip(columns.tolist(), values.tolist(), strict=True))
        program.linear_constraint(terms, sense, float(bound - constants[row]), name)
    return program


def result_variables(problem: Problem) -> list[Any]:
    """The model's own variables as Qiskit's. A spin is an integer from −1 to 1."""
    return _with_variables(problem, *_bounds(problem), "").variables


def spin_flags(problem: Problem) -> Flags:
    """Which of the model's own variables are spins."""
    return np.array([variable.kind == "spin" for variable in problem._source.variables], dtype=bool)


def _bounds(problem: Problem) -> tuple[Floats, Floats]:
    return problem._encoding.lower, problem._encoding.upper


def _with_variables(problem: Problem, lower: Floats, upper: Floats, title: str) -> QuadraticProgram:
    program, variables = QuadraticProgram(title), problem._source.variables
    names = _distinct_names(variable.label for variable in variables)
    for variable, name, low, high in zip(variables, names, lower, upper, strict=True):
        if variable.kind == "continuous":  # only a fixed one gets this far
            program.continuous_var(float(low), float(high), name)
        elif variable.kind != "integer" and (low, high) == (0, 1):
            program.binary_var(name)
        else:
            program.integer_var(int(low), int(high), name)
    return program


def _sides(lower: float, upper: float) -> list[tuple[str | None, str, float]]:
    if lower == upper:
        return [(None, "==", lower)]
    if math.isfinite(lower) and math.isfinite(upper):
        return [("_lower", ">=", lower), ("_upper", "<=", upper)]
    return [(None, s, bound) for s, bound in ((">=", lower), ("<=", upper)) if math.isfinite(bound)]


def _distinct_names(labels: Iterable[Hashable]) -> list[str]:
    """Labels that are strings keep their names where they can."""
    labels = list(labels)
    reserved = {label for label in labels if isinstance(label, str)}
    names: dict[str, None] = {}
    for label in labels:
        name = str(label)
        while not name or name in names or (name in reserved and name != label):
            name += "_"
        names[name] = None
    return list(names)
