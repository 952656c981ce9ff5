"""What a run returns."""

import os
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import Literal

from pvsqa._arrays import Bits, Floats
from pvsqa._distribution import Distribution
from pvsqa._penalty import Penalty

Status = Literal["feasible", "infeasible", "unknown"]
Stage = Literal["penalty", "settings", "tuning", "final"]


@dataclass(frozen=True)
class HistoryEntry:
    """One point sent to the device.

    Attributes:
        parameters: the schedule's own.
        penalty: A, as a number or as ``{constraint label: number}``.
        energy: E there, or infinity if the service rejected the point.
        stage: ``"penalty"``, ``"settings"``, ``"tuning"`` or ``"final"``.
        settings: device settings under trial, such as a chain strength.
        rejection: the service's reason, if it rejected the point.
    """

    parameters: tuple[float, ...]
    penalty: Penalty
    energy: float
    stage: Stage
    settings: Mapping[str, float] = field(default_factory=dict)
    rejection: str | None = None


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """The outcome of `solve`. Costs and energies are minimised, whatever the model's sense.

    Attributes:
        status: ``"feasible"``, ``"infeasible"`` (proved) or ``"unknown"`` (none found).
        solution: the best feasible sample drawn anywhere in the run, decoded, or ``None``.
        cost: the cost of ``solution``.
        maximize: whether the model was a maximisation.
        distribution: a fresh draw at the tuned parameters, repaired.
        raw_distribution: the same draw before repair.
        parameters: the tuned parameters of the schedule.
        curve: s(t) at those parameters, as `Schedule.curve` gives it.
        penalty: the chosen A, as a number or as ``{constraint label: number}``.
        settings: the chosen device settings, such as a chain strength.
        energy: E on the fresh draw.
        baseline: E of uniformly random samples under the same repair and ``cvar``.
        success_probability: eq. 35 on the exact simulator, else ``None``.
        history: each point sent to the device, the final draw last.
        device: the device's name.
        usage: what the device reported having spent, such as ``qpu_access_time``.
    """

    status: Status
    solution: dict[Hashable, int | float] | None
    cost: float | None
    maximize: bool
    distribution: Distribution
    raw_distribution: Distribution
    parameters: tuple[float, ...]
    curve: Floats
    penalty: Penalty
    settings: Mapping[str, float]
    energy: float
    baseline: float
    success_probability: float | None
    history: tuple[HistoryEntry, ...]
    device: str
    usage: Mapping[str, float]
    _sample: Bits | None  # the bits of the solution

    @property
    def objective(self) -> float | None:
        """The objective of ``solution``, in the model's own sense."""
        return None if self.cost is None else self._in_user_sense(self.cost)

    @property
    def evaluations(self) -> int:
        """How many points were sent to the device."""
        return len(self.history)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the result as JSON. An existing file is replaced only by a complete one."""
        from pvsqa._storage.result_file import save_result

        save_result(self, path)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Result":
        """Read what `save` wrote, in this or any earlier release."""
        from pvsqa._storage.result_file import load_result

        return load_result(path)

    def __repr__(self) -> str:
        objective = "None" if self.objective is None else f"{self.objective:.12g}"
        return (
            f"<Result: {self.status}, objective={objective}, energy={self.energy:.6g}, "
            f"baseline={self.baseline:.6g}, evaluations={self.evaluations}, device={self.device}>"
        )

    def _in_user_sense(self, cost: float) -> float:
        return (-cost if self.maximize else cost) + 0.0
