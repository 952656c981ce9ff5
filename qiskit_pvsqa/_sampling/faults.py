"""What an error says about a job."""

import sys
from typing import Any

from qiskit_pvsqa._sampling.inspection import comes_from

_TRANSIENT = (
    ("builtins", "ConnectionError"),
    ("builtins", "TimeoutError"),
    ("socket", "gaierror"),
    ("requests.exceptions", "ConnectionError"),
    ("requests.exceptions", "Timeout"),
    ("requests.exceptions", "ChunkedEncodingError"),
    ("qiskit.providers.exceptions", "JobTimeoutError"),
)
_NO_CONNECTION = (
    ("builtins", "ConnectionRefusedError"),
    ("socket", "gaierror"),
    ("requests.exceptions", "ConnectTimeout"),
    ("urllib3.exceptions", "ConnectTimeoutError"),
)
_REQUEST = ("qiskit_ibm_runtime.api.exceptions", "RequestsApiError")
_TURNED_AWAY = (408, 429, 503, 521, 522)
_PASSING = (*_TURNED_AWAY, -1, 500, 502, 504, 520, 524)  # -1: there was no response


class Faults:
    """Reads errors and their causes, but for the one that the caller is already handling."""

    def __init__(self) -> None:
        self._callers = sys.exception()

    def is_transient(self, error: BaseException) -> bool:
        """Whether the network or the service failed, as opposed to the job itself."""
        if _is_a(error, *_REQUEST):
            return _status(error) in _PASSING
        if _is_a(error, "qiskit_ibm_runtime.exceptions", "IBMError"):
            # It wraps the failed request, mostly with "from None".
            return any(
                (inner is error.__cause__ or _is_a(inner, *_REQUEST)) and self.is_transient(inner)
                for inner in self._chain(error)[1:2]
            )
        return any(_is_a(error, *kind) for kind in _TRANSIENT)

    def may_have_arrived(self, error: BaseException) -> bool:
        """Whether a submission that failed so may have made a job, and only its reply was lost."""
        return self.is_transient(error) and not any(
            _status(link) in _TURNED_AWAY or any(_is_a(link, *kind) for kind in _NO_CONNECTION)
            for link in self._chain(error)
        )

    def is_remote(self, error: BaseException) -> bool:
        """Whether it comes from the client of a web service."""
        return comes_from(error, "requests") or comes_from(error, "qiskit_ibm_runtime")

    def is_missing(self, error: BaseException) -> bool:
        """Whether the service says that it has no such job or result."""
        unknown = _is_a(error, "qiskit_ibm_runtime.exceptions", "RuntimeJobNotFound")
        missing = any(_status(link) in (404, 410) for link in self._chain(error))
        return unknown or missing

    def _chain(self, error: BaseException | None) -> list[BaseException]:
        chain: list[BaseException] = []
        while error is not None and error is not self._callers and error not in chain:
            chain.append(error)
            error = error.__cause__ or error.__context__
        return chain


def status_of(job: Any) -> str:
    """Such as ``"QUEUED"``. A job that cannot say counts as failed."""
    status = job.status() if hasattr(job, "status") else "ERROR"
    return getattr(status, "name", status)


def _status(error: BaseException) -> int | None:
    """The HTTP status."""
    response = getattr(error, "response", None)
    return getattr(error if response is None else response, "status_code", None)


def _is_a(error: BaseException, module: str, name: str) -> bool:
    # A library that is not loaded cannot have raised the error.
    return isinstance(error, getattr(sys.modules.get(module), name, ()))
