"""What the local samplers that we know cost, in steps of roughly a nanosecond."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import dimod

from dimod_pvsqa._child.layers import is_instance, layers

_LIBRARIES = ("dimod", "dwave", "openjij", "dimod_pvsqa")


@dataclass(frozen=True)
class Pace:
    """The work of one kind of sampler.

    Attributes:
        per_variable: steps in each sweep, and ``per_coupling`` likewise.
        sweeps: in a read, unless an option says.
        window: the variables of a window. A dense one takes about a second by default.
        per_read: steps beside the sweeps.
        per_pair: steps in a read for each pair of variables, coupled or not.
        threads: whether it releases the interpreter lock, and gives equal results from threads.
    """

    per_variable: float
    per_coupling: float
    sweeps: int = 1
    window: int = 150
    per_read: float = 0.0
    per_pair: float = 0.0
    threads: bool = False

    def work(self, variables: int, couplings: float, keywords: Mapping[str, Any]) -> float:
        """Of one call with these keywords."""
        sweep = self.per_variable * variables + self.per_coupling * couplings
        read = self._sweeps(keywords) * sweep + self.per_pair * variables**2 + self.per_read
        return keywords.get("num_reads", 1) * read

    def _sweeps(self, keywords: Mapping[str, Any]) -> float:
        for name in ("beta_schedule", "Hp_field", "schedule"):
            if hasattr(keywords.get(name), "__len__"):
                return len(keywords[name]) * keywords.get("num_sweeps_per_beta", 1)
        return keywords.get("num_sweeps", self.sweeps)


_PACES = {
    ("dwave.samplers", "SimulatedAnnealingSampler"): Pace(25, 1, 1000, threads=True),
    ("dwave.samplers", "RotorModelAnnealingSampler"): Pace(50, 4, 100, threads=True),
    ("dwave.samplers", "PathIntegralAnnealingSampler"): Pace(1500, 350, 100, 30, threads=True),
    ("dwave.samplers", "SteepestDescentSolver"): Pace(100, 20, per_pair=1),
    ("dwave.samplers", "TabuSampler"): Pace(0, 0, per_read=2e7, per_pair=10),
    ("dwave.samplers", "RandomSampler"): Pace(20, 5),
    ("dimod", "RandomSampler"): Pace(20, 5),
    ("dimod", "SimulatedAnnealingSampler"): Pace(1500, 400, 1000, 12),
    ("openjij", "CSQASampler"): Pace(3000, 500, 1000, 12),
    ("openjij", "SQASampler"): Pace(100, 10, 1000, 50),
    ("openjij", "SASampler"): Pace(25, 3, 1000, 100),
}


def pace_of(child: dimod.Sampler) -> Pace | None:
    """That of the sampler under any composites, if it is of a kind that we know."""
    sampler = layers(child)[-1]
    return next((pace for kind, pace in _PACES.items() if is_instance(sampler, *kind)), None)


def is_stock(child: dimod.Sampler) -> bool:
    """Whether every layer is a library's own class. A subclass may do anything, at any price."""
    return all(type(layer).__module__.partition(".")[0] in _LIBRARIES for layer in layers(child))
