"""Linear constraints collected one at a time, from a model or from the user's list."""

import dataclasses
from collections.abc import Hashable, Iterable, Mapping, Sequence
from itertools import starmap
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from pvsqa._errors import ModelError
from pvsqa._model.source import (
    Softness,
    SourceModel,
    Variable,
    canonical,
    row_bounds,
    sparse_matrix,
)

Terms = Iterable[tuple[Hashable, float]]


class Constraint(NamedTuple):
    """One constraint, over the labels of variables."""

    label: Hashable
    terms: Terms
    sense: str
    right_side: float
    softness: Softness | None = None


def unconstrained(
    variables: Sequence[Variable],
    linear: np.ndarray,
    quadratic: sparse.csr_array,
    offset: float,
    maximize: bool = False,
) -> SourceModel:
    """A model with an objective and, so far, no constraints."""
    no_rows = sparse_matrix([], [], [], (0, len(variables)))
    return SourceModel(
        tuple(variables),
        np.array(linear, dtype=float),
        quadratic,
        float(offset),
        maximize,
        (),
        no_rows,
        np.empty(0),
        np.empty(0),
    )


def constrained(model: SourceModel, constraints: Iterable[tuple[Any, ...]]) -> SourceModel:
    """A copy of ``model`` with more constraints, each the fields of a `Constraint`."""
    index = {variable.label: k for k, variable in enumerate(model.variables)}
    labels: list[Hashable] = []
    rows, columns, values, bounds = [], [], [], []
    soft = dict(model.soft)
    for label, terms, sense, right_side, softness in starmap(Constraint, constraints):
        if softness is not None:
            soft[len(model.constraint_labels) + len(labels)] = softness
        for variable, value in terms:
            if variable not in index:
                raise ModelError(
                    f"constraint {label!r} uses variable {variable!r}, which the model lacks"
                )
            rows.append(len(labels))
            columns.append(index[variable])
            values.append(_number(value, f"the coefficient of {variable!r}", label))
        bounds.append(row_bounds(sense, _number(right_side, "the right side", label), label))
        labels.append(label)
    added = sparse_matrix(rows, columns, values, (len(labels), len(index)))
    lower, upper = np.reshape(bounds, (-1, 2)).T
    return dataclasses.replace(
        model,
        constraint_labels=(*model.constraint_labels, *labels),
        matrix=canonical(sparse.vstack([model.matrix, added])),
        lower=np.concatenate([model.lower, lower]),
        upper=np.concatenate([model.upper, upper]),
        soft=soft,
    )


def from_comparison(label: Hashable, comparison: Any) -> Constraint:
    """A dimod comparison, whose left side may carry a constant."""
    left = comparison.lhs
    for u, v, bias in left.iter_quadratic():
        if bias:
            raise ModelError(
                f"constraint {label!r} is quadratic (in {u!r} * {v!r}); "
                "only linear constraints are supported"
            )
    softness = None
    if hasattr(left, "is_soft") and left.is_soft():
        softness = Softness(float(left.weight()), left.penalty() == "quadratic")
    right_side = comparison.rhs - left.offset
    return Constraint(label, left.iter_linear(), comparison.sense.value, right_side, softness)


def with_listed(model: SourceModel, listed: Any) -> SourceModel:
    """Add the user's ``constraints=``: a list, labelled ``c0``, ``c1``, ..., or a labelled dict."""
    if isinstance(listed, str) or not isinstance(listed, Iterable):
        raise ModelError(f"constraints must be a list or a dict of constraints, not {listed!r}")
    labelled = listed.items() if isinstance(listed, Mapping) else _numbered(model, listed)
    kinds = {variable.label: variable.kind for variable in model.variables}
    added = [_from_entry(label, entry, kinds) for label, entry in labelled]
    return constrained(model, added) if added else model


def _numbered(model: SourceModel, entries: Iterable[Any]) -> Iterable[tuple[str, Any]]:
    taken = set(model.constraint_labels)
    number = len(taken)
    for entry in entries:
        while f"c{number}" in taken:
            number += 1
        yield f"c{number}", entry
        number += 1


def _from_entry(label: Hashable, entry: Any, kinds: Mapping[Hashable, str]) -> Constraint:
    if all(hasattr(entry, name) for name in ("lhs", "sense", "rhs")):
        for variable in entry.lhs.variables:
            vartype = entry.lhs.vartype  # an attribute of a BQM, a method of a QM
            kind = (vartype if hasattr(vartype, "name") else vartype(variable)).name.lower()
            if (kind == "spin") != (kinds.get(variable, kind) == "spin"):
                raise ModelError(
                    f"constraint {label!r} treats {variable!r} as {kind}, "
                    f"but in the model it is {kinds[variable]}"
                )
        return from_comparison(label, entry)
    if isinstance(entry, tuple | list) and len(entry) == 3 and isinstance(entry[0], Mapping):
        return Constraint(label, entry[0].items(), entry[1], entry[2])
    raise ModelError(
        f"constraint {label!r} must be a dimod comparison or a tuple such as "
        f"({{'a': 1, 'b': 1}}, '<=', 1), not {entry!r}"
    )


def _number(value: Any, what: str, label: Hashable) -> float:
    try:
        return float(value)
    except (TypeError, ValueError, OverflowError):
        raise ModelError(f"{what} in constraint {label!r} is not a number: {value!r}") from None
