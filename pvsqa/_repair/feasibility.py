"""Finds one feasible sample, or proves that there is none. The objective plays no part."""

import threading
from collections.abc import Iterator
from concurrent.futures import Future
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import sparse

from pvsqa._arrays import Bits, Floats, Indices, bits_of_states
from pvsqa._errors import ModelError
from pvsqa._model.problem import Problem
from pvsqa._model.rows import Rows, reduce_rows, row_of_entries

NODE_LIMIT = 20_000
_LARGEST_TRUSTED = 1e5  # whole coefficients up to this stay clear of HiGHS's tolerances
_MOST_ENUMERATED = 20
_STATES_PER_CHUNK = 2**14

_System = tuple[sparse.csr_array, Floats, Floats]  # lower <= matrix·x <= upper


@dataclass(frozen=True, eq=False)
class Feasibility:
    """``"feasible"`` with a verified sample, ``"infeasible"`` if proved, or ``"unknown"``."""

    status: Literal["feasible", "infeasible", "unknown"]
    sample: Bits | None = None


def find_feasible(problem: Problem) -> Feasibility:
    """Decide whether any sample is feasible, once for each problem and with limited effort."""
    return problem._derive(_decide)


def _decide(problem: Problem) -> Feasibility:
    if problem._known_feasible is not None:
        return _found(problem._known_feasible.copy())
    found = _search(problem)
    if found.status != "infeasible":
        return found
    try:
        lenient = problem._lenient()
    except ModelError:  # the wider bounds took it past a limit
        return Feasibility("unknown")
    if lenient._fingerprint == problem._fingerprint or _search(lenient).status == "infeasible":
        return found
    return Feasibility("unknown")


def _search(problem: Problem) -> Feasibility:
    rows = problem._rows
    if rows.impossible.any():
        return Feasibility("infeasible")
    if not rows.violable.any():
        return _found(np.zeros(problem.num_variables, dtype=np.int8))

    relaxation, is_exact = _whole_relaxation(rows)
    refuted, sample = _run_highs(relaxation)
    if refuted:
        return Feasibility("infeasible")
    if sample is not None and problem.is_feasible(sample):
        return _found(sample)
    if problem.num_variables <= _MOST_ENUMERATED:
        return _enumerate(problem)
    if not is_exact:
        # On the true rows a sample can be checked, but a refutation may be rounding error.
        _, sample = _run_highs(_magnified(rows))
        if sample is not None and problem.is_feasible(sample):
            return _found(sample)
    return Feasibility("unknown")


def _found(sample: Bits) -> Feasibility:
    sample.setflags(write=False)  # every caller shares it
    return Feasibility("feasible", sample)


def _magnified(rows: Rows) -> _System:
    """The same rows, those that are not small and whole scaled to the largest trusted size."""
    largest = reduce_rows(np.maximum, rows.matrix, np.abs(rows.matrix.data), 1.0)
    trusted = rows.integral & (largest <= _LARGEST_TRUSTED)
    # A power of two scales without rounding.
    factor = np.where(trusted, 1.0, 2.0 ** np.floor(np.log2(_LARGEST_TRUSTED / largest)))
    matrix = rows.matrix.copy()
    matrix.data *= factor[row_of_entries(matrix)]
    return matrix, rows.lower * factor, rows.upper * factor


def _whole_relaxation(rows: Rows) -> tuple[_System, bool]:
    """Rows of small whole numbers that every feasible sample meets, and whether only those do."""
    matrix, lower, upper = _magnified(rows)
    error = np.rint(matrix.data) - matrix.data
    matrix.data = np.rint(matrix.data)
    margin = 1e-12 * reduce_rows(np.add, matrix, np.abs(matrix.data), 0.0)
    lower = np.ceil(lower + reduce_rows(np.add, matrix, error.clip(max=0), 0.0) - margin)
    upper = np.floor(upper + reduce_rows(np.add, matrix, error.clip(min=0), 0.0) + margin)
    matrix.eliminate_zeros()
    return (matrix, lower, upper), not error.any()


def feasible_states(problem: Problem) -> Iterator[tuple[Indices, Bits]]:
    """The numbers and the bits of all feasible states, in chunks that are never empty."""
    count = 2**problem.num_variables
    for start in range(0, count, _STATES_PER_CHUNK):
        states = np.arange(start, min(start + _STATES_PER_CHUNK, count))
        samples = bits_of_states(states, problem.num_variables)
        feasible = problem.is_feasible(samples)
        if feasible.any():
            yield states[feasible], samples[feasible]


def _enumerate(problem: Problem) -> Feasibility:
    for _, samples in feasible_states(problem):
        return _found(samples[0].copy())
    return Feasibility("infeasible")


def _run_highs(system: _System) -> tuple[bool, Bits | None]:
    """Whether HiGHS refuted the system, and the sample that it found, if any."""
    # HiGHS keeps a scheduler for each calling thread. A new thread neither clashes with the
    # user's own use of HiGHS nor inherits workers that a fork has killed.
    outcome: Future[tuple[bool, Bits | None]] = Future()

    def run() -> None:
        try:
            outcome.set_result(_solve(*system))
        except BaseException as error:
            outcome.set_exception(error)

    thread = threading.Thread(target=run, name="pvsqa-highs", daemon=True)
    thread.start()
    thread.join()
    return outcome.result()


def _solve(matrix: sparse.csr_array, lower: Floats, upper: Floats) -> tuple[bool, Bits | None]:
    import highspy

    if (lower > upper).any():
        return True, None
    count = matrix.shape[1]
    highs = highspy.Highs()
    for option, value in (("output_flag", False), ("threads", 1), ("mip_max_nodes", NODE_LIMIT)):
        highs.setOptionValue(option, value)
    highs.addVars(count, np.zeros(count), np.ones(count))
    integer = np.full(count, highspy.HighsVarType.kInteger.value, dtype=np.uint8)
    highs.changeColsIntegrality(count, np.arange(count, dtype=np.int32), integer)
    starts, columns = matrix.indptr[:-1].astype(np.int32), matrix.indices.astype(np.int32)
    highs.addRows(len(lower), lower, upper, matrix.nnz, starts, columns, matrix.data)
    highs.run()
    if highs.getModelStatus() == highspy.HighsModelStatus.kInfeasible:
        return True, None
    solution = highs.getSolution()
    if not solution.value_valid:
        return False, None
    return False, (np.asarray(solution.col_value) > 0.5).astype(np.int8)
