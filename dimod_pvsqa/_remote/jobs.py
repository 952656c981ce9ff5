"""The jobs of one point, seen from beneath every composite."""

import contextlib
from collections.abc import Mapping
from typing import Any

import dimod

from dimod_pvsqa._remote import faults
from dimod_pvsqa._remote.biases import require_biases

_LARGEST_LABELLED_HYBRID = 10_000  # Ocean sends a larger model without its labels


class StandIn(dimod.Sampler):
    """Stands in for one layer of a stack, whose attributes it shares."""

    parameters: Any = None
    properties: Any = None

    def __init__(self, sampler: Any) -> None:
        self._sampler = sampler
        self.parameters, self.properties = sampler.parameters, sampler.properties

    def __getattr__(self, name: str) -> Any:
        return getattr(vars(self).get("_sampler"), name)

    def sample(self, bqm: Any, **options: Any) -> dimod.SampleSet:
        return self._sampler.sample(bqm, **options)


class Rehearsed(Exception):
    """A `Rehearsal` met a legal job."""


class Rehearsal(StandIn):
    """Checks the biases of the first job, and sends nothing."""

    def sample(self, bqm: Any, **options: Any) -> dimod.SampleSet:
        require_biases(bqm, self._sampler, options)
        raise Rehearsed


class Jobs(StandIn):
    """Journals each job's id, collects one that an earlier attempt sent, and keeps its timing.

    Composites drop a job's info, and some send several jobs for one call. They send the same ones
    for the same seed, so a job is known by its place in the call.

    Args:
        sampler: the user's.
        receipts: the run's, if there is one. They keep the ids under ``seed``.
        checks_biases: whether the user's options make some models illegal.
    """

    def __init__(self, sampler: Any, receipts: Any, seed: int, checks_biases: bool) -> None:
        super().__init__(sampler)
        self._receipts, self._seed, self._checks_biases = receipts, seed, checks_biases
        self._ids: dict[int, Any] = dict(enumerate((receipts and receipts.get(seed)) or ()))
        self._replies: list[dimod.SampleSet] = []
        self._futures: dict[int, Any] = {}

    def sample(self, bqm: Any, **options: Any) -> dimod.SampleSet:
        if self._checks_biases:
            require_biases(bqm, self._sampler, options)
        if isinstance(state := options.get("initial_state"), Mapping):
            # A composite may have dropped variables, and an unused qubit has no state.
            options["initial_state"] = {q: state[q] for q in state if q in bqm.variables}
        place = len(self._replies)
        future = self._retrieved(place)
        if future is None:
            reply = self._sent(place, bqm, options)
        else:
            self._futures[place], bqm = future, bqm.copy()  # some composites reuse theirs
            reply = dimod.SampleSet.from_future(
                future, lambda future: self._collected(future, place, bqm, options)
            )
        self._replies.append(reply)
        return reply

    def infos(self) -> list[Mapping[str, Any]]:
        """What the solver said of each job."""
        return [reply.info for reply in self._replies]

    def cancel(self) -> None:
        """Ask the service to drop whichever jobs it has not yet run."""
        for place in self._ids.keys() | self._futures.keys():
            with contextlib.suppress(Exception):  # the others may still be saved
                future: Any = self._futures.get(place)
                if not hasattr(future, "cancel") or future.done():  # perhaps only with a fault
                    future = self._retrieved(place)
                    future.solver = self._sampler.solver  # through which it finds its client
                future.cancel()

    def _retrieved(self, place: int) -> Any:
        client, known = getattr(self._sampler, "client", None), self._ids.get(place)
        if known is None or not hasattr(client, "retrieve_answer"):
            return None
        return client.retrieve_answer(known)  # type: ignore[union-attr]

    def _sent(self, place: int, bqm: Any, options: Mapping[str, Any]) -> dimod.SampleSet:
        reply = self._sampler.sample(bqm, **options)
        self._futures[place] = vars(reply).get("_future")  # dimod has no way to cancel
        self._ids[place] = reply.wait_id() if hasattr(reply, "wait_id") else None
        if self._ids[place] is not None and self._receipts is not None:
            self._receipts.save({self._seed: [self._ids.get(k) for k in range(max(self._ids) + 1)]})
        return reply

    def _collected(
        self, future: Any, place: int, bqm: Any, options: Mapping[str, Any]
    ) -> dimod.SampleSet:
        try:
            reply = future.sampleset
            reply.resolve()
        except Exception as error:
            if not faults.is_gone(error):
                raise
            return self._sent(place, bqm, options)
        if self.properties.get("category") == "hybrid" and len(bqm) > _LARGEST_LABELLED_HYBRID:
            reply = reply.relabel_variables(dict(enumerate(bqm.variables)))
        # The qubits differ if the solver has lost some since, and the embedding has moved.
        return self._sent(place, bqm, options) if bqm.variables - reply.variables else reply
