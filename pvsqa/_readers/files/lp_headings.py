"""Tells the section headings of LP text from variables of the same name."""

import re
from collections import deque
from collections.abc import Container, Iterable, Iterator

HEADINGS = {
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
    rf"(?:{'|'.join(f'(?P<{name}>{words})' for name, words in HEADINGS.items())})(?=[\s:]|$)",
    re.IGNORECASE,
)
_USED_AS_VARIABLE = re.compile(r"[<>=*^]|free\s*$", re.IGNORECASE)
_BOUND = re.compile(r"[<>=]|\S\s+free\s*$", re.IGNORECASE)


class Headings:
    """Follows the sections of a file, whose lines must be drawn from `lines`."""

    def __init__(self, lines: Iterable[str], variables: Container[str]) -> None:
        self._unread = iter(lines)
        self._ahead: deque[str] = deque()
        self._variables = variables
        self._section = ""
        self._indent = 0
        self._typed: set[str] = set()
        self._lists_indented = False

    def lines(self) -> Iterator[str]:
        """The file's lines, those that were looked at early included."""
        yield from self._unread
        while self._ahead:
            yield self._ahead.popleft()

    def at_start_of(self, text: str, indent: int, previous_kind: str) -> re.Match[str] | None:
        """The heading that begins this line, if any. Its ``lastgroup`` is a key of `HEADINGS`."""
        word = _HEADING.match(text)
        if word and self._is_heading(word, indent, previous_kind):
            self._section, self._indent = str(word.lastgroup), indent
            text = text[word.end() :]
        else:
            word = None
        if self._section in ("binary", "general") and text.strip():
            self._typed.update(text.split())
            self._lists_indented |= indent > self._indent
        return word

    def _is_heading(self, word: re.Match[str], indent: int, previous_kind: str) -> bool:
        if not self._section:
            return True
        rest = word.string[word.end() :].strip()
        if rest.startswith(":"):
            return rest == ":" and indent <= self._indent
        if _USED_AS_VARIABLE.match(rest):
            return False
        if indent > self._indent:
            in_expression = previous_kind in ("sign", "*", "[") or rest.startswith(("+", "-"))
            return not (in_expression or word[0] in self._variables)
        return not self._awaits_its_type(word, rest)

    def _awaits_its_type(self, word: re.Match[str], rest: str) -> bool:
        """PuLP and CBC do not indent their lists, so ``bin`` under ``Generals`` may be a variable.

        It is one if the model has such a variable, and nothing else gives that a type.
        """
        name = word[0]
        if self._section not in ("binary", "general") or self._lists_indented:
            return False
        if name not in self._variables or name in self._typed:
            return False
        self._ahead.extend(self._unread)
        later = [rest, *(line.partition("\\")[0] for line in self._ahead)]
        if word.lastgroup == "end":
            return any(text.strip() for text in later)
        return not any(name in text.split() and not _BOUND.search(text) for text in later)
