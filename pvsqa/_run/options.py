"""The options of ``solve``, checked before any device time is spent."""

import dataclasses
import difflib
import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from pvsqa._device import Device
from pvsqa._errors import ModelError, require_integer, require_number
from pvsqa._repair.choice import chosen_repair
from pvsqa._run.scoring import Aggregate
from pvsqa._run.workers import chosen_executor
from pvsqa._schedules.base import Schedule
from pvsqa._simulator.device import Simulator
from pvsqa._tuners.choice import require_tuner


@dataclass(kw_only=True)
class Options:
    """As `solve` documents them. What depends on the model is checked when the run starts."""

    schedule: Schedule | None = None
    device: Any = None
    repair: Any = "auto"
    penalty: Any = "auto"
    cvar: float = 1.0
    tuner: Any = "auto"
    initial_point: Any = None
    budget: int | None = None
    time_limit: float | None = None
    callback: Callable[[Any], Any] | None = None
    seed: int | None = None
    progress: bool | None = None
    journal: str | os.PathLike[str] | None = None
    executor: Any = None
    retries: int = 4
    # Replaces the CVaR mean on a sampling device, for a host that brings its own. Not public.
    aggregate: Aggregate | None = dataclasses.field(default=None, init=False)

    def __post_init__(self) -> None:
        self.device = Simulator() if self.device is None else self.device
        _require_type("device", self.device, Device, "a pvsqa.Device, such as pvsqa.Simulator()")
        _require_type("schedule", self.schedule, Schedule | None, "one such as LinearSchedule()")
        _require_type("progress", self.progress, bool | None, "True, False or None")
        _require_type("journal", self.journal, str | os.PathLike | None, "a path")
        _require_type("callback", self.callback, Callable | None, "callable")
        self.repair = chosen_repair(self.repair)
        self.executor = chosen_executor(self.executor)
        require_tuner(self.tuner)
        if isinstance(self.penalty, str):
            if self.penalty not in ("auto", "scan"):
                raise ModelError(
                    "penalty must be 'auto', 'scan', a number or {constraint label: number}, "
                    f"not {self.penalty!r}"
                )
        elif not isinstance(self.penalty, Mapping):
            self.penalty = require_number("penalty", self.penalty, allow_zero=True)
        self.cvar = require_number("cvar", self.cvar, maximum=1.0)
        self.retries = require_integer("retries", self.retries, 0)
        if self.budget is not None:
            self.budget = require_integer("budget", self.budget, 1)
        if self.seed is not None:
            self.seed = require_integer("seed", self.seed, 0)
        if self.time_limit is not None:
            self.time_limit = require_number("time_limit", self.time_limit, allow_zero=True)


OPTION_NAMES = tuple(field.name for field in dataclasses.fields(Options) if field.init)


class UnknownOptionError(ModelError, TypeError):
    """A misspelt keyword: bad input, and also what Python raises for one."""


def require_known(names: Iterable[str], known: Iterable[str] = OPTION_NAMES) -> None:
    """Refuse an option that is not in ``known``, and suggest the nearest that is."""
    known = list(known)
    for name in names:
        if name not in known:
            nearest = difflib.get_close_matches(name, known, n=1)
            hint = f"did you mean {nearest[0]!r}?" if nearest else f"use {', '.join(known)}"
            raise UnknownOptionError(f"unknown option {name!r}; {hint}")


def _require_type(name: str, value: Any, kind: Any, expected: str) -> None:
    if not isinstance(value, kind):
        raise ModelError(f"{name} must be {expected}, not {value!r}")
