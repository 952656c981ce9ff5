"""What one point can cost on a remote solver."""

from collections.abc import Mapping
from typing import Any

import dimod

from dimod_pvsqa._child.layers import is_instance, layers
from dimod_pvsqa._remote.limits import find_qpu

RETRIES = 36  # half an hour, as the wait doubles to a minute


def is_remote(child: dimod.Sampler) -> bool:
    """Whether a QPU or one of Leap's hybrid solvers does the work."""
    properties = layers(child)[-1].properties or {}
    return find_qpu(child) is not None or properties.get("category") == "hybrid"


def jobs_of_a_call(
    child: dimod.Sampler, keywords: Mapping[str, Any], width: int
) -> tuple[int, int]:
    """The most jobs that Ocean's composites make of one call, and the reads of each."""
    jobs, reads = 1, keywords["num_reads"]
    for layer in layers(child):
        if is_instance(layer, "dwave.preprocessing", "SpinReversalTransformComposite"):
            jobs *= (
                len(keywords.get("srts", ())) or keywords.get("num_spin_reversal_transforms") or 1
            )
        elif is_instance(layer, "dwave.preprocessing", "ConnectedComponentsComposite"):
            jobs *= max(width, 1)
        elif is_instance(layer, "dwave.system", "ReverseAdvanceComposite"):
            jobs *= len(keywords.get("anneal_schedules", ())) or 1
        elif is_instance(layer, "dwave.system", "ReverseBatchStatesComposite"):
            jobs, reads = jobs * reads, 1
    return jobs, reads
