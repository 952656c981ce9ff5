"""Measured circuits made ready for a sampler."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from qiskit.circuit import QuantumCircuit
from qiskit.providers import BackendV2
from qiskit.transpiler import Target, generate_preset_pass_manager

from pvsqa._arrays import Floats
from pvsqa._errors import ModelError
from qiskit_pvsqa._samplers import backend_of


@dataclass(frozen=True, eq=False)
class Executable:
    """A transpiled circuit, and where its parameters were among those of the original."""

    circuit: QuantumCircuit
    columns: list[int]

    def values(self, original_values: Floats) -> Floats:
        """The values of the parameters that transpiling has left."""
        return original_values[..., self.columns]


class Transpiler:
    """Runs the user's pass manager or, without one, the preset one where the backend needs it.

    Circuits are measured first, so their bits keep their order whatever the layout.
    """

    def __init__(
        self, sampler: Any, pass_manager: Any, options: dict[str, Any] | None = None
    ) -> None:
        require_pass_manager(pass_manager)
        self._backend: Any = backend_of(sampler)
        self._pass_manager, self._options = pass_manager, options or {}

    def require_room(self, qubits: int) -> None:
        """Refuse a problem that is wider than the device."""
        backend = self._backend
        if backend is not None and self._is_wired and qubits > backend.num_qubits:
            raise ModelError(
                f"the problem needs {qubits} qubits, but {backend.name} has {backend.num_qubits}"
            )

    def __call__(self, circuit: QuantumCircuit) -> Executable:
        ready = circuit
        if self._pass_manager is not None:
            ready = self._pass_manager.run(circuit, **self._options)
        elif self._backend is not None and not self._is_native(circuit):
            ready = self._preset.run(circuit)
        column = {parameter.name: k for k, parameter in enumerate(circuit.parameters)}
        return Executable(ready, [column[parameter.name] for parameter in ready.parameters])

    @cached_property
    def _target(self) -> Target:
        return self._backend.target  # which Aer builds afresh each time

    @cached_property
    def _is_wired(self) -> bool:
        """Whether the backend has a chip's fixed qubits, unlike a plain simulator."""
        return self._target.build_coupling_map() is not None

    @cached_property
    def _preset(self) -> Any:
        return generate_preset_pass_manager(2, self._backend, seed_transpiler=0)

    def _is_native(self, circuit: QuantumCircuit) -> bool:
        if not self._is_wired:
            return set(circuit.count_ops()) <= {"barrier", *self._target.operation_names}
        return all(
            step.name == "barrier"
            or self._target.instruction_supported(
                step.name, tuple(circuit.find_bit(qubit).index for qubit in step.qubits)
            )
            for step in circuit.data
        )


def require_pass_manager(pass_manager: Any) -> None:
    """Refuse what cannot transpile."""
    usable = hasattr(pass_manager, "run") and not isinstance(pass_manager, type | BackendV2)
    if pass_manager is not None and not usable:
        raise ModelError(
            "pass_manager must be one such as generate_preset_pass_manager(backend=backend), "
            f"not {pass_manager!r}"
        )
