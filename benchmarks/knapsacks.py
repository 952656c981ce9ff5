"""The knapsacks of the paper's Table 3 on a simulated annealer, which is not a quantum one.

100 reads a call, the best 50 averaged, at most 40 calls, and otherwise default options.
"""

import argparse

import numpy as np
from dwave.samplers import SimulatedAnnealingSampler

from benchmarks.paper.annealer import KNAPSACK_OPTIMA, PAPER_RESIDUALS, READS, TOP
from benchmarks.report import print_machine, print_table
from dimod_pvsqa import PVSQAComposite, to_cqm
from pvsqa import paper


def residuals(items: int, k: int, repair: str, seed: int) -> tuple[float, float, int]:
    """R50 of the final draw, R50 of random samples with the same repair, and the calls made."""
    cqm = to_cqm(paper.knapsack_instance(items, k))
    samples = PVSQAComposite(SimulatedAnnealingSampler()).sample_cqm(
        cqm, num_reads=READS, cvar=TOP, budget=40, repair=repair, seed=seed, progress=False
    )
    info, optimum = samples.info["pvsqa"], KNAPSACK_OPTIMA[items][k - 1]
    return info["energy"] + optimum, info["baseline"] + optimum, info["evaluations"]


def main() -> None:
    """Print the mean residuals for each size and repair."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="one seed instead of three")
    seeds = range(1 if parser.parse_args().quick else 3)

    def row(items: int, repair: str) -> list[object]:
        numbers = range(1, len(KNAPSACK_OPTIMA[items]) + 1)
        runs = [residuals(items, k, repair, seed) for k in numbers for seed in seeds]
        return [items, repair, *np.mean(runs, axis=0), PAPER_RESIDUALS["QKP", items][1]]

    print_machine()
    header = ["items", "repair", "R50", "random + repair", "calls", "paper, on hardware"]
    print_table(header, (row(n, repair) for repair in ("auto", "greedy") for n in KNAPSACK_OPTIMA))


if __name__ == "__main__":
    main()
