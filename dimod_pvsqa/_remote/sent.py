"""A point on its way, and the account of it that composites would drop."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import dimod
import numpy as np

from dimod_pvsqa._child.calls import Call
from dimod_pvsqa._child.layers import is_instance, layers, with_layer
from dimod_pvsqa._child.notes import noted
from dimod_pvsqa._remote.jobs import Jobs, StandIn
from pvsqa import Rejection, Samples

_BILLED = ("qpu_access_time", "charge_time")  # a hybrid solver gives these outside its timing


class SentPoint:
    """Making one sends ``call``, whose stack has ``jobs`` at its bottom."""

    def __init__(self, call: Call, jobs: Jobs) -> None:
        self._call, self._jobs = call, jobs
        self._unembedded: list[dimod.SampleSet] = []
        for depth, layer in enumerate(layers(call.child)):
            if is_instance(layer, "dwave.system", "EmbeddingComposite", "DWaveCliqueSampler"):
                witness = _Witness(layer, self._unembedded)
                call = replace(call, child=with_layer(call.child, depth, witness))
                break
        self.reply = call.send()

    def answer(self) -> Samples | Rejection:
        """Wait for the reads, and add what the embedding and the solver said of them."""
        answer = self._call.read(self.reply)
        infos = self._jobs.infos() or [self.reply.info]
        timing: Counter[str] = Counter()
        for info in infos:
            timing.update(_times(info))
        notes = {
            "problem_ids": [str(info["problem_id"]) for info in infos if "problem_id" in info],
            "problem_label": infos[-1].get("problem_label"),
            "timing": dict(timing),
        }
        return replace(
            answer,
            usage={name: timing[name] for name in _BILLED if name in timing},
            info=self._embedding_notes(answer) | {k: note for k, note in notes.items() if note},
        )

    def _embedding_notes(self, answer: Samples | Rejection) -> dict[str, Any]:
        if isinstance(answer, Rejection) or not self._unembedded:
            return dict(answer.info)
        last = self._unembedded[-1]
        notes = noted(last.info, last.record, self._call.unit)
        if broken := notes.pop("chain_break_fraction", None):
            # If a composite dropped these, its rows may be others, so each gets the mean.
            mean = float(np.average(broken, weights=last.record.num_occurrences))
            notes["chain_break_fraction"] = [mean] * len(answer.counts)
        return notes | dict(answer.info)


class _Witness(StandIn):
    """Keeps the replies of the layer that it stands in for."""

    def __init__(self, layer: Any, replies: list[dimod.SampleSet]) -> None:
        super().__init__(layer)
        self.children, self._replies = [layer], replies

    def sample(self, bqm: Any, **options: Any) -> dimod.SampleSet:
        self._replies.append(reply := super().sample(bqm, **options))
        return reply


def _times(info: Mapping[str, Any]) -> dict[str, float]:
    times = {name: info[name] for name in _BILLED if name in info} | (info.get("timing") or {})
    # A sum over jobs means nothing for a time per sample, and a stand-in's nanoseconds vary.
    return {
        name: float(time)
        for name, time in times.items()
        if name.endswith("_time") and time is not None
    }
