"""Linear rows that say the same as a quadratic constraint, with no new variable."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pvsqa._limits import MAX_LISTED_BITS
from pvsqa._model.polynomial import Cube, Polynomial, covering_cubes
from pvsqa._model.rows import excess
from pvsqa._model.source import Softness

_SLIGHT = 1e-12  # of the largest weight


class LinearRow(NamedTuple):
    """``Σ coefficient·bit <= upper``. A soft one costs ``price`` for each unit beyond."""

    terms: tuple[tuple[int, float], ...]
    upper: float
    price: float = 0.0


_ALWAYS_MET = LinearRow((), 0.0)


def hard_equivalent(left: Polynomial, lower: float, upper: float) -> list[LinearRow] | None:
    """At least one row, which together hold exactly when ``lower <= left <= upper``; or None."""
    for room, cubes in _one_sided_forms(left, lower, upper):
        slight = _SLIGHT * max(cubes.values(), default=1.0)
        rest = {cube: weight for cube, weight in cubes.items() if weight <= room + slight}
        rows = [_avoiding(cube) for cube in cubes if cube not in rest]
        if room < -slight:
            return [_avoiding(())]
        if sum(rest.values()) <= room + slight:
            return rows or [_ALWAYS_MET]
        if all(len(cube) == 1 for cube in rest):
            terms = tuple((bit, weight if on else -weight) for ((bit, on),), weight in rest.items())
            return [*rows, LinearRow(terms, room + sum(min(c, 0.0) for _, c in terms))]
    if left.size > MAX_LISTED_BITS:
        return None
    forbidden = excess(left.table(), lower, upper) > 0
    return [_avoiding(cube) for cube in covering_cubes(forbidden, overlap=True)] or [_ALWAYS_MET]


def soft_equivalent(
    left: Polynomial, lower: float, upper: float, softness: Softness, tolerance: float
) -> list[LinearRow] | None:
    """Rows whose prices add up to the constraint's, and that all hold when it does; or None."""
    for room, cubes in _one_sided_forms(left, lower, upper):
        if sum(cubes.values()) <= room + tolerance:
            return [_ALWAYS_MET]
        if room <= tolerance and not softness.squared:  # the violation is linear in the cubes
            prices = {**cubes, (): -room} if room < -tolerance else cubes
            return [_avoiding(cube, softness.weight * price) for cube, price in prices.items()]
    if left.size > MAX_LISTED_BITS:
        return None
    violations = excess(left.table(), lower, upper)
    return [
        _avoiding(cube, softness.weight * level ** (2 if softness.squared else 1))
        for level in np.unique(violations[violations > tolerance]).tolist()
        for cube in covering_cubes(violations == level, overlap=False)
    ] or [_ALWAYS_MET]


def _one_sided_forms(
    left: Polynomial, lower: float, upper: float
) -> Iterator[tuple[float, dict[Cube, float]]]:
    """The constraint as "the weights of a state's cubes add up to at most this much"."""
    for thorough in (False, True) if left.size > MAX_LISTED_BITS else (False,):
        for side, low, high in ((left, lower, upper), (-left, -upper, -lower)):
            floor, cubes = side.as_products(thorough)
            if low - _SLIGHT * max(cubes.values(), default=1.0) <= floor:
                yield high - floor, cubes


def _avoiding(cube: Cube, price: float = 0.0) -> LinearRow:
    """The row that only the states of ``cube`` violate, and those by 1."""
    terms = tuple((bit, 1.0 if value else -1.0) for bit, value in cube)
    return LinearRow(terms, sum(value for _, value in cube) - 1.0, price)
