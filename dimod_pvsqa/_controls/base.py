"""What the device asks of a control, and the controls that need no translation."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import dimod
import numpy as np

from dimod_pvsqa._points import Points, points_of
from pvsqa._arrays import Floats
from pvsqa._errors import ModelError
from pvsqa._schedules.base import Schedule
from pvsqa._schedules.smooth import AnnealerSchedule


@dataclass(frozen=True)
class ChildSchedule(Schedule):
    """Whatever the child does when left alone. It has no parameters."""

    @property
    def num_parameters(self) -> int:
        return 0

    def _curve(self, parameters: Floats) -> Floats:
        return np.empty((0, 3))

    def _start(self) -> Floats:
        return np.empty(0)


class Control:
    """Leaves the schedule to the child.

    Attributes:
        consumes: the child's options that go into the translation, and not to the child.
    """

    consumes: ClassVar[tuple[str, ...]] = ()

    def fitted(self, schedule: Schedule | None) -> Schedule:
        """The schedule to tune, given the user's."""
        if schedule is not None:
            raise ModelError(f"{schedule!r} cannot reach a child that has no schedule control")
        return ChildSchedule()

    def calibration(self, bqm: dimod.BinaryQuadraticModel) -> Any:
        """What `arguments` needs to know of a spin model. It is worked out once for each."""
        return None

    def arguments(self, curve: Floats, calibration: Any) -> dict[str, Any]:
        """The keywords that make the child follow ``curve``."""
        return {}

    def points(self, curve: Floats) -> Points:
        """``curve`` as an ``anneal_schedule``."""
        return points_of(curve)


class ScheduleControl(Control):
    """Sets the schedule.

    Attributes:
        replaces: the child's own ways to set it, which the user may therefore not use.
    """

    replaces: ClassVar[tuple[str, ...]] = ()

    def __init__(self, options: Mapping[str, Any]) -> None:
        for name in ("anneal_schedule", "annealing_time", *self.replaces):
            if options.get(name, False) is not False:
                raise ModelError(
                    f"{name} cannot be set while the schedule is tuned; use schedule= and "
                    "initial_point=, or RepairComposite to keep a schedule of your own"
                )

    def fitted(self, schedule: Schedule | None) -> Schedule:
        return AnnealerSchedule() if schedule is None else schedule


class PointsControl(ScheduleControl):
    """For a child that takes ``anneal_schedule``."""

    def arguments(self, curve: Floats, calibration: None) -> dict[str, Any]:
        return {"anneal_schedule": self.points(curve)}
