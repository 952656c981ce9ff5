"""The cost phase as a product of three small tables, which is cheaper than a sine for each state.

The tables are those of a `Diagonal`, and their phases are laid out as in a state.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from pvsqa._simulator.lanes import WIDTH, Index, Lanes, Memory, vectorised

Complex = tuple[Lanes, Lanes]
_TERMS = 8  # of each polynomial, for an error near 1e-15
_ABREAST = 2  # groups, whose polynomials hide each other's latency


@vectorised
def store_phases(phases: Memory, energies: Memory, count: Index, turns: Lanes) -> None:
    """``exp(2πi·turns·energy)``. Worked out in single precision, it would make the norm drift."""
    for first in count.in_steps(_ABREAST * WIDTH):
        angles = [energies[first + WIDTH * k] * turns for k in range(_ABREAST)]
        rests = [angle - angle.rounded() for angle in angles]
        folded = [-abs(rest) + 0.25 for rest in rests]  # to a quarter turn, without a branch
        squares = [angle * angle for angle in folded]
        sines, cosines = _polynomial(_sine_over_angle, squares), _polynomial(_cosine, squares)
        for k in range(_ABREAST):
            group = phases + (first + WIDTH * k) * 2
            group[0], group[WIDTH] = sines[k] * folded[k], cosines[k].with_sign_of(rests[k])


def table_entries(state: Index, split: tuple[Index, ...]) -> list[Index]:
    """Where a basis state is found in the three tables, given `Diagonal.split`."""
    low, inner, by_low, by_middle = split
    high, above_low = state >> inner, state >> low
    lows = state - (above_low << low)
    return [state - (high << inner), by_low + (high << low) + lows, by_middle + above_low]


def product(left: Complex, right: Complex) -> Complex:
    """Of two complex numbers."""
    (real, imaginary), (cosine, sine) = left, right
    return real.times_plus(cosine, -imaginary * sine), real.times_plus(sine, imaginary * cosine)


def _sine_over_angle(square: Any) -> Any:
    return 2 * np.pi * np.sinc(2 * np.sqrt(square))


def _cosine(square: Any) -> Any:
    return np.cos(2 * np.pi * np.sqrt(square))


def _polynomial(function: Callable[..., Any], points: list[Lanes]) -> list[Lanes]:
    """``function`` between 0 and 1/16, by Horner's rule on all points abreast."""
    fit = np.polynomial.Chebyshev.interpolate(function, _TERMS - 1, domain=[0, 1 / 16])
    highest, second, *others = fit.convert(kind=np.polynomial.Polynomial).coef[::-1].tolist()
    values = [point.times_plus(highest, second) for point in points]
    for term in others:
        values = [value.times_plus(at, term) for value, at in zip(values, points, strict=True)]
    return values
