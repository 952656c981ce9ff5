"""Large public models on one core, beside CP-SAT, SCIP and HiGHS with the same time.

"pVSQA" is ``PVSQAComposite(SimulatedAnnealingSampler())`` with ``polish=math.inf``, and "Random"
the same around ``dimod.RandomSampler``. Neither sampler is a quantum one. `large_solvers` says how
the peers are given a model. dimod checks every answer, and one that comes late does not count.
"""

import argparse
import json
import math
import os
import queue
import shutil
import statistics
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import suppress
from fnmatch import fnmatch
from pathlib import Path
from typing import Any

import psutil

from benchmarks.instances import Instance, Model, instances
from benchmarks.report import print_machine, print_table

TITLES = {
    "pvsqa": "pVSQA",
    "random": "Random",
    "cp-sat": "CP-SAT",
    "scip": "SCIP",
    "highs": "HiGHS",
}
PEERS = ["cp-sat", "scip", "highs"]
DEFAULTS_SECONDS = 120.0
_SAME = 1e-6  # some best known values are published to only seven digits
_LONGEST_BUILD = 300.0
_ONE_THREAD = dict.fromkeys(["NUMBA_NUM_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"], "1")

Record = dict[str, Any]  # a model's facts, and what each column's run gave


def run_solver(column: str, path: Path, seconds: float, seed: int, core: int) -> dict[str, Any]:
    """The last answer that came in time, the time taken, and the peak memory of all processes."""
    allowed = seconds + max(2.0, seconds / 10)
    command = [sys.executable, "-m", "benchmarks.large_solvers", column, path, seconds, seed]
    with tempfile.TemporaryDirectory() as folder:
        out, err = Path(folder, "out"), Path(folder, "err")
        with out.open("w") as stdout, err.open("w") as stderr:
            environment = os.environ | _ONE_THREAD
            child = psutil.Popen(
                list(map(str, command)), stdout=stdout, stderr=stderr, env=environment
            )
        with suppress(AttributeError):  # not every platform can pin a process
            child.cpu_affinity([core])
        peak, began, deadline = 0, False, time.monotonic() + _LONGEST_BUILD
        while child.poll() is None and time.monotonic() < deadline:
            with suppress(psutil.Error):
                family = [child, *child.children(recursive=True)]
                peak = max(peak, sum(process.memory_info().rss for process in family))
            compiling = "compiling kernels" in err.read_text()
            if compiling or (not began and out.stat().st_size):
                began, deadline = True, time.monotonic() + allowed + 1
            time.sleep(0.1)
        if killed := child.poll() is None:
            child.kill()
        child.wait()
        if "compiling kernels" in err.read_text() and child.returncode == 0:
            return run_solver(column, path, seconds, seed, core)
        if child.returncode and not killed:
            print(f"{column} failed on {path.name}:\n{err.read_text()[-2000:]}", file=sys.stderr)
        lines = [json.loads(line) for line in out.read_text().split("\n")[:-1] if line[:1] == "{"]
    answers = [line["ones"] for line in lines if "ones" in line and line["seconds"] <= allowed]
    taken = next((line["seconds"] for line in lines if "ended" in line), allowed)
    return {"answers": answers, "seconds": taken, "peak MB": peak // 2**20}


def checked_cost(model: Model, answers: list[list[int]]) -> float | None:
    """The cost of the last answer that is feasible."""
    for ones in map(set, reversed(answers)):
        sample = {variable: int(k in ones) for k, variable in enumerate(model.variables)}
        # Row by row, so that dimod is not handed the whole sample for each.
        if all(_holds(row, sample) for row in model.constraints.values()):
            return float(model.objective.energy(sample))
    return None


def _holds(row: Any, sample: dict[Any, int]) -> bool:
    beyond = row.lhs.offset + sum(a * sample[v] for v, a in row.lhs.iter_linear()) - row.rhs
    return {"<=": beyond, ">=": -beyond, "==": abs(beyond)}[row.sense.value] <= 1e-9


def gap(record: Record, column: str) -> float:
    """In per cent of the best known value. It is infinite without a feasible answer."""
    if (cost := record[column]["cost"]) is None:
        return math.inf
    share = (cost - record["known"]) / (abs(record["known"]) or 1.0)
    return 0.0 if abs(share) < _SAME else 100 * share


def _shown(value: float) -> object:
    return "none" if value == math.inf else value


def print_comparison(records: dict[str, Record], columns: list[str]) -> None:
    gaps = {column: [gap(record, column) for record in records.values()] for column in columns}
    rows = [
        [name, record["variables"], *(_shown(gaps[column][k]) for column in columns)]
        for k, (name, record) in enumerate(records.items())
    ]
    for title, summary in (("Median", statistics.median), ("Worst", max)):
        rows.append([title, "", *(_shown(summary(gaps[column])) for column in columns)])
    longest = (max(record[column]["seconds"] for record in records.values()) for column in columns)
    rows.append(["Longest run, s", "", *longest])
    print_table(["Gap, %", "Variables", *(TITLES[column] for column in columns)], rows)
    peers = [column for column in columns if column in PEERS]
    best = [min(values) for values in zip(*(gaps[column] for column in peers), strict=True)]
    for column in [column for column in columns if peers and column not in PEERS]:
        leads = [b - a if a < math.inf else -1 for a, b in zip(gaps[column], best, strict=True)]
        ahead, behind = sum(lead > 1e-9 for lead in leads), sum(lead < -1e-9 for lead in leads)
        print(
            f"{TITLES[column]} against the best of {', '.join(TITLES[peer] for peer in peers)}: "
            f"ahead on {ahead}, level on {len(leads) - ahead - behind}, behind on {behind}."
        )


def print_defaults(records: dict[str, Record]) -> None:
    rows = (
        [name, record["variables"], _shown(gap(record, "defaults")), run["seconds"], run["peak MB"]]
        for name, record in records.items()
        for run in [record["defaults"]]
    )
    print_table(["Default options", "Variables", "Gap, %", "Seconds", "Peak MB"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="large instances, with their index.json")
    parser.add_argument("--models", nargs="+", default=["*"], help="names or families, wildcards")
    parser.add_argument("--columns", nargs="+", choices=list(TITLES), default=list(TITLES))
    parser.add_argument("--defaults", action="store_true", help="only ours, with default options")
    parser.add_argument("--seconds", type=float, default=30.0)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--jobs", type=int, default=1, help="runs at once, each on its own core")
    parser.add_argument("--results", type=Path, help="a JSON file that keeps finished runs")
    parser.add_argument("--again", action="store_true", help="repeat runs that the file holds")
    arguments = parser.parse_args()

    chosen = [
        instance
        for instance in instances(arguments.folder)
        if any(fnmatch(instance.name, text) or instance.family == text for text in arguments.models)
    ]
    if not chosen:
        parser.error(f"no model matches {arguments.models}")
    columns = ["defaults"] if arguments.defaults else arguments.columns
    seconds = DEFAULTS_SECONDS if arguments.defaults else arguments.seconds
    kept = arguments.results
    saved = json.loads(kept.read_text()) if kept and kept.exists() else {}
    records = saved.setdefault(f"{seconds:g} s, seed {arguments.seed}", {})
    cores: queue.SimpleQueue[int] = queue.SimpleQueue()
    usable = getattr(psutil.Process(), "cpu_affinity", lambda: range(os.cpu_count() or 1))()
    for core in list(usable)[: arguments.jobs]:
        cores.put(core)

    def measure(instance: Instance, folder: str) -> Record:
        record = dict(records.get(instance.name, {}))
        if missing := [column for column in columns if arguments.again or column not in record]:
            model, path, core = instance.build(), Path(folder, instance.name), cores.get()
            with model.to_file() as source, path.open("wb") as file:
                shutil.copyfileobj(source, file)
            record |= {"variables": len(model.variables), "known": instance.best}
            for column in missing:
                record[column] = run = run_solver(column, path, seconds, arguments.seed, core)
                run["cost"] = checked_cost(model, run.pop("answers"))
                print(instance.name, column, run, file=sys.stderr)
            cores.put(core)
        return record

    print_machine()
    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor(cores.qsize()) as pool:
        names = {pool.submit(measure, instance, folder): instance.name for instance in chosen}
        for done in as_completed(names):
            records[names[done]] = done.result()
            if kept:
                kept.write_text(json.dumps(saved, indent=1))
    shown = {instance.name: records[instance.name] for instance in chosen}
    if arguments.defaults:
        print_defaults(shown)
    else:
        print_comparison(shown, columns)


if __name__ == "__main__":
    main()
