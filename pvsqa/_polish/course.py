"""Shares counted work among the steps, in an order that depends on neither time nor threads.

Job k is made from what the jobs up to k - lag have found, and jobs are heard in order. So up to
``lag`` run at once, and a longer polish begins with the very jobs of a shorter one.
"""

import contextvars
import math
from collections import deque
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import dataclass, replace

import numpy as np

from pvsqa import _clock
from pvsqa._arrays import Bits
from pvsqa._model.problem import Problem
from pvsqa._polish.branching import cheaper_samples
from pvsqa._polish.cores import Cores, Dives
from pvsqa._polish.relaxation import Relax, is_nearly_linear
from pvsqa._polish.standing import Standing
from pvsqa._polish.steps import Finding, Job, Step, WholeSearch
from pvsqa._polish.windows import ExactWindows, SearchedWindows
from pvsqa._repair.feasibility import refutation_holds
from pvsqa._threads import single_threaded, thread_count

_SECOND = 1e9  # of one core, roughly, in units of work
_TURNS = 16  # in an amount of 1
_PERSISTENCE = 10  # times the work, while nothing is feasible
_MERIT_KEPT = 0.7  # at each gain
_PATIENCE = 0.5  # of all work so far: a step that spends this in vain keeps 1/e of its merit


@dataclass
class _Account:
    """``merit`` is a step's share of recent gains. ``debt`` is its work over its weight."""

    step: Step
    merit: float = 0.0
    debt: float = 0.0

    @property
    def weight(self) -> float:
        return self.step.promise + self.merit


@dataclass(frozen=True)
class _Errand:
    account: _Account
    start: Bits
    expected: float
    weight: float
    future: Future[Finding]


class Polish:
    """Improves on ``start``, which may be infeasible. Its properties are valid at any moment."""

    def __init__(self, problem: Problem, start: Bits, seed: int) -> None:
        self._problem, self._rng = problem, np.random.default_rng(seed)
        self._standing = standing = Standing(problem, problem._as_samples(start)[0].copy())
        relax = Relax(standing)
        steps = [relax, WholeSearch(standing), SearchedWindows(standing)]
        steps += [Dives(standing, relax), Cores(standing, relax)]
        steps += [ExactWindows(standing)] if is_nearly_linear(problem) else []
        self._accounts = [_Account(step) for step in steps]
        self._unit = _usual_work(problem)
        self._spent, self._made = 0.0, 0

    @property
    def best(self) -> Bits | None:
        """The cheapest feasible sample. It is the start, unless another costs less."""
        return self._standing.best

    @property
    def bound(self) -> float | None:
        """No feasible sample costs less."""
        bound = self._standing.bound
        return bound if math.isfinite(bound) else None

    @property
    def optimal(self) -> bool:
        """Whether `best` meets `bound`."""
        return self._standing.optimal

    @property
    def infeasible(self) -> bool:
        """Whether the model is proved to have no solution."""
        return self._standing.bound == math.inf and refutation_holds(self._problem)

    def run(self, amount: float) -> None:
        """Work for ``amount`` times the usual, or until a proof or the end of the clock."""
        if not amount or _clock.expired():
            return
        if not self._made:
            self._branch()
        if self._settled:
            return
        errands: deque[_Errand] = deque()
        threads = thread_count()
        with _clock.until(math.inf) as clock, ThreadPoolExecutor(threads, "pvsqa-polish") as pool:
            try:
                self._work(amount, errands, pool, threads)
            finally:
                cut, settled = _clock.expired() or bool(errands), self._settled
                clock.stop()
                wait([errand.future for errand in errands if not errand.future.cancel()])
                for errand in errands if cut and not settled else ():
                    if not errand.future.cancelled() and errand.future.exception() is None:
                        self._hear(errand)

    @property
    def _settled(self) -> bool:
        return self.optimal or self._standing.bound == math.inf

    def _branch(self) -> None:
        problem, standing = self._problem, self._standing
        if problem._rows.impossible.any():
            standing.prove(math.inf)
        elif (samples := cheaper_samples(problem, standing.target)) is not None:
            samples = samples[problem.is_feasible(samples)]
            if len(samples):
                standing.offer(samples[np.argmin(problem.cost(samples))].copy())
            standing.prove(standing.cost)

    def _work(
        self, amount: float, errands: deque[_Errand], pool: ThreadPoolExecutor, threads: int
    ) -> None:
        before, timed = self._spent, amount == math.inf
        while not self._settled and not _clock.expired():
            # The lag is a fixed share of the jobs so far, so that none starts from very stale news.
            lag = threads if timed else min(2 + self._made // 8, 64)
            allowed = amount * self._unit * (_PERSISTENCE if self.best is None else 1)
            planned = self._spent - before + sum(errand.expected for errand in errands)
            if len(errands) < lag and planned < allowed:
                errands.append(self._send(pool, timed))
            elif errands:
                while not wait([errands[0].future], 0.2).done:
                    pass  # on some platforms, only a wait with a timeout lets Ctrl-C through
                self._hear(errands[0])
                errands.popleft()
            else:
                return

    def _send(self, pool: ThreadPoolExecutor, timed: bool) -> _Errand:
        """Start a job of the step that would owe least halfway through it."""
        turn = max(self._unit / _TURNS, min(self._spent / 50, _SECOND))
        offers = [(account, account.step.expected_work(turn)) for account in self._accounts]
        account, expected = min(
            offers, key=lambda offer: offer[0].debt + offer[1] / offer[0].weight / 2
        )
        job = account.step.job(expected, int(self._rng.integers(2**32)))
        account.debt += expected / account.weight
        self._made += 1
        future = pool.submit(contextvars.copy_context().run, _perform, job, expected, timed)
        return _Errand(account, self._standing.latest, expected, account.weight, future)

    def _hear(self, errand: _Errand) -> None:
        finding, standing, account = errand.future.result(), self._standing, errand.account
        account.step.learn(finding)
        account.debt += (finding.work - errand.expected) / errand.weight
        self._spent += finding.work
        account.merit *= math.exp(-finding.work / (_PATIENCE * self._spent + 1))
        standing.prove(finding.bound)
        if finding.sample is None:
            return
        # Its changes may also fit a solution that has been found since it began.
        merged = np.where(finding.sample != errand.start, finding.sample, standing.latest)
        paid = standing.offer(finding.sample)
        if not np.array_equal(merged, finding.sample):
            paid |= standing.offer(merged)
        if paid:
            for other in self._accounts:
                other.merit *= _MERIT_KEPT
            account.merit += 1 - _MERIT_KEPT


def _perform(job: Job, expected: float, timed: bool) -> Finding:
    """Where only the clock ends a polish, a job is charged its time, and may not far overrun."""
    began = _clock.now()
    with single_threaded(), _clock.within(2 + 4 * expected / _SECOND if timed else math.inf):
        finding = job()
    return replace(finding, work=_SECOND * (_clock.now() - began)) if timed else finding


def _usual_work(problem: Problem) -> float:
    """An amount of 1: milliseconds at 20 bits, three seconds from 220, more with the entries."""
    entries = problem._rows.matrix.nnz + problem._soft.matrix.nnz + problem._quadratic.nnz
    return min(6e4 * problem.num_variables**2, 3 * _SECOND) + 5000 * entries
