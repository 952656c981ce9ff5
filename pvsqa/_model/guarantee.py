"""The conditions of the paper's Theorem 2."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pvsqa._model.problem import Problem


@dataclass(frozen=True)
class Guarantee:
    """Whether Algorithm 1 is sure to make every sample feasible.

    Attributes:
        reasons: one sentence for each condition that fails, naming the constraints.
    """

    reasons: tuple[str, ...]

    @property
    def guaranteed(self) -> bool:
        """Whether Theorem 2 holds."""
        return not self.reasons


def guarantee(problem: Problem) -> Guarantee:
    """Test conditions 2 to 4. The first, on A′, is met by the repair's default weight."""
    rows, labels = problem._rows, problem.constraint_labels
    possible = rows.violable & ~rows.impossible
    with np.errstate(invalid="ignore"):
        narrow = possible & rows.integral & (rows.upper - rows.lower < rows.largest - 1)

    def named(failing: Any, one: str, many: str) -> list[str]:
        found = np.unique(rows.constraint[failing])
        if found.size == 0:
            return []
        more = f" and {found.size - 3} more" if found.size > 3 else ""
        names = ", ".join(repr(labels[k]) for k in found[:3]) + more
        return [f"constraint {names} {one}" if found.size == 1 else f"constraints {names} {many}"]

    fractional = "coefficients that cannot be scaled to whole numbers"
    jump = "bounds so close that one flip can jump over them"
    return Guarantee(
        (
            *named(rows.impossible, "can never be met", "can never be met"),
            *named(possible & ~rows.integral, f"has {fractional}", f"have {fractional}"),
            *named(narrow, f"has {jump}", f"have {jump}"),
            *_overlap(problem),
        )
    )


def _overlap(problem: Problem) -> list[str]:
    active = np.flatnonzero(problem._rows.violable)
    columns = problem._rows.matrix[active].tocsc()
    shared = np.flatnonzero(np.diff(columns.indptr) > 1)
    if shared.size == 0:
        return []
    start = columns.indptr[shared[0]]
    owners = problem._rows.constraint[active[columns.indices[start:][:2]]]
    first, second = (problem.constraint_labels[k] for k in owners)
    both = f"constraints {first!r} and {second!r}"
    if owners[0] == owners[1]:
        both = f"the linear rows that stand for constraint {first!r}"
    others = f" ({shared.size} variables are in more than one)" if shared.size > 1 else ""
    return [f"{both} overlap: they share variable {problem.variables[shared[0]]!r}{others}"]
