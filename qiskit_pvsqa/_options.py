"""Checks on the options that the optimizer and its solver share."""

from collections.abc import Iterable, Mapping
from typing import Any

from pvsqa._errors import ModelError
from pvsqa._run.options import Options, require_known
from qiskit_pvsqa._samplers import own_seed

_NONE_IS_A_CHOICE = ("repair", "tuner")


def given_options(options: Mapping[str, Any]) -> dict[str, Any]:
    """Check options of ``solve``, and drop those for which ``None`` means no choice."""
    require_known(options)
    given = {k: v for k, v in options.items() if v is not None or k in _NONE_IS_A_CHOICE}
    Options(**given)
    return given


def refuse_repeated(options: Mapping[str, Any], name: str, other_place: str) -> None:
    """Refuse an option that is also set in ``other_place``."""
    if name in options:
        raise ModelError(f"{name} is set twice: on the optimizer, and as {other_place}")


def refuse_inapplicable(options: Mapping[str, Any], names: Iterable[str], solver: str) -> None:
    """Refuse any of ``names``, which ``solver`` would silently ignore."""
    for name in names:
        if name in options:
            raise ModelError(f"the option {name!r} cannot apply to {solver}")


def run_seed(seed: int | None, sampler: Any) -> int | None:
    """The run's seed. Jobs are seeded from it, so by default it is the sampler's own."""
    return own_seed(sampler) if seed is None else seed
