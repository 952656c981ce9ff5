"""The file that ``--plot`` names."""

import os
from collections.abc import Iterable
from pathlib import Path

from pvsqa import ModelError, Result

_FORMATS = ("png", "pdf", "svg", "eps", "jpg", "jpeg")


class PlotFile:
    """Making one finds whatever would stop the plot, so that no run is spent before an error."""

    def __init__(self, path: str, *, other_files: Iterable[str | None]) -> None:
        self._path = path
        self._format = Path(path).suffix.lower().removeprefix(".")
        if self._format not in _FORMATS:
            raise self._refusal(f"its name must end in one of .{', .'.join(_FORMATS)}")
        if os.path.realpath(path) in [os.path.realpath(other) for other in other_files if other]:
            raise self._refusal("it is also the model or the journal")
        try:
            from pvsqa.plot import overview
        except ImportError as error:
            raise ModelError(str(error)) from error
        self._overview = overview
        try:
            existed = os.path.lexists(path)
            open(path, "ab").close()  # appending leaves an earlier plot as it is
            if not existed:
                os.remove(path)
        except OSError as error:
            raise self._refusal(error.strerror) from error

    def write(self, result: Result) -> None:
        """Draw the run."""
        try:
            self._overview(result).savefig(self._path, format=self._format)
        except OSError as error:
            raise self._refusal(error.strerror) from error

    def _refusal(self, reason: str | None) -> ModelError:
        return ModelError(f"cannot write the plot {self._path!r}: {reason}")
