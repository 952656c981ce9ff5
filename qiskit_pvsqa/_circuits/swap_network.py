"""Commuting gates routed along a line, where every pair meets within as many rounds as qubits."""

from qiskit.circuit import QuantumCircuit
from qiskit.converters import circuit_to_dag, dag_to_circuit
from qiskit.transpiler.passes import Commuting2qGateRouter
from qiskit.transpiler.passes.routing.commuting_2q_gate_routing import SwapStrategy

from qiskit_pvsqa._circuits.layered import Layered


def on_line(layered: Layered) -> QuantumCircuit:
    """The measured circuit with gates only between neighbours. Its bits keep their order."""
    width = layered.structure.width
    # The pairs that swap first get their gates last, just before the swap.
    order = {pair: 1 - i % 2 for i in range(width - 1) for pair in ((i, i + 1), (i + 1, i))}
    router = Commuting2qGateRouter(SwapStrategy.from_line(list(range(width))), order)
    routed = router.run(circuit_to_dag(layered.circuit(in_blocks=True), copy_operations=False))
    return _with_cx(dag_to_circuit(routed, copy_operations=False))


def _with_cx(routed: QuantumCircuit) -> QuantumCircuit:
    """Written one way round, a ZZ gate and the swap after it cancel to three CX gates."""
    circuit = routed.copy_empty_like()
    index = {qubit: k for k, qubit in enumerate(routed.qubits)}
    for step in routed.data:
        if step.name not in ("rzz", "swap"):
            circuit.append(step)
            continue
        low, high = sorted(index[qubit] for qubit in step.qubits)
        circuit.cx(low, high)
        if step.name == "rzz":
            circuit.rz(step.params[0], high)
        else:
            circuit.cx(high, low)
        circuit.cx(low, high)
    return circuit
