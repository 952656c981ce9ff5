"""The simulator as a device."""

import weakref
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from pvsqa._arrays import Floats
from pvsqa._device import Device, Samples
from pvsqa._errors import require_integer
from pvsqa._ising import Ising
from pvsqa._schedules.base import Schedule
from pvsqa._schedules.qaoa import QAOASchedule
from pvsqa._simulator.engine import Engine
from pvsqa._simulator.layers import require_duration
from pvsqa._simulator.memory import require_memory

DEFAULT_READS = 1024
_MOST_READS = 10**15  # counts are kept in doubles
_engines: "weakref.WeakKeyDictionary[Ising, Engine]" = weakref.WeakKeyDictionary()


@dataclass(frozen=True, kw_only=True)
class Simulator(Device):
    """Noise-free Schrödinger dynamics on a state vector, for every schedule.

    Args:
        shots: reads for each point. With ``None``, tuning sees the exact distribution, and
            solutions come from draws of 1,024 reads.
    """

    shots: int | None = None

    def __post_init__(self) -> None:
        if self.shots is not None:
            object.__setattr__(self, "shots", require_integer("shots", self.shots, 1, _MOST_READS))

    def sample(
        self, ising: Ising, schedule: Schedule, parameters: Floats, seeds: Sequence[int]
    ) -> Iterator[tuple[int, Samples]]:
        """Evolve and measure each point in turn."""
        engine = _engines.get(ising)
        if engine is None:
            require_memory(ising.num_variables)
            engine = _engines[ising] = Engine(ising)
        try:
            for index, (point, seed) in enumerate(zip(parameters, seeds, strict=True)):
                yield index, engine.draw(schedule.curve(point), self._reads, seed)
        finally:
            engine.release()  # the caller may keep many Hamiltonians alive

    def prepare(self, num_variables: int, schedule: Schedule | None) -> Schedule:
        """Refuse what would not fit. The default is QAOA: three layers, or one with shots."""
        require_memory(num_variables)
        if schedule is None:
            return QAOASchedule(layers=3 if self.shots is None else 1)
        require_duration(getattr(schedule, "duration", None) or 0.0)
        return schedule

    def describe(self) -> dict[str, Any]:
        """The name and the shots."""
        return {"name": "Simulator", "shots": self.shots}

    @property
    def _reads(self) -> int:
        return self.shots or DEFAULT_READS
