"""Splits LP text into tokens, and tells section headings from variables of the same name."""

import re
from collections import deque
from collections.abc import Container, Iterable, Iterator
from dataclasses import dataclass

_HEADINGS = {
    "minimize": r"min(?:imi[sz]e|imum)?",
    "maximize": r"max(?:imi[sz]e|imum)?",
    "constraints": r"subject\s*to|such\s+that|s\.t\.?|st\.?",
    "more": r"lazy\s+constraints|user\s+cuts",
    "other": r"general\s+constraints|gencons|pwl(?:obj)?",
    "bounds": r"bounds?",
    "binary": r"bin(?:ary|aries)?",
    "general": r"gen(?:erals?)?|int(?:egers?)?",
    "semi": r"semi(?:s|-continuous)?",
    "sos": r"sos[12]?",
    "end": r"end",
}
_HEADING = re.compile(
    rf"(?:{'|'.join(f'(?P<{name}>{words})' for name, words in _HEADINGS.items())})(?=[\s:]|$)",
    re.IGNORECASE,
)
_USED_AS_VARIABLE = re.compile(r"[<>=*^]|free\s*$", re.IGNORECASE)
_LEADING_LABEL = re.compile(r"([^\s:+\-<>=][^\s:<>=]*+)\s*:")  # such as 1st-shift:
_LETTER = r"[^\s+\-*^<>=:\[\]]"
_INDEX = r"\[[^\s\[\]*^]*+\]"  # Gurobi's x[1,2]
_NAME = rf"(?![0-9.,;/]){_LETTER}(?:{_LETTER}|{_INDEX})*+"
_TOKEN = re.compile(
    r"(?P<arrow><?->)|(?P<sign>[+-])"
    r"|(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)"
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
        return self.kind in _HEADINGS or self.kind == "eof"


class Tokens:
    """The tokens of a file, read as they are needed.

    Attributes:
        next: the token that `take` will return. It stays ``eof`` at the end.
        last: the token that `take` last returned.
        ends_mid_line: whether the last line read stops on a token, with no line end after it.
    """

    def __init__(self, lines: Iterable[str], variables: Container[str]) -> None:
        self.ends_mid_line = False
        self._variables = variables
        self._heading_indent: int | None = None
        self._stream = self._scan(lines)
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

    def _scan(self, lines: Iterable[str]) -> Iterator[Token]:
        number, kind = 0, ""
        for number, line in enumerate(lines, 1):
            code = line.partition("\\")[0]
            self.ends_mid_line = not code[-1:].isspace() and code == line
            text = (code if code.isascii() else code.translate(_TYPESET)).lstrip()
            indent, start = len(code) - len(code.lstrip()), 0
            heading = _HEADING.match(text)
            if heading and self._is_heading(heading, indent, kind):
                self._heading_indent = indent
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

    def _is_heading(self, word: re.Match[str], indent: int, previous_kind: str) -> bool:
        if self._heading_indent is None:
            return True
        indented = indent > self._heading_indent
        rest = word.string[word.end() :].strip()
        if rest.startswith(":"):
            return rest == ":" and not indented
        if _USED_AS_VARIABLE.match(rest):
            return False
        in_expression = previous_kind in ("sign", "*", "[") or rest.startswith(("+", "-"))
        return not (indented and (in_expression or word[0] in self._variables))
