"""HiGHS on the whole model: its relaxation, then ever wider cores of it.

A core is the bits of least reduced cost, with the others held where the relaxation has them. To
move one of those costs at least its reduced cost, so a core also bounds the whole model.
"""

import math

import numpy as np

from pvsqa import _highs
from pvsqa._arrays import Bits, Flags
from pvsqa._model.problem import Problem
from pvsqa._polish.standing import Standing
from pvsqa._polish.steps import SEARCH_UNIT, Finding, Job, Step
from pvsqa._repair.search import Search, default_work
from pvsqa._windows.prices import RELAXATION_WORK, linear_relaxation

_MOST_PRODUCTS = 20_000
_PRODUCTS_PER_BIT = 10
_FEW_UNDECIDED = 30
_FIRST_NODES = 200
_ROOT_WORK = 10  # relaxations' worth, before branch and bound gets past its first node
_WORK_PER_PAIR, _MOST_BRANCHING = 1e4, 1.5e9  # a guess at the rest of the first core


def is_nearly_linear(problem: Problem) -> bool:
    """Whether the products of bits are few enough for HiGHS to have a column for each."""
    return problem._quadratic.nnz <= _PRODUCTS_PER_BIT * problem.num_variables


def _undecided(relaxation: _highs.Relaxation) -> int:
    """How many bits have no reduced cost."""
    prices = np.abs(relaxation.reduced)
    return int(np.count_nonzero(prices <= 1e-9 * prices.max()))


class Relax(Step):
    """Gives a bound, reduced costs and a rounded solution. It goes on only if it was cut short.

    Attributes:
        faithful: whether `program` has the model's own cost, rather than a slope below it.
    """

    _promises = (1.0, 1.0)

    def __init__(self, standing: Standing) -> None:
        super().__init__(standing)
        problem = standing.problem
        self.faithful = is_nearly_linear(problem) and problem._quadratic.nnz <= _MOST_PRODUCTS
        self.program: _highs.Program
        self.relaxation: _highs.Relaxation | None = None
        self._next_work = RELAXATION_WORK

    def expected_work(self, turn: float) -> float:
        return turn if self._next_work == RELAXATION_WORK else self._next_work

    def job(self, work: float, seed: int) -> Job:
        problem, limit, self._next_work = self._standing.problem, self._next_work, math.inf

        def relax() -> Finding:
            # A cheap product saves at most half of its worth for each of its bits that is 1.
            slope = (
                None
                if self.faithful
                else problem._linear + problem._couplings.minimum(0).sum(1) / 2
            )
            program = _highs.program_of(problem, slope)
            if limit == RELAXATION_WORK and not problem._quadratic.nnz:
                relaxation = linear_relaxation(problem)
            else:
                relaxation = _highs.relax(program, limit)
            search = Search(problem, (relaxation.values > 0.5).astype(np.int8), seed)
            search.run(effort := 1 if problem._quadratic.nnz else default_work(problem))
            spent = relaxation.work + SEARCH_UNIT * effort
            return Finding(spent, search.best, relaxation.bound, (program, relaxation, limit))

        return relax

    def learn(self, finding: Finding) -> None:
        self.program, relaxation, limit = finding.notes
        self.relaxation = relaxation
        most = max(len(relaxation.reduced) / 2, _FEW_UNDECIDED)
        self._standing.guided = self.faithful and _undecided(relaxation) <= most
        self._next_work = math.inf if relaxation.finished else 4 * limit


class Cores(Step):
    """Each core is wider than the last if that was solved, and otherwise has more nodes."""

    _promises = (0.05, 0.8)

    def __init__(self, standing: Standing, relax: Relax) -> None:
        super().__init__(standing)
        self._relax = relax
        self._breadth = 2.0  # of a core, over the number of bits that the relaxation leaves open
        self._nodes = _FIRST_NODES
        self._next_work = 0.0
        self._ready = True

    def expected_work(self, turn: float) -> float:
        relaxation, found = self._relax.relaxation, self._standing.best is not None
        if relaxation is None or not self._ready or (found and not self._relax.faithful):
            return math.inf
        if self._next_work:
            return self._next_work
        free = self._core(relaxation)[0]
        branching = min(_WORK_PER_PAIR * np.count_nonzero(free) ** 2, _MOST_BRANCHING)
        return _ROOT_WORK * relaxation.work * free.mean() + branching

    def job(self, work: float, seed: int) -> Job:
        relaxation, best, nodes = self._relax.relaxation, self._standing.best, self._nodes
        assert relaxation is not None
        (free, held), whole = self._core(relaxation), self._relax.program
        outside = relaxation.bound + np.abs(relaxation.reduced[~free]).min(initial=math.inf)
        complete = outside > self._standing.target or free.all()
        self._ready = False

        def solve() -> Finding:
            start = None if best is None else best[free]
            outcome = _highs.solve(whole.held(free, held), nodes, start, random_seed=seed % 2**31)
            if outcome.sample is not None:
                held[free] = outcome.sample
            sample = None if outcome.sample is None else held
            notes = outcome.finished, complete
            return Finding(outcome.work, sample, min(outcome.bound, outside), notes)

        return solve

    def learn(self, finding: Finding) -> None:
        finished, complete = finding.notes
        self._next_work = (2 if finished else 3) * finding.work + 1
        self._ready = not (finished and complete)
        self._breadth *= 1.6 if finished else 1.1
        self._nodes *= 1 if finished else 4

    def _core(self, relaxation: _highs.Relaxation) -> tuple[Flags, Bits]:
        """Which bits are free, and the values of the others."""
        standing, prices = self._standing, np.abs(relaxation.reduced)
        held = (relaxation.reduced < 0).astype(np.int8)
        width = int(self._breadth * max(_undecided(relaxation), 25))
        free = relaxation.bound + prices <= standing.target
        if 1.5 * width < np.count_nonzero(free):
            free[np.argsort(prices, kind="stable")[width:]] = False
        if standing.best is not None:
            free |= standing.best != held
        free[np.argmin(prices)] = True
        return free, held
