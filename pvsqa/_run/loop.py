"""The loop itself: choose the penalty, choose device settings, tune the schedule, draw."""

import contextlib
import dataclasses
import time
from functools import cached_property

import numpy as np

from pvsqa._arrays import Floats
from pvsqa._device import Samples
from pvsqa._distribution import Distribution
from pvsqa._errors import DeviceError
from pvsqa._model.problem import Problem
from pvsqa._repair.feasibility import find_feasible
from pvsqa._result import Result, Stage, Status
from pvsqa._run import penalty_search
from pvsqa._run.journal import Journal
from pvsqa._run.ledger import Ledger, Outcome, device_seed, random_stream
from pvsqa._run.options import Options
from pvsqa._run.penalty_estimate import estimated_weights
from pvsqa._run.penalty_search import Trial, paper_score
from pvsqa._run.plan import Plan
from pvsqa._run.requests import Extra, Setup
from pvsqa._run.scoring import Draw, Scorer
from pvsqa._run.sources import ExactSource
from pvsqa._run.tuning import padded, tuned_parameters
from pvsqa._schedules.qaoa import QAOASchedule
from pvsqa._tuners.search import StopTuning


def run(problem: Problem, options: Options) -> Result:
    """Solve. Any exception after the start carries the run so far as ``partial_result``."""
    from tqdm import tqdm

    started = time.monotonic()
    plan = Plan(problem, options)
    entropy = options.seed
    if entropy is None:
        entropy = int(np.random.default_rng().integers(2**63))
    with contextlib.ExitStack() as stack:
        journal = None
        if options.journal is not None:
            journal = Journal(options.journal, plan.journal_settings(), entropy)
            stack.callback(journal.close)
            entropy = journal.entropy
        hidden = None if options.progress is None else not options.progress  # None: on a terminal
        bar = tqdm(total=plan.budget, desc="pvsqa", unit="point", leave=False, disable=hidden)
        active = _Run(plan, entropy, journal, stack.enter_context(bar), started)
        try:
            return active.finish()
        except BaseException as error:
            active.attach_partial_result(error)
            raise


class _Run:
    def __init__(
        self, plan: Plan, entropy: int, journal: Journal | None, bar: object, started: float
    ) -> None:
        self._plan, self._entropy, self._journal = plan, entropy, journal
        self._problem, options = plan.problem, plan.options
        self._source = plan.source()
        repair = options.repair
        if repair is not None and isinstance(self._source, ExactSource):
            repair = self._source.tabulated_repair
        self._scorer = Scorer(plan.problem, repair, options.cvar, options.aggregate)
        self._rng = random_stream(entropy, "tuner")
        self._ledger = Ledger(
            self._source,
            self._scorer,
            options,
            budget=plan.budget,
            entropy=entropy,
            journal=journal,
            progress=bar,
            started=started,
        )
        self._tuned: dict[bytes, Floats] = {}  # by row weights, where the scan has tuned already

    def finish(self) -> Result:
        plan = self._plan
        # Tuning is wasted on a model that is known to have no solution.
        hopeless = not self._random_draw.feasible[0] and self._status() == "infeasible"
        weights = self._searched_weights(hopeless) if plan.weights is None else plan.weights
        setup, parameters = Setup(self._problem, weights), self._probe
        if not hopeless:
            setup = self._best_settings(setup)
            tuned = self._tuned.get(weights.tobytes())
            parameters = self._tune(setup) if tuned is None else tuned
        [final] = self._ledger.evaluate(setup, [parameters], "final", self._samples_wanted)
        if final.draw is None:
            raise DeviceError(f"the device rejected the final draw: {final.entry.rejection}")
        return self._result(final, final.draw)

    def attach_partial_result(self, error: BaseException) -> None:
        """Report the point with the least energy, since there was no final draw."""
        partial, best = None, self._ledger.best
        with contextlib.suppress(Exception):  # nothing here may hide the error itself
            if best is not None and isinstance(self._source, ExactSource):
                curve = self._plan.schedule._curve(np.array(best.entry.parameters))
                seed = device_seed(random_stream(self._entropy, "final"))
                raw = self._source.objective.draw(
                    best.setup.ising, curve, self._plan.device._reads, seed
                )
                best = dataclasses.replace(best, draw=self._scorer.draw(raw))
            if best is not None and best.draw is not None:
                self._ledger.consider(best.draw.repaired)
                partial = self._result(best, best.draw)
                error.add_note(f"The run so far is in this error's partial_result: {partial}")
        with contextlib.suppress(AttributeError):  # an exception with slots
            error.partial_result = partial  # type: ignore[attr-defined]

    @property
    def _samples_wanted(self) -> Extra:
        return "samples" if self._plan.exact else None

    @cached_property
    def _random_draw(self) -> Distribution:
        reads = int(np.clip(self._plan.device._reads, 100, 1024))
        size = (16 if self._plan.exact else reads, self._problem.num_variables)
        bits = random_stream(self._entropy, "baseline").integers(0, 2, size, dtype=np.int8)
        return self._scorer.draw(Samples(bits, np.ones(len(bits)))).repaired

    @cached_property
    def _probe(self) -> Floats:
        """The parameters at which penalties and settings are compared."""
        plan, schedule = self._plan, self._plan.schedule
        if plan.start_given:
            return plan.start
        if plan.exact and plan.tuner is not None and isinstance(schedule, QAOASchedule):
            # One layer, so that every depth gets the same penalty and deeper is never worse.
            return padded(dataclasses.replace(schedule, layers=1)._start(), schedule)
        return schedule._start()

    def _tune(self, setup: Setup) -> Floats:
        return tuned_parameters(self._plan, self._ledger, setup, self._rng)

    def _try(self, setup: Setup, parameters: Floats, stage: Stage) -> Trial:
        [outcome] = self._ledger.evaluate(setup, [parameters], stage, self._samples_wanted)
        if outcome.draw is None:
            return Trial(setup.weights, (True, np.inf), None)
        options = self._plan.options
        # E′ holds the penalty, so without a repair it cannot compare penalties.
        if options.repair is not None and options.penalty != "scan":
            score = (False, outcome.entry.energy)
        elif isinstance(self._source, ExactSource):
            curve = self._plan.schedule._curve(parameters)
            score = paper_score(self._source.objective.distribution(setup.ising, curve))
        else:
            score = paper_score(outcome.draw.repaired)
        return Trial(setup.weights, score, outcome.draw.raw)

    def _searched_weights(self, hopeless: bool) -> Floats:
        plan, scan = self._plan, self._plan.options.penalty == "scan"
        estimate = estimated_weights(self._problem, plan.options.repair)
        share = self._ledger.remaining
        if plan.tuner is not None and plan.budget is not None:
            share = (share + 1) // 3
        count = int(min(share, penalty_search.SCAN_TRIALS if scan else penalty_search.AUTO_TRIALS))
        if hopeless or count < 2 or not estimate.any():
            return estimate

        def attempt(weights: Floats) -> Trial:
            setup, parameters = Setup(self._problem, weights), self._probe
            if scan and plan.exact and plan.tuner is not None and plan.budget is None:
                parameters = self._tuned[weights.tobytes()] = self._tune(setup)  # as the paper does
            return self._try(setup, parameters, "penalty")

        trials: list[Trial] = []
        with contextlib.suppress(StopTuning):
            if scan:
                trials += penalty_search.scan_trials(estimate, attempt, count)
            else:
                trials += penalty_search.automatic_trials(self._problem, estimate, attempt, count)
        return min(trials, key=lambda trial: trial.score).weights if trials else estimate

    def _best_settings(self, setup: Setup) -> Setup:
        candidates = self._plan.device._setting_candidates()
        share = self._ledger.remaining if self._plan.tuner is None else self._ledger.remaining / 3
        scores = {}
        with contextlib.suppress(StopTuning):
            for settings in candidates[: int(min(len(candidates), share))]:
                candidate = Setup(self._problem, setup.weights, settings)
                scores[candidate] = self._try(candidate, self._probe, "settings").score
        return min(scores, key=scores.__getitem__, default=setup)

    def _status(self) -> Status:
        if self._ledger.solution is not None:
            return "feasible"
        return "infeasible" if find_feasible(self._problem).status == "infeasible" else "unknown"

    def _result(self, outcome: Outcome, draw: Draw) -> Result:
        plan, ledger, ising = self._plan, self._ledger, outcome.setup.ising
        if self._journal is not None and not plan.exact:
            for samples in self._journal.unused_samples():
                ledger.consider(self._scorer.draw(samples).repaired)
        curve = plan.schedule._curve(np.array(outcome.entry.parameters))
        if isinstance(self._source, ExactSource):
            baseline = self._source.objective.baseline(ising)
            success = float(self._source.objective.success_probability(ising, curve))
        else:
            baseline, success = self._scorer.energy(self._random_draw, ising), None
        cost, sample = ledger.solution or (None, None)
        return Result(
            status=self._status(),
            solution=None if sample is None else self._problem.decode(sample),
            cost=cost,
            maximize=self._problem.maximize,
            distribution=draw.repaired,
            raw_distribution=self._scorer.raw_distribution(draw.raw),
            parameters=outcome.entry.parameters,
            curve=curve,
            penalty=outcome.entry.penalty,
            settings=dict(outcome.entry.settings),
            energy=outcome.entry.energy,
            baseline=float(baseline),
            success_probability=success,
            history=tuple(ledger.history),
            device=str(plan.device.describe().get("name", type(plan.device).__name__)),
            usage=dict(ledger.usage),
            _sample=sample,
        )
