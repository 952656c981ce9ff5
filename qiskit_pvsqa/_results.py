"""The core's result as a ``MinimumEigenOptimizationResult``."""

from typing import Any

import numpy as np
from qiskit_optimization import QiskitOptimizationError
from qiskit_optimization.algorithms import (
    MinimumEigenOptimizationResult,
    OptimizationResultStatus,
    SolutionSample,
)

from pvsqa._arrays import Floats
from pvsqa._model.problem import Problem
from pvsqa._penalty import hamiltonian, row_weights
from pvsqa._result import Result
from qiskit_pvsqa._conversion import Conversion

_SUCCESS, _INFEASIBLE = OptimizationResultStatus.SUCCESS, OptimizationResultStatus.INFEASIBLE


class PVSQAOptimizationResult(MinimumEigenOptimizationResult):
    """The stock result, which can also be printed when ``x`` and ``fval`` are ``None``.

    Attributes:
        pvsqa: the core's `pvsqa.Result`.
    """

    def __init__(self, conversion: Conversion, result: Result, solver_result: Any) -> None:
        samples = _samples(conversion, result)
        found = result.status == "feasible" and samples[0].status is _SUCCESS
        failure = _INFEASIBLE if result.status == "infeasible" else OptimizationResultStatus.FAILURE
        super().__init__(
            x=samples[0].x.copy() if found else None,
            fval=samples[0].fval if found else None,
            variables=list(conversion.variables),
            status=_SUCCESS if found else failure,
            samples=samples,
            min_eigen_solver_result=solver_result,
            raw_samples=_raw_samples(conversion.problem, result),
        )
        self.pvsqa = result

    def __str__(self) -> str:
        return f"fval=None, status={self.status.name}" if self.x is None else super().__str__()

    def prettyprint(self) -> str:
        """The stock lines, then the tuned energy beside that of random samples."""
        text = f"no feasible solution\nstatus: {self.status.name}"
        if self.x is not None:
            text = super().prettyprint()
        if self.pvsqa.parameters:  # the exact reference tunes nothing
            energy, baseline = self.pvsqa.energy, self.pvsqa.baseline
            text += f"\nenergy: {energy:.6g} (baseline of random samples: {baseline:.6g})"
        return text

    def __getitem__(self, key: int | str) -> float:
        if self.x is None:
            raise QiskitOptimizationError(f"there is no solution; the status is {self.status.name}")
        return super().__getitem__(key)

    def get_correlations(self) -> Floats:
        """Below the diagonal, how much more often two variables are equal than not."""
        values = np.array([sample.x for sample in self.samples])
        shares = np.array([sample.probability for sample in self.samples])
        correlations = np.zeros((values.shape[1],) * 2)
        for i in range(len(correlations)):
            correlations[i, :i] = shares @ np.where(values[:, :i] == values[:, [i]], 1.0, -1.0)
        return correlations


def _samples(conversion: Conversion, result: Result) -> list[SolutionSample]:
    """The final draw, and with probability 0 any better sample from earlier in the run."""
    bits, shares = result.distribution.samples, result.distribution.probabilities
    if result._sample is not None:
        bits, shares = np.vstack([result._sample, bits]), np.append(0.0, shares)
    decoded = conversion.decoded(bits)
    costs = -decoded.objectives if conversion.maximize else decoded.objectives
    merged: dict[bytes, SolutionSample] = {}  # several bit strings can mean one integer
    for k in np.lexsort((costs, ~decoded.feasible)):
        x, status = decoded.values[k] + 0.0, _SUCCESS if decoded.feasible[k] else _INFEASIBLE
        sample = SolutionSample(x, float(decoded.objectives[k]), 0.0, status)
        merged.setdefault(x.tobytes(), sample).probability += float(shares[k])
    return list(merged.values())


def _raw_samples(problem: Problem, result: Result) -> list[SolutionSample]:
    """The final draw before repair: bits, with cost plus penalty, lowest first."""
    draw = result.raw_distribution
    energies = hamiltonian(problem, row_weights(problem, result.penalty)).energies(draw.samples)
    return [
        SolutionSample(
            draw.samples[k].astype(int),
            float(energies[k]),
            float(draw.probabilities[k]),
            _SUCCESS if draw.feasible[k] else _INFEASIBLE,
        )
        for k in np.argsort(energies, kind="stable")
    ]
