"""Stores each answer before it is used, and gives it back when the same point is asked again."""

import hashlib
import json
import os
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from pvsqa._device import Samples
from pvsqa._errors import JournalError
from pvsqa._run.requests import Answer, Request, Setup
from pvsqa._storage.codecs import pack_bits, unpack_bits
from pvsqa._storage.journal_file import JournalFile
from pvsqa._version import __version__


class Journal:
    """The answers of one call of ``solve``, over all the attempts at it.

    Attributes:
        entropy: the root of the run's random streams, kept so that no seed is needed to resume.
    """

    def __init__(
        self, path: str | os.PathLike[str], settings: Mapping[str, Any], entropy: int
    ) -> None:
        self._file = JournalFile(path)
        self.close = self._file.close
        try:
            settings = json.loads(json.dumps(settings))
            if self._file.records:
                header, *records = self._file.records
                self._require_same(header["settings"], settings)
                entropy = int(header["entropy"])
            else:
                records = []
                self._file.append(
                    {"written_by": __version__, "entropy": str(entropy), "settings": settings}
                )
        except BaseException:
            self.close()
            raise
        self.entropy = entropy
        self._last_weights = None
        self._unused: dict[int, list[dict[str, Any]]] = {}
        for record in records:
            self._unused.setdefault(record["seed"], []).append(record)
            self._last_weights = record.get("weights", self._last_weights)

    def replay(self, setup: Setup, request: Request) -> Answer | None:
        """The stored answer to this very request, if there is one."""
        stored = self._unused.get(request.seed, [])
        for position, record in enumerate(stored):
            # Another machine's tuner may round the same point differently.
            if (
                (record["extra"], record["settings"]) == (request.extra, setup.settings)
                and _close(record["parameters"], request.parameters, 1e-9)
                and _close(record["penalty"], _weights_summary(setup), 0.0)
            ):
                return _answer(stored.pop(position))
        return None

    def store(self, setup: Setup, request: Request, answer: Answer) -> None:
        """Return once ``answer`` is on disk."""
        record: dict[str, Any] = {
            "seed": request.seed,
            "parameters": request.parameters.tolist(),
            "penalty": _weights_summary(setup),
            "settings": dict(setup.settings),
            "extra": request.extra,
        }
        if (weights := setup.weights.tolist()) != self._last_weights:
            record["weights"] = self._last_weights = weights
        if answer.samples is not None:
            record["samples"] = pack_bits(answer.samples.bits)
            record["counts"] = answer.samples.counts.tolist()
            record["usage"] = dict(answer.samples.usage)
        if answer.energy is not None:
            record["energy"] = answer.energy
        if answer.gradient is not None:
            record["gradient"] = answer.gradient.tolist()
        if answer.rejection is not None:
            record["rejection"] = answer.rejection
        self._file.append(record)

    def unused_samples(self) -> Iterator[Samples]:
        """Draws that this attempt never asked for, such as an earlier early stop's final one."""
        for records in self._unused.values():
            for record in records:
                if (samples := _answer(record).samples) is not None:
                    yield samples

    def _require_same(self, stored: Mapping[str, Any], given: Mapping[str, Any]) -> None:
        differences = list(_differences(stored, given))
        if differences:
            raise JournalError(
                f"the journal {self._file.name} belongs to another run: "
                f"{'; '.join(differences)}. Repeat that call, or name a new journal"
            )


def digest(data: Any) -> str:
    """A short stand-in for JSON data that is too long for a header."""
    return hashlib.sha256(json.dumps(data).encode()).hexdigest()[:16]


def _differences(
    stored: Mapping[str, Any], given: Mapping[str, Any], path: str = ""
) -> Iterator[str]:
    # Only stored keys count, so a release that describes more still opens older journals.
    for key, was in stored.items():
        now = given.get(key)
        if isinstance(was, dict) and isinstance(now, dict) and was.get("name") == now.get("name"):
            yield from _differences(was, now, f"{path}{key}.")
        elif was != now:
            yield f"{path}{key} was {was!r} and is now {now!r}"


def _weights_summary(setup: Setup) -> list[float]:
    """Two sums that tell row weights apart without a number for each row in every record."""
    positions = np.arange(1, len(setup.weights) + 1)
    return [float(setup.weights.sum()), float((positions * setup.weights).sum())]


def _close(stored: list[float], given: Any, absolute: float) -> bool:
    return len(stored) == len(given) and np.allclose(stored, given, rtol=1e-9, atol=absolute)


def _answer(record: dict[str, Any]) -> Answer:
    samples = gradient = None
    if "samples" in record:
        counts = np.array(record["counts"], dtype=float)
        samples = Samples(unpack_bits(record["samples"]), counts, record["usage"])
    if "gradient" in record:
        gradient = np.array(record["gradient"], dtype=float)
    return Answer(samples, record.get("energy"), gradient, record.get("rejection"))
