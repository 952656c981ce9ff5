"""The public entry points."""

import os
from collections.abc import Callable, Hashable, Iterable, Mapping
from concurrent.futures import Executor
from typing import Any

from numpy.typing import ArrayLike

from pvsqa._device import Device
from pvsqa._readers.objects import as_problem
from pvsqa._repair.choice import Repair
from pvsqa._result import HistoryEntry, Result
from pvsqa._run.loop import run
from pvsqa._run.options import Options, require_known
from pvsqa._run.sweep import sweep
from pvsqa._schedules.base import Schedule


def solve(
    model: Any,
    *,
    schedule: Schedule | None = None,
    device: Device | None = None,
    repair: str | Repair | None = "auto",
    penalty: str | float | Mapping[Hashable, float] = "auto",
    cvar: float = 1.0,
    tuner: Any = "auto",
    initial_point: ArrayLike | None = None,
    budget: int | None = None,
    time_limit: float | None = None,
    callback: Callable[[HistoryEntry], Any] | None = None,
    seed: int | None = None,
    progress: bool | None = None,
    journal: str | os.PathLike[str] | None = None,
    executor: Executor | None = None,
    retries: int = 4,
    **unknown: Any,
) -> Result:
    """Tune a schedule on the repaired cost, and return the best solution drawn.

    If the run is interrupted, by Ctrl-C or an error, the exception's ``partial_result`` is a
    `Result` for the best point so far, or ``None`` if the device had not yet answered.

    Args:
        model: anything that `as_problem` takes.
        schedule: by default the device's choice.
        device: by default the exact `Simulator`.
        repair: ``"auto"`` (`SearchRepair`), ``"greedy"`` (Algorithm 1), ``None``, or a pure
            function ``(problem, samples) -> samples``.
        penalty: A, in the model's units: ``"auto"``, ``"scan"`` (the paper's procedure), a
            number, or ``{constraint label: number}``.
        cvar: the best share of the samples that E averages; the paper's r / 100.
        tuner: ``"auto"``, ``"powell"``, ``"grid"``, ``"gradient"``, ``None`` to keep
            ``initial_point``, a Qiskit optimizer, or a function like its ``minimize``.
        initial_point: parameters of the schedule, such as an earlier result's.
        budget: the most points sent to the device, penalty search and final draw included.
            With ``None``, ``"auto"`` has a modest default and a named tuner runs to its end.
        time_limit: seconds after which only the final draw is still sent.
        callback: called with each history entry. Raising ``StopIteration`` ends the tuning.
        seed: makes the whole run repeatable.
        progress: whether to show a bar on standard error; by default, on a terminal.
        journal: a file that keeps every answer, so that the same call resumes.
        executor: runs the points of each batch.
        retries: how often in a row a transient device error is retried.

    Raises:
        ModelError: for a bad model or option, before any device time is spent.
        DeviceError: for an unusable reply.

    >>> import dimod, pvsqa
    >>> a, b, c = dimod.Binaries("abc")
    >>> problem = pvsqa.as_problem(-2 * a - 3 * b - 4 * c, [a + 2 * b + 3 * c <= 4])
    >>> pvsqa.solve(problem, seed=1).solution
    {'a': 1, 'b': 0, 'c': 1}
    """
    require_known(unknown)
    options = Options(
        schedule=schedule,
        device=device,
        repair=repair,
        penalty=penalty,
        cvar=cvar,
        tuner=tuner,
        initial_point=initial_point,
        budget=budget,
        time_limit=time_limit,
        callback=callback,
        seed=seed,
        progress=progress,
        journal=journal,
        executor=executor,
        retries=retries,
    )
    return run(as_problem(model), options)


def solve_many(
    models: Iterable[Any], *, executor: Executor | None = None, **options: Any
) -> list[Result]:
    """`solve` each model with the same options, one task for each, and return results in order.

    ``journal`` names a folder here, which gets one file for each model.

    Raises:
        SweepError: at the end, if any model failed. It holds the other results.
    """
    require_known(options)
    return sweep(list(models), Options(executor=executor, **options))
