"""Runs a tuner on a schedule, one QAOA depth after another where that is the better start."""

import contextlib
import dataclasses
import math
from collections.abc import Iterator, Sequence

import numpy as np

from pvsqa._arrays import Floats
from pvsqa._run.ledger import Ledger
from pvsqa._run.plan import Plan
from pvsqa._run.requests import Setup
from pvsqa._schedules.base import Schedule
from pvsqa._schedules.qaoa import QAOASchedule
from pvsqa._tuners.gradient import quasi_newton
from pvsqa._tuners.search import Search, StopTuning

_POINTS_PER_DEPTH = 40  # under the default budget; the same at any depth, so deeper is never worse


def tuned_parameters(plan: Plan, ledger: Ledger, setup: Setup, rng: np.random.Generator) -> Floats:
    """The tuner's answer, or the best so far if it is stopped."""
    if plan.tuner is None:
        return plan.start
    schedule = plan.schedule
    if isinstance(schedule, QAOASchedule) and plan.tuner is quasi_newton and not plan.start_given:
        return _layer_by_layer(plan, schedule, ledger, setup, rng)
    starts = [plan.start, *([] if plan.start_given else schedule._other_starts())]
    parameters, value = _searched(plan, schedule, starts, ledger.remaining, ledger, setup, rng)
    box, start = schedule._box(), schedule._to_box(plan.start)
    if ((start < box[:, 0] - 1e-9) | (start > box[:, 1] + 1e-9)).any():
        # The tuner began from the nearest point of its box, so the user's own has not been tried.
        with contextlib.suppress(StopTuning):
            [outcome] = ledger.evaluate(setup, [plan.start], "tuning")
            if outcome.entry.energy < value:
                return plan.start
    return parameters


def _layer_by_layer(
    plan: Plan, deepest: QAOASchedule, ledger: Ledger, setup: Setup, rng: np.random.Generator
) -> Floats:
    """Start each depth from the one before. Its answer stays in the running, with empty layers."""
    best, least = plan.start, math.inf
    found = None
    for layers in range(1, deepest.layers + 1):
        schedule = dataclasses.replace(deepest, layers=layers)
        starts = [schedule._start(), *schedule._other_starts()]
        if found is not None:
            starts.insert(0, schedule._interpolated(found))
        allowance = ledger.remaining
        if plan.options.budget is not None:
            allowance //= deepest.layers - layers + 1
        elif plan.budget is not None:
            allowance = min(allowance, _POINTS_PER_DEPTH)
        found, value = _searched(plan, schedule, starts, allowance, ledger, setup, rng)
        if value < least:
            best, least = padded(found, deepest), value
    return best


def padded(times: Floats, schedule: Schedule) -> Floats:
    """The switch times of a shallower QAOA, followed by empty layers."""
    return np.append(times, np.full(schedule.num_parameters - len(times), times[-1]))


def _searched(
    plan: Plan,
    schedule: Schedule,
    starts: list[Floats],
    allowance: float,
    ledger: Ledger,
    setup: Setup,
    rng: np.random.Generator,
) -> tuple[Floats, float]:
    """The tuner's parameters for ``schedule``, and the least value that it saw."""
    size = schedule.num_parameters

    def send(points: Sequence[Floats], gradients: bool) -> Iterator[tuple[float, Floats | None]]:
        full = [padded(point, plan.schedule) for point in points]
        for outcome in ledger.evaluate(setup, full, "tuning", "gradient" if gradients else None):
            slope = outcome.gradient
            if slope is not None:  # the padding moves with the last parameter
                slope = np.append(slope[: size - 1], slope[size - 1 :].sum())
            yield outcome.entry.energy, slope

    boxed = [schedule._to_box(start) for start in starts]
    search = Search(schedule, send, boxed, allowance, not plan.exact, rng)
    assert plan.tuner is not None
    try:
        point = search.clipped(plan.tuner(search)) if allowance > 0 else search.best_seen()
    except StopTuning:
        point = search.best_seen()
    if not search.points and np.array_equal(point, search.starts[0]):
        return starts[0], math.inf
    if set(search.values) == {math.inf}:
        return schedule._start(), math.inf  # all was rejected; the default is the safest bet
    if math.inf in search.values and not _accepted(search, point):
        point = search.best_seen()  # the final draw must not be rejected too
    return schedule._from_box(point), min(search.values, default=math.inf)


def _accepted(search: Search, point: Floats) -> bool:
    return any(
        value < math.inf and np.allclose(search.canonical(seen), search.canonical(point))
        for seen, value in zip(search.points, search.values, strict=True)
    )
