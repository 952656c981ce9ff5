"""The command line's grammar and help. It loads nothing heavy, so help and mistakes are quick."""

import argparse
import math
from collections.abc import Callable
from typing import Any, NoReturn

from pvsqa_cli._devices import DESCRIPTIONS, LARGEST_EXACT_BY_DEFAULT
from pvsqa_cli._terminal import plain, show

_FILE_HELP = "an LP or MPS file, plain or compressed, or a CQM or BQM that dimod saved"
_EXAMPLES = """\
examples:
  pvsqa check model.lp
  pvsqa solve model.lp
  pvsqa solve model.mps.gz --seed 1 --time-limit 60 --json
  pvsqa solve large.lp --time-limit 30 --polish inf
"""
_EXIT_CODES = """\
exit codes:
  0    a feasible solution was found
  1    none was found
  2    bad input
  3    the run failed for another reason
  130  interrupted; the best solution so far is printed
"""


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when a flag is added.
        super().__init__(
            allow_abbrev=False, formatter_class=argparse.RawDescriptionHelpFormatter, **options
        )

    def error(self, message: str) -> NoReturn:
        super().error(plain(message))


class _ShowVersion(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        from importlib import metadata

        try:
            version = metadata.version("pvsqa")  # much quicker than importing the package
        except metadata.PackageNotFoundError:
            from pvsqa import __version__ as version
        show([f"pvsqa {version}"])
        parser.exit()


def parser() -> argparse.ArgumentParser:
    """The parser of the whole command."""
    top = _Parser(
        prog="pvsqa",
        description="Solve constrained binary and integer models with pVSQA, on simulators.",
        epilog=_EXAMPLES,
    )
    top.add_argument("--version", action=_ShowVersion, nargs=0, help="show the version and exit")
    commands = top.add_subparsers(dest="command", required=True, title="commands")
    _add_solve(commands)
    check = commands.add_parser(
        "check",
        help="describe a model without solving it",
        description="Show a model's size, what would be sent to the device, and whether\n"
        "the paper's Theorem 2 guarantees that the repair makes every sample feasible.",
    )
    check.add_argument("file", metavar="FILE", help=_FILE_HELP)
    _add_device_options(check)
    return top


def _add_solve(commands: Any) -> None:
    devices = "".join(f"  {name:15}{text}\n" for name, text in DESCRIPTIONS.items())
    solve = commands.add_parser(
        "solve",
        help="solve a model and print the best solution found",
        description="Tune an annealing schedule, repair every sample, and print the best\n"
        "feasible solution found. A large model goes to the device in windows.",
        epilog=f"devices (none is quantum hardware):\n{devices}\n{_EXIT_CODES}",
    )
    add = solve.add_argument
    add("file", metavar="FILE", help=_FILE_HELP)
    add("--json", action="store_true", help="print one JSON object instead of a summary")
    add("--seed", metavar="N", type=_integer_from(0), help="make the run repeatable")
    add("--budget", metavar="N", type=_integer_from(1), help="call the device at most N times")
    add(
        "--time-limit",
        metavar="SECONDS",
        type=_seconds,
        help="end the whole run after this long, with its best solution",
    )
    _add_device_options(solve)
    add(
        "--polish",
        metavar="AMOUNT",
        type=_polish,
        default="auto",
        help="classical search after the device: 0 for none, 1 by default, inf to the time limit",
    )
    add(
        "--initial-solution",
        metavar="FILE",
        help='start from JSON: {"name": value, ...}, the output of --json, or a saved result',
    )
    add("--reverse", action="store_true", help="anneal in reverse from the best solution")
    add("--journal", metavar="FILE", help="save each result here, so that the same command resumes")
    add("--plot", metavar="FILE", help="draw the run as PNG, PDF or SVG (needs Matplotlib)")


def _add_device_options(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add(
        "--device",
        metavar="NAME",
        choices=list(DESCRIPTIONS),
        help=f"default: exact up to {LARGEST_EXACT_BY_DEFAULT} qubits, thermal above",
    )
    add(
        "--width",
        metavar="N",
        type=_width,
        default="auto",
        help="send at most N variables at once; 'auto' by default, 'none' for the whole model",
    )
    add(
        "--repair",
        choices=["auto", "greedy", "none"],
        default="auto",
        help="greedy is the paper's; it and none get no polish by default",
    )
    add(
        "--precision",
        choices=["double", "single"],
        help="of the exact device; single is quicker and needs less memory",
    )


def _width(text: str) -> int | str | None:
    words = {"auto": "auto", "none": None}
    return words[text.lower()] if text.lower() in words else _integer_from(1)(text)


def _polish(text: str) -> float | str:
    if text == "auto":
        return text
    if not _number(text) >= 0:
        raise argparse.ArgumentTypeError(f"expected a number from 0, inf or auto, not {text!r}")
    return _number(text)


def _integer_from(minimum: int) -> Callable[[str], int]:
    def convert(text: str) -> int:
        if not text.isdecimal() or int(text) < minimum:
            raise argparse.ArgumentTypeError(
                f"expected a whole number from {minimum}, not {text!r}"
            )
        return int(text)

    return convert


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan


def _seconds(text: str) -> float:
    seconds = _number(text)
    if not 0 <= seconds < math.inf:
        raise argparse.ArgumentTypeError(f"expected a number of seconds from 0, not {text!r}")
    return seconds
