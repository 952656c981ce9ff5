"""What the device added over random samples."""

from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

Finder = Literal["device", "random", "initial", "polish"]
_FINDERS = {
    "device": "The device's reads found the solution first.",
    "random": "Random samples found the solution first.",
    "initial": "The solution comes from the initial one.",
    "polish": "The classical polish found the solution.",
}


@dataclass(frozen=True)
class Reads:
    """The costs of one side's reads after repair. Windows weigh alike.

    Attributes:
        mean: a read that stays infeasible counts as the worst possible cost.
        error: the standard error of ``mean``.
        best: the least feasible cost, or ``None``.
        feasible_rate: the share of reads that were feasible before repair.
    """

    mean: float
    error: float
    best: float | None
    feasible_rate: float


class Histogram(NamedTuple):
    """The shares of feasible reads by cost. A window's costs count from its held solution's."""

    edges: tuple[float, ...]
    device: tuple[float, ...]
    random: tuple[float, ...]


@dataclass(frozen=True)
class Attribution:
    """Draws that tuning never saw beside a control, both under the repair that tuning saw.

    Attributes:
        device: the device's reads.
        random: the control: uniform samples or, for a reverse anneal, the same start with as many
            bits flipped at random.
        helped: whether the device's mean is lower at the 1% level.
        worth: how many control reads one device read replaces: the ratio of their chances of
            landing in the best tenth of both together.
        source: who first found the reported solution: ``"device"``, ``"random"``, ``"initial"``
            or ``"polish"``. It is ``None`` without a solution.
    """

    device: Reads
    random: Reads
    helped: bool
    worth: float
    source: Finder | None
    _histogram: Histogram = field(repr=False)

    def as_dict(self) -> dict[str, Any]:
        """The same fields as JSON data."""
        sides = {"device": dict(vars(self.device)), "random": dict(vars(self.random))}
        return sides | {"helped": self.helped, "worth": self.worth, "source": self.source}

    def __str__(self) -> str:
        verdict = "The device gave no measurable help over random samples with the same repair."
        if self.helped:
            link = "and" if self.worth > 1 else "but"
            verdict = (
                f"The device helped: its mean beats random samples with the same repair, {link} "
                f"for reaching the best tenth one read is worth {self.worth:,.1f} of them."
            )
        return verdict if self.source is None else f"{verdict} {_FINDERS[self.source]}"
