"""A schedule as a circuit of alternating cost and mixer layers (eq. 36)."""

import math

import numpy as np
from qiskit.circuit import ParameterVector, QuantumCircuit

from pvsqa._arrays import Floats
from pvsqa._ising import Ising
from pvsqa._schedules.base import Schedule
from pvsqa._schedules.qaoa import QAOASchedule
from pvsqa._schedules.smooth import ContinuousSchedule

_STEP = 0.25  # a Trotter step's length where the terms on each qubit add up to at most 1


def layered_circuit(ising: Ising, layers: int) -> QuantumCircuit:
    """The circuit, unmeasured. A parameter's ``index`` is its place in `layer_lengths`."""
    lengths = ParameterVector("t", 2 * layers)
    pairs = ising.couplings.tocoo()
    couplings = list(zip(pairs.row.tolist(), pairs.col.tolist(), pairs.data.tolist(), strict=True))
    fields = [(qubit, field) for qubit, field in enumerate(ising.fields.tolist()) if field]
    circuit = QuantumCircuit(ising.num_variables, name="pvsqa")
    circuit.h(circuit.qubits)
    for cost, mixer in zip(lengths[::2], lengths[1::2], strict=True):
        for qubit, field in fields:
            circuit.rz(-2 * field * cost, qubit)  # σ is −Z
        for first, second, coupling in couplings:
            circuit.rzz(2 * coupling * cost, first, second)
        circuit.rx(-2 * mixer, circuit.qubits)
    return circuit


def layer_count(ising: Ising, schedule: Schedule, trotter_steps: int | None) -> int:
    """QAOA's own layers, or the Trotter steps of a smooth schedule."""
    if isinstance(schedule, QAOASchedule):
        return schedule.layers
    if trotter_steps is not None:
        return trotter_steps
    sizes = abs(ising.couplings)
    strength = (np.abs(ising.fields) + sizes.sum(axis=0) + sizes.sum(axis=1)).max(initial=1.0)
    duration = schedule.curve(schedule._start())[:, 0].sum()
    steps = math.ceil(duration * math.sqrt(strength) / _STEP - 1e-9)
    # A step across a jump of s would lose the method's second order.
    multiple = schedule.segments if isinstance(schedule, ContinuousSchedule) else 1
    return multiple * math.ceil(max(steps, 1) / multiple)


def layer_lengths(schedule: Schedule, parameters: Floats, layers: int) -> Floats:
    """The cost and mixer lengths of `layered_circuit`, in time order, at one point.

    A smooth schedule is split symmetrically: half a step of the mixer, a step of the cost, and
    the other half. Neighbouring halves merge, and the first does nothing to |+⟩.
    """
    curve = schedule.curve(parameters)
    if isinstance(schedule, QAOASchedule):
        return curve[:, 0]
    times = np.linspace(0, curve[:, 0].sum(), 2 * layers + 1)
    cost = _integral_of_s(curve, times)
    mixer = times - cost
    return np.column_stack([np.diff(cost[::2]), np.diff(mixer[1::2], append=mixer[-1])]).ravel()


def _integral_of_s(curve: Floats, times: Floats) -> Floats:
    lengths, first, last = curve[curve[:, 0] > 0].T
    spent = np.clip(times[:, None] - (np.cumsum(lengths) - lengths), 0, lengths)
    return (spent * (first + (last - first) * spent / (2 * lengths))).sum(axis=1)
