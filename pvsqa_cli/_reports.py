"""What the command prints, as lines."""

import json
import math
from collections import Counter
from collections.abc import Iterable, Iterator

import pvsqa
from pvsqa import Problem, Result
from pvsqa._simulator.memory import bytes_needed, fits_in_memory, format_bytes
from pvsqa_cli._devices import DESCRIPTIONS, default_device
from pvsqa_cli._terminal import plain

_STATUS = {
    "feasible": "feasible (best found, not proved optimal)",
    "infeasible": "infeasible (proved: the constraints cannot all be met)",
    "unknown": "unknown (no feasible solution was found)",
}
_WIDEST_ALIGNED = 40  # so that one long name does not push every value aside


def summary(problem: Problem, result: Result, device: str, *, complete: bool) -> Iterator[str]:
    """A run, for people. Every figure is in the model's own sense."""
    rows = [("Status", _STATUS[result.status])]
    if result.objective is not None:
        rows.append(("Objective", f"{result.objective:.15g} ({_sense(problem)})"))
    tried = _counted(result.evaluations, "schedule")
    rows += [
        ("Model", f"{_counted(problem.num_variables, 'qubit')}, {_constraints(problem)}"),
        ("Device", f"{device} ({DESCRIPTIONS[device]}; no quantum hardware)"),
        ("Tuning", f"{tried} tried" if complete else f"stopped early, after {tried}"),
    ]
    if result.solution is not None:
        energy, baseline = map(result._in_user_sense, (result.energy, result.baseline))
        rows += [
            ("Mean", f"{energy:.7g} over the device's samples, after repair"),
            ("Baseline", f"{baseline:.7g} over random samples, after the same repair"),
        ]
    yield from _table(rows)
    if result.solution is not None:
        nonzero = [(f"  {name}", str(value)) for name, value in _named(result).items() if value]
        yield ""
        yield (
            "Solution (variables not listed are 0)" if nonzero else "Solution: every variable is 0"
        )
        yield from _table(nonzero)


def json_object(problem: Problem, result: Result, device: str, *, complete: bool) -> Iterator[str]:
    """A run, for programs: strict JSON in ASCII, on one line."""

    def mean(cost: float) -> float | None:
        usable = result.solution is not None and math.isfinite(cost)
        return result._in_user_sense(cost) if usable else None

    fields = {
        "status": result.status,
        "objective": result.objective,
        "sense": _sense(problem),
        "mean": mean(result.energy),
        "baseline": mean(result.baseline),
        "device": device,
        "simulated": True,
        "qubits": problem.num_variables,
        "evaluations": result.evaluations,
        "complete": complete,
        "solution": None if result.solution is None else _named(result),
    }
    yield json.dumps(fields, allow_nan=False)


def description(problem: Problem) -> Iterator[str]:
    """A model's size, its needs, and whether Theorem 2 covers it."""
    source, size, guarantee = problem._source, problem.num_variables, pvsqa.check(problem)
    fixed = problem._encoding.lower == problem._encoding.upper
    kinds = Counter(
        "fixed" if is_fixed else variable.kind
        for variable, is_fixed in zip(source.variables, fixed, strict=True)
    )
    shares = ", ".join(f"{count:,} {kind}" for kind, count in sorted(kinds.items()))
    degree = "quadratic" if source.quadratic.nnz else "linear"
    fits = "fits here" if fits_in_memory(size) else "too much for this machine"
    device = default_device(size)
    rows = [
        ("Objective", f"{_sense(problem)}, {degree}"),
        ("Variables", f"{len(source.variables):,} ({shares or 'none'})"),
        ("Constraints", f"{len(problem.constraint_labels):,}"),
        ("Qubits", f"{size:,}"),
        ("Memory", f"{format_bytes(bytes_needed(size))} on the exact simulator ({fits})"),
        ("Device", f"{device} by default ({DESCRIPTIONS[device]})"),
    ]
    if guarantee.guaranteed:
        rows.append(("Theorem 2", "holds: the greedy repair makes every sample feasible"))
    else:
        rows.append(("Theorem 2", "does not hold"))
        rows += [("", f"- {reason}") for reason in guarantee.reasons]
        rows.append(("", "pvsqa solve uses a stronger repair, which does not rely on it"))
    return _table(rows)


def _named(result: Result) -> dict[str, int | float]:
    """The solution under text names. A saved CQM may have both 1 and "1", which must stay apart."""
    solution = result.solution or {}
    named = {str(label): value for label, value in solution.items()}
    return named if len(named) == len(solution) else {repr(k): v for k, v in solution.items()}


def _sense(problem: Problem) -> str:
    return "maximize" if problem.maximize else "minimize"


def _constraints(problem: Problem) -> str:
    return _counted(len(problem.constraint_labels), "constraint")


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _table(rows: Iterable[tuple[str, str]]) -> Iterator[str]:
    cells = [(plain(name), value) for name, value in rows]
    width = min(max((len(name) for name, _ in cells), default=0), _WIDEST_ALIGNED)
    return (f"{name:{width}}  {value}" for name, value in cells)
