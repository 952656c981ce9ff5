"""What can be learnt about a sampler primitive, whose interface promises only ``run``."""

import copy
import functools
import numbers
import threading
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from qiskit.primitives import BaseSamplerV1, BaseSamplerV2, StatevectorSampler
from qiskit.providers import BackendV2

from pvsqa._errors import ModelError

_USUAL_SHOTS = 1024
_SHOTS_PER_JOB = 5_000_000  # IBM's cap on circuits times shots, which no backend reports
_seed_locks: "weakref.WeakKeyDictionary[Any, threading.RLock]" = weakref.WeakKeyDictionary()


def require_sampler(sampler: Any) -> None:
    """Refuse what is not a V2 sampler primitive."""
    if isinstance(sampler, type | BackendV2 | BaseSamplerV1) or not hasattr(sampler, "run"):
        raise ModelError(
            f"sampler must be a SamplerV2, such as StatevectorSampler(), not {sampler!r}"
        )


def backend_of(sampler: Any) -> BackendV2 | None:
    """The backend that runs the sampler's circuits, if it has one."""
    backend = getattr(sampler, "backend", None) or getattr(sampler, "_backend", None)
    if callable(backend):
        backend = backend()
    return backend if isinstance(backend, BackendV2) else None


def sampler_name(sampler: Any) -> str:
    """Such as ``"Sampler on fake_manila"``."""
    backend = backend_of(_innermost(sampler))
    return type(sampler).__name__ + ("" if backend is None else f" on {backend.name}")


def default_shots(sampler: Any) -> int:
    """The shots of a circuit for which none are given."""
    sampler = _innermost(sampler)
    for holder in (sampler, getattr(sampler, "options", None)):
        if isinstance(shots := getattr(holder, "default_shots", None), numbers.Integral):
            return int(shots)
    return _USUAL_SHOTS


def points_per_job(sampler: Any, shots: int) -> int:
    """How many points one job may hold.

    Raises:
        ModelError: if the backend would refuse even one.
    """
    backend: Any = backend_of(_innermost(sampler))
    configuration = backend.configuration() if hasattr(backend, "configuration") else None
    most_shots = getattr(configuration, "max_shots", None)
    if backend is not None and most_shots and shots > most_shots:
        raise ModelError(f"shots is {shots:,}, but {backend.name} allows at most {most_shots:,}")
    points = max(1, _SHOTS_PER_JOB // shots)
    return min(points, getattr(backend, "max_circuits", None) or points)


def own_seed(sampler: Any) -> int | None:
    """The seed that the user gave a simulating sampler. A generator is read but not advanced."""
    sampler = _innermost(sampler)
    slot = _seed_slot(sampler)
    seed = None if slot is None else getattr(*slot)
    if isinstance(seed, np.random.Generator):
        return int(copy.deepcopy(seed).integers(2**31))
    if slot is not None and seed is None:  # Aer takes a seed in two more places
        run_options = getattr(getattr(sampler, "options", None), "run_options", None) or {}
        backend_options = getattr(backend_of(sampler), "options", None)
        seed = run_options.get("seed_simulator", getattr(backend_options, "seed_simulator", None))
    return abs(int(seed)) if isinstance(seed, numbers.Integral) else None


@contextmanager
def reseeded(sampler: Any, seed: int) -> Iterator[None]:
    """Give a simulating sampler ``seed`` for one job, and then its own back.

    Under a fixed seed every job replays one random stream, so a tuner fits that noise and the
    final draw repeats the lucky one. A copy of the sampler would not do: wrappers and subclasses
    keep state that must outlive the job.
    """
    sampler = _innermost(sampler)
    slot = _seed_slot(sampler)
    if slot is None:
        yield
        return
    with _seed_locks.setdefault(sampler, threading.RLock()):
        original = getattr(*slot)
        # This class restarts an integer seed for each point of a job.
        restarts = isinstance(sampler, StatevectorSampler)
        setattr(*slot, np.random.default_rng(seed) if restarts else seed)
        try:
            yield
        finally:
            setattr(*slot, original)


def _innermost(sampler: Any) -> Any:
    """The sampler inside any wrappers."""
    seen = [sampler]
    for outer in seen:
        held = getattr(outer, "__dict__", {}).values()
        seen += [s for s in held if isinstance(s, BaseSamplerV2) and s not in seen][:1]
    return seen[-1]


def _seed_slot(sampler: Any) -> tuple[Any, str] | None:
    """The object and attribute that hold the seed of a sampler known to simulate."""
    families = {kind.__module__.partition(".")[0] for kind in type(sampler).__mro__}
    if isinstance(sampler, StatevectorSampler) or "qiskit_aer" in families:
        return sampler, "_seed"
    backend = backend_of(sampler)
    if backend is None or not _simulates(backend):
        return None
    for path in (["options", "simulator"], ["options"]):
        holder = functools.reduce(lambda owner, name: getattr(owner, name, None), path, sampler)
        if hasattr(holder, "seed_simulator"):
            return holder, "seed_simulator"
    return None


def _simulates(backend: BackendV2) -> bool:
    """IBM's real backends list a simulator's options too, but must not be sent a seed."""
    is_remote = any(kind.__name__ == "IBMBackend" for kind in type(backend).__mro__)
    return not is_remote and hasattr(backend.options, "seed_simulator")
