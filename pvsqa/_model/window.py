"""Some of a problem's variables, with the others held at an anchor."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from pvsqa._arrays import Bits, Flags, Floats, Indices
from pvsqa._model.anchor import Anchor
from pvsqa._model.problem import Problem
from pvsqa._model.restriction import Restriction
from pvsqa._model.rows import Rows, entries_of, excess
from pvsqa._model.soft import SoftRows

__all__ = ["Anchor", "Window"]

_LEFT_BY_ROUNDING = 1e-9  # of a row's largest coefficient


class Window:
    """Made in time that follows the entries of its variables. The anchor may move afterwards.

    Rows that no sample of the window can violate are dropped. One that none can meet demands the
    nearest sum within reach, so only `violations` tells whether a sample mends the whole model.

    Attributes:
        problem: its cost is that of the whole model. With all variables it is the anchor's own.
        variables: sorted indices into the whole model's bits.
        start: the anchor's bits at `variables`.
        rows: the whole model's index of each hard row of `problem`.
    """

    def __init__(self, anchor: Anchor, variables: ArrayLike) -> None:
        whole = anchor.problem
        self.variables: Indices = np.unique(np.asarray(variables, dtype=np.intp))
        self.start: Bits = anchor.bits[self.variables]
        self._held = anchor.bits.copy()
        self._whole_rows = whole._rows
        self.problem: Problem
        self.rows: Indices
        if len(self.variables) == whole.num_variables:
            self.problem, self.rows = whole, np.arange(len(anchor.sums))
            self._held_sums = np.zeros(len(self.rows))
        else:
            soft, price = self._soft_rows(anchor)
            objective = self._objective(anchor, anchor.cost - price)
            self.problem = Restriction(whole, self.variables, objective, self._hard(anchor), soft)
            if not anchor.excess[self.rows].any():
                self.problem._known_feasible = self.start
        self._rounding = anchor.rounding(self.rows)
        self._violation_outside = anchor.violation_outside(self.rows)

    def lift(self, samples: ArrayLike) -> Bits:
        """Samples of the whole model. One of shape ``(width,)`` gives one of shape ``(n,)``."""
        lifted = np.tile(self._held, (*np.shape(samples)[:-1], 1))
        lifted[..., self.variables] = samples
        return lifted

    def violations(self, samples: ArrayLike) -> Floats:
        """`Anchor.violation` of each lifted sample, which is 0.0 exactly when that is feasible."""
        whole, rows = self._whole_rows, self.rows

        def violations(bits: Bits) -> Floats:
            sums = self.problem._rows.sums(bits) + self._held_sums
            for read, k in np.argwhere(whole.too_close(sums, rows, self._rounding)):
                sums[read, k] = whole.sum_of(rows[k], self.lift(bits[read]))
            beyond = excess(sums, whole.lower[rows], whole.upper[rows]) / whole.largest[rows]
            return np.ascontiguousarray(beyond).sum(axis=1) + self._violation_outside

        return self.problem._for_each(samples, violations)

    def _objective(self, anchor: Anchor, cost: float) -> tuple[float, Floats, sparse.csr_array]:
        """The constant, linear and quadratic terms, which come to ``cost`` at the start."""
        variables, start, width = self.variables, self.start, len(self.variables)
        first, neighbours, values = entries_of(anchor.problem._couplings, variables)
        second = np.minimum(np.searchsorted(variables, neighbours), width - 1)
        inside = variables[second] == neighbours
        outside = np.where(inside, 0.0, values * anchor.bits[neighbours])
        linear = anchor.problem._linear[variables] + np.bincount(first, outside, width)
        upper = inside & (first < second)
        first, second, values = first[upper], second[upper], values[upper]
        offset = cost - (linear * start).sum() - (values * (start[first] & start[second])).sum()
        return float(offset), linear, _matrix(first, second, values, (width, width))

    def _hard(self, anchor: Anchor) -> Rows:
        whole = anchor.problem._rows
        part = _Part(whole.columns, self.variables, self.start)
        rows, held = part.rows, anchor.sums[part.rows] - part.start
        lower, upper = whole.lower[rows] - held, whole.upper[rows] - held
        met = anchor.excess[rows] == 0  # rounding must not turn these against the anchor
        lower = np.minimum(lower, np.where(met, part.start, part.greatest))
        upper = np.maximum(upper, np.where(met, part.start, part.least))
        lower[lower <= part.least], upper[upper >= part.greatest] = -np.inf, np.inf
        kept = np.isfinite(lower) | np.isfinite(upper)

        self.rows = rows = rows[kept]
        self._held_sums = held = held[kept]
        least, greatest = part.least[kept], part.greatest[kept]
        stated = np.array([whole.stated_lower[rows], whole.stated_upper[rows]]) - held
        stated[np.abs(stated) < _LEFT_BY_ROUNDING * whole.largest[rows]] = 0.0
        stated = np.where(
            stated[0] > greatest, np.where(np.isinf(stated), stated, greatest), stated
        )
        stated = np.where(stated[1] < least, np.where(np.isinf(stated), stated, least), stated)
        return Rows(
            part.matrix(kept),
            lower[kept],
            upper[kept],
            least,
            greatest,
            whole.unit[rows],
            whole.integral[rows],
            stated[0],
            stated[1],
            whole.constraint[rows],
        )

    def _soft_rows(self, anchor: Anchor) -> tuple[SoftRows, float]:
        """The soft rows that the window can violate, and their price at the start."""
        whole = anchor.problem._soft
        if not len(whole):
            return SoftRows.none(len(self.variables)), 0.0
        part = _Part(whole.columns, self.variables, self.start)
        held = anchor.soft_sums[part.rows] - part.start
        lower, upper = whole.lower[part.rows] - held, whole.upper[part.rows] - held
        kept = (lower > part.least) | (upper < part.greatest)
        rows = part.rows[kept]
        soft = SoftRows(
            part.matrix(kept),
            lower[kept],
            upper[kept],
            whole.weight[rows],
            whole.squared[rows],
            whole.tolerance[rows],
            whole.constraint[rows],
        )
        return soft, float(whole.prices(anchor.soft_sums[rows], rows).sum())


class _Part:
    """The entries that some variables have in a matrix, and the sums that they can make."""

    def __init__(self, columns: sparse.csr_array, variables: Indices, start: Bits) -> None:
        column, row, values = entries_of(columns, variables)
        order = np.argsort(row, kind="stable")
        self._column, self._values, self._width = column[order], values[order], len(variables)
        self.rows, self._row = np.unique(row[order], return_inverse=True)
        # Added in the order of a matrix product, so that they round as it does.
        self.start, self.least, self.greatest = (
            np.bincount(self._row, self._values * taken).astype(float)
            for taken in (start[self._column], self._values < 0, self._values > 0)
        )

    def matrix(self, kept: Flags) -> sparse.csr_array:
        """The ``kept`` ones of `rows`."""
        taken, shape = kept[self._row], (int(kept.sum()), self._width)
        row = np.cumsum(kept)[self._row[taken]] - 1
        return _matrix(row, self._column[taken], self._values[taken], shape)


def _matrix(
    rows: Indices, columns: Indices, values: Floats, shape: tuple[int, int]
) -> sparse.csr_array:
    """A canonical matrix from entries that are already in its order."""
    starts = np.searchsorted(rows, np.arange(shape[0] + 1)).astype(np.int32)
    return sparse.csr_array((values, columns.astype(np.int32), starts), shape=shape)
