"""The most that a run can cost, known before anything is spent."""

from collections.abc import Mapping
from dataclasses import dataclass

from pvsqa._run.plan import Plan
from pvsqa._run.sources import device_name
from pvsqa._run.training import penalty_trials
from pvsqa._tuners.paper import GRID_SIDE, grid


@dataclass(frozen=True)
class Estimate:
    """Upper limits, apart from retries. They are ``None`` if the tuner has no budget and no end.

    Attributes:
        device: its name.
        width, windowed, reason: how many variables are sent at once, whether those are windows of
            the model, and why.
        points, jobs, reads: what is sent, in how many jobs, and what comes back.
        usage: what else the device can foresee, such as ``qpu_access_time``.
    """

    device: str
    width: int
    windowed: bool
    reason: str
    points: int | None
    jobs: int | None
    reads: int | None
    usage: Mapping[str, float | None]

    def __str__(self) -> str:
        sent = f"windows of {self.width} variables" if self.windowed else "the whole model"
        text = f"{self.device} would get {sent}: {self.reason}. "
        if self.points is None:
            return text + "The tuner runs to its own end; give a budget to limit the cost."
        usage = "".join(f", {name} {amount:,.6g}" for name, amount in self.usage.items())
        return (
            text
            + f"At most {self.points:,} points, {self.jobs:,} jobs, {self.reads:,} reads{usage}."
        )


def estimate_of(plan: Plan) -> Estimate:
    """Whatever a journal already holds is not taken off."""
    able, points = plan.capabilities, _most_points(plan)
    usage = {name: points and points * amount for name, amount in able.usage.items()}
    jobs = usage.pop("jobs", points)
    return Estimate(
        device_name(plan.device),
        plan.width,
        plan.windowed,
        plan.width_reason,
        points,
        None if jobs is None else round(jobs),
        points and points * able.reads,
        usage,
    )


def _most_points(plan: Plan) -> int | None:
    if plan.windowed or plan.tuner not in (None, grid):
        return plan.budget
    searches = plan.searches_penalty and plan.problem._rows.violable.any()
    trials = penalty_trials(plan, float("inf")) if searches else 0
    tuning = 0 if plan.tuner is None else GRID_SIDE**plan.schedule.num_parameters + 1
    if plan.options.penalty == "scan" and not plan.source_kind.noisy:
        tuning *= trials + 1
    points = trials + len(plan.capabilities.settings) + tuning + 1
    return min(points, plan.budget or points)
