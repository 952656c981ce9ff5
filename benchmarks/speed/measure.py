"""Timing, table rows and the model that most rows share."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pvsqa import Ising, Problem, paper
from pvsqa._penalty import hamiltonian

HEADER = ("Work", "Beside", "Ours", "Theirs", "Result", "Target", "Agreement")
Row = tuple[str, ...]


class Settings(NamedTuple):
    quick: bool
    qokit_python: str | None
    released: Path | None


def least_times(
    *functions: Callable[[], object], seconds: float = 1.0, rounds: int = 3
) -> list[float]:
    """The fastest call of each. They take turns, so that a busy machine slows them alike."""
    least = [np.inf] * len(functions)
    deadline = time.perf_counter() + seconds
    while rounds > 0 or time.perf_counter() < deadline:
        for index, function in enumerate(functions):
            began = time.perf_counter()
            function()
            least[index] = min(least[index], time.perf_counter() - began)
        rounds -= 1
    return least


def duration(seconds: float) -> str:
    for unit, size in (("µs", 1e-6), ("ms", 1e-3)):
        if seconds < 999.5 * size:
            return f"{seconds / size:.3g} {unit}"
    return f"{seconds:.3g} s"


def verdict(target: str, met: bool) -> str:
    return f"{target}: {'met' if met else 'missed'}"


def faster(work: str, peer: str, ours: float, theirs: float, target: float, agreed: str) -> Row:
    """A row whose target is a least speed-up."""
    ratio = theirs / ours
    outcome = (
        f"{ratio:,.{2 if ratio < 3 else 1}f}× faster",
        verdict(f"{target:g}×", ratio >= target),
    )
    return work, peer, duration(ours), duration(theirs), *outcome, agreed


def at_most(
    work: str, unit: str, ours: float, theirs: float, target: float, agreed: str = "-"
) -> Row:
    """A row whose target is a greatest multiple of ``unit``."""
    ratio = ours / theirs
    outcome = f"{ratio:.1f}× as long", verdict(f"≤ {target:g}×", ratio <= target)
    return work, unit, duration(ours), duration(theirs), *outcome, agreed


def skipped(work: str, peer: str, reason: str) -> Row:
    return work, peer, "-", "-", f"skipped: {reason}", "-", "-"


def agreement(name: str, difference: float, limit: float) -> str:
    """Describe a difference between two answers. A ratio of different answers means nothing."""
    if not difference <= limit:
        raise SystemExit(f"the answers differ: {name} {difference:g}, above {limit:g}")
    return f"{name} {difference:.0e}"


def total_variation(first: np.ndarray, second: np.ndarray) -> float:
    return float(np.abs(first - second).sum() / 2)


def dense_model(size: int) -> tuple[Problem, Ising]:
    """One of the paper's knapsacks, in which every pair is coupled, with a typical penalty."""
    problem = paper.knapsack_instance(size, 2)
    return problem, hamiltonian(problem, np.array([10.0 * size**2]))
