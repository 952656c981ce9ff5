"""How many shots a point takes, and how many points a job."""

import math
import numbers
from typing import Any

from pvsqa import ModelError
from qiskit_pvsqa._sampling.inspection import (
    backend_of,
    comes_from,
    innermost,
    is_simulator,
    option_group,
)

USUAL_SHOTS = 1024
IBM_SHOTS = 4096  # what the service takes when it is told nothing
_SHOTS_PER_JOB = 10_000_000  # IBM's cap on circuits times shots, which no backend reports


def stated_shots(sampler: Any) -> int | None:
    """The sampler's own setting, if it shows one."""
    sampler = innermost(sampler)
    settings = (
        getattr(sampler, "default_shots", None),
        option_group(sampler, "default_shots"),
        option_group(sampler, "shots"),
    )
    return next((int(shots) for shots in settings if isinstance(shots, numbers.Integral)), None)


def default_shots(sampler: Any) -> int:
    """The shots of a circuit for which none are given."""
    inner = innermost(sampler)
    at_ibm = comes_from(inner, "qiskit_ibm_runtime") and not is_simulator(backend_of(inner))
    return stated_shots(sampler) or (IBM_SHOTS if at_ibm else USUAL_SHOTS)


def twirled_shots(sampler: Any, shots: int) -> dict[str, int]:
    """Twirling options that stay within ``shots``, or none if the sampler does not twirl.

    Left alone, it rounds up to whole randomizations, or ignores ``shots`` if given both numbers.
    """
    twirling = option_group(innermost(sampler), "twirling")
    if not any(getattr(twirling, f"enable_{part}", None) is True for part in ("gates", "measure")):
        return {}
    count, each = (
        min(number, shots) if isinstance(number, int) else None
        for number in (twirling.num_randomizations, twirling.shots_per_randomization)
    )
    if count is None:
        count = shots // each if each else math.ceil(shots / max(64, math.ceil(shots / 32)))
    each = min(each or shots, shots // count)
    return {"num_randomizations": count, "shots_per_randomization": each}


def points_per_job(sampler: Any, shots: int) -> int:
    """How many points one job may hold.

    Raises:
        ModelError: if the service would refuse even one.
    """
    sampler = innermost(sampler)
    if shots > _SHOTS_PER_JOB and comes_from(sampler, "qiskit_ibm_runtime"):
        raise ModelError(f"shots is {shots:,}, but IBM allows at most {_SHOTS_PER_JOB:,} in a job")
    points = max(1, _SHOTS_PER_JOB // shots)
    return min(points, getattr(backend_of(sampler), "max_circuits", None) or points)
