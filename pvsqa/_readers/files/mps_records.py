"""What an MPS file has said, and the normalised text that says the same."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field

from pvsqa._readers.files.highs import Legend, entry_text, products_of, side_text


@dataclass(slots=True)
class Column:
    """One variable: its entries by row, and its bounds by sense."""

    whole: bool = False
    entries: dict[str, float] = field(default_factory=dict)
    bounds: dict[str, float] = field(default_factory=dict)


class Records:
    """A file's rows, columns and matrices, under their own names.

    Attributes:
        objective: the name of the objective's row.
        negated_constant: whether that row's right side is minus its constant, as for all but GLPK.
    """

    def __init__(self, legend: Legend) -> None:
        self.objective: str | None = None
        self.negated_constant = True
        self._legend = legend
        self._row_types: dict[str, str] = {}
        self._columns: dict[str, Column] = {}
        self._row_values: dict[str, dict[str, float]] = {"RHS": {}, "RANGES": {}}
        self._triangle: dict[tuple[int, int], float] = defaultdict(float)
        self._products: dict[str, dict[tuple[int, int], float]] = {}

    def lines(self) -> Iterator[str]:
        """The normalised text. Free rows other than the objective constrain nothing, and go."""
        names = self._legend.constraints = [n for n, t in self._row_types.items() if t != "N"]
        rows = {name: f"r{index}" for index, name in enumerate(names)}
        for index, name in enumerate(names):
            if products := products_of(self._products.get(name, {})):
                self._legend.products[index] = products
        yield from ("NAME", "ROWS", " N cost")
        yield from (f" {self._row_types[name]} {row}" for name, row in rows.items())
        yield "COLUMNS"
        for index, column in enumerate(self._columns.values()):
            yield f" v{index} cost {column.entries.get(self.objective or '', 0.0)}"
            for name, value in column.entries.items():
                if name in rows:
                    yield f" v{index} {rows[name]} {entry_text(value)}"
        for section, values in self._row_values.items():
            yield section
            yield from (f" set {rows[n]} {side_text(v)}" for n, v in values.items() if n in rows)
            if section == "RHS" and self.objective in values:
                yield f" set cost {values[self.objective] * (1 if self.negated_constant else -1)}"
        yield "BOUNDS"
        for index, column in enumerate(self._columns.values()):
            # An integer that BOUNDS never mentions is binary, as in CPLEX, Gurobi and HiGHS.
            default_upper = 1.0 if column.whole and not column.bounds else math.inf
            lower, upper = ("LI", "UI") if column.whole else ("LO", "UP")
            yield f" {lower} set v{index} {side_text(column.bounds.get('>=', 0.0))}"
            yield f" {upper} set v{index} {side_text(column.bounds.get('<=', default_upper))}"
        yield "QUADOBJ"
        # Sorted, because older HiGHS loses a diagonal entry that is not first in its column.
        yield from (f" v{i} v{j} {entry_text(v)}" for (i, j), v in sorted(self._triangle.items()))
        yield "ENDATA"
