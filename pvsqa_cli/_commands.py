"""``pvsqa solve`` and ``pvsqa check``."""

from argparse import Namespace

import pvsqa
from pvsqa_cli import _reports
from pvsqa_cli._devices import default_device, make_device
from pvsqa_cli._plot_file import PlotFile
from pvsqa_cli._terminal import Exit, show


def check(arguments: Namespace) -> Exit:
    """Describe the model."""
    show(_reports.description(pvsqa.read(arguments.file)))
    return Exit.OK


def solve(arguments: Namespace) -> Exit:
    """Solve the model. If the run is cut off, print what it had found and pass the error on."""
    plot = None
    if arguments.plot is not None:
        plot = PlotFile(arguments.plot, other_files=[arguments.file, arguments.journal])
    problem = pvsqa.read(arguments.file)
    device = arguments.device or default_device(problem.num_variables)
    report = _reports.json_object if arguments.json else _reports.summary
    try:
        result = pvsqa.solve(
            problem,
            device=make_device(device),
            seed=arguments.seed,
            budget=arguments.budget,
            time_limit=arguments.time_limit,
            journal=arguments.journal,
        )
    except BaseException as error:
        if (partial := getattr(error, "partial_result", None)) is not None:
            show(report(problem, partial, device, complete=False))
        raise
    show(report(problem, result, device, complete=True))
    if plot:
        plot.write(result)
    return Exit.OK if result.status == "feasible" else Exit.NO_SOLUTION
