"""A stock QAOA or SamplingVQE of either package, run by the core's loop."""

import itertools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import qiskit_algorithms
import qiskit_optimization.minimum_eigensolvers as vendored

from pvsqa._errors import ModelError, require_number
from pvsqa._model.problem import Problem
from pvsqa._penalty import hamiltonian, reported_penalty, row_weights
from pvsqa._result import HistoryEntry, Result
from pvsqa._run.loop import run
from pvsqa._run.options import Options
from pvsqa._run.penalty_estimate import estimated_weights
from pvsqa._run.scoring import Aggregate
from qiskit_pvsqa._ansatz import AnsatzDevice
from qiskit_pvsqa._eigen_results import eigen_result
from qiskit_pvsqa._options import refuse_inapplicable, refuse_repeated, run_seed
from qiskit_pvsqa._samplers import require_sampler
from qiskit_pvsqa._tuner import HostTuner

STOCK_SOLVERS = (vendored.SamplingVQE, qiskit_algorithms.SamplingVQE)  # QAOA is a subclass
_SOLVER_NAMES = {"cvar": "aggregation", "initial_point": "initial_point", "callback": "callback"}


def check_stock(solver: Any, options: Mapping[str, Any]) -> None:
    """Refuse options that the solver has settled already, and parts that cannot be used."""
    name = type(solver).__name__
    refuse_inapplicable(options, ("schedule", "device", "tuner", "executor"), name)
    for option, attribute in _SOLVER_NAMES.items():
        if getattr(solver, attribute) is not None:
            refuse_repeated(options, option, f"{name}'s {attribute}")
    if isinstance(options.get("penalty"), str) and options["penalty"] == "scan":
        raise ModelError(f"penalty 'scan' cannot apply to {name}; give a number, or use PVSQA")
    require_sampler(solver.sampler)
    optimizer = solver.optimizer
    if isinstance(optimizer, type) or not (callable(optimizer) or hasattr(optimizer, "minimize")):
        raise ModelError(f"{name}'s optimizer must be one such as COBYLA(), not {optimizer!r}")


def run_stock(solver: Any, problem: Problem, given: Mapping[str, Any]) -> tuple[Result, Any]:
    """Tune the solver's ansatz on the repaired cost. Returns the core's result and its own."""
    options = Options(**given)
    if isinstance(options.penalty, str):
        options.penalty = reported_penalty(problem, estimated_weights(problem, options.repair))
    ising = hamiltonian(problem, row_weights(problem, options.penalty))
    options.device = device = AnsatzDevice(solver, ising, journaled=options.journal is not None)
    if solver.initial_point is not None:
        options.initial_point = solver.initial_point
    started = {**given, "initial_point": options.initial_point}
    options.tuner = tuner = HostTuner(solver.optimizer, started, device.ansatz)
    if problem.num_variables == 0:
        options.initial_point = None
    options.seed = run_seed(options.seed, solver.sampler)
    if callable(solver.aggregation):
        options.aggregate = _aggregate(solver.aggregation)
    elif solver.aggregation is not None:
        options.cvar = require_number("aggregation", solver.aggregation, maximum=1.0)
    if solver.callback is not None:
        options.callback = _history_callback(solver.callback, device)

    result = run(problem, options)
    from_algorithms = isinstance(solver, qiskit_algorithms.SamplingVQE)
    own = eigen_result(result, tuner, from_algorithms=from_algorithms)
    own.optimal_circuit = device.circuit
    own.optimal_parameters = dict(zip(device.circuit.parameters, result.parameters, strict=True))
    return result, own


def _aggregate(aggregation: Callable[..., Any]) -> Aggregate:
    return lambda values, shares: float(
        np.real(aggregation(list(zip(shares.tolist(), values.tolist(), strict=True))))
    )


def _history_callback(
    callback: Callable[..., Any], device: AnsatzDevice
) -> Callable[[HistoryEntry], None]:
    counter = itertools.count(1)

    def report(entry: HistoryEntry) -> None:
        if entry.stage == "tuning":
            callback(next(counter), list(entry.parameters), entry.energy, dict(device.metadata))

    return report
