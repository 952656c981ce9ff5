"""One dense QAOA layer on a fake chip: the plugin's circuit beside Qiskit's preset routing.

Nothing is simulated. Chances come from the error rates stored with the fake backend.
"""

import argparse
import math
import warnings
from collections.abc import Iterator
from typing import Any

import dimod
import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.primitives import BaseSamplerV2, BitArray, DataBin, PrimitiveResult, SamplerPubResult
from qiskit.primitives.primitive_job import PrimitiveJob
from qiskit.transpiler import generate_preset_pass_manager
from qiskit_ibm_runtime import fake_provider

from benchmarks.report import print_table
from pvsqa.paper import knapsack_instance
from qiskit_pvsqa import PVSQA, PVSQAOptimizer

QUIET = {"polish": 0, "progress": False, "seed": 1}


class Chip(BaseSamplerV2):
    """Keeps the circuits that it is sent, and answers with noise."""

    def __init__(self, backend: Any) -> None:
        self.backend, self.default_shots = backend, 32
        self.circuits: list[QuantumCircuit] = []

    def run(self, pubs: Any, *, shots: int | None = None) -> Any:
        [(circuit, values)] = pubs
        self.circuits.append(circuit)
        shape = (len(values), self.default_shots, circuit.num_clbits)
        noise = np.random.default_rng(len(self.circuits)).random(shape) < 0.5
        data = DataBin(meas=BitArray.from_bool_array(noise), shape=shape[:1])
        job = PrimitiveJob(PrimitiveResult, [SamplerPubResult(data)])
        job._submit()
        return job


def figures(circuit: QuantumCircuit, backend: Any) -> list[object]:
    """Two-qubit depth, two-qubit gates, and the chance that none of them fails."""
    target = backend.target
    errors = [
        target[step.name][tuple(circuit.find_bit(qubit).index for qubit in step.qubits)].error
        for step in circuit.data
        if len(step.qubits) == 2 and step.name != "barrier"
    ]
    depth = circuit.depth(lambda step: len(step.qubits) == 2 and step.name != "barrier")
    return [depth, len(errors), math.prod(1.0 - error for error in errors)]


def preset_circuit(width: int, backend: Any) -> QuantumCircuit:
    circuit, gamma = QuantumCircuit(width), Parameter("gamma")
    circuit.h(range(width))
    for first, second in zip(*np.triu_indices(width, 1), strict=True):
        circuit.rzz(gamma, int(first), int(second))
    circuit.rx(Parameter("beta"), range(width))
    circuit.measure_all()
    return generate_preset_pass_manager(2, backend, seed_transpiler=0).run(circuit)


def routing_rows(backend: Any, widths: list[int]) -> Iterator[list[object]]:
    for width in widths:
        chip, model = Chip(backend), dimod.generators.ran_r(1, width, seed=1)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "a circuit of")
            PVSQAOptimizer(PVSQA(chip, width=None, budget=1, repair=None, **QUIET)).solve(model)
        preset = preset_circuit(width, backend)
        yield [width, *figures(chip.circuits[0], backend), *figures(preset, backend)]


def run_rows(backend: Any, sizes: list[int]) -> Iterator[list[object]]:
    """Each transpilation makes a new circuit object."""
    for size in sizes:
        chip = Chip(backend)
        result = PVSQAOptimizer(PVSQA(chip, **QUIET)).solve(knapsack_instance(size, 1)).pvsqa
        distinct = {id(circuit): circuit for circuit in chip.circuits}.values()
        hamiltonians = len({(entry.window, str(entry.penalty)) for entry in result.history})
        least = min(figures(circuit, backend)[2] for circuit in distinct)
        yield [size, result.width, len(chip.circuits), hamiltonians, len(distinct), least]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--backend", default="FakeFez")
    parser.add_argument("--widths", nargs="+", type=int, default=[5, 10, 15, 20, 30, 40])
    parser.add_argument("--sizes", nargs="+", type=int, default=[12, 50], help="of the knapsacks")
    arguments = parser.parse_args()
    backend = getattr(fake_provider, arguments.backend)()
    print(f"One dense layer on {backend.name}; depth and gates count two-qubit gates\n")
    names = ["depth", "gates", "chance of no error"]
    header = ["variables", *names, *(f"preset: {name}" for name in names)]
    print_table(header, routing_rows(backend, arguments.widths))
    print("A default run on a knapsack\n")
    header = ["variables", "width", "jobs", "Hamiltonians", "circuits transpiled", "least chance"]
    print_table(header, run_rows(backend, arguments.sizes))


if __name__ == "__main__":
    main()
