"""Checks CPLEX LP text, and rewrites it in the dialect that HiGHS is given."""

import itertools
import math
from collections.abc import Iterable, Iterator

from pvsqa._errors import ModelError
from pvsqa._readers.constraints import distinct_names
from pvsqa._readers.files.checks import TextError, quoted, sides, unsupported, usable
from pvsqa._readers.files.highs import Legend, entry_text, products_of, side_text
from pvsqa._readers.files.lp_expressions import ExpressionReader
from pvsqa._readers.files.lp_tokens import Tokens

_MIRRORED = {"<=": ">=", ">=": "<=", "=": "="}
_UNSUPPORTED = {
    "semi": "semi-continuous variables",
    "sos": "SOS constraints",
    "other": "general or piecewise-linear constraints",
}
_NO_END = "the file has no End line, so it may be cut short"
_LATE_HEADINGS = ("end", "bounds", "binaries", "binary", "generals")


def require_lp(lines: Iterable[str]) -> None:
    """Refuse text that does not begin as LP does. LP is the last format to be tried."""
    first = Tokens(lines, ()).next
    if first.kind not in ("minimize", "maximize", "constraints"):
        raise ModelError(
            f"not an LP, MPS or saved dimod model: line {first.line} begins with "
            f"{quoted(first.text)}, where Minimize, Maximize, NAME or ROWS should be"
        )


def normalised_lp(lines: Iterable[str], legend: Legend) -> Iterator[str]:
    """Yield the normalised lines, filling ``legend``."""
    tokens = Tokens(lines, legend.variables)
    try:
        yield from _Normaliser(tokens, legend).lines()
    except TextError as error:
        on_last_line = tokens.ends_mid_line and tokens.last.line == tokens.next.line
        if on_last_line and tokens.last.kind != "end":
            legend.doubt = _NO_END
        raise ModelError(f"line {tokens.last.line}: {error}") from None


class _Normaliser:
    def __init__(self, tokens: Tokens, legend: Legend) -> None:
        self._tokens = tokens
        self._legend = legend
        self._read = ExpressionReader(tokens, legend)
        self._labels: list[str | None] = []
        self._whole: set[int] = set()
        self._last_bounds: dict[int, list[tuple[str, float]]] = {}

    def lines(self) -> Iterator[str]:
        tokens = self._tokens
        yield "min"
        if tokens.next.kind != "constraints":
            yield from self._objective()
        yield "st"
        while tokens.skip("constraints") or tokens.skip("more"):
            while not tokens.next.ends_section:
                yield self._constraint()
        yield "bounds"
        while tokens.next.kind not in ("end", "eof"):
            yield from self._declarations()
        self._check_ending()
        self._read.refuse_ambiguous_exponents()
        yield "general"
        yield from (f" v{index}" for index in sorted(self._whole))
        yield "end"
        self._legend.constraints = distinct_names(self._labels)

    def _objective(self) -> Iterator[str]:
        tokens = self._tokens
        self._legend.maximize = tokens.take().kind == "maximize"
        if tokens.next.text.lower() == "multi" and tokens.peek(2).text.lower() == "objectives":
            raise unsupported("several objectives")
        tokens.skip("label")
        objective = self._read.expression(halved=True)
        if not tokens.next.ends_section:
            raise self._read.unexpected("+, - or Subject To")
        yield from (f" {value:+} v{index}" for index, value in objective.linear.items())
        yield f" {objective.constant or usable(tokens.glpk_constant):+}"
        if objective.quadratic:
            yield " + ["
            for (first, second), value in objective.quadratic.items():
                yield f" {entry_text(2 * value)} v{first} * v{second}"
            yield " ]/2"

    def _constraint(self) -> str:
        tokens, read, row = self._tokens, self._read, len(self._labels)
        label = tokens.take().text if tokens.next.kind == "label" else None
        self._labels.append(label)
        name = label or f"c{row + 1}"
        leading = self._leading_side() if self._is_two_sided() else None
        left = read.expression()
        if products := products_of(left.quadratic):
            self._legend.products[row] = products
        for index in itertools.chain(*left.quadratic):
            left.linear[index] += 0.0  # so that HiGHS hears of it
        if left.constant:
            self._legend.constants[row] = left.constant
        sense = read.sense()
        if tokens.peek(tokens.next.kind == "sign").kind == "name" and not read.value_length():
            raise read.unexpected("a number (variables belong on the left)")
        value = read.value() - left.constant
        if tokens.next.kind == "arrow":
            raise TextError(f"constraint {quoted(name)} is an indicator, which is not supported")
        if not tokens.next.starts_line and tokens.next.kind != "label":
            raise read.unexpected(f"the end of constraint {quoted(name)}")
        lower, upper = sides(name, sense, value)
        if leading:
            if {sense, leading[0]} != {"<=", ">="}:
                raise TextError(f"the two sides of constraint {quoted(name)} must point one way")
            other_lower, other_upper = sides(name, leading[0], leading[1] - left.constant)
            self._legend.range_starts[row] = max(lower, other_lower)
            sense, value = "<=", min(upper, other_upper)
        terms = " ".join(f"{entry_text(factor)} v{index}" for index, factor in left.linear.items())
        return f" r{row}: {terms} {sense} {side_text(value)}"

    def _is_two_sided(self) -> bool:
        """Whether ``1 <= x ...`` lies ahead, rather than ``x <= 1`` or an empty row ``0 <= 1``."""
        peek, length = self._tokens.peek, self._read.value_length()
        if not length or peek(length).kind != "comparison":
            return False
        right = length + 1 + (peek(length + 1).kind == "sign")
        return not (peek(right).kind == "number" and peek(right + 1).starts_line)

    def _leading_side(self) -> tuple[str, float]:
        """Take ``1 <=`` and return it as it would be written on the right: ``>= 1``."""
        value = self._read.value()
        return _MIRRORED[self._read.sense()], value

    def _declarations(self) -> Iterator[str]:
        """One of the sections that follow the constraints."""
        tokens = self._tokens
        section = tokens.take()
        if section.kind not in ("bounds", "binary", "general", *_UNSUPPORTED):
            raise TextError(
                f"{quoted(section.text)} is out of place: a file has one objective, then the "
                "constraints, then bounds and variable types"
            )
        while not tokens.next.ends_section:
            if section.kind in _UNSUPPORTED:
                raise unsupported(_UNSUPPORTED[section.kind])
            if section.kind == "bounds":
                yield from self._bounds()
                continue
            index = self._read.variable()
            self._whole.add(index)
            if section.kind == "binary":
                self._legend.binary.add(index)

    def _bounds(self) -> Iterator[str]:
        tokens, read = self._tokens, self._read
        has_leading = tokens.next.kind == "sign" or read.value_length()
        limits = [self._leading_side()] if has_leading else []
        name, index = tokens.next.text, read.variable()
        if not limits and tokens.next.text.lower() == "free":
            tokens.take()
            # CBC gives a variable with no lower bound its upper one, and then calls it free.
            earlier = self._last_bounds.get(index, [])
            has_upper_alone = [sense for sense, _ in earlier] == ["<="]
            limits = [(">=", -math.inf), earlier[0] if has_upper_alone else ("<=", math.inf)]
        elif not limits or tokens.next.kind == "comparison":
            limits.append((read.sense(), read.value()))
        if len(limits) == 2 and {sense for sense, _ in limits} != {"<=", ">="}:
            raise TextError(f"the two bounds of {quoted(name)} must point one way")
        self._last_bounds[index] = limits
        for sense, value in limits:
            sides(name, sense, value)
            yield f" v{index} {sense} {side_text(value)}"

    def _check_ending(self) -> None:
        tokens, last = self._tokens, self._tokens.last
        if tokens.skip("end"):
            if tokens.next.kind != "eof":
                raise self._read.unexpected("nothing more")
            return
        self._legend.doubt = _NO_END
        half_a_heading = (
            last.starts_line
            and last.text == next(reversed(self._legend.variables), None)
            and any(word.startswith(last.text.lower()) for word in _LATE_HEADINGS)
        )
        if tokens.ends_mid_line and (last.kind == "number" or half_a_heading):
            raise TextError(f"the file is cut short at {quoted(last.text)}, with no End line")
