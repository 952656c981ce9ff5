"""Slack-free penalties. Every row's is a parabola in its sum r: ``A·k·(r − p)·(r − q)``."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from pvsqa._arrays import Flags, Floats
from pvsqa._errors import ModelError, require_number
from pvsqa._ising import Ising, ising_from_qubo
from pvsqa._limits import MAX_COEFFICIENT, MAX_PENALTY_TERMS
from pvsqa._model.problem import Problem
from pvsqa._model.source import canonical

Penalty = float | dict[Hashable, float]


@dataclass(frozen=True, eq=False)
class Parabolas:
    """The curvature k and the roots p and q of each row, in the units of its normal form."""

    curvature: Floats
    first_root: Floats
    second_root: Floats
    capacity: Flags


def parabolas(problem: Problem) -> Parabolas:
    """Choose each row's parabola.

    An equality gets ``(a·x − b)²`` and a capacity row ``(a·x/b)²``, in the model's own units.
    Any other row gets roots at its bound and one largest coefficient inside it, or at both its
    bounds, scaled so that overstepping by that coefficient costs 1. For at-most-one rows and
    implications this is exact: zero on every feasible sample and positive elsewhere.
    """
    rows = problem._rows
    step = rows.largest
    low, high = np.maximum(rows.lower, rows.least), np.minimum(rows.upper, rows.greatest)
    first = np.where(np.isfinite(rows.lower), low, np.maximum(low, high - step))
    second = np.where(np.isfinite(rows.upper), high, np.minimum(high, low + step))
    curvature = 1 / (step * (step + np.abs(second - first)))

    bound = np.where(np.isfinite(rows.stated_upper), rows.stated_upper, rows.stated_lower)
    # A capacity row may also be written negated, as −a·x >= −b.
    capacity = ((rows.least == 0) & np.isinf(rows.stated_lower) & (bound > 0)) | (
        (rows.greatest == 0) & np.isinf(rows.stated_upper) & (bound < 0)
    )
    capacity &= ~(rows.integral & (step == 1) & (high - low <= 1))  # at-most-one
    curvature[capacity] = 1 / bound[capacity] ** 2
    first[capacity] = second[capacity] = 0.0

    curvature[rows.equality] = rows.unit[rows.equality] ** 2
    first[rows.equality] = second[rows.equality] = bound[rows.equality]
    curvature[~rows.violable] = 0.0
    return Parabolas(curvature, first, second, capacity)


def coupling_counts(problem: Problem) -> Floats:
    """How many couplings each row's penalty makes."""
    lengths = np.diff(problem._rows.matrix.indptr).astype(float)
    return np.where(problem._rows.violable, lengths * (lengths - 1) / 2, 0.0)


def fits_in_hamiltonian(problem: Problem, counts: Floats) -> bool:
    """Whether rows that make ``counts`` couplings, some perhaps shared, stay within the limit."""
    all_pairs = problem.num_variables * (problem.num_variables - 1) / 2
    return bool(min(counts.sum(), all_pairs) <= MAX_PENALTY_TERMS)


def row_weights(problem: Problem, penalty: Any) -> Floats:
    """The weight A of each row, from the user's number or ``{constraint label: number}``."""
    labels = [problem.constraint_labels[k] for k in problem._rows.constraint.tolist()]

    def checked(name: str, value: Any) -> float:
        return require_number(name, value, allow_zero=True, maximum=MAX_COEFFICIENT**3)

    if isinstance(penalty, Mapping):
        known = set(problem.constraint_labels)
        for label in penalty:
            if label not in known:
                raise ModelError(f"penalty names constraint {label!r}, which the model lacks")
        for label in labels:
            if label not in penalty:
                raise ModelError(f"penalty gives no value for constraint {label!r}")
        weights = np.array([checked(f"penalty[{label!r}]", penalty[label]) for label in labels])
    else:
        weights = np.full(len(labels), checked("penalty", penalty))
    counts = coupling_counts(problem) * (weights > 0)
    if not fits_in_hamiltonian(problem, counts):
        raise ModelError(
            f"the penalty needs {counts.sum():,.0f} couplings, {counts.max():,.0f} of them for "
            f"constraint {labels[counts.argmax()]!r}; the limit is {MAX_PENALTY_TERMS:,}. Give "
            "that constraint a penalty of 0, as penalty='auto' does, and leave it to the repair"
        )
    return weights


def reported_penalty(problem: Problem, weights: Floats) -> Penalty:
    """The inverse of `row_weights`: one number where that says it all."""
    active = weights[problem._rows.violable]
    if len(set(active.tolist())) <= 1:
        return float((active if active.size else weights).max(initial=0.0))
    owners = (problem.constraint_labels[k] for k in problem._rows.constraint.tolist())
    return dict(zip(owners, weights.tolist(), strict=True))


def hamiltonian(problem: Problem, weights: Floats) -> Ising:
    """Cost plus penalty, as a scaled Ising model."""
    shape = problem._derive(parabolas)
    used = np.flatnonzero(weights * shape.curvature)
    if used.size == 0:
        return ising_from_qubo(problem._linear, problem._quadratic, problem._offset)
    matrix = problem._rows.matrix[used]
    strength = (weights * shape.curvature)[used]
    first, second = shape.first_root[used], shape.second_root[used]
    square = matrix.T @ sparse.diags_array(strength) @ matrix
    return ising_from_qubo(
        problem._linear + square.diagonal() - matrix.T @ (strength * (first + second)),
        canonical(problem._quadratic + 2 * sparse.triu(square, k=1)),
        problem._offset + float((strength * first * second).sum()),
    )
