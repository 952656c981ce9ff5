"""A run's result as a dimod sample set."""

import math
from collections.abc import Mapping
from typing import Any

import dimod
import numpy as np
from dimod.variables import serialize_variable

from pvsqa._arrays import Bits, Floats
from pvsqa._model.problem import Problem
from pvsqa._penalty import Penalty
from pvsqa._result import HistoryEntry, Result


def sample_set(
    problem: Problem, result: Result, vartype: dimod.Vartype | None, extra: Mapping[str, Any]
) -> dimod.SampleSet:
    """The final draw in the model's own variables, best first.

    Args:
        problem: what was solved.
        result: the run.
        vartype: that of a BQM. ``None`` follows dimod's sample sets of constrained models.
        extra: more entries for ``info["pvsqa"]``.
    """
    bits, counts = _reads_and_best(result)
    values = problem._encoding.values(bits)
    # An integer's value can have two encodings.
    _, first, group = np.unique(values, axis=0, return_index=True, return_inverse=True)
    order = np.argsort(first)
    counts = np.bincount(group.ravel(), counts)[order].astype(np.int64)
    bits, values = bits[first[order]], values[first[order]]

    info: dict[str, Any] = {"pvsqa": _summary(result) | dict(extra)}
    vectors = {}
    if vartype is None or problem.constraint_labels:
        satisfied = problem._rows.satisfied(bits)
        vectors = {"is_satisfied": satisfied, "is_feasible": satisfied.all(axis=1)}
        info["constraint_labels"] = list(problem.constraint_labels)
    whole = bool((values == np.rint(values)).all())
    if vartype is None:
        vartype = dimod.INTEGER if whole else dimod.REAL
    # Constrained models get wide integers, so that sums over a sample cannot overflow.
    dtype = np.int8 if vartype in (dimod.BINARY, dimod.SPIN) else np.int64 if whole else float
    return dimod.SampleSet.from_samples(
        (values.astype(dtype), list(problem._encoding.labels)),
        vartype,
        energy=problem.cost(bits),
        num_occurrences=counts,
        info=info,
        sort_labels=False,
        **vectors,
    )


def _reads_and_best(result: Result) -> tuple[Bits, Floats]:
    """The final draw, after a row that was read 0 times if the run saw something better."""
    draw = result.distribution
    counts = np.rint(draw.probabilities * (draw.reads or 0))
    if result._sample is None or (draw.feasible[0] and draw.costs[0] <= result.cost):
        return draw.samples, counts
    return np.vstack([result._sample, draw.samples]), np.append(0.0, counts)


def _summary(result: Result) -> dict[str, Any]:
    return {
        "status": result.status,
        "parameters": list(result.parameters),
        "penalty": _plain_penalty(result.penalty),
        "energy": float(result.energy),
        "baseline": float(result.baseline),
        "evaluations": result.evaluations,
        "device": result.device,
        **result.usage,
        "history": [_plain_entry(entry) for entry in result.history],
    }


def _plain_entry(entry: HistoryEntry) -> dict[str, Any]:
    return {
        "stage": entry.stage,
        "parameters": list(entry.parameters),
        "penalty": _plain_penalty(entry.penalty),
        "settings": dict(entry.settings),
        "energy": float(entry.energy) if math.isfinite(entry.energy) else None,
        "rejection": entry.rejection,
    }


def _plain_penalty(penalty: Penalty) -> Any:
    """JSON keys are strings, so other labels make a list of ``[label, A]`` pairs."""
    if not isinstance(penalty, dict):
        return penalty
    if all(isinstance(label, str) for label in penalty):
        return dict(penalty)
    return [[serialize_variable(label), weight] for label, weight in penalty.items()]
