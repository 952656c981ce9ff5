"""What Ocean users debug with, as JSON for the journal and back again."""

import numbers
import sys
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
from dimod.variables import deserialize_variable

from pvsqa._plugin import json_label


def noted(info: Mapping[str, Any], record: np.ndarray, unit: float) -> dict[str, Any]:
    """The notes on one reply. ``unit`` takes a chain strength to the model's own units."""
    notes: dict[str, Any] = {}
    if "chain_break_fraction" in (record.dtype.names or ()):
        notes["chain_break_fraction"] = record["chain_break_fraction"].astype(float).tolist()
    if context := info.get("embedding_context"):
        strength = context.get("chain_strength")
        notes["embedding_context"] = {
            "embedding": json_label(list(context["embedding"].items())),
            "chain_break_method": json_label(context.get("chain_break_method")),
            "chain_strength": unit * float(strength)
            if isinstance(strength, numbers.Real)
            else None,
        }
    if isinstance(saved := info.get("warnings"), list):
        notes["warnings"] = [_noted_warning(one) for one in saved if isinstance(one, Mapping)]
    return notes


def restored(notes: Mapping[str, Any], labels: Sequence[Hashable]) -> dict[str, Any]:
    """The entries that Ocean would put in a sample set's info. ``labels`` are those sent."""
    info = {name: notes[name] for name in ("timing", "problem_label") if name in notes}
    if ids := notes.get("problem_ids"):
        info["problem_id"] = ids[-1]
    if not notes.keys() & {"embedding_context", "warnings"}:
        return info
    known = {repr(json_label(label)): label for label in labels}

    def label(text: Any) -> Any:
        return known.get(repr(text), text)

    if context := notes.get("embedding_context"):
        chains = {label(v): deserialize_variable(chain) for v, chain in context["embedding"]}
        info["embedding_context"] = {**context, "embedding": chains}
    if "warnings" in notes:
        info["warnings"] = []
    for warning in notes.get("warnings", ()):
        data = dict(warning["data"])
        if "source_variables" in data:
            data["source_variables"] = list(map(label, data["source_variables"]))
        if pairs := data.get("source_interactions"):
            data["source_interactions"] = [(label(u), label(v)) for u, v in pairs]
        kind = getattr(sys.modules.get("dwave.system.warnings"), warning["type"], UserWarning)
        info["warnings"].append({**warning, "type": kind, "data": data})
    return info


def _noted_warning(warning: Mapping[str, Any]) -> dict[str, Any]:
    return {
        "type": getattr(warning.get("type"), "__name__", "UserWarning"),
        "message": str(warning.get("message")),
        "level": json_label(warning.get("level")),
        "data": {str(key): json_label(item) for key, item in (warning.get("data") or {}).items()},
    }
