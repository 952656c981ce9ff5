"""Models in files: LP, MPS and what dimod saves.

`content` turns a path into text, and `census` counts its variables. `lp` and `mps` check the text
and normalise it, and `highs` builds the model from what they write. `helpers` takes out the
variables that writers add. `saved` hands dimod's own formats to dimod.
"""

import os

from pvsqa._errors import ModelError
from pvsqa._model.problem import Problem
from pvsqa._readers.files.census import lp_names, mps_names, require_few_variables
from pvsqa._readers.files.content import Text, open_content
from pvsqa._readers.files.helpers import without_helpers
from pvsqa._readers.files.highs import Legend, build
from pvsqa._readers.files.lp import normalised_lp, require_lp
from pvsqa._readers.files.mps import begins_mps, normalised_mps
from pvsqa._readers.files.saved import is_saved_model, read_saved_model

__all__ = ["read"]


def read(path: str | os.PathLike[str]) -> Problem:
    """Read a model from an LP or MPS file, or from a CQM or BQM that dimod saved.

    The format, the compression (gzip, bzip2 or xz) and the text encoding are told from the content,
    not from the name. Variables keep their names, in order of first appearance.

    Raises:
        ModelError: if the file cannot be opened, is damaged or past a limit, or holds a model that
            `as_problem` would refuse. The message names the line, variable or constraint.
    """
    if not isinstance(path, str | os.PathLike):
        raise ModelError(
            f"read takes a path, not a {type(path).__name__}; use pvsqa.as_problem for a model"
        )
    try:
        with open_content(path) as content:
            if is_saved_model(content):
                return Problem(read_saved_model(content))
            return _from_text(Text(content))
    except OSError as error:
        raise ModelError(f"cannot read {os.fspath(path)!r}: {error.strerror or error}") from error
    except ModelError as error:
        raise ModelError(f"{os.fspath(path)}: {error}") from error.__cause__


def _from_text(text: Text) -> Problem:
    first = next((line for line in text if line.lstrip()[:1] not in ("", "\\", "*")), None)
    if first is None:
        raise ModelError("the file is empty, or has only comments")
    legend = Legend()
    if begins_mps(first):
        require_few_variables(mps_names(text))
        return Problem(without_helpers(build(normalised_mps(text, legend), "mps", legend)))
    require_lp(text)
    require_few_variables(lp_names(text))
    try:
        model = build(normalised_lp(text, legend), "lp", legend)
        # In a file cut short, any variable but CPLEX's for a range may have lost its type.
        return Problem(without_helpers(model, prefix="Rg" if legend.doubt else ""))
    except ModelError as error:
        if legend.doubt and "cut short" not in str(error):
            raise ModelError(f"{error} ({legend.doubt})") from None
        raise
