"""pVSQA as one of Qiskit's sampling minimum eigensolvers."""

from collections.abc import Mapping
from typing import Any

from qiskit_optimization.minimum_eigensolvers import SamplingMinimumEigensolver, SamplingVQEResult

from pvsqa._distribution import Distribution
from pvsqa._errors import ModelError, require_integer
from pvsqa._model.problem import Problem
from pvsqa._result import Result
from pvsqa._run.loop import run
from pvsqa._run.options import OPTION_NAMES, Options, require_known
from pvsqa._schedules.base import Schedule
from pvsqa._simulator.device import Simulator
from qiskit_pvsqa._device import ScheduleDevice
from qiskit_pvsqa._eigen_results import eigen_result
from qiskit_pvsqa._errors import host_errors
from qiskit_pvsqa._operators import diagonal_terms, diagonal_values, operator_problem
from qiskit_pvsqa._options import given_options, refuse_inapplicable, refuse_repeated, run_seed
from qiskit_pvsqa._samplers import require_sampler
from qiskit_pvsqa._transpiling import require_pass_manager
from qiskit_pvsqa._tuner import HostTuner


class PVSQA(SamplingMinimumEigensolver):
    """Tunes a schedule on the repaired cost, on a sampler primitive or the built-in simulator.

    Give it to `PVSQAOptimizer`, which shows it the constraints. In the stock
    ``MinimumEigenOptimizer`` it sees only an operator, which it treats as an unconstrained cost.

    Args:
        sampler: any ``SamplerV2``, or ``None`` for the built-in simulator.
        pass_manager: transpiles each Hamiltonian's circuit once. By default the preset one is
            used if the sampler has a backend that needs it.
        shots: for each point. By default the sampler's own, or the exact distribution.
        schedule: on a sampler, one QAOA layer by default.
        cvar: the best share of the samples that the objective averages.
        tuner: as for `pvsqa.solve`.
        trotter_steps: the layers into which a sampler's circuit cuts a smooth schedule. By
            default enough for a distribution within about 0.01 of the exact one.
        **options: the other options of `pvsqa.solve`.

    >>> from qiskit.primitives import StatevectorSampler
    >>> from qiskit.quantum_info import SparsePauliOp
    >>> from qiskit_pvsqa import PVSQA
    >>> operator = SparsePauliOp(["ZZ", "IZ"], [1.0, 0.5])
    >>> solver = PVSQA(StatevectorSampler(), shots=100, budget=5, seed=1)
    >>> solver.compute_minimum_eigenvalue(operator).best_measurement["bitstring"]
    '01'
    """

    def __init__(
        self,
        sampler: Any = None,
        *,
        pass_manager: Any = None,
        shots: int | None = None,
        schedule: Schedule | None = None,
        cvar: float = 1.0,
        tuner: Any = "auto",
        trotter_steps: int | None = None,
        **options: Any,
    ) -> None:
        self.sampler, self.pass_manager = sampler, pass_manager
        self.shots, self.trotter_steps = shots, trotter_steps
        if not (isinstance(cvar, float) and cvar == 1.0):
            options["cvar"] = cvar
        if not (isinstance(tuner, str) and tuner == "auto"):
            options["tuner"] = tuner
        with host_errors():
            require_known(options, (*OPTION_NAMES, "pass_manager", "shots", "trotter_steps"))
            self._options = given_options({**options, "schedule": schedule})
            self._check({})

    @classmethod
    def supports_aux_operators(cls) -> bool:
        """Diagonal operators are averaged over the final draw."""
        return True

    def compute_minimum_eigenvalue(
        self, operator: Any, aux_operators: Any = None
    ) -> SamplingVQEResult:
        """Minimise a diagonal operator whose terms act on at most two qubits.

        Returns:
            A result whose ``eigenstate`` is the repaired final draw and whose ``eigenvalue`` is
            the objective on it. ``best_measurement`` is the best sample of the whole run, and
            ``pvsqa`` is the core's result.
        """
        with host_errors():
            problem = operator_problem(operator)
            by_key = isinstance(aux_operators, Mapping)
            listed = aux_operators.items() if by_key else enumerate(aux_operators or ())
            observables = {
                key: _observable(key, observable, problem.num_variables)
                for key, observable in listed
                if observable is not None
            }
            self._check({})
            result, own = self._run(problem, {})
        if aux_operators is not None:
            means = {key: _mean(terms, result.distribution) for key, terms in observables.items()}
            in_order = [means.get(position) for position in range(len(aux_operators))]
            own.aux_operators_evaluated = means if by_key else in_order
        own.pvsqa = result
        return own

    def _check(self, outer: Mapping[str, Any]) -> None:
        """Refuse what contradicts this solver, here or in an optimizer's options."""
        for name in self._options:
            refuse_repeated(outer, name, f"PVSQA's {name}")
        options = {**self._options, **outer}
        for name in ("shots", "trotter_steps"):
            if getattr(self, name) is not None:
                require_integer(name, getattr(self, name), 1)
        if self.sampler is not None:
            require_sampler(self.sampler)
            require_pass_manager(self.pass_manager)
            refuse_inapplicable(options, ("device", "executor"), "PVSQA with a sampler")
            return
        for name in ("pass_manager", "trotter_steps"):
            if getattr(self, name) is not None:
                raise ModelError(f"{name} needs a sampler; the built-in simulator runs no circuit")
        if self.shots is not None:
            refuse_inapplicable(options, ("device",), "PVSQA with shots of its own")

    def _run(self, problem: Problem, outer: Mapping[str, Any]) -> tuple[Result, Any]:
        """The core's result, and this solver's own."""
        given = {**self._options, **outer}
        options = Options(**given)
        if self.sampler is not None:
            options.device = ScheduleDevice(
                self.sampler, self.pass_manager, self.shots and int(self.shots), self.trotter_steps
            )
            options.seed = run_seed(options.seed, self.sampler)
        elif self.shots is not None:
            options.device = Simulator(shots=self.shots)
        if not isinstance(options.tuner, str | None):
            options.tuner = HostTuner(options.tuner, given)
        result = run(problem, options)
        return result, eigen_result(result, options.tuner)


def _observable(key: Any, operator: Any, width: int) -> tuple[Any, Any]:
    name = f"aux operator {key!r}"
    masks, weights = diagonal_terms(operator, name)
    if masks.shape[1] != width:
        raise ModelError(f"{name} has {masks.shape[1]} qubits, but the operator has {width}")
    return masks, weights


def _mean(terms: tuple[Any, Any], draw: Distribution) -> tuple[float, dict[str, Any]]:
    values = diagonal_values(*terms, draw.samples)
    mean = float(draw.probabilities @ values)
    return mean, {"variance": float(draw.probabilities @ (values - mean) ** 2), "shots": draw.reads}
