"""Splits LP text into tokens."""

import re
from collections import deque
from collections.abc import Container, Iterable, Iterator
from dataclasses import dataclass

from pvsqa._readers.files.lp_headings import HEADINGS, Headings

_LEADING_LABEL = re.compile(r"([^\s:+\-](?:\S*(?=:\s)|[^\s:]*+))\s*:")  # 1st-shift: or a:b==1:
_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
_GLPK_HEADER = re.compile(r"\*\s*Problem:", re.IGNORECASE)
_GLPK_CONSTANT = re.compile(rf"\*\s*constant\s+term\s*=\s*([+-]?{_NUMBER})\s*\*", re.IGNORECASE)
_LETTER = r"[^\s+\-*^<>=:\[\]]"
_INDEX = r"\[[^\s\[\]*^]*+\]"  # Gurobi's x[1,2]
_NAME = rf"(?![0-9.,;/]){_LETTER}(?:{_LETTER}|{_INDEX})*+"
_TOKEN = re.compile(
    r"(?P<arrow><?->)|(?P<sign>[+-])"
    rf"|(?P<number>{_NUMBER})"
    rf"|(?P<name>{_NAME})(?P<label>\s*:)?"
    r"|(?P<comparison>[<>=]=|=[<>]|[<>=])|\S"
)
_TYPESET = str.maketrans({"−": "-", "–": "-", "≤": "<=", "≥": ">="})


@dataclass(slots=True)
class Token:
    """``kind`` is a group of the patterns above, ``eof``, or a lone character such as ``[``."""

    kind: str
    text: str
    line: int
    starts_line: bool

    @property
    def ends_section(self) -> bool:
        """Whether this is a heading or the end of the file."""
        return self.kind in HEADINGS or self.kind == "eof"


class Tokens:
    """The tokens of a file, read as they are needed.

    Attributes:
        next: the token that `take` will return. It stays ``eof`` at the end.
        last: the token that `take` last returned.
        ends_mid_line: whether the last line read stops on a token, with no line end after it.
        glpk_constant: the objective's constant, which GLPK writes in a comment, once it is passed.
    """

    def __init__(self, lines: Iterable[str], variables: Container[str]) -> None:
        self.ends_mid_line = False
        self.glpk_constant = 0.0
        headings = Headings(lines, variables)
        self._stream = self._scan(headings.lines(), headings)
        self._ahead: deque[Token] = deque()
        self.next = self.last = next(self._stream)

    def take(self) -> Token:
        """Move on by one token."""
        self.last = self.next
        self.next = self._ahead.popleft() if self._ahead else next(self._stream)
        return self.last

    def skip(self, kind: str) -> bool:
        """Take the next token if it is of this kind."""
        found = self.next.kind == kind
        if found:
            self.take()
        return found

    def peek(self, distance: int) -> Token:
        """The token ``distance`` places after `next`."""
        while len(self._ahead) < distance:
            self._ahead.append(next(self._stream))
        return self._ahead[distance - 1] if distance else self.next

    def _scan(self, lines: Iterable[str], headings: Headings) -> Iterator[Token]:
        number, kind, by_glpk = 0, "", False
        for number, line in enumerate(lines, 1):
            code, _, comment = line.partition("\\")
            self.ends_mid_line = not code[-1:].isspace() and code == line
            by_glpk |= bool(not kind and _GLPK_HEADER.match(comment))
            if by_glpk and (constant := _GLPK_CONSTANT.match(comment.translate(_TYPESET))):
                self.glpk_constant = float(constant[1])
            text = (code if code.isascii() else code.translate(_TYPESET)).lstrip()
            indent, start = len(code) - len(code.lstrip()), 0
            if heading := headings.at_start_of(text, indent, kind):
                kind = str(heading.lastgroup)
                yield Token(kind, heading[0], number, True)
                text = text[heading.end() :].lstrip().removeprefix(":").lstrip()
            if label := _LEADING_LABEL.match(text):
                kind, start = "label", label.end()
                yield Token(kind, label[1], number, True)
            for match in _TOKEN.finditer(text, start):
                kind = match.lastgroup or match[0]
                yield Token(kind, match["name"] or match[0], number, match.start() == 0)
        while True:
            yield Token("eof", "", number, True)
