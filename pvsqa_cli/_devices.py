"""The devices that the command offers. All of them are simulations."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pvsqa import Device

LARGEST_EXACT_BY_DEFAULT = 20  # qubits; each one more doubles the time
DESCRIPTIONS = {
    "exact": "state-vector simulation of quantum annealing",
    "thermal": "Monte Carlo simulation of thermal annealing",
    "rotor": "classical rotor-model simulation of quantum annealing",
    "path-integral": "path-integral Monte Carlo simulation of quantum annealing",
}


def default_device(num_variables: int) -> str:
    """The name of the device for a model of this many bits."""
    from pvsqa._simulator.memory import fits_in_memory

    small = num_variables <= LARGEST_EXACT_BY_DEFAULT and fits_in_memory(num_variables)
    return "exact" if small else "thermal"


def make_device(name: str) -> "Device":
    """The device of this name. Ocean is loaded only for the annealers."""
    if name == "exact":
        from pvsqa import Simulator

        return Simulator()

    from dwave import samplers

    from dimod_pvsqa._device import AnnealerDevice

    children = {
        "thermal": samplers.SimulatedAnnealingSampler,
        "rotor": samplers.RotorModelAnnealingSampler,
        "path-integral": samplers.PathIntegralAnnealingSampler,
    }
    return AnnealerDevice(children[name]())
