"""What the device asks of a control, and the controls that need no translation."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import dimod
import numpy as np

from pvsqa._arrays import Floats
from pvsqa._errors import ModelError
from pvsqa._schedules.base import Schedule
from pvsqa._schedules.smooth import AnnealerSchedule

Points = list[list[float]]  # Ocean's form of s(t): [[time, s], ...]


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
    """Leaves the schedule to the child. Subclasses set it.

    Attributes:
        replaces: the child's options that the schedule takes the place of.
        consumes: the child's options that go into the translation, and not to the child.
    """

    replaces: ClassVar[tuple[str, ...]] = ()
    consumes: ClassVar[tuple[str, ...]] = ()

    def __init__(self, options: Mapping[str, Any]) -> None:
        for name in (*self.replaces, "anneal_schedule", "annealing_time") if self.replaces else ():
            if name in options:
                raise ModelError(
                    f"{name} cannot be set while the schedule is tuned. Use schedule= and "
                    "initial_point=, or RepairComposite to keep a schedule of your own"
                )

    def fitted(self, schedule: Schedule | None) -> Schedule:
        """The schedule to tune, given the user's."""
        if not self.replaces:
            if schedule is not None:
                raise ModelError(f"schedule={schedule!r} has no way to reach this child")
            return ChildSchedule()
        return AnnealerSchedule() if schedule is None else schedule

    def scale(self, bqm: dimod.BinaryQuadraticModel) -> Any:
        """What `arguments` needs to know of a spin model. It is worked out once for each."""
        return None

    def arguments(self, curve: Floats, scale: Any) -> dict[str, Any]:
        """The keywords that make the child follow ``curve``."""
        return {}

    def points(self, curve: Floats) -> Points:
        """``curve`` as its corners. A jump is two points at one time."""
        points, time = [], 0.0
        for length, first, last in curve.clip(min=0).tolist():
            if not points or points[-1][1] != min(first, 1.0):
                points.append([time, min(first, 1.0)])
            time += length
            points.append([time, min(last, 1.0)])
        return points


class PointsControl(Control):
    """For a child that takes ``anneal_schedule``."""

    replaces: ClassVar[tuple[str, ...]] = ("anneal_schedule", "annealing_time")

    def arguments(self, curve: Floats, scale: Any) -> dict[str, Any]:
        return {"anneal_schedule": self.points(curve)}
