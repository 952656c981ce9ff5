"""Windows on the public models: the defaults through Qiskit, and what the reads themselves do.

Every device here is a simulation.
"""

import argparse
import math
import statistics
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import dimod
from dwave.samplers import SimulatedAnnealingSampler
from qiskit.primitives import StatevectorSampler
from qiskit_optimization.minimum_eigensolvers import QAOA
from qiskit_optimization.optimizers import COBYLA

import pvsqa
from benchmarks.instances import Instance, instances
from benchmarks.report import print_machine, print_table
from dimod_pvsqa import as_device
from qiskit_pvsqa import PVSQA, PVSQAOptimizer, to_quadratic_program

SOLVERS: dict[str, Callable[[], Any]] = {
    "built-in": lambda: None,
    "PVSQA": lambda: PVSQA(StatevectorSampler()),
    "QAOA": lambda: QAOA(StatevectorSampler(), COBYLA()),
}


def gap(cost: float | None, instance: Instance) -> float:
    """In per cent of the best known value, or of 1 where that is 0."""
    if cost is None:
        return float("inf")
    return round(100 * (cost - instance.best) / (abs(instance.best) or 1.0), 5) + 0.0


def print_defaults(arguments: argparse.Namespace) -> None:
    """``PVSQAOptimizer`` with no option but a seed, on every model of 50 to 300 variables."""
    listed = instances(arguments.folder)[:: 8 if arguments.quick else 1]
    problems = [(one, pvsqa.as_problem(one.build())) for one in listed]
    chosen = [(one, problem) for one, problem in problems if 50 <= problem.num_variables <= 300]

    def measure(solver: str, instance: Instance, problem: pvsqa.Problem) -> tuple[Any, ...]:
        program, started = to_quadratic_program(problem), time.perf_counter()
        result = PVSQAOptimizer(SOLVERS[solver](), seed=1).solve(program).pvsqa
        seconds, verdict = time.perf_counter() - started, result.attribution
        gaps = gap(result.cost, instance), gap(result.history[-1].best, instance)
        print(solver, instance.name, *gaps, f"{seconds:.1f} s", verdict.source, file=sys.stderr)
        return *gaps, seconds, verdict.helped, verdict.source == "device"

    def row(solver: str) -> list[object]:
        measured = (measure(solver, *pair) for pair in chosen)
        final, before, seconds, helped, found = zip(*measured, strict=True)
        counts = sum(map(math.isfinite, final)), sum(value <= 0 for value in final)
        times = statistics.median(seconds), max(seconds)
        return [solver, *counts, max(final), max(before), sum(helped), sum(found), *times]

    header = [f"Solver, on {len(chosen)} models", "Feasible", "Best known value", "Worst gap %"]
    header += ["Before polish", "Helped", "Found by the device", "Median s", "Longest s"]
    print_table(header, map(row, arguments.solvers))


def print_reads(arguments: argparse.Namespace) -> None:
    """Algorithm 1 and no polish, so that nothing but the reads can improve the solution."""
    [instance] = [one for one in instances(arguments.folder / "large") if one.family == "qkp"]
    problem, seeds = pvsqa.as_problem(instance.build()), range(1 if arguments.quick else 5)
    random = as_device(dimod.RandomSampler(), num_reads=20)
    annealer = as_device(SimulatedAnnealingSampler(), num_reads=20)
    as_many = as_device(dimod.RandomSampler(), num_reads=1024)
    cases = [
        ("Simulated annealer", annealer, 20, 120, 60),
        ("Random sampler", random, 20, 120, 60),
        ("Exact simulator", pvsqa.Simulator(), 1024, 14, 600),
        ("Random sampler", as_many, 1024, 14, 600),
    ]

    def row(name: str, device: pvsqa.Device, reads: int, width: int, budget: int) -> list[object]:
        options = {"device": device, "repair": "greedy", "width": width, "budget": budget}
        results = [pvsqa.solve(problem, seed=seed, **options) for seed in seeds]
        gaps = [gap(result.cost, instance) for result in results]
        helped = f"{sum(result.attribution.helped for result in results)}/{len(results)}"
        spread = f"{min(gaps):.3g} to {max(gaps):.3g}"
        return [name, width, reads, budget, statistics.median(gaps), spread, helped]

    header = ["Device", "Width", "Reads", "Calls", "Gap %, median", "Range", "Helped"]
    print_table(header, (row(*case) for case in cases))


def main() -> None:
    tables = {"defaults": print_defaults, "reads": print_reads}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="the folder of public instances")
    parser.add_argument("--only", nargs="+", choices=list(tables), default=list(tables))
    parser.add_argument("--solvers", nargs="+", choices=list(SOLVERS), default=list(SOLVERS))
    parser.add_argument("--quick", action="store_true", help="a few models and one seed")
    arguments = parser.parse_args()
    print_machine()
    PVSQAOptimizer(seed=0).solve(dimod.generators.random_knapsack(30, seed=0))  # loads the kernels
    for name in arguments.only:
        tables[name](arguments)


if __name__ == "__main__":
    main()
