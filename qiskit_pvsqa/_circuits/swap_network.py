"""Commuting gates routed along a line, where every pair meets within as many rounds as qubits."""

from qiskit.circuit import QuantumCircuit
from qiskit.converters import circuit_to_dag
from qiskit.transpiler.passes import Commuting2qGateRouter
from qiskit.transpiler.passes.routing.commuting_2q_gate_routing import SwapStrategy
from qiskit.transpiler.passes.routing.commuting_2q_gate_routing.commuting_2q_block import (
    Commuting2qBlock,
)

from qiskit_pvsqa._circuits.layered import Layered, Structure, measure

_Move = tuple[int, int | None]  # the lower of two neighbours, and a coupling's number or a swap


def on_line(layered: Layered) -> QuantumCircuit:
    """The measured circuit with gates only between neighbours. Its bits keep their order.

    Every second layer runs the network backwards, which brings the qubits home. Qiskit's router
    is right only for a layer that starts there.
    """
    width, moves = layered.structure.width, _network(layered.structure)
    held = list(range(width))  # the variable at each place on the line
    circuit = QuantumCircuit(width, name="pvsqa").compose(layered.frame.parts[0])
    for couplings, fields, part in layered.layers():
        # Written one way round, a ZZ gate and the swap beside it cancel to three CX gates.
        for low, term in moves:
            circuit.cx(low, low + 1)
            if term is None:
                circuit.cx(low + 1, low)
                held[low], held[low + 1] = held[low + 1], held[low]
            else:
                circuit.rz(couplings[term], low + 1)
            circuit.cx(low, low + 1)
        moves.reverse()
        places = sorted(range(width), key=held.__getitem__)
        for angle, place in zip(fields, places, strict=False):
            circuit.rz(angle, place)
        circuit.compose(part, places, inplace=True)
    return measure(circuit, places)


def _network(structure: Structure) -> list[_Move]:
    """One layer. Each gate's angle is its number, by which it is known after routing."""
    width = structure.width
    gates, layer = QuantumCircuit(width), QuantumCircuit(width)
    for term, pair in enumerate(structure.pairs.tolist()):
        gates.rzz(term, *divmod(pair, width))
    block = Commuting2qBlock(circuit_to_dag(gates).op_nodes())
    layer.append(block, [qubit for qubit in layer.qubits if qubit in block.qubits], copy=False)
    # The pairs that swap first get their gates last, just before the swap.
    order = {pair: 1 - i % 2 for i in range(width - 1) for pair in ((i, i + 1), (i + 1, i))}
    router = Commuting2qGateRouter(SwapStrategy.from_line(list(range(width))), order)
    routed = router.run(circuit_to_dag(layer, copy_operations=False))
    return [
        (
            min(routed.find_bit(qubit).index for qubit in node.qargs),
            round(node.params[0]) if node.name == "rzz" else None,
        )
        for node in routed.topological_op_nodes()
    ]
