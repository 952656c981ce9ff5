"""What a QPU allows of the biases on its qubits. Only the embedded model can show it."""

import contextlib
from collections.abc import Iterable, Mapping
from typing import Any

import dimod

from dimod_pvsqa._child.layers import is_instance, layers
from pvsqa import ModelError
from pvsqa._plugin import SLACK


class IllegalBiases(ModelError):
    """A job that the service would refuse, and that was not sent."""


def limits_biases(options: Mapping[str, Any]) -> bool:
    """Whether these keywords make some models illegal."""
    return bool(options.get("fast_anneal")) or not options.get("auto_scale", True)


def require_room_for_windows(child: dimod.Sampler, options: Mapping[str, Any]) -> None:
    """A window's biases are not known beforehand, so a composite must make them legal."""

    def has(module: str, name: str) -> bool:
        return any(is_instance(layer, module, name) for layer in layers(child))

    if options.get("fast_anneal") and not has("dwave.system", "LinearAncillaComposite"):
        raise ModelError("a fast anneal takes no linear biases, which held variables give a window")
    if not options.get("auto_scale", True) and not has("dwave.preprocessing", "ScaleComposite"):
        raise ModelError(
            "with auto_scale=False the biases of a window may be out of the solver's range; leave "
            "it on, or put a ScaleComposite under the embedding"
        )


def require_biases(bqm: dimod.BinaryQuadraticModel, qpu: Any, options: Mapping[str, Any]) -> None:
    """Refuse a job with these keywords, if the sampler ``qpu`` cannot take its model."""
    bqm, limits = bqm.spin, qpu.properties
    if options.get("fast_anneal") and any(bqm.linear.values()):
        raise IllegalBiases(
            "a fast anneal takes no linear biases, and the model has some over spins; leave out "
            "fast_anneal, or put a LinearAncillaComposite under the embedding"
        )
    if options.get("auto_scale", True):
        return
    biases: dict[str, Iterable[float]] = {
        "h_range": bqm.linear.values(),
        "extended_j_range" if "extended_j_range" in limits else "j_range": bqm.quadratic.values(),
        "per_qubit_coupling_range": (sum(bqm.adj[qubit].values()) for qubit in bqm.variables),
        "per_group_coupling_range": _group_sums(bqm, qpu),
    }
    for name, values in biases.items():
        if limits.get(name):
            low, high = limits[name]
            for value in (value for value in values if not low - SLACK <= value <= high + SLACK):
                raise IllegalBiases(
                    f"with auto_scale=False a bias of {value:g}, penalty and chains included, is "
                    f"outside the solver's {name} of {low:g} to {high:g}; leave auto_scale on, or "
                    "scale the model and the penalty down"
                )


def _group_sums(bqm: dimod.BinaryQuadraticModel, qpu: Any) -> Iterable[float]:
    with contextlib.suppress(ImportError, AttributeError):
        from dwave.system.coupling_groups import coupling_groups

        for group in coupling_groups(qpu.to_networkx_graph()):
            yield sum(bqm.quadratic.get(coupler, 0.0) for coupler in group)
