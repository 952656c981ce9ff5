"""What the solve loop asks of a device."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from pvsqa._arrays import Bits, Floats
from pvsqa._ising import Ising
from pvsqa._schedules.base import Schedule
from pvsqa._schedules.smooth import AnnealerSchedule


@dataclass(frozen=True, eq=False)
class Samples:
    """A device's raw answer for one point.

    Attributes:
        bits: shape ``(k, n)``, of 0 and 1, in the Hamiltonian's variable order.
        counts: how often each row was read.
        usage: amounts to add up over the run, such as ``{"qpu_access_time": 15e3}``.
    """

    bits: Bits
    counts: Floats
    usage: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class Rejection:
    """A service's refusal of one point. The loop records it and goes on."""

    reason: str


class Device(ABC):
    """A source of samples. Only `sample` must be written."""

    @abstractmethod
    def sample(
        self, ising: Ising, schedule: Schedule, parameters: Floats, seeds: Sequence[int]
    ) -> Iterator[tuple[int, Samples | Rejection]]:
        """Run a batch, and yield ``(row of parameters, answer)`` as each is ready, in any order.

        ``parameters`` has one point in each row, and ``schedule.curve(point)`` gives its s(t).
        Each point has a seed from 1 to 2³¹ − 1. The same ``ising`` object is passed for as long
        as the Hamiltonian is unchanged, so work on it can be reused.
        """

    def prepare(self, num_variables: int, schedule: Schedule | None) -> Schedule:
        """The schedule to tune: the user's, fitted to this device, or else a default.

        It is called before any device time is spent, and is the place to raise `ModelError`.
        """
        return AnnealerSchedule() if schedule is None else schedule

    def describe(self) -> dict[str, Any]:
        """JSON data on whatever shapes the samples. A journal refuses another description."""
        return {"name": type(self).__name__}

    def is_transient(self, error: Exception) -> bool:
        """Whether the points that ``error`` interrupted are worth sending again."""
        return isinstance(error, ConnectionError | TimeoutError)

    # The hooks below serve the devices of this distribution and are not public.

    @property
    def _reads(self) -> int:
        """Reads expected for each point. It sizes the random baseline."""
        return 100

    @property
    def _submits_batches(self) -> bool:
        """Whether a whole batch is paid for once `sample` starts.

        The loop then reads a batch to its end, and never splits it over an executor.
        """
        return False

    def _setting_candidates(self) -> list[dict[str, float]]:
        """Settings to compare once the penalty is chosen, such as chain strengths."""
        return []

    def _with_settings(self, settings: Mapping[str, float]) -> "Device":
        """This device under one of `_setting_candidates`. Empty settings are its own."""
        return self
