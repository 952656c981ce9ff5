"""What the exact objective needs to know about every basis state. Idle qubits are included."""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray

from pvsqa._arrays import Bits, Flags, Floats, bits_of_states, states_of_bits
from pvsqa._distribution import repaired_scores
from pvsqa._ising import Ising
from pvsqa._model.problem import Problem
from pvsqa._simulator.averages import Scores
from pvsqa._simulator.diagonal import Diagonal, linear_table, quadratic_diagonal
from pvsqa._simulator.layout import BLOCK_QUBITS, stored_qubits

Repair = Callable[[Problem, Bits], Bits]
Aim = Callable[[Floats], Floats]
States = NDArray[np.uint32]
_CHUNK = 1 << 16
_ROWS_AT_ONCE = 64


def repair_table(problem: Problem, repair: Repair) -> States:
    """The repaired state of every state."""
    size = problem.num_variables
    if size == 0:
        table = np.zeros(1, np.uint32)
    elif hasattr(repair, "_table"):
        table = repair._table(problem)
    else:
        table = np.empty(1 << size, np.uint32)
        for chunk in _chunks(len(table)):
            samples = bits_of_states(np.arange(chunk.start, chunk.stop), size)
            table[chunk] = states_of_bits(np.asarray(repair(problem, samples), np.int8))
    stored = 1 << stored_qubits(size)
    return table if len(table) == stored else np.resize(table, stored)


def cost_tables(problem: Problem) -> tuple[Floats, Flags]:
    """The score of each state as it stands, and whether it is a feasible optimum."""
    diagonal = quadratic_diagonal(problem._linear, problem._quadratic, off=0.0)
    feasible = _feasible_states(problem).reshape(len(diagonal.by_low), -1)
    scores, best = np.empty(feasible.shape), np.inf
    for block, allowed in enumerate(feasible):
        costs = diagonal.block(block)
        best = min(best, np.where(allowed, costs, np.inf).min())
        scores[block] = repaired_scores(problem, costs + problem._offset, allowed)
    # Ties are as close as rounding can leave two sums of the same value.
    terms = np.abs(problem._linear).sum() + np.abs(problem._quadratic.data).sum()
    limit = best + 4 * problem.num_variables * np.finfo(float).eps * terms
    for block, allowed in enumerate(feasible):
        allowed &= diagonal.block(block) <= limit
    return scores.ravel(), feasible.ravel()


def optimal_cost(problem: Problem) -> float | None:
    """The least cost of a feasible sample, or ``None`` if there is none."""
    scores, optimal = cost_tables(problem)
    return float(scores[optimal].min()) if optimal.any() else None


def aimed_scores(scores: Scores, aim: Aim) -> Scores:
    """``aim`` of each score."""
    values = np.empty_like(scores.values)
    for chunk in _chunks(len(values)):
        values[chunk] = aim(scores.values[chunk])
    return with_range(values)


def looked_up(values: np.ndarray, table: States) -> np.ndarray:
    """``values[table]``, without NumPy's 64-bit copy of the whole table."""
    result = np.empty_like(values)
    for chunk in _chunks(len(table)):
        result[chunk] = values.take(table[chunk])
    return result


def ising_scores(ising: Ising, diagonal: Diagonal) -> Scores:
    """``scale·H + offset``."""
    values = np.empty((len(diagonal.by_low), diagonal.inside.size))
    for block in range(len(values)):
        values[block] = ising.scale * diagonal.block(block) + ising.offset
    return with_range(values.ravel())


def with_range(values: Floats) -> Scores:
    """``values`` with their least and greatest."""
    return Scores(values, float(values.min()), float(values.max()))


def _feasible_states(problem: Problem) -> Flags:
    rows, qubits = problem._rows, stored_qubits(problem.num_variables)
    inside = min(qubits, BLOCK_QUBITS)
    feasible = np.ones((1 << (qubits - inside), 1 << inside), bool)
    violable = np.flatnonzero(rows.violable)
    for first in range(0, len(violable), _ROWS_AT_ONCE):
        chosen = violable[first : first + _ROWS_AT_ONCE]
        matrix = np.zeros((len(chosen), qubits))
        matrix[:, : problem.num_variables] = rows.matrix[chosen].toarray()
        within, across = linear_table(matrix[:, :inside]), linear_table(matrix[:, inside:])
        lower, upper = rows.lower[chosen, None] - across, rows.upper[chosen, None] - across
        for block, allowed in enumerate(feasible):
            met = (lower[:, block, None] <= within) & (within <= upper[:, block, None])
            allowed &= met.all(axis=0)
    return feasible.ravel()


def _chunks(count: int) -> Iterator[slice]:
    return (slice(start, min(start + _CHUNK, count)) for start in range(0, count, _CHUNK))
