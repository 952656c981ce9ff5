"""The record of one point."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from pvsqa._penalty import Penalty

Stage = Literal["penalty", "settings", "tuning", "window", "final"]


@dataclass(frozen=True)
class HistoryEntry:
    """One point sent to the device.

    Attributes:
        parameters: the schedule's own.
        penalty: A, as a number or as ``{constraint label: number}``.
        energy: E there under the repair that this stage uses, or infinity if the service
            rejected the point.
        stage: ``"penalty"``, ``"settings"``, ``"tuning"``, ``"window"`` (one draw at the
            reused schedule) or ``"final"``.
        settings: device settings under trial, such as a chain strength.
        rejection: the service's reason, if it rejected the point.
        window: which window was sent, counted from 0, or ``None`` for the whole model.
        best: the cost of the best solution so far, or ``None``.
    """

    parameters: tuple[float, ...]
    penalty: Penalty
    energy: float
    stage: Stage
    settings: Mapping[str, float] = field(default_factory=dict)
    rejection: str | None = None
    window: int | None = None
    best: float | None = field(default=None, compare=False)
