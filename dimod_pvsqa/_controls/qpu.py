"""The schedule on a quantum annealer."""

from collections.abc import Mapping
from typing import Any

from dimod_pvsqa._controls.base import PointsControl
from dimod_pvsqa._points import Points
from dimod_pvsqa._qpu import Qpu
from pvsqa._arrays import Floats
from pvsqa._errors import ModelError
from pvsqa._schedules.base import SLACK, Schedule
from pvsqa._schedules.smooth import AnnealerSchedule

_DIGITS = 2  # the service rounds times to 0.01 µs


class QpuControl(PointsControl):
    """Forward anneals within the solver's limits."""

    replaces = ("fast_anneal", "initial_state")

    def __init__(self, options: Mapping[str, Any], qpu: Qpu) -> None:
        super().__init__(options)
        self._qpu = qpu

    def fitted(self, schedule: Schedule | None) -> Schedule:
        if schedule is None:
            schedule = AnnealerSchedule()
            shortest, longest = self._qpu.time_range
            if not shortest < schedule.duration <= longest:
                schedule = AnnealerSchedule(min(10 * shortest, longest))
        if not isinstance(schedule, AnnealerSchedule):
            raise ModelError(
                f"a QPU anneals from s = 0 to s = 1, which {schedule!r} does not; "
                "use AnnealerSchedule"
            )
        self._qpu.require_duration(schedule.duration)
        return schedule._on_qpu(self._qpu.max_slope)

    def points(self, curve: Floats) -> Points:
        ramp, middle, _ = curve[:, 0].tolist()
        end = round(2 * ramp + middle, _DIGITS)
        ramp = max(round(ramp, _DIGITS), 10.0**-_DIGITS)
        turn = round(end - ramp, _DIGITS)
        # Rounded times move the slope limits a little, and parameters carry rounding too.
        reach, span = self._qpu.max_slope * ramp, self._qpu.max_slope * (turn - ramp)
        s1, s2 = curve[1, 1:].tolist()
        falls = s1 > s2 + SLACK
        s1 = min(max(s1, 1 - reach - span, 0.0), reach, 1.0)
        s2 = min(max(s2, 1 - reach, s1 - span if falls else s1, 0.0), s1 + span, 1.0)
        return [[0.0, 0.0], [ramp, s1], [turn, s2], [end, 1.0]]
