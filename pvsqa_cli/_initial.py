"""The file that ``--initial-solution`` names."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from pvsqa import ModelError, Problem, Result
from pvsqa_cli._reports import names


def initial_solution(path: str, problem: Problem) -> Any:
    """What `pvsqa.solve` takes, from values by name, the command's JSON or a saved result."""
    try:
        data = json.loads(Path(path).read_bytes())
    except (OSError, ValueError, RecursionError) as error:
        raise ModelError(f"cannot read an initial solution from {path}: {error}") from None
    if not isinstance(data, dict):
        raise ModelError(f'{path} must hold a JSON object such as {{"x": 1, "y": 0}}')
    if data.get("format") == "pvsqa-result":
        return Result.load(path)
    if isinstance(data.get("solution", 0), dict | None):
        data = data["solution"]
    labels = names(problem.decode(np.zeros(problem.num_variables)))
    return data and {labels.get(name, name): value for name, value in data.items()}
