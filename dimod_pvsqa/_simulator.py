"""The exact simulator as a dimod sampler."""

from dataclasses import dataclass
from typing import Any

import dimod
import numpy as np

from dimod_pvsqa._controls.base import ChildSchedule
from dimod_pvsqa._points import Points, checked_points, curve_of
from pvsqa._arrays import Floats
from pvsqa._device import Samples
from pvsqa._errors import ModelError, require_integer, require_number
from pvsqa._penalty import hamiltonian
from pvsqa._readers.objects import as_problem
from pvsqa._run.ledger import device_seed
from pvsqa._schedules.smooth import AnnealerSchedule
from pvsqa._simulator.device import Simulator

_DEFAULT_TIME = AnnealerSchedule().duration


@dataclass(frozen=True)
class _GivenSchedule(ChildSchedule):
    points: Points

    @property
    def duration(self) -> float:
        """The simulator refuses one that would take too many steps."""
        return self.points[-1][0]

    def _curve(self, parameters: Floats) -> Floats:
        return curve_of(self.points)


class SimulatorSampler(dimod.Sampler):
    """A noiseless quantum annealer for small models: exact Schrödinger dynamics.

    The state starts as the uniform superposition and evolves under ``s·H − (1 − s)·ΣX``. H is the
    model over spins, scaled so that its largest coefficient is 1, which sets the unit of time.

    >>> import dimod
    >>> bqm = dimod.BinaryQuadraticModel({"a": 1}, {("a", "b"): 1}, 0, "SPIN")
    >>> sampleset = SimulatorSampler().sample(bqm, anneal_schedule=[[0, 0], [20, 1]], seed=1)
    >>> float(sampleset.first.energy)
    -2.0
    """

    @property
    def parameters(self) -> dict[str, list[str]]:
        """The keywords of `sample`."""
        return {"num_reads": [], "anneal_schedule": [], "annealing_time": [], "seed": []}

    @property
    def properties(self) -> dict[str, Any]:
        """``default_annealing_time``. The simulator has none of a QPU's limits."""
        return {"default_annealing_time": _DEFAULT_TIME}

    def sample(
        self,
        bqm: dimod.BinaryQuadraticModel,
        *,
        num_reads: int = 100,
        anneal_schedule: Any = None,
        annealing_time: float | None = None,
        seed: int | None = None,
        **unknown: Any,
    ) -> dimod.SampleSet:
        """Evolve once, and measure ``num_reads`` times. Equal reads share a row.

        Args:
            bqm: the model. Memory doubles with each variable.
            num_reads: how many reads to draw.
            anneal_schedule: ``[[time, s], ...]`` from time 0, joined by straight lines. s may
                start and end anywhere from 0 to 1, and two points at one time make a jump.
            annealing_time: short for ``[[0, 0], [annealing_time, 1]]``. The default is 5.
            seed: makes the reads repeatable.
            **unknown: ignored with a warning, as dimod's samplers do.

        Raises:
            ModelError: for a bad option, or a model that would not fit in memory.
        """
        self.remove_unknown_kwargs(**unknown)
        if not isinstance(bqm, dimod.BinaryQuadraticModel):
            raise ModelError(
                f"SimulatorSampler samples a BQM, not a {type(bqm).__name__}; "
                "use PVSQAComposite(SimulatorSampler()) for other models"
            )
        reads = require_integer("num_reads", num_reads, 1)
        points = _chosen_points(anneal_schedule, annealing_time)
        stream = np.random.default_rng(None if seed is None else require_integer("seed", seed, 0))
        problem = as_problem(bqm)
        answer: Any = Samples(np.zeros((1, 0), np.int8), np.array([float(reads)]))
        if problem.num_variables:
            device, ising = Simulator(shots=reads), hamiltonian(problem, np.empty(0))
            schedule = device.prepare(problem.num_variables, _GivenSchedule(points))
            [(_, answer)] = device.sample(ising, schedule, np.empty((1, 0)), [device_seed(stream)])
        return dimod.SampleSet.from_samples(
            (problem._encoding.values(answer.bits).astype(np.int8), list(bqm.variables)),
            bqm.vartype,
            energy=problem.cost(answer.bits),
            num_occurrences=answer.counts.astype(np.int64),
            info={"anneal_schedule": points},
        )


def _chosen_points(anneal_schedule: Any, annealing_time: float | None) -> Points:
    if anneal_schedule is None:
        time = _DEFAULT_TIME if annealing_time is None else annealing_time
        return [[0.0, 0.0], [require_number("annealing_time", time), 1.0]]
    if annealing_time is not None:
        raise ModelError("give anneal_schedule or annealing_time, not both")
    return checked_points(anneal_schedule)
