"""Joins the stages of the search, for samples and for the table of all states."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pvsqa._arrays import Bits, Floats, bits_of_states, distinct_rows, states_of_bits
from pvsqa._model.problem import Problem
from pvsqa._repair.feasibility import find_feasible
from pvsqa._repair.search import funnel
from pvsqa._repair.search.anneal import search_each
from pvsqa._repair.search.landscape import landscape_of

_STATES_PER_CHUNK = 2**18


@dataclass(frozen=True)
class SearchRepair:
    """Makes samples feasible under any linear constraints, then improves them by local search.

    The result depends only on the problem and the one sample. A feasible sample is replaced only
    by a feasible one that costs less. A sample that cannot be made feasible comes back unchanged.

    >>> import dimod, pvsqa
    >>> a, b, c = dimod.Binaries("abc")
    >>> problem = pvsqa.as_problem(a + 3 * b + c, [a + b >= 1, b + c >= 1])
    >>> SearchRepair()(problem, [[0, 0, 0], [0, 1, 0]]).tolist()
    [[1, 0, 1], [1, 0, 1]]
    """

    def __call__(self, problem: Problem, samples: ArrayLike) -> Bits:
        """Repair each row of a ``(reads, n)`` array of 0 and 1, into a new array."""
        given = problem._as_samples(samples)
        if given.size == 0 or problem._rows.impossible.any():
            return given.copy()
        starts = given
        if problem.num_variables <= funnel.MAX_VARIABLES:
            states = funnel.descend(problem, states_of_bits(given))
            starts = bits_of_states(states, problem.num_variables)
        distinct, inverse = distinct_rows(starts)
        found = _search(problem, distinct)
        better = _merit(problem, found)[inverse] < _merit(problem, given)
        return np.where(better[:, None], found[inverse], given)

    def _table(self, problem: Problem) -> NDArray[np.uint32]:
        """The repaired state of every state, where variable ``i`` is bit ``i``."""
        size = problem.num_variables
        if size == 0 or problem._rows.impossible.any():
            return np.arange(2**size, dtype=np.uint32)
        table, ends, heights = funnel.descend_all(problem)
        found = _search(problem, bits_of_states(ends, size))
        merits = _merit(problem, found)
        targets = states_of_bits(found)
        for start in range(0, len(table), _STATES_PER_CHUNK):
            chunk = slice(start, start + _STATES_PER_CHUNK)
            which = table[chunk]
            states = np.arange(start, start + len(which))
            own, doubt = funnel.rough_merits(problem, heights[chunk])
            # Only where rounding could decide is a state scored as a sample would be.
            close = (merits[which] > own - doubt) & (merits[which] < own + doubt)
            own[close] = _merit(problem, bits_of_states(states[close], size))
            table[chunk] = np.where(merits[which] < own, targets[which], states)
        return table


def _merit(problem: Problem, samples: Bits) -> Floats:
    """The cost of each feasible sample, and infinity for the others."""
    return np.where(problem.is_feasible(samples), problem.cost(samples), np.inf)


def _search(problem: Problem, starts: Bits) -> Bits:
    landscape = problem._derive(landscape_of)
    found = search_each(landscape, starts)
    stuck = np.flatnonzero(~problem.is_feasible(found))
    if stuck.size and (anchor := find_feasible(problem).sample) is not None:
        rescued = search_each(landscape, found[stuck], anchor)
        # The search rounds rows that are not whole, so it can be wrong at a bound's very edge.
        found[stuck] = np.where(problem.is_feasible(rescued)[:, None], rescued, anchor)
    return found
