"""Which failures of a sampler are worth another try."""

import sys
from typing import Any

_TRANSIENT = (
    ("builtins", "ConnectionError"),
    ("builtins", "TimeoutError"),
    ("requests.exceptions", "ConnectionError"),
    ("requests.exceptions", "Timeout"),
    ("requests.exceptions", "ChunkedEncodingError"),
    ("qiskit.providers.exceptions", "JobTimeoutError"),
)
_PASSING_STATUSES = (-1, 408, 429, 500, 502, 503, 504)  # -1: there was no response


def is_transient(error: BaseException | None) -> bool:
    """Whether the network or the service failed, as opposed to the job itself."""
    if error is None:
        return False
    if _is_a(error, "qiskit_ibm_runtime.api.exceptions", "RequestsApiError"):
        return getattr(error, "status_code", None) in _PASSING_STATUSES
    if _is_a(error, "qiskit_ibm_runtime.exceptions", "IBMError"):
        return is_transient(error.__cause__ or error.__context__)  # it wraps the failed request
    return any(_is_a(error, module, name) for module, name in _TRANSIENT)


def can_still_answer(job: Any) -> bool:
    """Whether a job whose result could not be read is itself unharmed."""
    if not hasattr(job, "status"):
        return False
    status = job.status()
    return getattr(status, "name", status) not in ("ERROR", "CANCELLED")


def _is_a(error: BaseException, module: str, name: str) -> bool:
    # A library that is not loaded cannot have raised the error.
    return isinstance(error, getattr(sys.modules.get(module), name, ()))
