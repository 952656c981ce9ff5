"""Points that are paid for: all are submitted before any is waited for."""

import contextlib
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import dimod

from dimod_pvsqa._child.calls import Answers, Call
from dimod_pvsqa._child.layers import layers, with_layer
from dimod_pvsqa._remote import faults
from dimod_pvsqa._remote.biases import IllegalBiases
from dimod_pvsqa._remote.jobs import Jobs, Rehearsal, Rehearsed, Solver
from pvsqa import Rejection, Samples
from pvsqa._plugin import clock

_BILLED = ("qpu_access_time", "charge_time")  # a hybrid solver gives these outside its timing


def rehearse(call: Call) -> None:
    """Raise `IllegalBiases` if the call's first job would have any. Nothing is sent."""
    with contextlib.suppress(Rehearsed):
        _over(call, Rehearsal(layers(call.child)[-1])).send()


class Batches:
    """Sends the points of one problem, and knows which of their jobs are under way."""

    def __init__(self, receipts: Any = None, checks_biases: bool = False) -> None:
        self._receipts, self._checks_biases = receipts, checks_biases
        self._open: dict[int, Jobs] = {}

    def answers(self, calls: Sequence[Call]) -> Answers:
        """Each job is paid for, so a fault waits until the others have been read."""
        errors: dict[int, Exception] = {}
        for index, reply in self._submitted(calls, errors):
            try:
                answer = self._read(calls[index], reply)
            except Exception as error:
                errors[index] = error
            else:
                del self._open[calls[index].seed]
                yield index, answer
        for index in list(errors):
            if rejection := _rejection(errors[index], calls[index]):
                del errors[index]
                yield index, rejection
        if errors:
            raise min(errors.values(), key=faults.is_transient)  # a fatal one must not be retried

    def withdraw(self, seeds: Sequence[int]) -> None:
        """Cancel the jobs of these points."""
        for seed in self._open.keys() & seeds:
            self._open.pop(seed).cancel()

    def _submitted(
        self, calls: Sequence[Call], errors: dict[int, Exception]
    ) -> Iterator[tuple[int, dimod.SampleSet]]:
        waiting = []
        for index, call in enumerate(calls):
            jobs = Jobs(layers(call.child)[-1], self._receipts, call.seed, self._checks_biases)
            self._open[call.seed] = jobs
            try:
                if index:
                    clock.check()
                reply = _over(call, jobs).send()
            except Exception as error:
                errors[index] = error
                if _rejection(error, call) is None:
                    break
                continue
            if reply.done():  # some composites wait for their child
                yield index, reply
            else:
                waiting.append((index, reply))
        yield from waiting

    def _read(self, call: Call, reply: dimod.SampleSet) -> Samples | Rejection:
        answer = call.read(reply)
        infos = self._open[call.seed].infos() or [reply.info]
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
            info={**answer.info, **{name: note for name, note in notes.items() if note}},
        )


def _over(call: Call, solver: Solver) -> Call:
    return replace(call, child=with_layer(call.child, len(layers(call.child)) - 1, solver))


def _times(info: Mapping[str, Any]) -> dict[str, Any]:
    times = {name: info[name] for name in _BILLED if name in info} | info.get("timing", {})
    # A sum over jobs means nothing for a time per sample, and a stand-in's nanoseconds vary.
    return {
        name: float(time)
        for name, time in times.items()
        if name.endswith("_time") and time is not None
    }


def _rejection(error: Exception, call: Call) -> Rejection | None:
    if isinstance(error, IllegalBiases):  # at a penalty or a chain strength under trial
        return Rejection(f"not sent: {error}")
    return faults.rejection(error, call.curve)
