"""One call of the core on a solver's behalf."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from pvsqa import Result
from pvsqa._plugin import Host, Report


@dataclass(frozen=True)
class Route:
    """Making one spends nothing.

    Attributes:
        options: the keywords of `pvsqa.solve`, the device among them.
        results: from the core's report to its result and the solver's own.
    """

    options: Mapping[str, Any]
    results: Callable[[Report], tuple[Result, Any]]
    host: Host = field(default_factory=Host)
