"""Choosing A with the device: the automatic search, and the paper's scan."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from pvsqa._arrays import Floats
from pvsqa._device import Samples
from pvsqa._distribution import Distribution
from pvsqa._model.problem import Problem
from pvsqa._penalty import parabolas

Score = tuple[bool, float]  # lower is better
AUTO_TRIALS = 12
SCAN_TRIALS = 16
_FEASIBLE_RATE = 0.1
# A row's weight rises above the second violated share and falls below the first. A capacity
# row's penalty pushes even from inside, so its samples should straddle the bound.
_CAPACITY_BAND = (0.4, 0.6)
_OTHER_BAND = (0.02, 0.2)


@dataclass(frozen=True, eq=False)
class Trial:
    """How some row weights fared."""

    weights: Floats
    score: Score
    raw: Samples | None


Attempt = Callable[[Floats], Trial]


def paper_score(distribution: Distribution) -> Score:
    """The paper's rule: a feasible rate of at least 0.1, then the least mean feasible cost."""
    shares = distribution.probabilities[distribution.feasible]
    rate = float(shares.sum())
    if rate < _FEASIBLE_RATE - 1e-12:
        return True, -rate
    return False, float((shares * distribution.costs[distribution.feasible]).sum() / rate)


def automatic_trials(
    problem: Problem, estimate: Floats, attempt: Attempt, count: int
) -> Iterator[Trial]:
    """Try the estimate and A = 0, adapt row by row, then rescale the best. At most ``count``."""
    trials = [attempt(estimate)]
    yield trials[0]
    yield attempt(np.zeros_like(estimate))
    steps = np.full(len(estimate), math.log(2))
    last = np.zeros(len(estimate))
    while len(trials) <= (count - 1) // 2 and (raw := trials[-1].raw) is not None:
        direction = _pressure(problem, raw) * (estimate > 0)
        if not direction.any():
            break
        steps = np.where(direction * last < 0, steps / 2, steps)  # overshot: bisect
        last = np.where(direction != 0, direction, last)
        trials.append(attempt(trials[-1].weights * np.exp(direction * steps)))
        yield trials[-1]
    best = min(trials, key=lambda trial: trial.score)
    yield from _rescalings(best, trials, attempt, count - 1 - len(trials), factor=2.0)


def scan_trials(estimate: Floats, attempt: Attempt, count: int) -> Iterator[Trial]:
    """One A for all rows: 0, a geometric range around the estimate, then finer steps."""
    uniform = np.median(estimate[estimate > 0]) * (estimate > 0)
    yield attempt(0 * uniform)
    trials = []
    for exponent in (0, 1, -1, 2, -2, 3, -3, 4, 5)[: count - 1]:
        trials.append(attempt(uniform * 2.0**exponent))
        yield trials[-1]
    best = min(trials, key=lambda trial: trial.score)
    yield from _rescalings(best, trials, attempt, count - 1 - len(trials), factor=2**0.5)


def _rescalings(
    best: Trial, tried: list[Trial], attempt: Attempt, count: int, factor: float
) -> Iterator[Trial]:
    """A pattern search on one common factor."""
    tried = list(tried)
    limit = len(tried) + count
    while len(tried) < limit and factor > 1.02:
        for weights in (best.weights / factor, best.weights * factor):
            if len(tried) == limit or any(np.allclose(weights, t.weights, atol=0) for t in tried):
                continue
            tried.append(attempt(weights))
            yield tried[-1]
            if tried[-1].score < best.score:
                best = tried[-1]
                break
        else:
            factor **= 0.5


def _pressure(problem: Problem, raw: Samples) -> Floats:
    """+1 for each row that the raw samples violate too often, -1 for one they hardly do."""
    violated = (raw.counts[:, None] * ~problem._rows.satisfied(raw.bits)).sum(axis=0)
    violated /= raw.counts.sum()
    capacity = problem._derive(parabolas).capacity
    low, high = np.where(capacity[:, None], _CAPACITY_BAND, _OTHER_BAND).T
    return (violated > high).astype(float) - (violated < low)
