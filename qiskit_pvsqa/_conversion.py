"""From the user's model to a `Problem` through their converters, and samples back again."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from qiskit_optimization import QuadraticProgram, converters

from pvsqa._arrays import Bits, Flags, Floats
from pvsqa._readers.objects import as_problem
from qiskit_pvsqa._copies import working_copy
from qiskit_pvsqa._programs import result_variables, spin_flags, to_quadratic_program

_HIDE_CONSTRAINTS = (
    converters.QuadraticProgramToQubo,
    converters.InequalityToEquality,
    converters.LinearEqualityToPenalty,
    converters.LinearInequalityToPenalty,
)
_TOLERANCE = 1e-9


def kept_converters(given: list[Any]) -> list[Any]:
    """Drop, with a warning, the converters that would hide constraints from the repair."""
    skipped = [type(c).__name__ for c in given if isinstance(c, _HIDE_CONSTRAINTS)]
    if skipped:
        warnings.warn(
            f"PVSQAOptimizer skips {', '.join(skipped)}: slack variables and penalty terms would "
            "hide the constraints from the repair. Give any penalty as penalty=",
            stacklevel=3,
        )
    return [converter for converter in given if not isinstance(converter, _HIDE_CONSTRAINTS)]


@dataclass(frozen=True, eq=False)
class Decoded:
    """Samples in the user's variables, with their objectives in the user's sense."""

    values: Floats
    objectives: Floats
    feasible: Flags


class Conversion:
    """One model on its way to the core.

    Attributes:
        problem: what the core solves.
        variables: the user's, as Qiskit's results list them.
        maximize: the sense of the user's model.
    """

    def __init__(self, model: Any, constraints: Any, user_converters: list[Any]) -> None:
        self._converters = [working_copy(converter) for converter in user_converters]
        is_program = isinstance(model, QuadraticProgram)
        if self._converters and is_program and not constraints:
            # A converter may be what makes this program readable.
            self._program, self._spins = model, np.zeros(model.get_num_vars(), dtype=bool)
            self.variables, self.maximize = model.variables, model.objective.sense.value < 0
        else:
            self.problem = as_problem(model, constraints)
            self.variables = model.variables if is_program else result_variables(self.problem)
            self.maximize, self._spins = self.problem.maximize, spin_flags(self.problem)
            self._program = to_quadratic_program(self.problem) if self._converters else None
        if self._converters:
            converted = self._program
            for converter in self._converters:
                converted = converter.convert(converted)
            self.problem = as_problem(converted)

    def decoded(self, samples: Bits) -> Decoded:
        """Undo the encoding and the converters."""
        problem = self.problem
        costs = problem.cost(samples)
        decoded = Decoded(
            problem._encoding.values(samples),
            (-costs if problem.maximize else costs) + 0.0,
            problem.is_feasible(samples),
        )
        return self._interpreted(decoded) if self._converters else decoded

    def _interpreted(self, converted: Decoded) -> Decoded:
        rows = list(converted.values)
        for converter in reversed(self._converters):
            rows = [np.asarray(converter.interpret(row), dtype=float) for row in rows]
        values = np.array(rows)
        return Decoded(
            np.where(self._spins, 2 * values - 1, values),
            np.array([self._program.objective.evaluate(row) for row in rows]),
            converted.feasible & [_satisfies(self._program, row) for row in rows],
        )


def _satisfies(program: QuadraticProgram, values: Floats) -> bool:
    """The program's own test, with the tolerance that it lacks: 0.1 + 0.2 <= 0.3 must hold."""
    _, variables, constraints = program.get_feasibility_info(values)
    return not variables and all(
        np.isclose(row.evaluate(values), row.rhs, rtol=_TOLERANCE, atol=0) for row in constraints
    )
