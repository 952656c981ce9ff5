"""Times QOKit on a folder of diagonals. It runs in QOKit's own environment."""

import json
import sys
import time
from pathlib import Path

import numpy as np
from qokit import fur

MOST_QUBITS_IN_PYTHON = 16  # that back end loops over amplitudes, and takes minutes at 24


def main() -> None:
    results = []
    backend = "c" if "c" in fur.get_available_simulator_names("x") else "python"
    for path in sorted(Path(sys.argv[1]).glob("*.npz")):
        size, data = int(path.stem), np.load(path)
        if backend == "python" and size > MOST_QUBITS_IN_PYTHON:
            continue
        gammas, betas = data["angles"].T
        simulator = fur.choose_simulator(backend)(size, costs=data["diagonal"])
        times: list[float] = []
        while sum(times) < 2 or len(times) < 2:
            began = time.perf_counter()
            # Its layer is exp(−iβΣX)·exp(−iγH/2).
            state = simulator.simulate_qaoa(2 * gammas, -betas)
            times.append(time.perf_counter() - began)
        results.append([size, backend, min(times), float(simulator.get_expectation(state))])
    print(json.dumps(results))


if __name__ == "__main__":
    main()
