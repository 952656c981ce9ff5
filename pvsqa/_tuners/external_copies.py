"""Working copies of the user's objects, which Qiskit's own classes change as they run."""

import copy
from typing import Any, TypeVar

Original = TypeVar("Original")


def working_copy(original: Original) -> Original:
    """A copy that shares only callables with ``original``.

    A deep copy would also copy the owner of a bound callback, and what it records would be lost.
    """
    duplicate = copy.copy(original)
    if hasattr(duplicate, "__dict__"):
        vars(duplicate).update(_unshared(vars(duplicate)))
    return duplicate


def _unshared(value: Any) -> Any:
    if callable(value):
        return value
    if type(value) is dict:
        return {key: _unshared(item) for key, item in value.items()}
    if type(value) in (list, tuple):
        return type(value)(_unshared(item) for item in value)
    try:
        return copy.deepcopy(value)
    except (TypeError, copy.Error):  # an open file, a lock, a running generator
        return value
