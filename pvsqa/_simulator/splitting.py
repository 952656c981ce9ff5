"""Splitting methods, which turn a smooth piece of a schedule into alternating layers."""

import math
from dataclasses import dataclass

import numpy as np

from pvsqa._arrays import Floats
from pvsqa._ising import Ising


@dataclass(frozen=True, eq=False)
class Method:
    """One step is cost, mixer, cost, ..., mixer, cost, for these shares of its length.

    Attributes:
        order: the power of the step length with which the error falls.
        error: the measured constant of `choose_steps`.
        longest: the greatest step, in units of 1/frequency, for which that constant holds.
    """

    cost: Floats
    mixer: Floats
    order: int
    error: float
    longest: float


def _symmetric(cost: list[float], mixer: list[float], *accuracy: float) -> Method:
    order, error, longest = accuracy
    costs = np.array([*cost, 1 - 2 * sum(cost), *cost[::-1]])
    half = [*mixer, 0.5 - sum(mixer)]
    return Method(costs, np.array(half + half[::-1]), int(order), error, longest)


# McLachlan's two-stage method (1995), and S6 and S10 of Blanes and Moan (2002).
METHODS = (
    _symmetric([0.1931833275037836], [], 2, 1e-2, 1.0),
    _symmetric(
        [0.0792036964311957, 0.353172906049774, -0.0420650803577195],
        [0.209515106613362, -0.143851773179818],
        4, 1e-4, 3.0,
    ),
    _symmetric(
        [0.0502627644003922, 0.413514300428344, 0.0450798897943977, -0.188054853819569,
         0.541960678450780],
        [0.148816447901042, -0.132385865767784, 0.067307604692185, 0.432666402578175],
        6, 1e-6, 4.0,
    ),
)  # fmt: skip
TOLERANCE = 1e-4  # in total variation


def frequency(ising: Ising) -> float:
    """The most that one flip can change H, or the mixer's 2 if that is more."""
    sizes = np.abs(ising.couplings.toarray())
    local = np.abs(ising.fields) + sizes.sum(axis=0) + sizes.sum(axis=1)
    return 2 * float(local.max(initial=1.0))


def choose_steps(length: float, duration: float, fastest: float, size: int) -> tuple[Method, int]:
    """The cheapest method and number of steps for a piece. The values of s play no part."""

    def steps(method: Method) -> int:
        reach = (TOLERANCE / method.error) ** (1 / method.order)
        return math.ceil(length * fastest / min(reach, method.longest))

    best = min(METHODS, key=lambda method: steps(method) * len(method.mixer))
    return best, steps(best)
