"""``pvsqa solve`` and ``pvsqa check``."""

import time
from argparse import Namespace
from typing import Any

import pvsqa
from pvsqa_cli import _reports
from pvsqa_cli._devices import default_device, make_device
from pvsqa_cli._initial import initial_solution
from pvsqa_cli._plot_file import PlotFile
from pvsqa_cli._terminal import Exit, show


def check(arguments: Namespace) -> Exit:
    """Describe the model."""
    problem = pvsqa.read(arguments.file)
    device, options = _device_options(problem, arguments)
    show(_reports.description(problem, device, pvsqa.estimate(problem, **options)))
    return Exit.OK


def solve(arguments: Namespace) -> Exit:
    """Solve the model. If the run is cut off, print what it had found and pass the error on."""
    plot = None
    if arguments.plot is not None:
        plot = PlotFile(
            arguments.plot,
            other_files=[arguments.file, arguments.journal, arguments.initial_solution],
        )
    problem = pvsqa.read(arguments.file)
    device, options = _device_options(problem, arguments)
    if arguments.initial_solution is not None:
        options["initial_solution"] = initial_solution(arguments.initial_solution, problem)
    if arguments.time_limit is not None:
        spent = time.monotonic() - arguments.started
        options["time_limit"] = max(0.0, arguments.time_limit - spent)
    report = _reports.json_object if arguments.json else _reports.summary
    try:
        result = pvsqa.solve(
            problem,
            schedule=pvsqa.ReverseSchedule() if arguments.reverse else None,
            polish=arguments.polish,
            seed=arguments.seed,
            budget=arguments.budget,
            journal=arguments.journal,
            **options,
        )
    except BaseException as error:
        if (partial := getattr(error, "partial_result", None)) is not None:
            show(report(problem, partial, device, complete=False))
        raise
    show(report(problem, result, device, complete=True))
    if plot:
        plot.write(result)
    return Exit.OK if result.status == "feasible" else Exit.NO_SOLUTION


def _device_options(problem: pvsqa.Problem, arguments: Namespace) -> tuple[str, dict[str, Any]]:
    """The device's name, and the options that decide what it is sent."""
    name = arguments.device or default_device(problem.num_variables)
    return name, {
        "device": make_device(name, arguments.precision),
        "width": arguments.width,
        "repair": None if arguments.repair == "none" else arguments.repair,
    }
