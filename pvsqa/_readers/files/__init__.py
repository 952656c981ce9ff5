"""Models in files."""

import os

from pvsqa._errors import ModelError
from pvsqa._model.problem import Problem
from pvsqa._model.source import SourceModel, Variable, canonical


def read(path: str | os.PathLike[str]) -> Problem:
    """Read an LP or MPS file."""
    import highspy
    import numpy as np
    from scipy import sparse

    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    if highs.readModel(os.fspath(path)) == highspy.HighsStatus.kError:
        raise ModelError(f"cannot read {path}")
    model = highs.getModel()
    lp, hessian, entries = model.lp_, model.hessian_, model.lp_.a_matrix_
    size = lp.num_col_
    whole = [kind == highspy.HighsVarType.kInteger for kind in lp.integrality_] or [False] * size
    columns = zip(lp.col_names_, whole, lp.col_lower_, lp.col_upper_, strict=True)
    half = sparse.csc_array((size, size))
    if hessian.dim_:
        half = sparse.csc_array((hessian.value_, hessian.index_, hessian.start_), (size, size))
    matrix = sparse.csc_array((entries.value_, entries.index_, entries.start_), (lp.num_row_, size))
    return Problem(
        SourceModel(
            tuple(Variable(n, "integer" if w else "continuous", a, b) for n, w, a, b in columns),
            np.array(lp.col_cost_),
            canonical(half - sparse.diags_array(half.diagonal() / 2)),
            lp.offset_,
            lp.sense_ == highspy.ObjSense.kMaximize,
            tuple(lp.row_names_),
            canonical(matrix),
            np.array(lp.row_lower_),
            np.array(lp.row_upper_),
        )
    )
