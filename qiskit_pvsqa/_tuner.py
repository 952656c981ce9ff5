"""A Qiskit optimizer as the loop's tuner: left unchanged, and repeatable when the run is."""

import logging
import time
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import qiskit_algorithms.optimizers
import qiskit_optimization.optimizers
from qiskit.circuit import QuantumCircuit
from qiskit_algorithms.utils import algorithm_globals, validate_bounds, validate_initial_point

from pvsqa._arrays import Floats
from pvsqa._repair.choice import callable_name
from pvsqa._tuners.external import current_stream
from pvsqa._tuners.external_random import as_global_generator
from pvsqa._tuners.search import StopTuning
from qiskit_pvsqa._copies import working_copy

_SPSA = (qiskit_algorithms.optimizers.SPSA, qiskit_optimization.optimizers.SPSA)
_SPSA_GROUP = 50  # the points that the stock solvers let SPSA evaluate at once
_log = logging.getLogger("pvsqa")


class HostTuner:
    """Calls the user's optimizer as a stock solver would.

    Args:
        optimizer: an object with ``minimize``, or such a function.
        options: the user's options for the run.
        ansatz: a circuit whose bounds hold, and within which a missing start is drawn.

    Attributes:
        outcome: what the optimizer returned, or ``None`` if it was stopped.
        seconds: how long it ran.
    """

    def __init__(
        self, optimizer: Any, options: Mapping[str, Any], ansatz: QuantumCircuit | None = None
    ) -> None:
        self._optimizer, self._ansatz = optimizer, ansatz
        self._seeded = options.get("seed") is not None
        self._journaled = options.get("journal") is not None
        self._start_given = options.get("initial_point") is not None
        self._global_seed = None if self._seeded else algorithm_globals.random_seed
        self.outcome: Any = None
        self.seconds = 0.0
        settings = _plain_settings(optimizer)
        if self._global_seed is not None:
            settings.append(f"random_seed={self._global_seed}")
        self.__qualname__ = f"{callable_name(optimizer)}({', '.join(settings)})"  # for the journal

    def __call__(self, *, fun: Callable[..., Any], x0: Floats, jac: None, bounds: Any) -> Any:
        started, fun = time.perf_counter(), _stopping_at_nan(fun)
        try:
            with as_global_generator(self._generator()):
                if self._ansatz is not None:
                    bounds = validate_bounds(self._ansatz)
                    x0 = x0 if self._start_given else validate_initial_point(None, self._ansatz)
                if hasattr(self._optimizer, "minimize"):
                    self.outcome = self._minimize(fun, x0, bounds)
                else:
                    self.outcome = self._optimizer(fun=fun, x0=x0, jac=jac, bounds=bounds)
        finally:
            self.seconds += time.perf_counter() - started
        return self.outcome

    def _minimize(self, fun: Callable[..., Any], x0: Floats, bounds: Any) -> Any:
        optimizer = working_copy(self._optimizer)
        if not isinstance(optimizer, _SPSA):
            return optimizer.minimize(fun=fun, x0=x0, bounds=bounds)
        if optimizer._max_evals_grouped is None:
            optimizer.set_max_evals_grouped(_SPSA_GROUP)
        with np.errstate(divide="ignore", invalid="ignore"):  # see _stopping_at_nan
            return optimizer.minimize(fun=fun, x0=x0, bounds=bounds)

    def _generator(self) -> np.random.Generator | None:
        """The source of the optimizer's randomness, or ``None`` for the user's global one."""
        if self._global_seed is not None:
            # A resumed run must draw the same numbers, wherever the global stream has got to.
            return np.random.default_rng(self._global_seed) if self._journaled else None
        return current_stream() if self._seeded or self._journaled else np.random.default_rng()


def _stopping_at_nan(fun: Callable[..., Any]) -> Callable[..., Any]:
    """End the tuning at the best point so far if the optimizer loses its way.

    On a small model the repair often turns every sample into the optimum. The objective is then
    constant, and SPSA calibrates its step by dividing by a slope of zero.
    """

    def guarded(points: Floats) -> Any:
        if not np.isfinite(points).all():
            _log.warning("tuning ends early: the optimizer cannot go on, as on a flat objective")
            raise StopTuning
        return fun(points)

    return guarded


def _plain_settings(optimizer: Any) -> list[str]:
    try:
        settings = dict(working_copy(optimizer).settings)
    except (AttributeError, NotImplementedError, TypeError):
        return []
    settings |= settings.pop("options", None) or {}
    return [f"{k}={v!r}" for k, v in sorted(settings.items()) if isinstance(v, int | float | str)]
