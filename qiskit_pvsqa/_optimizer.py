"""The stand-in for ``MinimumEigenOptimizer``."""

from collections.abc import Callable, Mapping
from typing import Any

from qiskit_optimization import QiskitOptimizationError
from qiskit_optimization.algorithms import MinimumEigenOptimizer

from pvsqa._errors import ModelError
from pvsqa._model.problem import Problem
from pvsqa._result import Result
from qiskit_pvsqa._conversion import Conversion, kept_converters
from qiskit_pvsqa._errors import host_errors
from qiskit_pvsqa._exact import EXACT_SOLVERS, check_exact, run_exact
from qiskit_pvsqa._options import given_options
from qiskit_pvsqa._results import PVSQAOptimizationResult
from qiskit_pvsqa._solver import PVSQA
from qiskit_pvsqa._stock import STOCK_SOLVERS, check_stock, run_stock

_Runner = Callable[[Any, Problem, Mapping[str, Any]], tuple[Result, Any]]


class PVSQAOptimizer(MinimumEigenOptimizer):
    """A ``MinimumEigenOptimizer`` that repairs every sample and trains on the repaired cost.

    It adds no slack qubits, and leaves its solver, sampler and converters unchanged.

    Args:
        min_eigen_solver: a `PVSQA`; a ``QAOA``, ``SamplingVQE`` or ``NumPyMinimumEigensolver``
            of qiskit-optimization or qiskit-algorithms; or ``None`` for the built-in simulator.
        penalty: the weight A of the constraints in the Hamiltonian, as for `pvsqa.solve`.
            ``None`` is automatic, and with a stock solver costs no job.
        converters: run first. The stock ones that add slack or penalties are skipped.
        **options: those of `pvsqa.solve`, such as ``repair``, ``seed`` and ``journal``.

    Raises:
        QiskitOptimizationError: for an option that is unknown, is also set on the solver, or
            cannot apply to it.

    >>> from qiskit_optimization.applications import Knapsack
    >>> from qiskit_pvsqa import PVSQAOptimizer
    >>> knapsack = Knapsack(values=[3, 4, 5, 6, 7], weights=[2, 3, 4, 5, 6], max_weight=10)
    >>> result = PVSQAOptimizer(seed=1).solve(knapsack.to_quadratic_program())
    >>> result.fval, knapsack.interpret(result)
    (13.0, [0, 1, 3])
    """

    def __init__(
        self,
        min_eigen_solver: Any = None,
        penalty: Any = None,
        converters: Any = None,
        **options: Any,
    ) -> None:
        with host_errors():
            self._options = given_options({**options, "penalty": penalty})
        self.min_eigen_solver = min_eigen_solver
        listed = self._prepare_converters([] if converters is None else converters)
        super().__init__(self.min_eigen_solver, penalty, kept_converters(listed))

    @property
    def min_eigen_solver(self) -> Any:
        """The solver. Setting ``None`` chooses the built-in simulator."""
        return self._min_eigen_solver

    @min_eigen_solver.setter
    def min_eigen_solver(self, min_eigen_solver: Any) -> None:
        solver = PVSQA() if min_eigen_solver is None else min_eigen_solver
        with host_errors():
            _checked_runner(solver, self._options)
        self._min_eigen_solver = solver

    def get_compatibility_msg(self, problem: Any) -> str:
        """Why the model cannot be read, or an empty string if it can."""
        try:
            Conversion(problem, (), self._converters)
        except (ModelError, QiskitOptimizationError) as error:
            return getattr(error, "message", str(error))
        return ""

    def solve(self, problem: Any, constraints: Any = ()) -> PVSQAOptimizationResult:
        """Solve a model. An exception during the run carries the core's ``partial_result``.

        Args:
            problem: a ``QuadraticProgram``, or anything else that `pvsqa.as_problem` takes.
            constraints: more constraints, as for `pvsqa.as_problem`.

        Returns:
            A ``MinimumEigenOptimizationResult`` whose ``x`` is the best feasible sample drawn,
            with the core's result as ``pvsqa``. If there is none, ``x`` is ``None`` and the
            status is INFEASIBLE (proved) or FAILURE.

        Raises:
            QiskitOptimizationError: for a model or an option that cannot be used.
        """
        with host_errors():
            runner = _checked_runner(self._min_eigen_solver, self._options)
            try:
                conversion = Conversion(problem, constraints, self._converters)
            except ModelError as error:
                raise ModelError(f"Incompatible problem: {error}") from None
            result, own = runner(self._min_eigen_solver, conversion.problem, self._options)
            return PVSQAOptimizationResult(conversion, result, own)


def _checked_runner(solver: Any, options: Mapping[str, Any]) -> _Runner:
    if isinstance(solver, PVSQA):
        solver._check(options)
        return PVSQA._run
    if isinstance(solver, STOCK_SOLVERS):
        check_stock(solver, options)
        return run_stock
    if isinstance(solver, EXACT_SOLVERS):
        check_exact(solver, options)
        return run_exact
    raise ModelError(
        "min_eigen_solver must be a PVSQA, QAOA, SamplingVQE, NumPyMinimumEigensolver or None, "
        f"not {solver!r}. Give a sampler as PVSQA(sampler), and any other solver a RepairSampler"
    )
