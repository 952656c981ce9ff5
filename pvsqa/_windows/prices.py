"""The relaxations that price a problem's flips."""

from pvsqa import _highs
from pvsqa._arrays import Floats
from pvsqa._model.problem import Problem

RELAXATION_WORK = 2.5e9


def relaxation_at(problem: Problem, slope: Floats) -> _highs.Relaxation:
    """The relaxation of a problem whose objective is replaced by ``slope``."""
    return _highs.relax(_highs.program_of(problem, slope), RELAXATION_WORK)


def linear_relaxation(problem: Problem) -> _highs.Relaxation:
    """That of a linear problem, which is kept unless the clock cut it short."""
    relaxation = problem._derived.get(linear_relaxation) or relaxation_at(problem, problem._linear)
    if relaxation.finished or relaxation.work >= RELAXATION_WORK:
        problem._derived[linear_relaxation] = relaxation
    return relaxation
