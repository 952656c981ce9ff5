"""Embedding and windows on Ocean's full-size mocks, and the simulated annealer on two cores.

A mock is no QPU: it runs steepest descent on the embedded model, and ignores the schedule.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from typing import Any
from unittest import mock

import dimod
from dwave.samplers import SimulatedAnnealingSampler
from dwave.system import EmbeddingComposite
from dwave.system.testing import MockDWaveSampler
from minorminer import busclique

from benchmarks.report import print_machine, print_table
from dimod_pvsqa import PVSQAComposite, to_cqm
from pvsqa import paper

CHIPS = {"pegasus": [16], "zephyr": [12, 4]}
QUIET: dict[str, Any] = {"seed": 1, "progress": False}


class CountingQpu(MockDWaveSampler):
    """Counts its jobs, and the time that it spends on them."""

    jobs, seconds = 0, 0.0

    def sample(self, bqm: Any, **options: Any) -> dimod.SampleSet:
        """Answer as the mock does."""
        started = time.perf_counter()
        answer = super().sample(bqm, **options)
        self.jobs, self.seconds = self.jobs + 1, self.seconds + time.perf_counter() - started
        return answer


def chip_row(family: str) -> list[object]:
    """Embed 140 dense variables with an empty cache of cliques, then solve 300 items."""
    qpu = CountingQpu(topology_type=family, topology_shape=CHIPS[family], parameter_warnings=False)
    sampler, dense = PVSQAComposite(EmbeddingComposite(qpu)), dimod.generators.ran_r(1, 140, seed=1)
    cqm = dimod.generators.random_knapsack(300, seed=1)
    with (
        tempfile.TemporaryDirectory() as folder,
        mock.patch.object(busclique.busgraph_cache, "cache_rootdir", lambda: folder),
    ):
        started = time.perf_counter()
        assert not sampler.estimate(dense).windowed
        embedded = time.perf_counter()
        samples = sampler.sample_cqm(cqm, budget=8, **QUIET)
        solved = time.perf_counter()
    reads = samples.record.num_occurrences
    feasible = dimod.SampleSet.from_samples_cqm(samples.samples(sorted_by=None), cqm)
    return [
        *(family, len(qpu.nodelist), embedded - started, samples.info["pvsqa"]["width"], qpu.jobs),
        *(f"{reads[feasible.record.is_feasible].sum()} of {reads.sum()}", solved - embedded),
        qpu.seconds,
    ]


def default_run(items: int) -> tuple[float, Any]:
    """The seconds and the outcome of a default run on one of the paper's knapsacks."""
    sampler = PVSQAComposite(SimulatedAnnealingSampler())
    cqm = to_cqm(paper.knapsack_instance(items, 2))
    sampler.sample_cqm(cqm, budget=3, num_sweeps=10, **QUIET)  # loads the kernels
    started = time.perf_counter()
    samples = sampler.sample_cqm(cqm, **QUIET)
    return time.perf_counter() - started, [samples.record.sample.tolist(), samples.info["pvsqa"]]


def core_rows() -> Iterator[list[object]]:
    """The number of threads is read at import, so each run has a process of its own."""
    for items in (50, 100):
        command = [sys.executable, "-m", "benchmarks.annealers", "--default-run", str(items)]
        (one, first), (two, second) = (
            json.loads(subprocess.check_output(command, env=os.environ | {"NUMBA_NUM_THREADS": n}))
            for n in "12"
        )
        yield [items, one, two, one / two, "yes" if first == second else "no"]


def main() -> None:
    """Print a table for the mocks and one for the cores."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=[*CHIPS, "cores"])
    parser.add_argument("--default-run", type=int, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.default_run:
        print(json.dumps(default_run(arguments.default_run)))
        return
    print_machine()
    if families := [family for family in CHIPS if arguments.only in (None, family)]:
        warming = dimod.generators.random_knapsack(300, seed=2)
        PVSQAComposite(SimulatedAnnealingSampler()).sample_cqm(warming, width=20, budget=4, **QUIET)
        header = ["mock", "qubits", "embedding 140, s", "window", "jobs", "feasible reads"]
        print_table([*header, "300 items, s", "of which the mock, s"], map(chip_row, families))
    if arguments.only in (None, "cores"):
        print_table(["items", "one core, s", "two cores, s", "ratio", "equal"], core_rows())


if __name__ == "__main__":
    main()
