"""What the lines of each MPS section mean."""

import math
from collections import defaultdict
from collections.abc import Callable, Container
from functools import partial

from pvsqa._readers.files.checks import TextError, quoted, sides, unsupported, usable
from pvsqa._readers.files.highs import Legend
from pvsqa._readers.files.mps_records import Column, Records

_ROW_SENSES = {"L": "<=", "G": ">=", "E": "="}
_BOUND_SENSES = {"UP": "<=", "UI": "<=", "LO": ">=", "LI": ">=", "FX": "="}
_BOUNDS_WITHOUT_VALUE = {
    "FR": {">=": -math.inf, "<=": math.inf},
    "MI": {">=": -math.inf},
    "PL": {"<=": math.inf},
    "BV": {},
}


class Sections(Records):
    """Gathers a file's records. A reader that refuses its fields has changed nothing.

    Attributes:
        readers: for each section, what takes the fields of one line.
    """

    def __init__(self, legend: Legend) -> None:
        super().__init__(legend)
        self._between_markers = False
        self._set_names: dict[str, str] = {}
        self._product_row = ""
        self.readers: dict[str, Callable[[list[str]], None]] = {
            "OBJSENSE": self._sense,
            "OBJNAME": self._objective_name,
            "ROWS": self._row,
            "LAZYCONS": self._row,
            "USERCUTS": self._row,
            "COLUMNS": self._column,
            "RHS": partial(self._values_of_rows, "RHS"),
            "RANGES": partial(self._values_of_rows, "RANGES"),
            "BOUNDS": self._bound,
            "QUADOBJ": partial(self._quadratic, False),
            "QMATRIX": partial(self._quadratic, True),
            "QCMATRIX": self._product,
        }

    def open_products(self, row: str) -> None:
        """Name the row that the next QCMATRIX records belong to."""
        self._require_row(row)
        if row in self._products:
            raise TextError(f"row {quoted(row)} is given a second QCMATRIX")
        self._products[row], self._product_row = defaultdict(float), row

    def _sense(self, fields: list[str]) -> None:
        word = " ".join(fields).upper()
        if word not in ("MAX", "MAXIMIZE", "MAXIMISE", "MIN", "MINIMIZE", "MINIMISE"):
            raise TextError(f"expected MAX or MIN, found {quoted(' '.join(fields))}")
        self._legend.maximize = word.startswith("MAX")

    def _objective_name(self, fields: list[str]) -> None:
        self.objective = " ".join(fields)

    def _row(self, fields: list[str]) -> None:
        if len(fields) == 6 and fields[0].upper() == "N":  # with Gurobi's priority and weight
            raise unsupported("several objectives")
        _require_fields(fields, (2,), "a row's type and name")
        row_type, name = fields[0].upper(), fields[1]
        if row_type != "N" and row_type not in _ROW_SENSES:
            raise TextError(f"a row's type is N, L, G or E, not {quoted(fields[0])}")
        if name in self._row_types:
            raise TextError(f"the row name {quoted(name)} is used twice")
        self._row_types[name] = row_type
        if row_type == "N" and self.objective is None:
            self.objective = name

    def _column(self, fields: list[str]) -> None:
        if len(fields) > 2 and fields[-2].upper() == "'MARKER'":
            marker = fields[-1].upper().strip("'")
            if marker not in ("INTORG", "INTEND"):
                raise unsupported(f"{quoted(marker)} markers")
            self._between_markers = marker == "INTORG"
            return
        if self.objective is not None and self._row_types.get(self.objective) != "N":
            raise TextError(f"the objective {quoted(self.objective)} is not an N row")
        _require_fields(fields, (3, 5), "a column, then one or two rows with their values")
        name = fields[0]
        column = self._columns.get(name) or Column(self._between_markers)
        entries = self._pairs(fields[1:], column.entries)
        column.entries.update({row: usable(value) for row, value in entries.items()})
        self._legend.index(name)
        self._columns[name] = column

    def _values_of_rows(self, section: str, fields: list[str]) -> None:
        _require_fields(fields, (2, 3, 4, 5), "one or two rows with their values")
        named = len(fields) % 2
        values = self._pairs(fields[named:], self._row_values[section])
        for row, value in values.items():
            if row == self.objective:
                usable(value)
            elif section == "RHS" and self._row_types[row] != "N":
                sides(row, _ROW_SENSES[self._row_types[row]], value)
        self._require_one_set(section, fields[:named])
        self._row_values[section].update(values)

    def _bound(self, fields: list[str]) -> None:
        bound_type, rest = fields[0].upper(), fields[1:]
        if bound_type in ("SC", "SI"):
            raise unsupported("semi-continuous variables")
        if bound_type in _BOUND_SENSES:
            _require_fields(fields, (3, 4), "a bound's type, set, column and value")
            sense, value = _BOUND_SENSES[bound_type], _number(rest.pop())
            sides(rest[-1], sense, value)
            bounds = dict.fromkeys(("<=", ">=") if sense == "=" else (sense,), value)
        elif bound_type in _BOUNDS_WITHOUT_VALUE:
            _require_fields(fields, (2, 3, 4), "a bound's type, set and column")
            if len(rest) == 3 or (rest[0] in self._columns and rest[-1] not in self._columns):
                _number(rest.pop())  # some writers give a value all the same
            bounds = _BOUNDS_WITHOUT_VALUE[bound_type]
        else:
            raise TextError(f"{quoted(fields[0])} is not a type of bound")
        self._require_one_set("BOUNDS", rest[:-1])
        # OR-Tools lists a variable that no row uses here alone.
        index, column = self._legend.index(rest[-1]), self._columns.setdefault(rest[-1], Column())
        column.bounds.update(bounds)
        column.whole |= bound_type in ("BV", "LI", "UI")
        if bound_type == "BV":
            self._legend.binary.add(index)

    def _quadratic(self, both_triangles: bool, fields: list[str]) -> None:
        first, second, value = self._matrix_entry(fields)
        if (first, second) in self._triangle and not both_triangles:
            raise TextError(
                f"the term {quoted(fields[0])} * {quoted(fields[1])} is given twice; "
                "QUADOBJ takes one triangle of the matrix, and QMATRIX takes both"
            )
        self._triangle[first, second] += value / 2 if both_triangles and first != second else value

    def _product(self, fields: list[str]) -> None:
        first, second, value = self._matrix_entry(fields)
        self._products[self._product_row][first, second] += value

    def _matrix_entry(self, fields: list[str]) -> tuple[int, int, float]:
        _require_fields(fields, (3,), "two columns and a value")
        first, second = sorted(map(self._index, fields[:2]))
        return first, second, usable(_number(fields[2]))

    def _require_row(self, row: str) -> None:
        if row not in self._row_types:
            raise TextError(f"row {quoted(row)} is not listed under ROWS")

    def _pairs(self, fields: list[str], earlier: Container[str]) -> dict[str, float]:
        values = {}
        for row, text in zip(fields[::2], fields[1::2], strict=True):
            self._require_row(row)
            if row in earlier or row in values:
                raise TextError(f"row {quoted(row)} is given a second value")
            values[row] = _number(text)
        return values

    def _index(self, name: str) -> int:
        if name not in self._columns:
            raise TextError(f"column {quoted(name)} is not listed under COLUMNS")
        return self._legend.index(name)

    def _require_one_set(self, section: str, names: list[str]) -> None:
        for name in names:
            if (first := self._set_names.setdefault(section, name)) != name:
                raise TextError(f"{section} has two sets, {quoted(first)} and {quoted(name)}")


def _number(text: str) -> float:
    try:
        value = float(text.lower().replace("d", "e").replace("−", "-"))  # Fortran writes 1D3
    except ValueError:
        value = math.nan
    if math.isnan(value) or "_" in text:
        raise TextError(f"expected a number, found {quoted(text)}")
    return value


def _require_fields(fields: list[str], counts: Container[int], layout: str) -> None:
    if len(fields) not in counts:
        raise TextError(f"expected {layout}, found {quoted(' '.join(fields))}")
