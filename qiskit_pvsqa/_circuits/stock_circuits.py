"""A stock solver's ansatz, as that solver would build it."""

import copy
from collections.abc import Iterator
from typing import Any

import numpy as np
from qiskit.circuit import ParameterExpression, QuantumCircuit
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import SparsePauliOp
from qiskit.quantum_info.operators.base_operator import BaseOperator

from pvsqa import ModelError
from pvsqa._plugin import digest
from qiskit_pvsqa._circuits.layered import Frame, measure


def is_qaoa(solver: Any) -> bool:
    """Whether the solver builds its ansatz from the Hamiltonian."""
    return hasattr(solver, "mixer")


def stock_ansatz(solver: Any, operator: SparsePauliOp) -> QuantumCircuit:
    """A private copy, with the bounds of its parameters."""
    builder = copy.copy(solver)
    builder._transpiler = None
    for name in ("ansatz", "initial_state", "mixer"):
        if isinstance(part := getattr(solver, name, None), QuantumCircuit):
            setattr(builder, name, copy.deepcopy(part))
    fits = not is_qaoa(solver) and len(logical_qubits(builder.ansatz)) == operator.num_qubits
    if not (fits and builder.ansatz.num_parameters):
        try:
            builder._check_operator_ansatz(operator)
        except QiskitError as error:
            raise ModelError(f"the solver's ansatz cannot be used: {error.message}") from error
    return builder.ansatz


def measured(ansatz: QuantumCircuit, solver: Any) -> QuantumCircuit:
    """With variable i in bit i of ``meas``."""
    circuit, qubits = _flattened(ansatz, solver).copy(), logical_qubits(ansatz)
    if circuit.num_clbits:
        circuit.remove_final_measurements()
    return measure(circuit, qubits)


def marker_operator(width: int) -> SparsePauliOp:
    """A cost that touches every qubit once, so that `qaoa_frame` can find its layers."""
    return SparsePauliOp.from_sparse_list([("Z", [qubit], 1.0) for qubit in range(width)], width)


def qaoa_frame(marked: QuantumCircuit, solver: Any) -> Frame:
    """QAOA's ansatz for `marker_operator`, cut at its cost layers."""
    ansatz, width = _flattened(marked.decompose("QAOA"), solver), marked.num_qubits
    parts = [QuantumCircuit(width) for _ in range(solver.reps + 1)]
    layers_passed: Any = np.zeros(width, dtype=int)
    for step in ansatz.data:
        qubits = [ansatz.find_bit(qubit).index for qubit in step.qubits]
        angles = [angle for angle in step.params if isinstance(angle, ParameterExpression)]
        if any(is_gamma(parameter) for angle in angles for parameter in angle.parameters):
            layers_passed[qubits] += 1
        else:
            parts[layers_passed[qubits].max(initial=0)].append(step.operation, qubits)
    return Frame(parts, [parameter for parameter in marked.parameters if not is_gamma(parameter)])


def is_gamma(parameter: Any) -> bool:
    """Whether it is the length of one of QAOA's cost layers."""
    return parameter.name.startswith("γ[")


def _flattened(ansatz: QuantumCircuit, solver: Any) -> QuantumCircuit:
    """QAOA's evolutions as gates, where that is exact. Whole, each is simulated as a matrix."""
    if not is_qaoa(solver) or isinstance(solver.mixer, BaseOperator):
        return ansatz
    return ansatz.decompose(["QAOA", "PauliEvolution"], reps=2)


def logical_qubits(circuit: QuantumCircuit) -> list[int]:
    """Where each qubit of the user's circuit ends up, if they have transpiled it already."""
    if circuit.layout is None:
        return list(range(circuit.num_qubits))
    return circuit.layout.final_index_layout()


def fingerprint(circuit: QuantumCircuit) -> str:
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
