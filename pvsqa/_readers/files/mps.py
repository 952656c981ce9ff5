"""Checks MPS text, and rewrites it in the dialect that HiGHS is given."""

import re
from collections.abc import Iterable, Iterator

from pvsqa._errors import ModelError
from pvsqa._readers.files.checks import TextError, quoted, unsupported
from pvsqa._readers.files.highs import Legend
from pvsqa._readers.files.mps_sections import Sections

_FIXED_FIELDS = ((1, 3), (4, 12), (14, 22), (24, 39), (39, 47), (49, None))
_FIXED_GAPS = (0, 3, 12, 13, 22, 23, 38, 47, 48)
_UNSUPPORTED = {
    "SOS": "SOS constraints",
    "SETS": "SOS constraints",
    "INDICATORS": "indicator constraints",
    "CSECTION": "cone constraints",
    "GENCONS": "general constraints",
    "PWLOBJ": "piecewise-linear costs",
}
_WITH_ARGUMENT = ("OBJSENSE", "OBJNAME", "QSECTION", "QCMATRIX", "CSECTION")
_PULP_MAXIMIZE = "*sense:maximize"  # PuLP records the sense in this comment alone
_GLPK_HEADER = {"*problem:", "*class:", "*non-zeros:"}
_DOLLAR_COMMENT = re.compile(r"(\s*\S++\s+\S.*?)\s\$")


def begins_mps(line: str) -> bool:
    """Whether a file whose first line of content is this one is MPS."""
    return line.split(maxsplit=1)[0].upper() in ("NAME", "OBJSENSE", "OBJNAME", "ROWS")


def normalised_mps(lines: Iterable[str], legend: Legend) -> Iterator[str]:
    """Yield the normalised lines, filling ``legend``."""
    normaliser = _Normaliser(legend)
    for number, line in enumerate(lines, 1):
        try:
            normaliser.add(line)
        except TextError as error:
            cut = "" if line.endswith("\n") or normaliser.ended else "the file is cut short: "
            raise ModelError(f"line {number}: {cut}{error}") from None
    if not normaliser.ended:
        # Unlike in LP, what comes last is optional, so nothing else would show that it is lost.
        raise ModelError("the file has no ENDATA line, so it may be cut short; if not, add one")
    yield from normaliser.sections.lines()


class _Normaliser:
    """Hands the fields of each line to its section."""

    def __init__(self, legend: Legend) -> None:
        self.sections = Sections(legend)
        self._legend = legend
        self._section = "NAME"
        self._has_rows = False
        self._names_have_spaces = False
        self._header: set[str] = set()

    @property
    def ended(self) -> bool:
        return self._section == "ENDATA"

    def add(self, line: str) -> None:
        fields = line.split()
        if not fields or line[0] in "*\\" or fields[0] == "*":
            if not self._has_rows:
                self._comment("".join(fields).lower())
        elif self._is_heading(line, fields):
            self._open(fields[0].upper(), " ".join(fields[1:]))
        elif self._section in _UNSUPPORTED:
            raise unsupported(_UNSUPPORTED[self._section])
        elif self._section not in self.sections.readers:
            raise TextError(f"found {quoted(line.strip())} after {self._section}")
        elif len(fields) == 1 and line[0] != " " and self._has_rows:
            raise TextError(f"{quoted(fields[0])} is not a known section")
        else:
            self._commented_record(line, fields)

    def _comment(self, text: str) -> None:
        self._legend.maximize |= text == _PULP_MAXIMIZE
        self._header.add("".join(text.partition(":")[:2]))
        self.sections.negated_constant = not self._header >= _GLPK_HEADER

    def _is_heading(self, line: str, fields: list[str]) -> bool:
        """Free MPS need not indent its data, so the first column alone cannot tell."""
        word = fields[0].upper()
        if word == "NAME":  # CPLEX repeats it when it appends the quadratic part after ENDATA
            return not self._has_rows or self.ended
        if len(fields) == 1:
            return word in (*self.sections.readers, *_UNSUPPORTED, *_WITH_ARGUMENT, "ENDATA")
        return word in _WITH_ARGUMENT and not (self._has_rows and line[0].isspace())

    def _open(self, section: str, argument: str) -> None:
        if section in ("QSECTION", "QCMATRIX"):
            if not argument or argument == self.sections.objective:
                section = "QUADOBJ" if section == "QSECTION" else "QMATRIX"
            elif section == "QCMATRIX":
                self.sections.open_products(argument)
            else:
                raise TextError(
                    f"constraint {quoted(argument)} is quadratic in a QSECTION, which solvers "
                    "scale differently; write it as a QCMATRIX"
                )
        elif section in ("OBJSENSE", "OBJNAME") and argument:
            self.sections.readers[section]([argument])
        elif section == "ROWS" and self._has_rows:
            raise TextError("ROWS comes a second time; a file holds one model")
        self._section = section
        self._has_rows |= section == "ROWS"

    def _commented_record(self, line: str, fields: list[str]) -> None:
        """A ``$`` starts a comment, unless the line makes sense with it."""
        try:
            self._record(line, fields)
        except TextError:
            if not (code := _DOLLAR_COMMENT.match(line)):
                raise
            self._record(code[1], code[1].split())

    def _record(self, line: str, fields: list[str]) -> None:
        """Read the line as free MPS, unless it takes the fixed columns to make sense of it."""
        read = self.sections.readers[self._section]
        if self._names_have_spaces:
            read(self._fixed_fields(line) or fields)
            return
        try:
            read(fields)
        except TextError:
            fixed = self._fixed_fields(line)
            if not fixed:
                raise
            read(fixed)
            self._names_have_spaces = True

    def _fixed_fields(self, line: str) -> list[str] | None:
        """The fields that are filled in, or None if the line does not keep to the fixed columns."""
        if "\t" in line or any(line[gap : gap + 1].strip() for gap in _FIXED_GAPS):
            return None
        fields = [line[start:stop].strip() for start, stop in _FIXED_FIELDS]
        needed = fields[1] if self._section in ("ROWS", "LAZYCONS", "USERCUTS") else fields[2]
        return [text for text in fields if text] if needed else None
