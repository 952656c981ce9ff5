"""The core's refusals, raised as the host's exception."""

from collections.abc import Iterator
from contextlib import contextmanager

from qiskit_optimization import QiskitOptimizationError

from pvsqa import ModelError


class Refusal(QiskitOptimizationError, ModelError):
    """Bad input. Handlers written for either library catch it."""

    def __str__(self) -> str:
        return self.message  # Qiskit's own escapes the quotes around every name


class KeywordRefusal(Refusal, TypeError):
    """An unknown option, which is also what Python raises for one."""


@contextmanager
def host_errors() -> Iterator[None]:
    """Raise each `ModelError` as a `Refusal` that keeps its ``partial_result`` and notes."""
    try:
        yield
    except Refusal:
        raise
    except ModelError as error:
        refusal = (KeywordRefusal if isinstance(error, TypeError) else Refusal)(str(error))
        refusal.__dict__.update(vars(error))
        raise refusal from error
