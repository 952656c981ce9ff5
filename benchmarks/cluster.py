"""A sweep on one and on two single-threaded Dask workers, and the overhead of a task."""

import argparse
import logging
import time

from distributed import Client, LocalCluster

import pvsqa
from benchmarks.report import print_machine, print_table
from pvsqa import paper

SWEEP = {"schedule": pvsqa.LinearSchedule(2), "repair": "greedy", "seed": 0, "progress": False}
TRIVIAL = {"repair": None, "penalty": 0, "budget": 1, "seed": 0, "progress": False}


def timed(models: list[pvsqa.Problem], **options: object) -> tuple[float, list[float]]:
    """Seconds for each model, and the energies found."""
    start = time.perf_counter()
    results = pvsqa.solve_many(models, **options)
    return (time.perf_counter() - start) / len(models), [result.energy for result in results]


def main() -> None:
    """Print the speed-up and the overhead."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a quarter of the models")
    count = 12 if parser.parse_args().quick else 48
    models = [paper.partition_instance(12, k + 1) for k in range(count)]
    tiny = [paper.partition_instance(4, k + 1) for k in range(8 * count)]
    print_machine()
    timed(tiny[:2], **TRIVIAL)
    bare, _ = timed(tiny, **TRIVIAL)
    rows, first = [], None
    for workers in (1, 2):
        settings = {"n_workers": workers, "threads_per_worker": 1, "dashboard_address": None}
        settings["silence_logs"] = logging.CRITICAL  # workers report the shutdown as an error
        with LocalCluster(host="127.0.0.1", **settings) as cluster, Client(cluster) as client:
            timed(models[: 2 * workers], executor=client, **SWEEP)  # loads the kernels
            seconds, energies = timed(models, executor=client, **SWEEP)
            overhead = timed(tiny, executor=client, **TRIVIAL)[0] - bare / workers
        first = first or (seconds, energies)
        rows.append([workers, seconds, first[0] / seconds, 1e3 * overhead, energies == first[1]])
    print(f"{count} partitions of 12 nodes; overhead from {len(tiny)} trivial solves\n")
    print_table(["workers", "s a model", "speed-up", "overhead, ms a task", "same results"], rows)


if __name__ == "__main__":
    main()
