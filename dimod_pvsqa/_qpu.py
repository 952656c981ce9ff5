"""A quantum annealer's limits, read through any composites."""

import contextlib
import itertools
import math
from collections.abc import Mapping
from typing import Any

import dimod

from dimod_pvsqa._layers import layers
from dimod_pvsqa._points import Points, checked_points
from pvsqa._errors import ModelError, require_number

_TIMING_OPTIONS = (
    "anneal_schedule",
    "annealing_time",
    "initial_state",
    "reinitialize_state",
    "programming_thermalization",
    "readout_thermalization",
    "reduce_intersample_correlation",
)


class Qpu:
    """What the solver's properties allow. Times are in microseconds.

    Attributes:
        time_range: the shortest and longest anneal.
        max_slope: the most that s may change in a microsecond.
        chip: the solver's name, if it gives one.
    """

    def __init__(self, properties: Mapping[str, Any], solver: Any = None) -> None:
        self._properties, self._solver = properties, solver
        self.time_range = self._range("annealing_time_range")
        self.max_slope = 1 / self.time_range[0] if self.time_range[0] else math.inf
        self.chip = properties.get("chip_id")

    def require_duration(self, duration: float, limit: str = "annealing_time_range") -> None:
        """Refuse an anneal that is too short or too long."""
        shortest, longest = self._range(limit)
        if not shortest <= duration <= longest:
            raise ModelError(
                f"an anneal with a duration of {duration:g} µs is outside the solver's {limit} "
                f"of {shortest:g} to {longest:g}"
            )

    def require_legal(self, reads: int, qubits: int, options: Mapping[str, Any]) -> None:
        """Refuse a job that the service would refuse. ``options`` are the child's keywords."""
        fewest, most = self._range("num_reads_range")
        if not fewest <= reads <= most:
            raise ModelError(
                f"num_reads={reads} is outside the solver's num_reads_range of "
                f"{fewest:g} to {most:g}"
            )
        duration = self._duration(options)
        needed = self._job_time(reads, qubits, duration, options)
        allowed = self._range("problem_run_duration_range")[1]
        if needed > allowed:
            raise ModelError(
                f"num_reads={reads} anneals of {duration:g} µs would take {needed:,.0f} µs, and "
                f"the solver's problem_run_duration_range ends at {allowed:,.0f}; "
                "use fewer reads or a shorter duration"
            )

    def _duration(self, options: Mapping[str, Any]) -> float:
        fast = bool(options.get("fast_anneal"))
        if "anneal_schedule" in options:
            if "annealing_time" in options:
                raise ModelError("give anneal_schedule or annealing_time, not both")
            points = checked_points(options["anneal_schedule"])
            self._require_shape(points, math.inf if fast else self.max_slope)
            duration = points[-1][0]
        elif "annealing_time" in options:
            duration = require_number("annealing_time", options["annealing_time"])
        else:
            return self._properties.get("default_annealing_time", self.time_range[0])
        self.require_duration(
            duration, "fast_anneal_time_range" if fast else "annealing_time_range"
        )
        return duration

    def _require_shape(self, points: Points, max_slope: float) -> None:
        if points[0][1] not in (0, 1) or points[-1][1] != 1:
            raise ModelError("on a QPU, anneal_schedule must start at s = 0 or 1 and end at s = 1")
        most = self._properties.get("max_anneal_schedule_points", math.inf)
        if len(points) > most + (points[0][1] == 1):  # a reverse anneal may have one more
            raise ModelError(
                f"anneal_schedule has {len(points)} points, and the solver's "
                f"max_anneal_schedule_points is {most}"
            )
        for (start, first), (end, last) in itertools.pairwise(points):
            if end == start or round(abs(last - first) / (end - start), 10) > max_slope + 1e-10:
                raise ModelError(
                    f"anneal_schedule is too steep at {start:g} µs: times must increase, and the "
                    f"solver's slope is at most {max_slope:g} per µs"
                )

    def _job_time(
        self, reads: int, qubits: int, duration: float, options: Mapping[str, Any]
    ) -> float:
        # Only a real solver has a timing model, and the client knows only some versions of it.
        with contextlib.suppress(AttributeError, KeyError, ValueError):
            timing = {name: options[name] for name in _TIMING_OPTIONS if name in options}
            return float(self._solver.estimate_qpu_access_time(qubits, reads, **timing))
        programming, readout = (
            options.get(name, self._properties.get(f"default_{name}", 0.0))
            for name in ("programming_thermalization", "readout_thermalization")
        )
        return programming + reads * (duration + readout)

    def _range(self, name: str) -> tuple[float, float]:
        low, high = self._properties.get(name) or (0.0, math.inf)
        return float(low), float(high)


def find_qpu(child: dimod.Sampler) -> Qpu | None:
    """The annealer under ``child``, if there is one."""
    for layer in reversed(layers(child)):
        properties = layer.properties
        while isinstance(properties, Mapping):
            if properties.get("category") == "qpu" or "annealing_time_range" in properties:
                return Qpu(properties, getattr(layer, "solver", None))
            properties = properties.get("child_properties", properties.get("qpu_properties"))
    return None
