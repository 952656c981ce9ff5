"""Picks the control that a child really obeys."""

from collections.abc import Mapping
from typing import Any

import dimod

from dimod_pvsqa._controls.base import Control, PointsControl
from dimod_pvsqa._controls.monte_carlo import FieldControl, OpenJijControl, ThermalControl
from dimod_pvsqa._layers import accepted_options, is_instance, layers


def chosen_control(child: dimod.Sampler, options: Mapping[str, Any]) -> Control:
    """The control for the sampler under any composites."""
    sampler, accepted = layers(child)[-1], accepted_options(child)
    if is_instance(sampler, "openjij", "SQASampler"):
        return OpenJijControl(options)
    if {"Hp_field", "Hd_field"} <= accepted:
        return FieldControl(options)
    if "beta_schedule" in accepted:
        return ThermalControl(options)
    if "anneal_schedule" in accepted:
        return PointsControl(options)
    return Control(options)
