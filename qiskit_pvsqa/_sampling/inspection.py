"""What can be learnt about a sampler primitive, whose interface promises only ``run``."""

from typing import Any

from qiskit.primitives import BaseSamplerV1, BaseSamplerV2
from qiskit.providers import BackendV2

from pvsqa import ModelError


def require_sampler(sampler: Any, *, allow_v1: bool = True) -> None:
    """Refuse what is not a sampler primitive."""
    refused = type | BackendV2 if allow_v1 else type | BackendV2 | BaseSamplerV1
    if isinstance(sampler, refused) or not hasattr(sampler, "run"):
        raise ModelError(
            f"sampler must be a SamplerV2, such as StatevectorSampler(), not {sampler!r}"
        )


def innermost(sampler: Any) -> Any:
    """The sampler inside any wrappers."""
    seen = [sampler]
    for outer in seen:
        held = getattr(outer, "__dict__", {}).values()
        seen += [s for s in held if isinstance(s, BaseSamplerV2) and s not in seen][:1]
    return seen[-1]


def backend_of(sampler: Any) -> BackendV2 | None:
    """The backend that runs the sampler's circuits, if it has one."""
    backend = getattr(sampler, "backend", None) or getattr(sampler, "_backend", None)
    if callable(backend):
        backend = backend()
    return backend if isinstance(backend, BackendV2) else None


def service_of(sampler: Any) -> Any:
    """The user's service, if it can fetch a job by its id."""
    inner = innermost(sampler)
    for holder in (sampler, inner, getattr(inner, "mode", None), backend_of(inner)):
        for name in ("service", "_service"):
            service = getattr(holder, name, None)
            if callable(getattr(service, "job", None)):
                return service
    return None


def option_group(sampler: Any, name: str) -> Any:
    """``sampler.options.<name>``, or ``None``."""
    return getattr(getattr(sampler, "options", None), name, None)


def twirls_gates(sampler: Any) -> bool:
    """Whether it is set to twirl gates, which it cannot do for a fractional one."""
    return getattr(option_group(innermost(sampler), "twirling"), "enable_gates", None) is True


def comes_from(instance: Any, package: str) -> bool:
    """Whether its class is, or extends, one of ``package``, which need not be installed."""
    return any(kind.__module__.partition(".")[0] == package for kind in type(instance).__mro__)


def is_simulator(backend: BackendV2 | None) -> bool:
    """IBM's real backends list a simulator's options too, but must not be sent a seed."""
    if backend is None or any(kind.__name__ == "IBMBackend" for kind in type(backend).__mro__):
        return False
    return hasattr(backend.options, "seed_simulator")
