"""Constraints over bits, in the one normal form that decides feasibility."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pvsqa._arrays import Bits, Flags, Floats
from pvsqa._errors import ModelError

RELATIVE_TOLERANCE = 1e-9
_NOISE = 4 * np.finfo(float).eps
_SMALLEST_RESOLVED = 0.99e-9  # a smaller coefficient that rounding hides is let go
_LARGEST_SCALED = 1e13  # above this, too many fractions would pass for whole numbers


@dataclass(frozen=True, eq=False)
class Rows:
    """A sample ``x`` is feasible exactly when ``lower <= matrix·x <= upper``.

    An ``integral`` row has coprime whole coefficients and whole bounds, so its sums are exact.
    Any other row has a largest coefficient of 1, and its bounds include the tolerance. A side
    that no sample can violate is infinite.

    Attributes:
        least, greatest: the range of each row's sum over all samples.
        unit: what 1 in a row is worth in the model's own units.
        equality: whether the user wrote the row as an equality.
    """

    matrix: sparse.csr_array
    lower: Floats
    upper: Floats
    least: Floats
    greatest: Floats
    unit: Floats
    integral: Flags
    equality: Flags

    @property
    def violable(self) -> Flags:
        """Rows that some sample violates. The others play no part in penalty or repair."""
        return np.isfinite(self.lower) | np.isfinite(self.upper)

    @property
    def impossible(self) -> Flags:
        """Rows whose bounds alone show that no sample satisfies them."""
        return (self.lower > self.upper) | (self.lower > self.greatest) | (self.upper < self.least)

    def sums(self, samples: Bits) -> Floats:
        """Shape ``(reads, rows)``."""
        return (self.matrix @ samples.T).T

    def satisfied(self, samples: Bits) -> Flags:
        """Shape ``(reads, rows)``."""
        sums = self.sums(samples)
        return (self.lower <= sums) & (sums <= self.upper)


def normal_rows(
    matrix: sparse.csr_array,
    lower: Floats,
    upper: Floats,
    shift: Floats,
    labels: Sequence[Hashable],
) -> Rows:
    """Bring ``lower <= shift + matrix·x <= upper`` to normal form."""
    magnitudes = np.abs(matrix.data)
    largest = reduce_rows(np.maximum, matrix, magnitudes, 1.0)
    smallest = reduce_rows(np.minimum, matrix, magnitudes, 1.0)
    total = reduce_rows(np.add, matrix, magnitudes, 0.0)
    factor, integral = _decimal_factors(matrix, largest, total)

    noise = np.where(integral & (factor == 1), 0.0, _NOISE * total)
    for row in np.flatnonzero((noise > smallest / 2) & (smallest >= _SMALLEST_RESOLVED))[:1]:
        raise ModelError(
            f"constraint {labels[row]!r} has coefficients from {smallest[row]:g} to "
            f"{largest[row]:g}, a wider range than double precision can add; rescale or split it"
        )
    tolerance = np.maximum(np.minimum(RELATIVE_TOLERANCE * largest, 1e-3 * smallest), noise)
    tolerance += np.where(shift == np.rint(shift), 0.0, _NOISE * np.abs(shift))

    owner = row_of_entries(matrix)
    whole = np.where(integral[owner], np.rint(matrix.data * factor[owner]), 1).astype(np.int64)
    divisor = np.where(integral, reduce_rows(np.gcd, matrix, np.abs(whole), 1), largest)
    scaled = matrix.copy()
    scaled.data = np.where(integral[owner], whole, matrix.data) / divisor[owner]
    low = (lower - shift - tolerance) * factor / divisor
    high = (upper - shift + tolerance) * factor / divisor
    low, high = np.where(integral, np.ceil(low), low), np.where(integral, np.floor(high), high)
    least = reduce_rows(np.add, scaled, np.minimum(scaled.data, 0), 0.0)
    greatest = reduce_rows(np.add, scaled, np.maximum(scaled.data, 0), 0.0)
    low, high = np.where(low <= least, -np.inf, low), np.where(high >= greatest, np.inf, high)
    return Rows(scaled, low, high, least, greatest, divisor / factor, integral, lower == upper)


def row_of_entries(matrix: sparse.csr_array) -> np.ndarray:
    """The row of each stored entry."""
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))


def reduce_rows(
    operation: np.ufunc, matrix: sparse.csr_array, values: np.ndarray, empty: float
) -> np.ndarray:
    """Reduce one value for each stored entry to one for each row."""
    result = np.full(matrix.shape[0], empty, dtype=values.dtype)
    filled = np.diff(matrix.indptr) > 0
    result[filled] = operation.reduceat(values, matrix.indptr[:-1][filled])
    return result


def _decimal_factors(
    matrix: sparse.csr_array, largest: Floats, total: Floats
) -> tuple[Floats, Flags]:
    """The least power of ten that makes each row whole, and whether there is one."""
    factor = np.ones(matrix.shape[0])
    found = np.zeros(matrix.shape[0], dtype=bool)
    for digits in range(19):
        scaled = matrix.data * 10.0**digits
        allowed = _NOISE * np.abs(scaled) if digits else 0.0
        whole = reduce_rows(np.logical_and, matrix, np.abs(scaled - np.rint(scaled)) <= allowed, 1)
        fits = total * 10.0**digits < 2**53
        if digits:
            fits &= largest * 10.0**digits <= _LARGEST_SCALED
        fresh = whole & fits & ~found
        factor[fresh] = 10.0**digits
        found |= fresh
        if (found | ~fits).all():
            break
    return factor, found
