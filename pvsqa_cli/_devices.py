"""The devices that the command offers. All of them are simulations."""

from typing import TYPE_CHECKING, Any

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
    return "exact" if num_variables <= LARGEST_EXACT_BY_DEFAULT else "thermal"


def make_device(name: str, precision: Any = None) -> "Device":
    """The device of this name. Ocean is loaded only for the annealers."""
    import pvsqa

    if name == "exact":
        return pvsqa.Simulator(precision=precision or "double")
    if precision is not None:
        raise pvsqa.ModelError(f"--precision needs --device exact, not {name}")

    from dwave import samplers

    from dimod_pvsqa import as_device

    children = {
        "thermal": samplers.SimulatedAnnealingSampler,
        "rotor": samplers.RotorModelAnnealingSampler,
        "path-integral": samplers.PathIntegralAnnealingSampler,
    }
    return as_device(children[name]())
