"""``NumPyMinimumEigensolver`` as the exact reference: the constrained optimum, by enumeration."""

import dataclasses
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import qiskit_algorithms
import qiskit_optimization.minimum_eigensolvers as vendored
from qiskit.quantum_info import Statevector

from pvsqa._arrays import Bits, Floats, Indices, bits_of_states
from pvsqa._device import Device, Samples
from pvsqa._errors import ModelError
from pvsqa._ising import Ising
from pvsqa._model.problem import Problem
from pvsqa._repair.feasibility import feasible_states
from pvsqa._result import Result
from pvsqa._run.loop import run
from pvsqa._run.options import OPTION_NAMES, Options
from pvsqa._schedules.base import Schedule
from qiskit_pvsqa._ansatz import Angles
from qiskit_pvsqa._options import refuse_inapplicable

EXACT_SOLVERS = (vendored.NumPyMinimumEigensolver, qiskit_algorithms.NumPyMinimumEigensolver)
_MOST_VARIABLES = 28
_HARMLESS = ("penalty", "seed", "progress")


def check_exact(solver: Any, options: Mapping[str, Any]) -> None:
    """Refuse the options of sampling and tuning."""
    names = [name for name in OPTION_NAMES if name not in _HARMLESS]
    refuse_inapplicable(options, names, type(solver).__name__)


def run_exact(solver: Any, problem: Problem, given: Mapping[str, Any]) -> tuple[Result, Any]:
    """The core's result and the solver's own, for the best state that the solver's filter takes."""
    size, name = problem.num_variables, type(solver).__name__
    if size > _MOST_VARIABLES:
        raise ModelError(
            f"{name} would try all 2^{size} states; the limit is {_MOST_VARIABLES} binary variables"
        )
    accepts = solver.filter_criterion
    state = _optimum(problem) if accepts is None else _filtered_optimum(problem, accepts)
    device = _Known(bits_of_states(np.array([state or 0]), size), name)
    options = Options(device=device, repair=None, penalty=0, tuner=None, progress=False)
    options.seed = given.get("seed", 0)
    result = run(problem, options)
    from_algorithms = isinstance(solver, qiskit_algorithms.NumPyMinimumEigensolver)
    own = (qiskit_algorithms if from_algorithms else vendored).NumPyMinimumEigensolverResult()
    if state is None:
        proved = accepts is None or _optimum(problem) is None
        status: Any = "infeasible" if proved else "unknown"
        return dataclasses.replace(
            result, status=status, solution=None, cost=None, _sample=None
        ), own
    own.eigenvalue, own.eigenstate = result.cost, Statevector(_basis_vector(state, size))
    return result, own


class _Known(Device):
    """Answers with one sample."""

    def __init__(self, bits: Bits, name: str) -> None:
        self._bits, self._name = bits, name

    def sample(
        self, ising: Ising, schedule: Schedule, parameters: Floats, seeds: Sequence[int]
    ) -> Iterator[tuple[int, Samples]]:
        return ((index, Samples(self._bits, np.ones(1))) for index in range(len(parameters)))

    def prepare(self, num_variables: int, schedule: Schedule | None) -> Schedule:
        return Angles(0)

    def describe(self) -> dict[str, Any]:
        return {"name": self._name}


def _feasible_costs(problem: Problem) -> Iterator[tuple[Floats, Indices]]:
    """Costs and state numbers, a chunk at a time."""
    return ((problem.cost(bits), states) for states, bits in feasible_states(problem))


def _optimum(problem: Problem) -> int | None:
    bests = [(costs.min(), states[costs.argmin()]) for costs, states in _feasible_costs(problem)]
    return int(min(bests)[1]) if bests else None


def _filtered_optimum(problem: Problem, accepts: Callable[..., bool]) -> int | None:
    chunks = list(_feasible_costs(problem))
    if not chunks:
        return None
    costs, states = (np.concatenate(part) for part in zip(*chunks, strict=True))
    for k in np.argsort(costs, kind="stable"):
        if accepts(_basis_vector(int(states[k]), problem.num_variables), costs[k], None):
            return int(states[k])
    return None


def _basis_vector(state: int, size: int) -> np.ndarray:
    vector = np.zeros(2**size, dtype=complex)
    vector[state] = 1
    return vector
