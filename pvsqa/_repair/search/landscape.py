"""A problem as the plain arrays that the search reads."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from pvsqa._arrays import Floats
from pvsqa._jit import kernel
from pvsqa._model.problem import Problem
from pvsqa._model.rows import reduce_rows, row_of_entries
from pvsqa._repair.plain_arrays import Compressed, compressed, exact_grid, rounded

# For kernels that only kernels call. They allocate nothing, so they need no reference counts,
# which would cost more than their own work.
inner_kernel = kernel(_nrt=False, forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True)

_DENSE_SHARE = 0.15  # above this, adding a whole row of couplings beats indexing into it


class Landscape(NamedTuple):
    """The cost and the rows that can be violated, rounded so that no running sum drifts.

    Attributes:
        reach: each row's largest coefficient, in magnitude.
        scale: each row's mean coefficient, in magnitude.
        dense: the couplings as a square array if most exist, and otherwise empty.
        floor: no sample costs less.
        effort: how many array entries one sample's search may visit.
    """

    rows: Compressed
    columns: Compressed
    couplings: Compressed
    dense: Floats
    linear: Floats
    lower: Floats
    upper: Floats
    reach: Floats
    scale: Floats
    floor: float
    effort: int


def landscape_of(problem: Problem) -> Landscape:
    """Prepare a problem for the search."""
    rows, size = problem._rows, problem.num_variables
    used = np.flatnonzero(rows.violable)
    matrix = rows.matrix[used]
    totals = reduce_rows(np.add, matrix, np.abs(matrix.data), 0.0)
    matrix.data = rounded(matrix.data, exact_grid(totals)[row_of_entries(matrix)])
    matrix.eliminate_zeros()

    couplings = problem._couplings.copy()
    total = np.abs(problem._linear).sum() + np.abs(couplings.data).sum() / 2 or 1.0
    grid, unit = exact_grid(total), 2.0 ** np.frexp(total)[1]
    linear = rounded(problem._linear, grid) / unit
    couplings.data = rounded(couplings.data, grid) / unit
    is_dense = couplings.nnz > _DENSE_SHARE * size**2
    return Landscape(
        rows=compressed(matrix),
        columns=compressed(matrix.T.tocsr()),
        couplings=compressed(couplings[:0] if is_dense else couplings),
        dense=couplings.toarray() if is_dense else np.empty((0, 0)),
        linear=linear,
        lower=rows.lower[used],
        upper=rows.upper[used],
        reach=reduce_rows(np.maximum, matrix, np.abs(matrix.data), 1.0),
        scale=row_scales(matrix),
        floor=float(linear.clip(max=0).sum() + couplings.data.clip(max=0).sum() / 2),
        effort=_effort(size, matrix.nnz, couplings.nnz),
    )


def row_scales(matrix: sparse.csr_array) -> Floats:
    """The mean magnitude of each row's coefficients."""
    return reduce_rows(np.add, matrix, np.abs(matrix.data), 1.0) / np.diff(matrix.indptr).clip(1)


def _effort(variables: int, entries: int, couplings: int) -> int:
    """Linear in the model's size, but less on small models, whose every state may be repaired."""
    return int(min(variables / 64, 1.0) * (6000 * variables + 500 * entries + 10 * couplings))
