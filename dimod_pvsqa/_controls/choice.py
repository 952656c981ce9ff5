"""Picks the control that a child really obeys."""

from collections.abc import Mapping
from typing import Any

import dimod

from dimod_pvsqa._child.layers import accepted_options, is_instance, layers
from dimod_pvsqa._controls.base import Control, PointsControl
from dimod_pvsqa._controls.monte_carlo import (
    OpenJijControl,
    PathIntegralControl,
    RotorControl,
    ThermalControl,
)
from dimod_pvsqa._controls.qpu import QpuControl
from dimod_pvsqa._remote.limits import find_qpu
from pvsqa import ModelError


def chosen_control(child: dimod.Sampler, options: Mapping[str, Any]) -> Control:
    """The control for the sampler under any composites."""
    stack, accepted = layers(child), accepted_options(child)
    for layer in stack:
        if is_instance(
            layer, "dwave.system", "ReverseAdvanceComposite", "ReverseBatchStatesComposite"
        ):
            raise ModelError(
                f"{type(layer).__name__} runs reverse anneals of its own, so no schedule can be "
                "tuned through it; use RepairComposite, or ReverseSchedule on its child"
            )
    if "anneal_schedule" in accepted:
        qpu = find_qpu(child)
        return PointsControl(options) if qpu is None else QpuControl(options, qpu)
    if is_instance(stack[-1], "openjij", "SQASampler"):
        return OpenJijControl(options)
    if is_instance(stack[-1], "dwave.samplers", "RotorModelAnnealingSampler"):
        return RotorControl(options)
    if {"Hp_field", "Hd_field"} <= accepted:
        return PathIntegralControl(options)
    if "beta_schedule" in accepted:
        return ThermalControl(options)
    return Control()
