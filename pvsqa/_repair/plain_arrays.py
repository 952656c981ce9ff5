"""Coefficients in the form that the repair kernels read."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from pvsqa._arrays import Floats, Indices
from pvsqa._jit import kernel

# For kernels that allocate nothing. Reference counts would cost more than their own work.
outer_kernel = kernel(_nrt=False)
# For those that only kernels call. A call would copy every array of its arguments.
inner_kernel = kernel(_nrt=False, forceinline=True, no_cpython_wrapper=True)


class Compressed(NamedTuple):
    """A sparse matrix: line k holds ``values[starts[k]:starts[k + 1]]`` at those ``places``."""

    starts: Indices
    places: Indices
    values: Floats


def compressed(matrix: sparse.csr_array | sparse.csc_array) -> Compressed:
    """Unsigned indices spare Numba its test for negative ones."""
    starts, places = matrix.indptr.astype(np.uint32), matrix.indices.astype(np.uint32)
    return Compressed(starts, places, matrix.data)


def exact_grid(largest: Floats | float) -> Floats:
    """The least power of two whose multiples are all doubles, up to ``largest``."""
    return np.ldexp(1.0, np.maximum(np.frexp(largest * (1 + 1e-9))[1] - 53, -1074))


def rounded(values: Floats, grid: Floats) -> Floats:
    """The nearest multiples of ``grid``. On an `exact_grid`, running sums never drift."""
    return np.rint(values / grid) * grid
