"""CPLEX and DOcplex write ``1 <= x + y <= 2`` as ``c: x + y - Rgc = 2`` with ``-1 <= Rgc <= 0``."""

import dataclasses

import numpy as np

from pvsqa._model.source import SourceModel, canonical


def without_range_variables(model: SourceModel) -> SourceModel:
    """Turn each such variable back into the two sides of its row, which is exact."""
    candidates = [
        index
        for index, variable in enumerate(model.variables)
        if variable.kind == "continuous" and str(variable.label).startswith("Rg")
    ]
    if not candidates:
        return model
    columns, lower, upper = model.matrix.tocsc(), model.lower.copy(), model.upper.copy()
    keep = np.ones(len(model.variables), dtype=bool)
    in_objective = model.linear != 0
    in_objective[np.concatenate(model.quadratic.nonzero())] = True
    for index in candidates:
        variable, (start, stop) = model.variables[index], columns.indptr[index : index + 2]
        if stop - start == 1 and not in_objective[index] and variable.lower <= variable.upper:
            row, factor = columns.indices[start], columns.data[start]
            least, greatest = sorted((factor * variable.lower, factor * variable.upper))
            lower[row] -= greatest
            upper[row] -= least
            keep[index] = False
    kept = np.flatnonzero(keep)
    return dataclasses.replace(
        model,
        variables=tuple(model.variables[index] for index in kept),
        linear=model.linear[kept],
        quadratic=canonical(model.quadratic[kept][:, kept]),
        matrix=canonical(model.matrix[:, kept]),
        lower=lower,
        upper=upper,
    )
