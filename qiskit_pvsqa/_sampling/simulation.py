"""How many qubits suit a sampler that simulates on this machine."""

import dataclasses
from dataclasses import dataclass
from typing import Any

from qiskit.primitives import BackendSamplerV2, StatevectorSampler

from pvsqa._plugin import available_bytes
from qiskit_pvsqa._sampling.inspection import backend_of, comes_from, is_simulator, option_group

_DENSE_METHODS = ("automatic", "statevector", "density_matrix")  # of Aer
_KNOWN = ("qiskit_aer", "qiskit_ibm_runtime")  # whose samplers do run on their backends
_FREE_POINTS = 160


@dataclass(frozen=True)
class Simulation:
    """Widths, set by how the time for one point grows.

    Attributes:
        window: the width at which one layer takes about a twentieth of a second without noise.
        whole: the width at which it takes seconds.
        state_bytes: memory for each amplitude, or 0 if it does not follow the width alone.
        base: the factor by which each qubit multiplies the amplitudes.
        noisy: whether each job first builds a noise model, which takes seconds.
    """

    window: int
    whole: int
    state_bytes: int = 16
    base: int = 2
    noisy: bool = False

    def room(self) -> int | None:
        """The most qubits that the free memory holds."""
        if not self.state_bytes:
            return None
        return ((available_bytes() // self.state_bytes).bit_length() - 1) // (self.base // 2)

    def seconds(self, width: int) -> float:
        """A low guess for one point, or 0 where the width does not tell."""
        seconds = float(self.base) ** min(width - self.whole, 64) if self.state_bytes else 0.0
        return 1.0 + 8 * seconds if self.noisy else seconds

    def hurried(self) -> "Simulation":
        """Under a time limit, where a point should take about a second at most."""
        window = min(self.window, 8) if self.noisy else self.window
        return dataclasses.replace(self, window=window, whole=self.whole - (4 if self.noisy else 2))

    def free_points(self, width: int, layers: int) -> int:
        """As many as take some seconds in all."""
        slowdown = 2 ** max(0, width - self.window) * (layers + 2) // 3
        return 0 if self.noisy else _FREE_POINTS // slowdown

    def points_per_slice(self, width: int, layers: int) -> int:
        """As many as take well under a second."""
        return max(1, 2 ** max(0, min(self.window + 2 - width, 5)) // layers)


def simulation_of(sampler: Any, shots: int) -> Simulation | None:
    """``None`` unless this very sampler is known to simulate."""
    if isinstance(sampler, StatevectorSampler):
        return Simulation(10, 16, 400)  # to draw shots, it writes a label for every state
    backend: Any = backend_of(sampler)
    known = isinstance(sampler, BackendSamplerV2) or any(comes_from(sampler, p) for p in _KNOWN)
    if not (known and is_simulator(backend)):
        return None
    settings = dict(backend.options.items()) | (option_group(sampler, "run_options") or {})
    model = settings.get("noise_model") or getattr(
        option_group(sampler, "simulator"), "noise_model", None
    )
    method = settings.get("method") or "automatic"
    is_fake = not comes_from(backend, "qiskit_aer") and backend.coupling_map is not None
    if method not in _DENSE_METHODS:
        return Simulation(12, 20, 0)
    if method == "density_matrix":
        return Simulation(7, 11, base=4, noisy=bool(model))
    if is_fake or model:
        # It evolves one state for each shot, or up to ten qubits a density matrix.
        window = max(10, min(16, 20 - shots.bit_length()))
        return Simulation(window, window + 2, noisy=True)
    return Simulation(14, 22) if comes_from(backend, "qiskit_aer") else Simulation(10, 16)
