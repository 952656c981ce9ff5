"""Cost layers between fixed parts. Every angle is a parameter, so one circuit serves many
Hamiltonians."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from pvsqa._plugin import Floats, Indices
from qiskit.circuit import Parameter, ParameterVector, QuantumCircuit
from qiskit.converters import circuit_to_dag
from qiskit.transpiler.passes.routing.commuting_2q_gate_routing.commuting_2q_block import (
    Commuting2qBlock,
)

from pvsqa import Ising


@dataclass(frozen=True, eq=False)
class Structure:
    """The terms that get a gate. ``pairs`` holds ``i·width + j`` for each coupling, sorted."""

    width: int
    pairs: Indices
    has_fields: bool = True

    @classmethod
    def of(cls, couplings: Any, has_fields: bool = True) -> "Structure":
        """The pattern of an upper triangular sparse array."""
        return cls(couplings.shape[0], np.sort(_pairs(couplings)[0]), has_fields)

    @classmethod
    def dense(cls, width: int) -> "Structure":
        """Every term."""
        first, second = np.triu_indices(width, 1)
        return cls(width, first * width + second)

    def covers(self, other: "Structure") -> bool:
        """Whether it has a gate for each term of ``other``."""
        alike = self.width == other.width and self.has_fields >= other.has_fields
        return alike and bool(np.isin(other.pairs, self.pairs).all())

    def coefficients(self, ising: Ising) -> Floats:
        """Of each ZZ gate, and then each Z gate. σ is −Z."""
        pairs, values = _pairs(ising.couplings)
        couplings = np.zeros(len(self.pairs))
        couplings[np.searchsorted(self.pairs, pairs)] = values
        return np.append(couplings, -ising.fields) if self.has_fields else couplings


@dataclass(frozen=True, eq=False)
class Frame:
    """The parts before, between and after the cost layers, and their own parameters."""

    parts: list[QuantumCircuit]
    parameters: list[Parameter]

    @property
    def is_local(self) -> bool:
        """Whether the cost layers hold all the gates that need routing."""
        return all(part.num_nonlocal_gates() == 0 for part in self.parts)


class Layered:
    """A frame with a cost layer of one structure in each gap.

    Attributes:
        parameters: in the order of `values`.
    """

    def __init__(self, frame: Frame, structure: Structure) -> None:
        self.frame, self.structure = frame, structure
        self._terms = len(structure.pairs) + structure.width * structure.has_fields
        self._angles = ParameterVector("cost", self._terms * (len(frame.parts) - 1))
        self.parameters = [*self._angles, *frame.parameters]

    def circuit(self, *, in_blocks: bool = False) -> QuantumCircuit:
        """Measured into ``meas``. ``in_blocks`` marks the ZZ gates of each layer as commuting."""
        width, angles = self.structure.width, iter(self._angles)
        first, *later = self.frame.parts
        circuit = QuantumCircuit(width, name="pvsqa").compose(first)
        for part in later:
            couplings = circuit.copy_empty_like()
            for pair in self.structure.pairs.tolist():
                couplings.rzz(next(angles), *divmod(pair, width))
            for qubit in range(width * self.structure.has_fields):
                circuit.rz(next(angles), qubit)
            if in_blocks:
                block = Commuting2qBlock(circuit_to_dag(couplings).op_nodes())
                circuit.append(block, [q for q in circuit.qubits if q in block.qubits], copy=False)
            else:
                circuit.compose(couplings, inplace=True)
            circuit.compose(part, inplace=True)
        circuit.measure_all()
        return circuit

    def values(self, ising: Ising, lengths: Floats, own: Floats) -> Floats:
        """A row for each point, from its layers' ``lengths`` and the frame's ``own`` values."""
        angles = 2 * lengths[:, :, None] * self.structure.coefficients(ising)
        return np.hstack([angles.reshape(len(lengths), len(self._angles)), own])


def _pairs(couplings: Any) -> tuple[Indices, Floats]:
    entries = couplings.tocoo()
    return entries.row.astype(np.intp) * couplings.shape[0] + entries.col, entries.data
