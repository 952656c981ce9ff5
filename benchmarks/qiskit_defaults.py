"""PVSQAOptimizer with no option but a seed: what a stock QAOA has to train, and public models."""

import argparse
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from qiskit.primitives import StatevectorSampler
from qiskit_optimization.minimum_eigensolvers import QAOA, NumPyMinimumEigensolver
from qiskit_optimization.optimizers import COBYLA

import pvsqa
from benchmarks.instances import instances
from benchmarks.report import print_machine, print_table
from pvsqa.paper import knapsack_instance, partition_instance
from qiskit_pvsqa import PVSQA, PVSQAOptimizer

SOLVERS: dict[str, Callable[[], Any]] = {
    "built-in": lambda: None,
    "PVSQA": lambda: PVSQA(StatevectorSampler()),
    "QAOA": lambda: QAOA(StatevectorSampler(), COBYLA()),
}
SMALL, FEWEST, MOST = 12, 50, 300  # variables


def solve(solver: Any, problem: pvsqa.Problem, seed: int) -> pvsqa.Result:
    return PVSQAOptimizer(solver, seed=seed, progress=False).solve(problem).pvsqa


def training_rows(count: int) -> Iterator[list[object]]:
    for kind, make in (("partition", partition_instance), ("knapsack", knapsack_instance)):
        outcomes = []
        for seed in range(1, count + 1):
            problem = make(SMALL, seed)
            result = solve(SOLVERS["QAOA"](), problem, seed)
            means = {entry.energy for entry in result.history if entry.stage == "tuning"}
            optimal = np.isclose(result.cost, solve(NumPyMinimumEigensolver(), problem, 0).cost)
            outcomes.append([len(means) > 1, optimal, result.attribution.helped])
        yield [kind, count, *np.sum(outcomes, axis=0).tolist()]


def public_rows(folder: Path, names: list[str], solvers: list[str]) -> Iterator[list[object]]:
    """Gaps are in per cent of the best known value, or absolute where that is zero."""
    models = [(one, one.build()) for one in instances(folder) if not names or one.name in names]
    problems = [(one, pvsqa.as_problem(model)) for one, model in models]
    chosen = [pair for pair in problems if FEWEST <= pair[1].num_variables <= MOST]
    for name in solvers:
        solve(SOLVERS[name](), knapsack_instance(FEWEST, 1), 0)  # loads the kernels
        gaps, seconds, finders = [], [], []
        for instance, problem in chosen:
            started = time.perf_counter()
            result = solve(SOLVERS[name](), problem, 1)
            seconds.append(time.perf_counter() - started)
            cost = np.inf if result.cost is None else result.cost
            gaps.append(100 * (cost - instance.best) / (abs(instance.best) or 100))
            finders.append(result.attribution and result.attribution.source)
        yield [
            name,
            len(chosen),
            int(np.isfinite(gaps).sum()),
            int((np.array(gaps) <= 1).sum()),
            f"{max(gaps):.2g} ({chosen[np.argmax(gaps)][0].name})",
            finders.count("device"),
            float(np.median(seconds)),
            max(seconds),
        ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, nargs="?", help="of the public models and index.json")
    parser.add_argument("--models", nargs="+", default=[], help="names; by default all")
    parser.add_argument("--solvers", nargs="+", choices=SOLVERS, default=list(SOLVERS))
    parser.add_argument("--count", type=int, default=10, help="small models of each kind")
    arguments = parser.parse_args()
    print_machine()
    if arguments.count:
        print(f"A stock QAOA with COBYLA on {SMALL} variables\n")
        header = ["kind", "models", "mean varies", "optimal", "device helped"]
        print_table(header, training_rows(arguments.count))
    if arguments.folder is not None:
        print(f"Public models of {FEWEST} to {MOST} variables\n")
        header = ["solver", "models", "feasible", "within 1%", "worst gap, %", "found by device"]
        rows = public_rows(arguments.folder, arguments.models, arguments.solvers)
        print_table([*header, "median seconds", "most seconds"], rows)


if __name__ == "__main__":
    main()
