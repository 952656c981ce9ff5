"""Checks and wording that the two text formats share."""

import math
import reprlib

from pvsqa._errors import ModelError
from pvsqa._limits import MAX_COEFFICIENT
from pvsqa._readers.files.highs import INFINITY

_SHORT = reprlib.Repr()
_SHORT.maxstring = 80


class TextError(ModelError):
    """A fault in the text, which its normaliser will report with the line's number."""


def quoted(text: str) -> str:
    """A piece of the file for a message: short, and with no control characters."""
    return _SHORT.repr(text)


def unsupported(feature: str) -> TextError:
    """The refusal of something that the format allows, but the method does not."""
    return TextError(f"the model has {feature}, which are not supported")


def usable(coefficient: float) -> float:
    """``coefficient``, if it is within the limit."""
    if not abs(coefficient) <= MAX_COEFFICIENT:
        raise TextError(
            f"the coefficient {coefficient:g} must be finite and within ±{MAX_COEFFICIENT:g}"
        )
    return coefficient


def sides(what: str, sense: str, value: float) -> tuple[float, float]:
    """The lower and upper side of ``what sense value``, for sense ``<=``, ``>=`` or ``=``."""
    if abs(value) >= INFINITY:
        value = math.copysign(math.inf, value)
    lower, upper = -math.inf if sense == "<=" else value, math.inf if sense == ">=" else value
    if lower == math.inf or upper == -math.inf:
        raise TextError(f"{quoted(what)} cannot be {sense} {value}")
    return lower, upper
