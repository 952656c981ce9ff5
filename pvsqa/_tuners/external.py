"""A Qiskit optimizer, or any function with the signature of its ``minimize``."""

import copy
from contextvars import ContextVar
from typing import Any

import numpy as np

from pvsqa._arrays import Floats
from pvsqa._errors import ModelError
from pvsqa._tuners.search import Search

_stream: ContextVar[np.random.Generator] = ContextVar("tuner_stream")


def current_stream() -> np.random.Generator:
    """Inside a callable tuner: the run's own generator, the same when a journal is resumed."""
    return _stream.get()


def external(optimizer: Any, search: Search) -> Floats:
    """Run ``optimizer`` on the box. Several points laid end to end go as one batch."""
    size = len(search.box)

    def values(points: Floats) -> float | Floats:
        found = search.evaluate(np.reshape(points, (-1, size)))
        return float(found[0]) if len(found) == 1 else found

    # Optimizers keep state on themselves, and the user's must not change.
    minimize = copy.copy(optimizer).minimize if hasattr(optimizer, "minimize") else optimizer
    bounds = [tuple(None if np.isinf(end) else end for end in ends) for ends in search.box.tolist()]
    token = _stream.set(search.rng)
    try:
        outcome = minimize(fun=values, x0=search.starts[0].copy(), jac=None, bounds=bounds)
    finally:
        _stream.reset(token)
    point = np.asarray(getattr(outcome, "x", outcome))
    if point.shape != (size,) or point.dtype.kind not in "fiu" or not np.isfinite(point).all():
        raise ModelError(f"tuner must return a result whose x has {size} numbers, not {outcome!r}")
    return point
