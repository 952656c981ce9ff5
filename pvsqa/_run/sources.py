"""Where answers come from: a sampling device or the exact simulator, here or on workers."""

import logging
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import Executor
from typing import Any, Literal

import numpy as np

from pvsqa._arrays import Bits
from pvsqa._device import Device, Rejection, Samples
from pvsqa._errors import DeviceError
from pvsqa._ising import Ising
from pvsqa._model.problem import Problem
from pvsqa._repair.choice import Repair
from pvsqa._run.requests import Answer, Request, Setup
from pvsqa._run.workers import Resident, completed
from pvsqa._schedules.base import Schedule
from pvsqa._schedules.qaoa import QAOASchedule
from pvsqa._simulator.device import Simulator
from pvsqa._simulator.exact import ExactObjective

Answers = Generator[tuple[int, Answer], None, None]
FIRST_DELAY, LONGEST_DELAY = 0.5, 60.0  # seconds between retries
_AMPLITUDES_PER_CALL = 2**18  # small exact problems share a call; large ones answer one by one
_log = logging.getLogger("pvsqa")


def is_exact(device: Device) -> bool:
    """Whether ``device`` gives the exact distribution."""
    return isinstance(device, Simulator) and device.shots is None


class Source(ABC):
    """Answers batches of requests, retrying after transient faults."""

    def __init__(
        self, device: Device, schedule: Schedule, executor: Executor | None, retries: int
    ) -> None:
        self._device, self._schedule, self._retries = device, schedule, retries
        self._executor = None if device._submits_batches else executor

    def answers(self, setup: Setup, requests: Sequence[Request]) -> Answers:
        """Yield ``(position, answer)`` once for each request, in the order of arrival."""
        pending = dict(enumerate(requests))
        failures = 0
        while pending:
            positions = list(pending)
            try:
                for index, answer in self._attempt(setup, list(pending.values())):
                    del pending[positions[index]]
                    failures = 0
                    yield positions[index], answer
            except Exception as error:
                if failures >= self._retries or not self._device.is_transient(error):
                    raise
                delay = min(FIRST_DELAY * 2 ** min(failures, 30), LONGEST_DELAY)
                failures += 1
                _log.warning("device fault (%r); retry %d in %g s", error, failures, delay)
                time.sleep(delay)

    def _attempt(self, setup: Setup, requests: list[Request]) -> Answers:
        function, arguments = self._task(setup)
        if self._executor is None or len(requests) == 1:
            yield from function(*arguments, requests)
            return
        tasks = [(function, *arguments, [request]) for request in requests]
        errors = []
        for index, future in completed(self._executor, _only_answer, tasks):
            if (error := future.exception()) is None:
                yield index, future.result()
            else:
                errors.append(error)  # the other points are paid for, so collect them first
        if errors:
            raise errors[0]

    @abstractmethod
    def _task(self, setup: Setup) -> tuple[Callable[..., Answers], tuple[Any, ...]]:
        """A picklable function and the arguments that go before its list of requests."""


def _only_answer(function: Callable[..., Answers], *arguments: Any) -> Answer:
    [(_, answer)] = function(*arguments)
    return answer


class SampledSource(Source):
    """Raw samples from any `Device`."""

    _resident: tuple[Setup, Resident[Device]] | None = None

    def _task(self, setup: Setup) -> tuple[Callable[..., Answers], tuple[Any, ...]]:
        if self._resident is None or self._resident[0].settings != setup.settings:
            self._resident = setup, Resident(self._device._with_settings, setup.settings)
        return _sampled_answers, (self._resident[1], setup.resident, self._schedule)


def _sampled_answers(
    resident: Resident[Device], ising: Resident[Ising], schedule: Schedule, requests: list[Request]
) -> Answers:
    device, width = resident.get(), ising.get().num_variables
    name = device.describe().get("name", type(device).__name__)
    if width == 0:  # nothing to ask a device
        empty = Samples(np.zeros((1, 0), np.int8), np.array([float(device._reads)]))
        yield from ((index, Answer(empty)) for index in range(len(requests)))
        return
    missing = set(range(len(requests)))
    parameters = np.array([request.parameters for request in requests])
    seeds = [request.seed for request in requests]
    for index, reply in device.sample(ising.get(), schedule, parameters, seeds):
        if index not in missing:
            raise DeviceError(f"{name} answered point {index!r} twice, or without being asked")
        missing.remove(index)
        if isinstance(reply, Rejection):
            yield index, Answer(rejection=reply.reason)
        else:
            yield index, Answer(_checked(reply, width, name))
    if missing:
        answered = len(requests) - len(missing)
        raise DeviceError(f"{name} answered only {answered} of {len(requests)} points")


def _checked(reply: Samples, width: int, name: str) -> Samples:
    bits, counts = np.asarray(reply.bits), np.asarray(reply.counts, dtype=float)
    if counts.size == 0 or not counts.any():
        raise DeviceError(f"{name} returned no samples")
    if counts.ndim != 1 or bits.shape != (len(counts), width):
        raise DeviceError(
            f"{name} returned samples of shape {bits.shape} with {counts.size} counts, "
            f"for {width} variables"
        )
    if not (((bits == 0) | (bits == 1)).all() and np.isfinite(counts).all() and counts.min() >= 0):
        raise DeviceError(f"{name} returned values other than 0 and 1, or invalid counts")
    usage = {key: float(amount) for key, amount in reply.usage.items()}
    return Samples(np.ascontiguousarray(bits[counts > 0], np.int8), counts[counts > 0], usage)


class ExactSource(Source):
    """Exact energies and gradients, and draws from the exact distribution."""

    def __init__(self, problem: Problem, repair: Repair | None, cvar: float, *common: Any) -> None:
        super().__init__(*common)
        self._resident = Resident(ExactObjective, problem, repair, cvar)

    @property
    def objective(self) -> ExactObjective:
        """The tables, built on first use."""
        return self._resident.get()

    def tabulated_repair(self, problem: Problem, samples: Bits) -> Bits:
        """The run's repair, at the cost of a look-up."""
        return self.objective.repaired(samples)

    def _task(self, setup: Setup) -> tuple[Callable[..., Answers], tuple[Any, ...]]:
        shots = self._device._reads
        return _exact_answers, (self._resident, setup.resident, self._schedule, shots)


def _exact_answers(
    resident: Resident[ExactObjective],
    hamiltonian: Resident[Ising],
    schedule: Schedule,
    shots: int,
    requests: list[Request],
) -> Answers:
    objective, ising = resident.get(), hamiltonian.get()
    curves = [schedule._curve(request.parameters) for request in requests]
    if requests[0].extra == "gradient":
        by: Literal["length", "s"] = "length" if isinstance(schedule, QAOASchedule) else "s"
        for index, curve in enumerate(curves):
            energy, slopes = objective.gradient(ising, curve, by=by)
            yield index, Answer(energy=float(energy), gradient=schedule._parameter_gradient(slopes))
        return
    step = max(1, _AMPLITUDES_PER_CALL >> ising.num_variables)
    for start in range(0, len(requests), step):
        energies = objective.energies(ising, curves[start : start + step])
        for index, energy in enumerate(energies, start):
            request, samples = requests[index], None
            if request.extra == "samples":
                samples = objective.draw(ising, curves[index], shots, request.seed)
            yield index, Answer(samples, float(energy))
