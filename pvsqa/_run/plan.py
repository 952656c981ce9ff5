"""The options, resolved against one problem and one device."""

from collections.abc import Mapping
from concurrent.futures import Executor
from typing import Any

from pvsqa._model.problem import Problem
from pvsqa._penalty import row_weights
from pvsqa._repair.choice import callable_name
from pvsqa._run.journal import digest
from pvsqa._run.options import Options
from pvsqa._run.sources import ExactSource, SampledSource, Source, is_exact
from pvsqa._simulator.memory import fits_in_memory, require_memory
from pvsqa._tuners.choice import chosen_tuner, default_budget


class Plan:
    """Making one raises every error that does not need the device.

    Attributes:
        weights: the user's penalty for each row, or ``None`` if it is to be searched for.
        start: the parameters from which tuning starts.
    """

    def __init__(self, problem: Problem, options: Options) -> None:
        self.problem, self.options, self.device = problem, options, options.device
        size = problem.num_variables
        self.exact = is_exact(self.device)
        self.schedule = self.device.prepare(size, options.schedule)
        searched = isinstance(options.penalty, str)
        self.weights = None if searched else row_weights(problem, options.penalty)

        name = options.tuner if isinstance(options.tuner, str) else None
        count = self.schedule.num_parameters
        self.tuner = chosen_tuner(
            options.tuner,
            count,
            exact=self.exact,
            gradients_fit=self.exact and fits_in_memory(size, gradient=True),
            budget=options.budget,
        )
        if name == "gradient":
            require_memory(size, gradient=True)
        if size == 0 or count == 0:
            self.tuner = None
        self.budget = options.budget
        if self.budget is None and name == "auto":
            self.budget = default_budget(count, exact=self.exact)

        self.start_given = options.initial_point is not None
        if self.start_given:
            self.start = self.schedule._checked(options.initial_point, "initial_point")
        else:
            self.start = (
                self.schedule._paper_start() if name == "powell" else self.schedule._start()
            )

    def source(self) -> Source:
        """What will answer this run's requests."""
        options = self.options
        executor: Executor | None = options.executor
        common = (self.device, self.schedule, executor, options.retries)
        if self.exact:
            return ExactSource(self.problem, options.repair, options.cvar, *common)
        return SampledSource(*common)

    def journal_settings(self) -> dict[str, Any]:
        """Everything that must be the same for a journal to belong to this run."""
        options = self.options
        penalty = options.penalty
        if isinstance(penalty, Mapping) and self.weights is not None:
            penalty = f"one for each constraint ({digest(self.weights.tolist())})"
        tuner = options.tuner
        return {
            "model": {
                "variables": self.problem.num_variables,
                "constraints": len(self.problem.constraint_labels),
                "coefficients": self.problem._fingerprint[:16],
            },
            "device": self.device.describe(),
            "schedule": self.schedule._describe(),
            "repair": repr(options.repair),
            "penalty": penalty,
            "cvar": options.cvar,
            "tuner": tuner if isinstance(tuner, str | None) else callable_name(tuner),
            "initial_point": self.start.tolist() if self.start_given else None,
            "budget": options.budget,
            "seed": options.seed,
        }
