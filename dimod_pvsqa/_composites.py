"""The two composites: pVSQA, and repair alone."""

import contextlib
import warnings
from collections.abc import Mapping
from typing import Any, ClassVar

import dimod

from dimod_pvsqa._controls.base import ScheduleControl
from dimod_pvsqa._device import AnnealerDevice
from dimod_pvsqa._embedding import Graph
from dimod_pvsqa._layers import accepted_options, require_sampler, stack_name
from dimod_pvsqa._points import checked_points
from dimod_pvsqa._sample_sets import sample_set
from pvsqa._errors import ModelError
from pvsqa._model.problem import Problem
from pvsqa._penalty import hamiltonian, reported_penalty, row_weights
from pvsqa._readers.objects import as_problem
from pvsqa._result import Result
from pvsqa._run.loop import run
from pvsqa._run.options import OPTION_NAMES, Options, require_known
from pvsqa._run.penalty_estimate import estimated_weights

_DEFAULT_READS = 100
_SCHEDULE_OPTIONS = ("schedule", "tuner", "initial_point")


class _Composite(dimod.ComposedSampler):
    """Runs the solve loop with the child as its device."""

    _tunes_schedule: ClassVar[bool]

    def __init__(self, child: dimod.Sampler) -> None:
        require_sampler(child)
        self._children = [child]

    @property
    def children(self) -> list[dimod.Sampler]:
        """The child, in a list."""
        return self._children

    @property
    def parameters(self) -> dict[str, list[str]]:
        """The keywords that the sampling methods take: the child's and `pvsqa.solve`'s."""
        ours = ("constraints", "num_reads", "child_options", *self._solve_options)
        return {name: [] for name in (*sorted(accepted_options(self.child)), *ours)}

    @property
    def properties(self) -> dict[str, Any]:
        """The child's, under ``"child_properties"``."""
        return {"child_properties": dict(self.child.properties or {})}

    def sample(self, bqm: Any, **options: Any) -> dimod.SampleSet:
        """Sample a binary quadratic model, under linear ``constraints`` if any are given.

        If the run is interrupted, the exception's ``partial_sampleset`` holds the best point so
        far, or ``None`` if the child had not yet answered.

        Args:
            bqm: the model. All three methods take anything that `pvsqa.as_problem` takes.
            **options: those of `pvsqa.solve` except ``device``, those of the child, and these.
                ``constraints`` are as for `pvsqa.as_problem`. ``num_reads`` is for each call of
                the child, 100 by default. ``child_options`` holds keywords that the child does
                not declare, or whose names are also ours. ``chain_strength="auto"`` tunes it.

        Returns:
            The repaired reads of the final draw, best first, with the model's own objective as
            their energy (negated for a maximisation). If the run saw a better solution, that is
            one more row with ``num_occurrences == 0``. ``info["pvsqa"]`` describes the run.

        Raises:
            ModelError: for a bad model or option, before the child is called.
        """
        return self._sample(bqm, options)

    def sample_cqm(self, cqm: Any, **options: Any) -> dimod.SampleSet:
        """Sample a constrained quadratic model. See `sample`."""
        return self._sample(cqm, options)

    def sample_program(self, quadratic_program: Any, **options: Any) -> dimod.SampleSet:
        """Sample a Qiskit ``QuadraticProgram`` or ``OptimizationProblem``. See `sample`."""
        return self._sample(quadratic_program, options)

    @property
    def _solve_options(self) -> list[str]:
        barred = ("device", *(() if self._tunes_schedule else _SCHEDULE_OPTIONS))
        return [name for name in OPTION_NAMES if name not in barred]

    def _options(self, problem: Problem, given: dict[str, Any]) -> Options:
        return Options(**given)

    def _sample(self, model: Any, keywords: dict[str, Any]) -> dimod.SampleSet:
        problem = as_problem(model, keywords.pop("constraints", ()))
        given = {name: keywords.pop(name) for name in self._solve_options if name in keywords}
        options = self._options(problem, given)
        theirs = self._child_keywords(keywords)
        reads = theirs.pop("num_reads", None)
        device = options.device = AnnealerDevice(
            self.child,
            _DEFAULT_READS if reads is None else reads,
            options=theirs,
            own_schedule=not self._tunes_schedule,
            graph=Graph(problem, options.penalty),
            seed=(options.seed or 0) % 2**32,
        )
        require_known(keywords, self.parameters)
        if self._tunes_schedule and not isinstance(device.control, ScheduleControl):
            warnings.warn(
                f"{stack_name(self.child)} has no schedule control, so there is no schedule to "
                "tune: its samples are repaired and only the penalty is tuned",
                stacklevel=3,
            )
        vartype = model.vartype if isinstance(model, dimod.BinaryQuadraticModel) else None

        def translated(result: Result) -> dimod.SampleSet:
            return sample_set(problem, result, vartype, _as_sent(problem, result, device, theirs))

        try:
            return translated(run(problem, options))
        except BaseException as error:
            with contextlib.suppress(Exception):  # nothing here may hide the error itself
                partial = error.partial_result  # type: ignore[attr-defined]
                error.partial_sampleset = partial and translated(partial)  # type: ignore[attr-defined]
            raise

    def _child_keywords(self, keywords: Mapping[str, Any]) -> dict[str, Any]:
        named = dict(keywords)
        more = named.pop("child_options", None) or {}
        if not isinstance(more, Mapping) or not all(isinstance(name, str) for name in more):
            raise ModelError(f"child_options must be a dict of keywords, not {more!r}")
        for name in sorted(named.keys() & more.keys()):
            raise ModelError(f"{name} is given twice: as a keyword and in child_options")
        for name in _SCHEDULE_OPTIONS:
            if name in named:
                raise ModelError(
                    f"{type(self).__name__} tunes no schedule, so it takes no {name}; use "
                    "PVSQAComposite, or child_options for a keyword of the child"
                )
        return named | dict(more)


class PVSQAComposite(_Composite):
    """pVSQA: tunes the child's schedule and the penalty on the cost of repaired samples.

    Args:
        child: a sampler of binary quadratic models, alone or under other composites. One with no
            schedule control gets repair and penalty tuning, and a warning.

    >>> import dimod
    >>> from dwave.samplers import SimulatedAnnealingSampler
    >>> a, b, c = dimod.Binaries("abc")
    >>> sampler = PVSQAComposite(SimulatedAnnealingSampler())
    >>> sampleset = sampler.sample(-2 * a - 3 * b - 4 * c, constraints=[a + 2 * b + 3 * c <= 4])
    >>> float(sampleset.first.energy), bool(sampleset.first.is_feasible)
    (-6.0, True)
    """

    _tunes_schedule = True


class RepairComposite(_Composite):
    """The paper's pQA: one call of the child, on its own schedule, and then the repair.

    The child's own ``anneal_schedule`` or ``annealing_time`` may be given. By default the penalty
    is estimated from the model; ``penalty="auto"`` or ``"scan"`` spends more calls on it.

    Args:
        child: a sampler of binary quadratic models, alone or under other composites.
    """

    _tunes_schedule = False

    def _options(self, problem: Problem, given: dict[str, Any]) -> Options:
        options = Options(**given, tuner=None)
        if "penalty" not in given:
            options.penalty = reported_penalty(problem, estimated_weights(problem, options.repair))
        return options


def _as_sent(
    problem: Problem, result: Result, device: AnnealerDevice, theirs: Mapping[str, Any]
) -> dict[str, Any]:
    """The final draw's settings, in the form in which Ocean takes them."""
    points = device.control.points(result.curve) or None
    if theirs.get("anneal_schedule") is not None:
        with contextlib.suppress(ModelError):  # a child may have a form of its own
            points = checked_points(theirs["anneal_schedule"])
    sent: dict[str, Any] = {"anneal_schedule": points}
    if device.tunes_chains:
        ising = hamiltonian(problem, row_weights(problem, result.penalty))
        sent["chain_strength"] = device.chain_strength(ising, result.settings)
    return sent
