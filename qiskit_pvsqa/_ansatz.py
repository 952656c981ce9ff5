"""The circuit of a stock QAOA or SamplingVQE, as a schedule and a device."""

import copy
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from qiskit.circuit import ClassicalRegister, QuantumCircuit
from qiskit.exceptions import QiskitError
from qiskit.quantum_info.operators.base_operator import BaseOperator

from pvsqa._arrays import Floats
from pvsqa._errors import ModelError
from pvsqa._ising import Ising
from pvsqa._repair.choice import callable_name
from pvsqa._run.journal import digest
from pvsqa._schedules.base import Schedule
from qiskit_pvsqa._device import SamplerDevice
from qiskit_pvsqa._operators import unscaled_operator
from qiskit_pvsqa._transpiling import Executable, Transpiler


@dataclass(frozen=True)
class Angles(Schedule):
    """The parameters of an ansatz. They are unbounded, and there is no s(t)."""

    count: int

    @property
    def num_parameters(self) -> int:
        return self.count

    def _curve(self, parameters: Floats) -> Floats:
        return np.empty((0, 3))

    def _start(self) -> Floats:
        return np.zeros(self.count)  # used only if the budget leaves the optimizer no point

    def _fault(self, parameters: Floats) -> str | None:
        return None

    def _box(self) -> Floats:
        return np.tile([-np.inf, np.inf], (self.count, 1))


class AnsatzDevice(SamplerDevice):
    """Runs a stock solver's ansatz for one Hamiltonian on that solver's sampler.

    Attributes:
        ansatz: a private copy, with the bounds of its parameters.
        circuit: the ansatz, measured and not yet transpiled.
    """

    def __init__(self, solver: Any, ising: Ising, *, journaled: bool) -> None:
        # Neither package's own transpiling is right on every layout, so it happens here.
        pass_manager = getattr(solver, "pass_manager", getattr(solver, "_transpiler", None))
        options = getattr(solver, "_transpiler_options", None)
        super().__init__(solver.sampler, Transpiler(solver.sampler, pass_manager, options))
        self.ansatz = _ansatz(solver, ising)
        self.circuit = _measured(_flattened(self.ansatz, solver), ising.num_variables)
        self._executable: Executable | None = None
        aggregation = solver.aggregation
        self._description = {
            "ansatz": _fingerprint(self.circuit) if journaled else None,  # it may be slow
            "aggregation": callable_name(aggregation) if callable(aggregation) else None,
        }

    def prepare(self, num_variables: int, schedule: Schedule | None) -> Schedule:
        self._transpiler.require_room(num_variables)
        return Angles(self.ansatz.num_parameters)

    def describe(self) -> dict[str, Any]:
        return super().describe() | self._description

    def _bound(
        self, ising: Ising, schedule: Schedule, parameters: Floats
    ) -> tuple[Executable, Floats]:
        if self._executable is None:
            self._executable = self._transpiler(self.circuit)
        return self._executable, parameters


def _ansatz(solver: Any, ising: Ising) -> QuantumCircuit:
    size = ising.num_variables
    if size == 0:
        return QuantumCircuit()
    builder = copy.copy(solver)
    builder._transpiler = None
    for name in ("ansatz", "initial_state", "mixer"):
        if isinstance(part := getattr(solver, name, None), QuantumCircuit):
            setattr(builder, name, copy.deepcopy(part))
        if name != "ansatz" and (width := getattr(part, "num_qubits", size)) != size:
            raise _wrong_width(name, width, size)
    is_qaoa = hasattr(solver, "mixer")  # which builds its own ansatz
    if not is_qaoa:
        if not isinstance(builder.ansatz, QuantumCircuit):
            raise ModelError(f"the solver's ansatz must be a circuit, not {builder.ansatz!r}")
        if len(_logical_qubits(builder.ansatz)) == size and builder.ansatz.num_parameters:
            return builder.ansatz
    try:
        builder._check_operator_ansatz(unscaled_operator(ising))
    except QiskitError as error:
        if not is_qaoa and builder.ansatz.num_qubits != size:
            raise _wrong_width("ansatz", len(_logical_qubits(builder.ansatz)), size) from error
        raise ModelError(f"the solver's ansatz cannot be used: {error.message}") from error
    return builder.ansatz


def _wrong_width(name: str, width: int, size: int) -> ModelError:
    return ModelError(
        f"the solver's {name} has {width} qubits, but the problem needs {size}: there are no "
        "qubits for slack or for fixed variables"
    )


def _flattened(ansatz: QuantumCircuit, solver: Any) -> QuantumCircuit:
    """QAOA's evolutions as gates, where that is exact. Whole, each is simulated as a matrix."""
    if not hasattr(solver, "mixer") or isinstance(solver.mixer, BaseOperator):
        return ansatz
    return ansatz.decompose(["QAOA", "PauliEvolution"], reps=2)


def _logical_qubits(circuit: QuantumCircuit) -> list[int]:
    """Where each qubit of the user's circuit ends up, if they have transpiled it already."""
    if circuit.layout is None:
        return list(range(circuit.num_qubits))
    return circuit.layout.final_index_layout()


def _measured(ansatz: QuantumCircuit, size: int) -> QuantumCircuit:
    circuit = ansatz.copy()
    if circuit.num_clbits:
        circuit.remove_final_measurements()
    if size:
        register = ClassicalRegister(size, "meas")
        circuit.add_register(register)
        circuit.barrier()
        circuit.measure(_logical_qubits(ansatz), register)
    return circuit


def _fingerprint(circuit: QuantumCircuit) -> str:
    """A digest that is the same in every process, unlike Qiskit's generated names."""
    bound = circuit.assign_parameters(np.sqrt(np.arange(circuit.num_parameters) + 2.0))
    return digest(list(_gates(bound, list(range(circuit.num_qubits)))))


def _gates(circuit: QuantumCircuit, wires: list[int]) -> Iterator[tuple[Any, ...]]:
    for step in circuit.data:
        qubits = [wires[circuit.find_bit(qubit).index] for qubit in step.qubits]
        inner = None if step.is_standard_gate() else getattr(step.operation, "definition", None)
        if inner is None:
            yield step.name, qubits, [f"{v:.8g}" for v in step.params if isinstance(v, float)]
        else:
            yield from _gates(inner, qubits)
