"""A composite's keywords, shared out between the run and the child."""

from collections.abc import Mapping
from typing import Any

import dimod
import numpy as np

from dimod_pvsqa._child.layers import accepted_options
from dimod_pvsqa._controls.points import checked_points, curve_of
from dimod_pvsqa._request import Request
from pvsqa import ModelError
from pvsqa._plugin import GivenSchedule

SCHEDULE_OPTIONS = ("schedule", "tuner", "initial_point")


def child_keywords(keywords: Mapping[str, Any]) -> dict[str, Any]:
    """What is left once the run's options are taken out, joined with ``child_options``."""
    named = dict(keywords)
    more = named.pop("child_options", None) or {}
    if not isinstance(more, Mapping) or not all(isinstance(name, str) for name in more):
        raise ModelError(f"child_options must be a dict of keywords, not {more!r}")
    for name in sorted(named.keys() & more.keys()):
        raise ModelError(f"{name} is given twice: as a keyword and in child_options")
    return named | dict(more)


def untuned_request(
    child: dimod.Sampler, options: dict[str, Any], theirs: Mapping[str, Any]
) -> Request:
    """`RepairComposite`'s request. Its defaults are put in ``options``."""
    for name in SCHEDULE_OPTIONS:
        value = options.pop(name, None)
        if value is not None and np.size(value):  # its own empty parameters may come back
            raise ModelError(
                f"RepairComposite tunes no schedule, so it takes no {name}; use PVSQAComposite, "
                "or child_options for a keyword of the child"
            )
    options.update(tuner=None, polish=options.get("polish", 0))
    return Request(child, theirs, own_schedule=True)


def tuned_request(
    child: dimod.Sampler, options: dict[str, Any], theirs: Mapping[str, Any]
) -> Request:
    """`PVSQAComposite`'s request. Without a tuner it takes an ``anneal_schedule`` back."""
    if options.get("tuner", "auto") is not None or theirs.get("anneal_schedule") is None:
        return Request(child, theirs)
    others = dict(theirs)
    points = checked_points(others.pop("anneal_schedule"))
    if options.get("initial_point") is not None:
        request = Request(child, others)
        curve = request.control.fitted(options.get("schedule")).curve(options["initial_point"])
        implied = request.control.points(curve)
        if len(implied) != len(points) or not np.allclose(implied, points):
            raise ModelError(f"anneal_schedule is {points}, but initial_point makes it {implied}")
        return request
    if options.get("schedule") is not None:
        raise ModelError("give anneal_schedule, or schedule with initial_point, not both")
    if "anneal_schedule" in accepted_options(child):
        return Request(child, theirs, own_schedule=True)
    options["schedule"] = GivenSchedule(curve_of(points))
    return Request(child, others)
