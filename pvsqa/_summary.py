"""A result as plain JSON data, for the hosts' own result types."""

from typing import Any

from pvsqa._history import HistoryEntry
from pvsqa._model.labels import json_label
from pvsqa._penalty import Penalty
from pvsqa._result import Result
from pvsqa._storage.codecs import finite_or_none


def summary(result: Result) -> dict[str, Any]:
    """Strict JSON under any label. ``parameters``, ``penalty`` and ``width`` are options too."""
    plain: dict[int, Any] = {}  # many entries share one penalty, which may have many rows

    def penalty(value: Penalty) -> Any:
        if id(value) not in plain:
            plain[id(value)] = _plain_penalty(value)
        return plain[id(value)]

    return {
        "status": result.status,
        "parameters": list(result.parameters),
        "penalty": penalty(result.penalty),
        "energy": finite_or_none(result.energy),
        "baseline": finite_or_none(result.baseline),
        "evaluations": result.evaluations,
        "device": result.device,
        **result.usage,
        "attribution": result.attribution and result.attribution.as_dict(),
        "bound": result.bound,
        "optimal": result.optimal,
        "width": result.width or None,
        "windows": result.windows,
        "width_reason": result.width_reason,
        "flat": result.flat,
        "summary": result.summary(),
        "history": [_plain_entry(entry, penalty(entry.penalty)) for entry in result.history],
    }


def _plain_entry(entry: HistoryEntry, penalty: Any) -> dict[str, Any]:
    return vars(entry) | {
        "parameters": list(entry.parameters),
        "penalty": penalty,
        "settings": dict(entry.settings),
        "energy": finite_or_none(entry.energy),
    }


def _plain_penalty(penalty: Penalty) -> Any:
    """JSON keys are strings, so other labels make a list of ``[label, A]`` pairs."""
    if not isinstance(penalty, dict):
        return penalty
    if all(isinstance(label, str) for label in penalty):
        return dict(penalty)
    return [[json_label(label), weight] for label, weight in penalty.items()]
