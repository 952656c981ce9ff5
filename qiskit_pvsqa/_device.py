"""Sampler primitives as devices of the solve loop."""

import contextlib
import hashlib
import logging
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.primitives import BitArray

from pvsqa._arrays import Bits, Floats, distinct_rows
from pvsqa._device import Device, Samples
from pvsqa._errors import DeviceError, ModelError
from pvsqa._ising import Ising
from pvsqa._schedules.base import Schedule
from pvsqa._schedules.qaoa import QAOASchedule
from qiskit_pvsqa import _faults, _samplers
from qiskit_pvsqa._circuits import layer_count, layer_lengths, layered_circuit
from qiskit_pvsqa._transpiling import Executable, Transpiler

_log = logging.getLogger("pvsqa")


class SamplerDevice(Device):
    """Sends each batch as one job, or as few as the backend's limits allow. It serves one run.

    Attributes:
        metadata: what the sampler said about its latest job.
    """

    def __init__(self, sampler: Any, transpiler: Transpiler, shots: int | None = None) -> None:
        self._sampler, self._transpiler, self._shots = sampler, transpiler, shots
        self._name, self._own_seed = _samplers.sampler_name(sampler), _samplers.own_seed(sampler)
        self._points_per_job = _samplers.points_per_job(sampler, self._reads)
        self._unread: dict[tuple[int, ...], Any] = {}
        self.metadata: dict[str, Any] = {"shots": self._reads}

    @abstractmethod
    def _bound(
        self, ising: Ising, schedule: Schedule, parameters: Floats
    ) -> tuple[Executable, Floats]:
        """The circuit, which measures into ``meas``, and its original's values at each point."""

    def sample(
        self, ising: Ising, schedule: Schedule, parameters: Floats, seeds: Sequence[int]
    ) -> Iterator[tuple[int, Samples]]:
        executable, values = self._bound(ising, schedule, parameters)
        for first in range(0, len(values), self._points_per_job):
            part = slice(first, first + self._points_per_job)
            pub = (executable.circuit, executable.values(values[part]))
            for index, shots in enumerate(self._answers(pub, tuple(seeds[part])), first):
                distinct, inverse = distinct_rows(shots)
                counts = np.bincount(inverse).astype(float)
                yield index, Samples(distinct, counts, {"shots": len(shots)})

    def describe(self) -> dict[str, Any]:
        return {"name": self._name, "shots": self._reads, "sampler_seed": self._own_seed}

    def is_transient(self, error: Exception) -> bool:
        return _faults.is_transient(error)

    @property
    def _reads(self) -> int:
        return self._shots or _samplers.default_shots(self._sampler)

    @property
    def _submits_batches(self) -> bool:
        return True

    def _answers(self, pub: tuple[QuantumCircuit, Floats], seeds: tuple[int, ...]) -> Bits:
        """The shots of one job, with shape ``(points, shots, qubits)``."""
        result = self._result(pub, seeds)
        bits = getattr(result[0].data, "meas", None) if result else None
        if not isinstance(bits, BitArray):
            raise DeviceError(f"{self._name} returned no bits for the register 'meas'")
        if bits.size != len(seeds):
            raise DeviceError(f"{self._name} answered {bits.size} points of a job of {len(seeds)}")
        self.metadata = {"shots": bits.num_shots, **result[0].metadata}
        return shots_of(bits).reshape(len(seeds), bits.num_shots, bits.num_bits)

    def _result(self, pub: tuple[QuantumCircuit, Floats], seeds: tuple[int, ...]) -> Any:
        job_seed = np.random.default_rng([self._own_seed or 0, *seeds]).integers(1, 2**31)
        with _samplers.reseeded(self._sampler, int(job_seed)):
            # A job outlives a dropped connection, so a retry reads it rather than pay again.
            job = self._unread.get(seeds)
            if job is None or not _faults.can_still_answer(job):
                shots = {} if self._shots is None else {"shots": self._shots}
                job = self._unread[seeds] = self._sampler.run([pub], **shots)
                if hasattr(job, "job_id"):
                    _log.info("job %s sent to %s", job.job_id(), self._name)
            try:
                result = job.result()
            except KeyboardInterrupt:
                with contextlib.suppress(Exception):  # nothing here may hide the interrupt
                    job.cancel()
                raise
        del self._unread[seeds]
        return result


class ScheduleDevice(SamplerDevice):
    """Runs the core's schedules as circuits, transpiled once for each Hamiltonian."""

    def __init__(
        self, sampler: Any, pass_manager: Any, shots: int | None, trotter_steps: int | None
    ) -> None:
        super().__init__(sampler, Transpiler(sampler, pass_manager), shots)
        self._trotter_steps = trotter_steps
        self._executables: dict[bytes, Executable] = {}

    def prepare(self, num_variables: int, schedule: Schedule | None) -> Schedule:
        self._transpiler.require_room(num_variables)
        schedule = QAOASchedule() if schedule is None else schedule
        if self._trotter_steps is not None and isinstance(schedule, QAOASchedule):
            raise ModelError(f"trotter_steps needs a smooth schedule, not {schedule!r}")
        return schedule

    def describe(self) -> dict[str, Any]:
        return super().describe() | {"trotter_steps": self._trotter_steps}

    def _bound(
        self, ising: Ising, schedule: Schedule, parameters: Floats
    ) -> tuple[Executable, Floats]:
        layers = layer_count(ising, schedule, self._trotter_steps)
        # By content, because the penalty search comes back to its best Hamiltonian.
        arrays = (ising.fields, ising.couplings.indptr, ising.couplings.indices)
        content = np.concatenate([[layers], *arrays, ising.couplings.data])
        key = hashlib.sha256(content.tobytes()).digest()
        if key not in self._executables:
            circuit = layered_circuit(ising, layers)
            circuit.measure_all()
            ready = self._transpiler(circuit).circuit
            self._executables[key] = Executable(ready, [t.index for t in ready.parameters])
        lengths = [layer_lengths(schedule, point, layers) for point in parameters]
        return self._executables[key], np.array(lengths)


def shots_of(bits: BitArray) -> Bits:
    """Shape ``(..., shots, bits)``, with classical bit i in column i."""
    octets = bits.array[..., ::-1]
    return np.unpackbits(octets, axis=-1, count=bits.num_bits, bitorder="little").view(np.int8)
