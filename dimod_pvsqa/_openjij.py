"""OpenJij's samplers, made to behave like dimod's."""

import copy
from typing import Any

import dimod
import numpy as np

from dimod_pvsqa._layers import is_instance, layers, with_layer


def with_openjij_adapted(child: dimod.Sampler) -> dimod.Sampler:
    """``child``, with an adapter over an OpenJij sampler at its bottom."""
    *above, sampler = layers(child)
    if not is_instance(sampler, "openjij.sampler.sampler", "BaseSampler"):
        return child
    return with_layer(child, len(above), _Adapter(sampler))


class _Adapter(dimod.Sampler):
    """Gives each read its own seed, each call its own sampler, and each variable an index.

    Under one seed ``SQASampler`` repeats one read. It keeps its arguments between calls, which
    is unsafe in threads and cannot be pickled, and it takes only some kinds of label.
    """

    parameters: Any = None
    properties: Any = None

    def __init__(self, sampler: Any) -> None:
        self._sampler = _fresh(sampler)
        self.parameters, self.properties = sampler.parameters, sampler.properties

    def sample(
        self, bqm: Any, *, num_reads: int = 1, seed: int | None = None, **options: Any
    ) -> dimod.SampleSet:
        labels = list(bqm.variables)
        indexed, _ = bqm.relabel_variables_as_integers(inplace=False)
        if isinstance(state := options.get("initial_state"), dict):
            options["initial_state"] = {k: state[label] for k, label in enumerate(labels)}
        sampler, rows = _fresh(self._sampler), []
        for own in np.random.default_rng(seed).integers(1, 2**31, num_reads).tolist():
            [read] = sampler.sample(indexed, num_reads=1, seed=own, **options).samples()
            rows.append([read[k] for k in range(len(labels))])
        return dimod.SampleSet.from_samples_bqm((np.array(rows, np.int8), labels), bqm)


def _fresh(sampler: Any) -> Any:
    clone = copy.copy(sampler)
    clone._params = dict(getattr(sampler, "_default_params", {}))
    return clone
