"""The Hamiltonian as the child gets it, and the units in which the user's options are meant."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import dimod

from dimod_pvsqa._child.layers import is_instance, layers
from pvsqa import Ising

_FACTOR = "chain_strength_factor"  # times Ocean's default for the Hamiltonian
CHAIN_SETTINGS = tuple({_FACTOR: factor} for factor in (1.0, 0.5, 2.0, 0.25, 0.7))
_OPTIONS_WITH_UNITS = (
    *("beta_range", "beta_schedule", "Hp_field", "beta", "beta_min", "beta_max", "gamma"),
    *("chain_strength", "energy_threshold", "scalar", "lower_bound", "upper_bound", "h_tolerance"),
)


@dataclass(frozen=True, eq=False)
class SpinModel:
    """``ising`` as a BQM, in which 1 comes to ``unit`` in the model's own units."""

    ising: Ising
    bqm: dimod.BinaryQuadraticModel
    unit: float

    def chain_strength(self, settings: Mapping[str, float]) -> float:
        """For ``bqm``, under one of `CHAIN_SETTINGS`."""
        from dwave.embedding.chain_strength import uniform_torque_compensation

        return settings.get(_FACTOR, 1.0) * float(uniform_torque_compensation(self.bqm))


def has_units(child: dimod.Sampler, options: Mapping[str, Any]) -> bool:
    """Whether the user has given a value in the model's units, which it must therefore keep."""
    return (
        not options.get("auto_scale", True)
        or any(name in options for name in _OPTIONS_WITH_UNITS)
        or any(is_instance(layer, "dwave.system", "CutOffComposite") for layer in layers(child))
    )


def spin_model(ising: Ising, labels: Sequence[Hashable] | None, unscaled: bool) -> SpinModel:
    """In the model's own units if ``unscaled``, and else with a largest coefficient of 1."""
    scale, offset = (ising.scale, ising.offset) if unscaled else (1.0, 0.0)
    pairs = ising.couplings.tocoo()
    bqm = dimod.BinaryQuadraticModel.from_numpy_vectors(
        scale * ising.fields,
        (pairs.row, pairs.col, scale * pairs.data),
        offset,
        dimod.SPIN,
        variable_order=labels,
    )
    return SpinModel(ising, bqm, ising.scale / scale)
