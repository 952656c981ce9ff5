"""Constrained binary optimization on quantum samplers: repair every sample, tune on the result."""

from pvsqa._check import check
from pvsqa._device import Device, Rejection, Samples
from pvsqa._distribution import Distribution
from pvsqa._errors import DeviceError, ModelError
from pvsqa._ising import Ising
from pvsqa._model.problem import Problem
from pvsqa._objective import Objective
from pvsqa._readers.files import read
from pvsqa._readers.objects import as_problem
from pvsqa._repair.greedy import GreedyRepair
from pvsqa._repair.search import SearchRepair
from pvsqa._result import HistoryEntry, Result
from pvsqa._run.sweep import SweepError
from pvsqa._schedules.base import Schedule
from pvsqa._schedules.qaoa import QAOASchedule
from pvsqa._schedules.smooth import AnnealerSchedule, ContinuousSchedule, LinearSchedule
from pvsqa._simulator.device import Simulator
from pvsqa._solve import solve, solve_many
from pvsqa._version import __version__

__all__ = [
    "AnnealerSchedule",
    "ContinuousSchedule",
    "Device",
    "DeviceError",
    "Distribution",
    "GreedyRepair",
    "HistoryEntry",
    "Ising",
    "LinearSchedule",
    "ModelError",
    "Objective",
    "Problem",
    "QAOASchedule",
    "Rejection",
    "Result",
    "Samples",
    "Schedule",
    "SearchRepair",
    "Simulator",
    "SweepError",
    "__version__",
    "as_problem",
    "check",
    "read",
    "solve",
    "solve_many",
]
