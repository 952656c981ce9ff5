"""The account of a run: every point goes through here, within the budget and onto the journal."""

import math
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import Any

import numpy as np

from pvsqa._arrays import Bits, Floats
from pvsqa._distribution import Distribution
from pvsqa._result import HistoryEntry, Stage
from pvsqa._run.journal import Journal
from pvsqa._run.options import Options
from pvsqa._run.requests import Answer, Extra, Request, Setup
from pvsqa._run.scoring import Draw, Scorer
from pvsqa._run.sources import Source
from pvsqa._tuners.search import StopTuning

_STREAMS = ("point", "final", "baseline", "tuner")


def random_stream(entropy: int, purpose: str) -> np.random.Generator:
    """One of a run's independent streams."""
    return np.random.default_rng([_STREAMS.index(purpose), entropy])


def device_seed(stream: np.random.Generator) -> int:
    """A seed that every sampler takes: some refuse 2³¹, and one treats 0 as no seed."""
    return int(stream.integers(1, 2**31))


@dataclass(frozen=True, eq=False)
class Outcome:
    """One evaluated point."""

    entry: HistoryEntry
    setup: Setup
    draw: Draw | None
    gradient: Floats | None


class Ledger:
    """Sends points, and keeps the history, the usage and the best solution.

    Attributes:
        solution: the cost and bits of the best feasible sample drawn.
        best: the outcome with the least energy, from which an interrupted run is reported.
    """

    def __init__(
        self,
        source: Source,
        scorer: Scorer,
        options: Options,
        *,
        budget: int | None,
        entropy: int,
        journal: Journal | None,
        progress: Any,
        started: float,
    ) -> None:
        self._source, self._scorer, self._options = source, scorer, options
        self._journal, self._progress = journal, progress
        self._budget = math.inf if budget is None else budget
        self._deadline = started + (math.inf if options.time_limit is None else options.time_limit)
        self._seeds = {name: random_stream(entropy, name) for name in ("point", "final")}
        self._setup: Setup | None = None
        self._called_off = False
        self.history: list[HistoryEntry] = []
        self.usage: Counter[str] = Counter()
        self.solution: tuple[float, Bits] | None = None
        self.best: Outcome | None = None

    @property
    def remaining(self) -> float:
        """Points that may still be sent before the final draw."""
        return self._budget - len(self.history) - 1

    def evaluate(
        self, setup: Setup, points: Sequence[Floats], stage: Stage, extra: Extra = None
    ) -> Iterator[Outcome]:
        """Send a batch and yield its outcomes in order.

        Raises:
            StopTuning: in place of the rest, once the budget, the clock or the callback says so.
        """
        if self._setup is not None and self._setup is not setup:
            self._setup.forget_hamiltonian()
        self._setup = setup
        final = stage == "final"
        allowed = len(points) if final else int(min(len(points), self.remaining))
        seeds = self._seeds["final" if final else "point"]
        requests = [Request(point, device_seed(seeds), extra) for point in points[:allowed]]
        arrived = self._replayed(setup, requests)
        unsent = [k for k in range(allowed) if k not in arrived]
        paid_for = False
        with closing(self._source.answers(setup, [requests[k] for k in unsent])) as answers:
            for position, request in enumerate(requests):
                # Replay costs nothing, so the clock stops only what the device has yet to do.
                late = position not in arrived and time.monotonic() >= self._deadline
                if (late or self._called_off) and not (final or paid_for):
                    raise StopTuning
                try:
                    while position not in arrived:
                        paid_for = self._options.device._submits_batches
                        index, answer = next(answers)
                        arrived[unsent[index]] = answer
                        if self._journal is not None:
                            self._journal.store(setup, requests[unsent[index]], answer)
                except BaseException:
                    for k in sorted(arrived):  # answers that came early still count
                        self._record(setup, requests[k], arrived[k], stage)
                    raise
                outcome = self._record(setup, request, arrived.pop(position), stage)
                self._announce(outcome.entry)
                yield outcome
            next(answers, None)  # let the device finish, and object to any surplus
        if allowed < len(points):
            raise StopTuning

    def consider(self, distribution: Distribution) -> None:
        """Keep the best sample of ``distribution`` if it is feasible and the best so far."""
        cost = float(distribution.costs[0])
        if distribution.feasible[0] and (self.solution is None or cost < self.solution[0]):
            self.solution = cost, distribution.samples[0].copy()

    def _replayed(self, setup: Setup, requests: list[Request]) -> dict[int, Answer]:
        if self._journal is None:
            return {}
        stored = (self._journal.replay(setup, request) for request in requests)
        return {k: answer for k, answer in enumerate(stored) if answer is not None}

    def _record(self, setup: Setup, request: Request, answer: Answer, stage: Stage) -> Outcome:
        draw, energy = None, math.inf if answer.energy is None else answer.energy
        if answer.samples is not None:
            draw = self._scorer.draw(answer.samples)
            self.usage.update(answer.samples.usage)
            # Before its final draw the exact simulator's samples only measure violations.
            if answer.energy is None or stage == "final":
                energy = self._scorer.energy(draw.repaired, setup.ising)
                self.consider(draw.repaired)
        entry = HistoryEntry(
            tuple(request.parameters.tolist()),
            setup.penalty,
            energy,
            stage,
            setup.settings,
            answer.rejection,
        )
        self.history.append(entry)
        outcome = Outcome(entry, setup, draw, answer.gradient)
        if energy < (math.inf if self.best is None else self.best.entry.energy):
            self.best = outcome
        return outcome

    def _announce(self, entry: HistoryEntry) -> None:
        if self.best is not None:
            self._progress.set_postfix_str(f"E={self.best.entry.energy:.6g}", refresh=False)
        self._progress.update()
        if self._options.callback is not None and not self._called_off:
            try:
                self._options.callback(entry)
            except StopIteration:
                self._called_off = True
