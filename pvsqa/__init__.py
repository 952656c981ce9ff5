"""Constrained binary optimization on quantum samplers."""

from pvsqa._errors import ModelError
from pvsqa._model.problem import Problem
from pvsqa._readers.objects import as_problem
from pvsqa._schedules.qaoa import QAOASchedule
from pvsqa._schedules.smooth import AnnealerSchedule, ContinuousSchedule, LinearSchedule

__all__ = [
    "AnnealerSchedule",
    "ContinuousSchedule",
    "LinearSchedule",
    "ModelError",
    "Problem",
    "QAOASchedule",
    "as_problem",
]
