"""What only a fresh process can show: peak memory, and the time to a first answer."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks.speed.measure import Row, Settings, duration, skipped, verdict
from pvsqa._simulator.memory import fits_in_memory

_EXAMPLE = Path(__file__).parents[2] / "examples" / "knapsack.lp"
_SOLVE = f"import sys, pvsqa_cli; sys.exit(pvsqa_cli.main(['solve', {str(_EXAMPLE)!r}]))"
_PEAKS = """
import resource, sys, pvsqa, pvsqa.paper
for size in (18, {size}):  # the first loads the kernels
    problem = pvsqa.paper.knapsack_instance(size, 2)
    objective = pvsqa.Objective(
        problem, pvsqa.QAOASchedule(), repair={repair!r}, penalty=5000.0, cvar={cvar}
    )
    objective([0.3, 0.8])
    # Linux's ru_maxrss would start at the peak of the parent process.
    if sys.platform == "linux":
        print(1024 * int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0]))
    else:
        print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
"""


def peak_memory(settings: Settings) -> Iterator[Row]:
    cases = [(24, "greedy", 1.0), (24, "greedy", 0.2), (24, None, 0.2), (28, "greedy", 1.0)]
    for size, repair, cvar in [(22, "greedy", 1.0)] if settings.quick else cases:
        work = f"Peak memory of an objective, {size} qubits, repair {repair}, cvar {cvar:g}"
        if sys.platform == "win32" or not fits_in_memory(size):
            yield skipped(work, "-", "on Windows" if sys.platform == "win32" else "too large")
            continue
        before, peak = map(int, _run(_PEAKS.format(size=size, repair=repair, cvar=cvar)).split())
        each = (peak - before) / 2**size
        target = verdict("≤ 36 bytes, 12 GiB", each <= 36 and peak <= 12 * 2**30)
        outcome = f"{peak / 2**30:.2f} GiB", "-", f"{each:.1f} bytes an amplitude"
        yield work, "-", *outcome, target, "-"


def start_up(settings: Settings) -> Iterator[Row]:
    yield _within("import pvsqa", min(_timed("import pvsqa") for _ in range(3)), 1)
    work = "pvsqa solve examples/knapsack.lp"
    with tempfile.TemporaryDirectory() as folder:
        cache = {} if settings.quick else {"NUMBA_CACHE_DIR": folder}
        if cache:
            yield _within(f"{work}, cold cache", _timed(_SOLVE, **cache), 25)
        yield _within(f"{work}, warm cache", min(_timed(_SOLVE, **cache) for _ in range(3)), 3)


def _within(work: str, seconds: float, limit: float) -> Row:
    return work, "-", duration(seconds), "-", "-", verdict(f"< {limit:g} s", seconds < limit), "-"


def _timed(code: str, **environment: str) -> float:
    began = time.perf_counter()
    _run(code, **environment)
    return time.perf_counter() - began


def _run(code: str, **environment: str) -> str:
    command, variables = [sys.executable, "-c", code], os.environ | environment
    return subprocess.run(
        command, env=variables, stdout=subprocess.PIPE, text=True, check=True
    ).stdout
