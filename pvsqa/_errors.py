"""The exceptions of the public interface, and checks on single options."""

import math
import numbers
from typing import Any


class ModelError(ValueError):
    """A model, file or option that cannot be used. The message names the offender."""


class DeviceError(RuntimeError):
    """A device replied with something unusable, such as no samples."""


class JournalError(ModelError):
    """A journal is damaged, in use, unwritable, or belongs to another run."""


def require_integer(name: str, value: Any, minimum: int, maximum: float = math.inf) -> int:
    """Return ``value`` as an int, or raise an error that names the option."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < minimum:
        raise ModelError(f"{name} must be an integer of at least {minimum}, not {value!r}")
    if int(value) > maximum:
        raise ModelError(f"{name} must be at most {maximum:,}, not {value!r}")
    return int(value)


def require_number(
    name: str, value: Any, *, allow_zero: bool = False, maximum: float = math.inf
) -> float:
    """Return ``value`` as a finite, positive float, or raise an error that names the option."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        number = float(value)
        if (
            math.isfinite(number)
            and number <= maximum
            and (number > 0 or (allow_zero and number == 0))
        ):
            return number
    lowest = "at least 0" if allow_zero else "above 0"
    highest = f" and at most {maximum:g}" if math.isfinite(maximum) else ""
    raise ModelError(f"{name} must be a finite number {lowest}{highest}, not {value!r}")
