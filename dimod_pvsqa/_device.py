"""Any dimod sampler as a pVSQA device."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import dimod
import numpy as np

from dimod_pvsqa._controls.choice import chosen_control
from dimod_pvsqa._layers import accepted_options, require_sampler, stack_name
from pvsqa._arrays import Floats
from pvsqa._device import Device, Rejection, Samples
from pvsqa._errors import require_integer
from pvsqa._ising import Ising
from pvsqa._schedules.base import Schedule


class AnnealerDevice(Device):
    """Sends each point to a dimod sampler, with the schedule in the form that it obeys."""

    def __init__(
        self,
        child: dimod.Sampler,
        num_reads: int = 100,
        *,
        options: Mapping[str, Any] | None = None,
    ) -> None:
        require_sampler(child)
        self._child, self._options = child, dict(options or {})
        self._num_reads = require_integer("num_reads", num_reads, 1)
        self._accepted = accepted_options(child)
        self.control = chosen_control(child, self._options)

    def prepare(self, num_variables: int, schedule: Schedule | None) -> Schedule:
        return self.control.fitted(schedule)

    def describe(self) -> dict[str, Any]:
        return {"name": stack_name(self._child), "reads": self._num_reads}

    def sample(
        self, ising: Ising, schedule: Schedule, parameters: Floats, seeds: Sequence[int]
    ) -> Iterator[tuple[int, Samples | Rejection]]:
        pairs = ising.couplings.tocoo()
        bqm = dimod.BQM.from_numpy_vectors(
            ising.fields, (pairs.row, pairs.col, pairs.data), 0.0, dimod.SPIN
        )
        scale = self.control.scale(bqm)
        options = {k: v for k, v in self._options.items() if k not in self.control.consumes}
        for index, (point, seed) in enumerate(zip(parameters, seeds, strict=True)):
            ours = {"num_reads": self._num_reads, "seed": seed}
            ours = {name: value for name, value in ours.items() if name in self._accepted}
            shape = self.control.arguments(schedule.curve(point), scale)
            reply = self._child.sample(bqm, **(ours | options | shape))
            columns = [reply.variables.index(label) for label in bqm.variables]
            bits = (reply.record.sample[:, columns] > 0).astype(np.int8)
            yield index, Samples(bits, reply.record.num_occurrences.astype(float))

    @property
    def _reads(self) -> int:
        return self._num_reads
