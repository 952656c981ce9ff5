"""How the start of a reverse anneal reaches the sampler at the bottom of a stack."""

from typing import Any

import dimod
import numpy as np

from dimod_pvsqa._child.layers import accepted_options, is_instance, layers, with_layer
from pvsqa import ModelError


def takes_a_start(child: dimod.Sampler) -> bool:
    """Whether every read can be made to start from one state."""
    return bool({"initial_state", "initial_states"} & accepted_options(child))


def require_ungauged(child: dimod.Sampler, what: str) -> None:
    """Spin reversals change the model and leave a state as it is, which makes it another state."""
    for layer in layers(child):
        if is_instance(layer, "dwave.preprocessing", "SpinReversalTransformComposite"):
            raise ModelError(
                f"{type(layer).__name__} does not transform the starting state, so it cannot be "
                f"used with {what}"
            )


def with_one_start(child: dimod.Sampler) -> dimod.Sampler:
    """``child``, taking ``initial_state``: the form that the embedding composites translate."""
    *above, sampler = layers(child)
    if "initial_state" in accepted_options(sampler):
        return child
    return with_layer(child, len(above), _Tiled(sampler))


class _Tiled(dimod.Sampler):
    parameters: Any = None
    properties: Any = None

    def __init__(self, sampler: Any) -> None:
        self._sampler, self.properties = sampler, sampler.properties
        self.parameters = {name: [] for name in {"initial_state", *accepted_options(sampler)}}

    def sample(self, bqm: Any, *, initial_state: Any, **options: Any) -> dimod.SampleSet:
        labels = list(bqm.variables)
        spins = np.array([[initial_state[label] for label in labels]], np.int8)
        options |= {"initial_states": (spins, labels), "initial_states_generator": "tile"}
        return self._sampler.sample(bqm, **options)
