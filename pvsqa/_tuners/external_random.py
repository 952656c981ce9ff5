"""Qiskit's optimizers take no seed: those of both packages draw from one global generator."""

import contextlib
import sys
import threading
from collections.abc import Iterator
from contextvars import ContextVar
from typing import Any

import numpy as np

_generator: ContextVar[np.random.Generator | None] = ContextVar("optimizer_generator", default=None)
_switching = threading.Lock()


class _Switch:
    """Stands in for the global generator, and gives each thread's run its own."""

    def __init__(self, holder: Any) -> None:
        self.holder, self.original, self.users = holder, holder._random, 0

    def __getattr__(self, name: str) -> Any:
        generator = _generator.get() or self.original
        if generator is None:
            generator = self.original = np.random.default_rng(self.holder.random_seed)
        return getattr(generator, name)


@contextlib.contextmanager
def as_global_generator(generator: np.random.Generator | None) -> Iterator[None]:
    """Have Qiskit draw from ``generator`` in this thread, or from its own for ``None``."""
    holder = _holder()
    if holder is None:
        yield
        return
    with _switching:
        if not isinstance(holder._random, _Switch):
            holder._random = _Switch(holder)
        switch = holder._random
        switch.users += 1
    token = _generator.set(generator)
    try:
        yield
    finally:
        _generator.reset(token)
        with _switching:
            switch.users -= 1
            if switch.users == 0 and holder._random is switch:
                holder._random = switch.original


def _holder() -> Any:
    """Qiskit's ``algorithm_globals``. If it is not loaded, the optimizer is not Qiskit's."""
    if (vendored := sys.modules.get("qiskit_optimization.utils")) is not None:
        _ = vendored.algorithm_globals.random_seed  # loads the other package, to which it defers
    return getattr(sys.modules.get("qiskit_algorithms.utils"), "algorithm_globals", None)
