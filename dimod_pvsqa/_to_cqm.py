"""Any model as a dimod CQM."""

import math
from collections.abc import Hashable, Iterator
from typing import Any

import dimod

from pvsqa._model.source import SourceModel
from pvsqa._readers.objects import as_problem


def to_cqm(model: Any, constraints: Any = ()) -> dimod.ConstrainedQuadraticModel:
    """A new CQM with the model's own variables, labels and constraints.

    A CQM always minimises, so a maximisation is negated. It cannot fix a binary or spin
    variable, so a fixed one becomes an integer with equal bounds. A constraint with two sides
    becomes two, labelled ``(label, "lower")`` and ``(label, "upper")``.

    Args:
        model: anything that `pvsqa.as_problem` takes.
        constraints: as for `pvsqa.as_problem`.

    >>> import dimod
    >>> a, b = dimod.Binaries("ab")
    >>> cqm = to_cqm(-2 * a - 3 * b, [({"a": 1, "b": 1}, "<=", 1)])
    >>> cqm.constraints["c0"].to_polystring()
    'a + b <= 1.0'
    """
    problem = as_problem(model, constraints)
    source, labels = problem._source, problem._encoding.labels
    cqm = dimod.ConstrainedQuadraticModel()
    # The encoding's bounds are finite and whole, and a CQM holds no others for an integer.
    bounds = zip(problem._encoding.lower.tolist(), problem._encoding.upper.tolist(), strict=True)
    for variable, (lower, upper) in zip(source.variables, bounds, strict=True):
        if variable.kind in ("binary", "spin") and lower < upper:
            cqm.add_variable(variable.kind.upper(), variable.label)
        else:
            vartype = "REAL" if variable.kind == "continuous" else "INTEGER"
            cqm.add_variable(vartype, variable.label, lower_bound=lower, upper_bound=upper)
    cqm.set_objective(_objective_terms(source, cqm))

    discrete = model.discrete if isinstance(model, dimod.ConstrainedQuadraticModel) else ()
    matrix = source.matrix
    for row, name in enumerate(source.constraint_labels):
        entries = slice(matrix.indptr[row], matrix.indptr[row + 1])
        terms = zip(matrix.indices[entries].tolist(), matrix.data[entries].tolist(), strict=True)
        left = [(labels[column], value) for column, value in terms]
        for label, sense, right in _sides(name, source.lower[row], source.upper[row]):
            cqm.add_constraint_from_iterable(left, sense, float(right), label=label)
            if label in discrete:
                cqm.constraints[label].lhs.mark_discrete(True)
    return cqm


def _objective_terms(
    source: SourceModel, cqm: dimod.ConstrainedQuadraticModel
) -> Iterator[tuple[Any, ...]]:
    sign, labels = -1.0 if source.maximize else 1.0, list(cqm.variables)
    real = [cqm.vartype(label) is dimod.REAL for label in labels]
    yield (sign * source.offset,)
    yield from zip(labels, (sign * source.linear).tolist(), strict=True)
    pairs = source.quadratic.tocoo()
    for i, j, value in zip(pairs.row, pairs.col, (sign * pairs.data).tolist(), strict=True):
        u, v = labels[i], labels[j]
        if real[i] or real[j]:  # dimod takes no product with a real, but these are all fixed
            fixed, other = (u, v) if real[i] else (v, u)
            yield other, value * cqm.lower_bound(fixed)
        elif i == j and cqm.vartype(u) is dimod.BINARY:
            yield u, value
        elif i == j and cqm.vartype(u) is dimod.SPIN:
            yield (value,)
        else:
            yield u, v, value


def _sides(label: Hashable, lower: float, upper: float) -> list[tuple[Hashable, str, float]]:
    if lower == upper:
        return [(label, "==", lower)]
    if math.isfinite(lower) and math.isfinite(upper):
        return [((label, "lower"), ">=", lower), ((label, "upper"), "<=", upper)]
    return [(label, *side) for side in ((">=", lower), ("<=", upper)) if math.isfinite(side[1])]
