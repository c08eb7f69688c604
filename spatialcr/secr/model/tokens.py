"""A formula's text as tokens, and errors that point at a place in it."""

from __future__ import annotations

import re
from dataclasses import dataclass

from spatialcr import limits

_TOKEN = re.compile(r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)|(?P<name>[^\W\d][\w.]{0,63})|\S")
DEEPEST = 20


@dataclass(frozen=True)
class Token:
    """A number, a name, a sign or the end. ``place`` counts characters from 1."""

    kind: str
    text: str
    place: int


class Tokens:
    """A text, and how far it has been read."""

    def __init__(self, text: str) -> None:
        self.text, self.position, self._depth = text, 0, 0
        self.all = [Token(one.lastgroup or "sign", one[0], one.start() + 1) for one in _TOKEN.finditer(text)]
        self.all += [Token("end", "", len(text) + 1)] * 2

    @property
    def next(self) -> Token:
        """The first that is not taken yet."""
        return self.all[self.position]

    @property
    def after_next(self) -> Token:
        """The one after that."""
        return self.all[self.position + 1]

    def fault(self, problem: str, token: Token | None = None) -> ValueError:
        """An error that shows where a token is, by default the next."""
        place = (token or self.next).place
        before, after = self.text[: place - 1][-30:], self.text[place - 1 :][:20]
        return ValueError(f'at character {place}, "{before}>>>{after}": {problem.rstrip(".")}')

    def take(self) -> Token:
        """The next token."""
        self.position += 1
        return self.all[self.position - 1]

    def accept(self, *signs: str) -> str:
        """Take the next token if it is one of the signs."""
        return self.take().text if self.next.text in signs else ""

    def open(self) -> bool:
        """Take an opening bracket, if one is next."""
        if not self.accept("("):
            return False
        self._depth += 1
        if self._depth > DEEPEST:
            raise self.fault(f"brackets go at most {DEEPEST} deep")
        return True

    def close(self) -> None:
        """Take the closing bracket that must be next."""
        if not self.accept(")"):
            raise self.fault('a ")" is needed here')
        self._depth -= 1

    def whole_number(self) -> int:
        """Take the count that must be next."""
        if not (self.next.kind == "number" and self.next.text.isdecimal()):
            raise self.fault("a whole number is needed here")
        if not 0 < int(self.next.text) <= limits.SECR_COEFFICIENTS:
            raise self.fault(f"the number must be from 1 to {limits.SECR_COEFFICIENTS}")
        return int(self.take().text)
