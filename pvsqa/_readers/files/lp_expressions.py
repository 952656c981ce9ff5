"""The sums and numbers of LP text."""

import math
import re
from collections import defaultdict
from dataclasses import dataclass, field

from pvsqa._readers.files.checks import TextError, quoted, usable
from pvsqa._readers.files.highs import Legend
from pvsqa._readers.files.lp_tokens import Tokens

_TERM_STARTS = ("sign", "number", "name", "[")
_BARE_EXPONENT = re.compile(r"[eE][0-9]+$")


@dataclass
class Expression:
    """A sum with its repeated terms gathered. Variables are indices."""

    constant: float = 0.0
    linear: dict[int, float] = field(default_factory=lambda: defaultdict(float))
    quadratic: dict[tuple[int, int], float] = field(default_factory=lambda: defaultdict(float))


class ExpressionReader:
    """Takes expressions and their parts off a token stream."""

    def __init__(self, tokens: Tokens, legend: Legend) -> None:
        self._tokens = tokens
        self._legend = legend
        self._exponents: dict[str, str] = {}

    def expression(self, *, halved: bool = False) -> Expression:
        """A sum, which may be empty. With ``halved``, its brackets must end in ``/ 2``."""
        tokens, result = self._tokens, Expression()
        more = tokens.next.kind in _TERM_STARTS
        while more:
            sign = self._sign()
            if tokens.skip("["):
                self._bracket(result, sign, halved)
            else:
                self._term(result, sign)
            more = tokens.next.kind == "sign"
        return result

    def value_length(self) -> int:
        """How many tokens the signed number or infinity just ahead has, or 0 if there is none."""
        signs = int(self._tokens.next.kind == "sign")
        token = self._tokens.peek(signs)
        infinite = token.kind == "name" and token.text.lower() in ("inf", "infinity")
        is_value = token.kind == "number" or (infinite and token.text not in self._legend.variables)
        return signs + 1 if is_value else 0

    def value(self) -> float:
        """A signed number or infinity."""
        sign, token = self._sign(), self._tokens.next
        if token.kind == "name" and token.text.lower() in ("inf", "infinity"):
            self._tokens.take()
            return sign * math.inf
        return sign * float(self.require("number", "a number"))

    def sense(self) -> str:
        """``<=``, ``>=`` or ``=``. The format has no strict inequality, so ``<`` means ``<=``."""
        text = self.require("comparison", "+, -, <=, >= or =")
        return "<=" if "<" in text else ">=" if ">" in text else "="

    def variable(self) -> int:
        """The index of the variable named next."""
        if self._tokens.next.text.endswith((",", ";")):
            raise self.unexpected("a variable")
        return self._legend.index(self.require("name", "a variable"))

    def require(self, kind: str, description: str) -> str:
        """The text of the next token, which must be of this kind."""
        if self._tokens.next.kind != kind:
            raise self.unexpected(description)
        return self._tokens.take().text

    def unexpected(self, description: str) -> TextError:
        """The error for finding the next token instead of what is described."""
        before, token = self._tokens.last, self._tokens.take()
        wanted = f"expected {description} after {quoted(before.text)}"
        if token.kind == "eof":
            return TextError(f"the file is cut short: {wanted}")
        hints = {
            ";": "; lp_solve's format, with its semicolons, is not supported",
            ",": "; numbers take a decimal point and no commas, and names are separated by spaces",
        }
        return TextError(f"{wanted}, found {quoted(token.text)}{hints.get(token.text[-1], '')}")

    def refuse_ambiguous_exponents(self) -> None:
        """Refuse a lone ``2e1`` in a model that turned out to have a variable ``e1``."""
        for name, text in self._exponents.items():
            if name in self._legend.variables:
                raise TextError(
                    f"the term {quoted(text)} may be a number or a multiple of variable "
                    f"{quoted(name)}; put a space before the name, or a sign in the exponent"
                )

    def _sign(self) -> float:
        sign = 1.0
        while self._tokens.next.kind == "sign":
            sign = -sign if self._tokens.take().text == "-" else sign
        return sign

    def _bracket(self, result: Expression, sign: float, halved: bool) -> None:
        tokens = self._tokens
        more = tokens.next.kind != "]"
        while more:
            self._term(result, sign * self._sign() * (0.5 if halved else 1.0))
            more = tokens.next.kind == "sign"
        self.require("]", "+, - or ]")
        if halved:
            self.require("/", "/ 2")
            if float(self.require("number", "2")) != 2:
                raise TextError("the objective's brackets must be divided by 2")

    def _term(self, result: Expression, factor: float) -> None:
        tokens = self._tokens
        if tokens.next.kind == "number":
            text = tokens.take().text
            factor *= usable(float(text))
            if not tokens.skip("*") and tokens.next.kind != "name":
                result.constant += factor
                if exponent := _BARE_EXPONENT.search(text):
                    self._exponents[exponent[0]] = text
                return
        first = second = self.variable()
        if tokens.skip("*"):
            second = self.variable()
        elif not tokens.skip("^"):
            result.linear[first] += factor
            return
        elif float(self.require("number", "2")) != 2:
            raise TextError("only linear and quadratic terms are supported, so a power must be 2")
        if tokens.next.kind in ("*", "^"):
            raise TextError(
                "a term has more than two factors; at most quadratic ones are supported"
            )
        result.quadratic[min(first, second), max(first, second)] += factor
