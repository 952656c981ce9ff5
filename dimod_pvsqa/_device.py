"""Any dimod sampler as a pVSQA device."""

import copy
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import dimod
import numpy as np

from dimod_pvsqa import _faults
from dimod_pvsqa._controls.base import Control
from dimod_pvsqa._controls.choice import chosen_control
from dimod_pvsqa._description import described_options
from dimod_pvsqa._embedding import Graph, embedded_once
from dimod_pvsqa._layers import accepted_options, require_sampler, stack_name, with_seeded_gauges
from dimod_pvsqa._openjij import with_openjij_adapted
from dimod_pvsqa._qpu import find_qpu
from pvsqa._arrays import Floats
from pvsqa._device import Device, Rejection, Samples
from pvsqa._errors import DeviceError, ModelError, require_integer
from pvsqa._ising import Ising
from pvsqa._schedules.base import Schedule

Answers = Iterator[tuple[int, Samples | Rejection]]
_FACTOR = "chain_strength_factor"  # times Ocean's default for the Hamiltonian
_FACTORS = (1.0, 0.5, 2.0, 0.25, 0.7)
# A user means these in the model's own units, so with any of them the model is sent unscaled.
_OPTIONS_WITH_UNITS = (
    *("beta_range", "beta_schedule", "Hp_field", "beta", "beta_min", "beta_max", "gamma"),
    *("chain_strength", "energy_threshold", "scalar"),
)


@dataclass(frozen=True, eq=False)
class _Model:
    """One Hamiltonian in the child's terms."""

    ising: Ising
    bqm: dimod.BinaryQuadraticModel
    calibration: Any


class AnnealerDevice(Device):
    """Sends each point to a dimod sampler, with the schedule in the form that it obeys.

    Args:
        child: the sampler. It is never changed.
        num_reads: reads for each point, if the child takes a number.
        options: keywords for the child. ``chain_strength="auto"`` is tuned.
        own_schedule: whether to leave the schedule to the child and to ``options``.
        graph: gives the child the problem's labels, and lets it be embedded once.
        seed: for the search for an embedding.
    """

    def __init__(
        self,
        child: dimod.Sampler,
        num_reads: int = 100,
        *,
        options: Mapping[str, Any] | None = None,
        own_schedule: bool = False,
        graph: Graph | None = None,
        seed: int = 0,
    ) -> None:
        require_sampler(child)
        given = {name: value for name, value in (options or {}).items() if value is not None}
        self.control = Control() if own_schedule else chosen_control(child, given)
        self._child, self._graph, self._seed = child, graph, seed
        self._num_reads = require_integer("num_reads", num_reads, 1)
        self._accepted, self._qpu = accepted_options(child), find_qpu(child)
        self._description = {
            "name": stack_name(child),
            "solver": None if self._qpu is None else self._qpu.chip,
            "reads": self._num_reads,
            "options": described_options(given),
        }
        strength = given.get("chain_strength")
        self.tunes_chains = isinstance(strength, str)
        if self.tunes_chains and given.pop("chain_strength") != "auto":
            raise ModelError(f"chain_strength must be 'auto' or what Ocean takes, not {strength!r}")
        self._unscaled = not given.get("auto_scale", True) or any(
            name in given for name in _OPTIONS_WITH_UNITS
        )
        self._embedding_parameters = given.pop("embedding_parameters", {}) if graph else {}
        self._options = {k: v for k, v in given.items() if k not in self.control.consumes}
        self._settings: Mapping[str, float] = {}
        self._latest: _Model | None = None

    def prepare(self, num_variables: int, schedule: Schedule | None) -> Schedule:
        schedule = self.control.fitted(schedule)
        self._require_legal(schedule, num_variables)  # before the search for an embedding
        if self._graph is not None:
            self._child, qubits = embedded_once(
                self._child, self._graph, self._embedding_parameters, self._seed
            )
            self._require_legal(schedule, qubits)
        self._child = with_openjij_adapted(self._child)
        return schedule

    def describe(self) -> dict[str, Any]:
        return dict(self._description)

    def is_transient(self, error: Exception) -> bool:
        return _faults.is_transient(error)

    def sample(
        self, ising: Ising, schedule: Schedule, parameters: Floats, seeds: Sequence[int]
    ) -> Answers:
        model = self._model(ising)
        curves = [schedule.curve(point) for point in parameters]
        if self._submits_batches:
            yield from self._batch(model, curves, seeds)
            return
        for index, (curve, seed) in enumerate(zip(curves, seeds, strict=True)):
            yield index, self._read(model, self._submit(model, curve, seed))

    def chain_strength(self, ising: Ising, settings: Mapping[str, float]) -> float:
        """What tuned ``settings`` come to, in the model's units."""
        unit = 1.0 if self._unscaled else ising.scale
        return unit * _chain_strength(self._model(ising).bqm, settings)

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_latest": None}

    @property
    def _reads(self) -> int:
        return self._num_reads

    @property
    def _submits_batches(self) -> bool:
        return self._qpu is not None

    def _setting_candidates(self) -> list[dict[str, float]]:
        return [{_FACTOR: factor} for factor in _FACTORS] if self.tunes_chains else []

    def _with_settings(self, settings: Mapping[str, float]) -> "AnnealerDevice":
        device = copy.copy(self)
        device._settings = settings
        return device

    def _require_legal(self, schedule: Schedule, qubits: int) -> None:
        if self._qpu is not None:
            shape = self.control.arguments(schedule._curve(schedule._start()), None)
            self._qpu.require_legal(self._num_reads, max(qubits, 1), self._options | shape)

    def _model(self, ising: Ising) -> _Model:
        model = self._latest  # read once, since another thread may replace it
        if model is None or model.ising is not ising:
            unit, offset = (ising.scale, ising.offset) if self._unscaled else (1.0, 0.0)
            pairs = ising.couplings.tocoo()
            bqm = dimod.BinaryQuadraticModel.from_numpy_vectors(
                unit * ising.fields,
                (pairs.row, pairs.col, unit * pairs.data),
                offset,
                dimod.SPIN,
                variable_order=None if self._graph is None else self._graph.nodes,
            )
            model = self._latest = _Model(ising, bqm, self.control.calibration(bqm))
        return model

    def _submit(self, model: _Model, curve: Floats, seed: int) -> dimod.SampleSet:
        ours: dict[str, Any] = {"num_reads": self._num_reads, "seed": seed}
        ours = {name: value for name, value in ours.items() if name in self._accepted}
        if self._settings:
            ours["chain_strength"] = _chain_strength(model.bqm, self._settings)
        ours |= self.control.arguments(curve, model.calibration)
        child = with_seeded_gauges(self._child, seed)
        # Some composites scale the model that they are given in place.
        return child.sample(model.bqm.copy(), **(ours | self._options))

    def _batch(self, model: _Model, curves: list[Floats], seeds: Sequence[int]) -> Answers:
        """Submit every job, then read them. Each one is paid for, so a fault waits for the rest."""
        replies, errors = {}, {}
        for index, (curve, seed) in enumerate(zip(curves, seeds, strict=True)):
            try:
                replies[index] = self._submit(model, curve, seed)
            except Exception as error:
                errors[index] = error
                if _faults.rejection(error, curve) is None:
                    break
        for index, reply in replies.items():
            try:
                samples = self._read(model, reply)
            except Exception as error:
                errors[index] = error
            else:
                yield index, samples
        for index in list(errors):
            if rejection := _faults.rejection(errors[index], curves[index]):
                del errors[index]
                yield index, rejection
        if errors:
            raise min(errors.values(), key=self.is_transient)  # a fatal one must not be retried

    def _read(self, model: _Model, reply: dimod.SampleSet) -> Samples:
        """The child's energies are never used: some samplers get them wrong."""
        name, record = self._description["name"], reply.record
        if len(record) == 0:
            raise DeviceError(f"{name} returned no samples")
        for label in model.bqm.variables:
            if label not in reply.variables:
                raise DeviceError(f"{name} returned samples without variable {label!r}")
        values = record.sample[:, [reply.variables.index(label) for label in model.bqm.variables]]
        bits = (values + 1) / 2 if reply.vartype is dimod.SPIN else values
        time = (reply.info.get("timing") or {}).get("qpu_access_time")
        usage = {} if time is None else {"qpu_access_time": time}
        return Samples(bits, np.asarray(record.num_occurrences, dtype=float), usage)


def _chain_strength(bqm: dimod.BinaryQuadraticModel, settings: Mapping[str, float]) -> float:
    from dwave.embedding.chain_strength import uniform_torque_compensation

    return settings.get(_FACTOR, 1.0) * float(uniform_torque_compensation(bqm))
