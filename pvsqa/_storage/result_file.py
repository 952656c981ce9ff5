"""A `Result` as one JSON document."""

import json
import math
import os
import uuid
from collections.abc import Hashable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from pvsqa._distribution import Distribution
from pvsqa._errors import ModelError
from pvsqa._penalty import Penalty
from pvsqa._result import HistoryEntry, Result
from pvsqa._storage.codecs import pack_bits, pack_label, unpack_bits, unpack_label

FORMAT, VERSION = "pvsqa-result", 1
_PLAIN_FIELDS = (
    "status",
    "cost",
    "maximize",
    "settings",
    "energy",
    "baseline",
    "success_probability",
    "device",
    "usage",
)


def save_result(result: Result, path: str | os.PathLike[str]) -> None:
    """Write beside ``path`` and rename, so that a failure spoils nothing."""
    text = json.dumps(_pack(result), allow_nan=False)
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".{target.name}.{uuid.uuid4().hex}")
    try:
        with draft.open("w", encoding="utf-8") as file:
            file.write(text + "\n")
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    except OSError as error:
        raise OSError(error.errno, error.strerror, os.fspath(path)) from None
    finally:
        draft.unlink(missing_ok=True)


def load_result(path: str | os.PathLike[str]) -> Result:
    """Read a saved result, or say why it is not one."""
    try:
        data = json.loads(Path(path).read_bytes())
    except (OSError, ValueError, RecursionError) as error:
        raise ModelError(f"cannot read a result from {path}: {error}") from None
    if not isinstance(data, dict) or data.get("format") != FORMAT:
        raise ModelError(f"{path} is not a saved pVSQA result")
    if data.get("version") != VERSION:
        raise ModelError(
            f"{path} has format version {data.get('version')!r}, and this release reads "
            f"{VERSION}; upgrade pvsqa"
        )
    try:
        return _unpack(data)
    except (KeyError, IndexError, TypeError, ValueError) as error:
        raise ModelError(f"the saved result {path} is damaged: {error!r}") from None


def _pack(result: Result) -> dict[str, Any]:
    # A penalty may have a value for each of many rows, so each distinct one is written once.
    penalties: list[Penalty] = []

    def position(penalty: Penalty) -> int:
        if penalty not in penalties:
            penalties.append(penalty)
        return penalties.index(penalty)

    return {
        "format": FORMAT,
        "version": VERSION,
        **{name: getattr(result, name) for name in _PLAIN_FIELDS},
        "solution": _pack_mapping(result.solution),
        "sample": None if result._sample is None else pack_bits(result._sample[None]),
        "distribution": _pack_distribution(result.distribution),
        "raw_distribution": _pack_distribution(result.raw_distribution),
        "parameters": result.parameters,
        "curve": result.curve.tolist(),
        "penalty": position(result.penalty),
        "history": [
            vars(entry)
            | {
                "penalty": position(entry.penalty),
                "energy": entry.energy if math.isfinite(entry.energy) else None,
            }
            for entry in result.history
        ],
        "penalties": [_pack_mapping(penalty) for penalty in penalties],
    }


def _unpack(data: dict[str, Any]) -> Result:
    penalties = [_unpack_mapping(penalty) for penalty in data["penalties"]]
    return Result(
        **{name: data[name] for name in _PLAIN_FIELDS},
        solution=_unpack_mapping(data["solution"]),
        _sample=None if data["sample"] is None else unpack_bits(data["sample"])[0],
        distribution=_unpack_distribution(data["distribution"]),
        raw_distribution=_unpack_distribution(data["raw_distribution"]),
        parameters=tuple(data["parameters"]),
        curve=np.array(data["curve"], dtype=float).reshape(-1, 3),
        penalty=penalties[data["penalty"]],
        history=tuple(
            HistoryEntry(
                tuple(entry["parameters"]),
                penalties[entry["penalty"]],
                math.inf if entry["energy"] is None else entry["energy"],
                entry["stage"],
                entry["settings"],
                entry["rejection"],
            )
            for entry in data["history"]
        ),
    )


def _pack_mapping(value: Mapping[Hashable, Any] | float | None) -> Any:
    if isinstance(value, Mapping):
        return [[pack_label(label), number] for label, number in value.items()]
    return value


def _unpack_mapping(data: Any) -> Any:
    if isinstance(data, list):
        return {unpack_label(label): number for label, number in data}
    return data


def _pack_distribution(distribution: Distribution) -> dict[str, Any]:
    return {
        "samples": pack_bits(distribution.samples),
        "probabilities": distribution.probabilities.tolist(),
        "costs": distribution.costs.tolist(),
        "feasible": distribution.feasible.tolist(),
        "reads": distribution.reads,
    }


def _unpack_distribution(data: dict[str, Any]) -> Distribution:
    return Distribution(
        unpack_bits(data["samples"]),
        np.array(data["probabilities"], dtype=float),
        np.array(data["costs"], dtype=float),
        np.array(data["feasible"], dtype=bool),
        data["reads"],
    )
