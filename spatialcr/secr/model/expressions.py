"""The variables of a formula, such as habitat, I(x^2) or ns(height, 3), as trees. Nothing here runs as code."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field

ELEMENTWISE = ("I", "log", "sqrt", "scale")
"""The functions that turn a number into a number, and so may be nested."""

SETTINGS: dict[str, tuple[str, ...]] = {
    **dict.fromkeys(ELEMENTWISE, ()),
    "factor": (),
    "poly": ("degree", "raw"),
    "ns": ("df",),
    "bs": ("df", "degree"),
    "s": ("k", "fx"),
}
"""Every function, and the settings that may follow its argument."""


@dataclass(frozen=True)
class Name:
    """A covariate. ``place`` counts the characters of its formula from 1."""

    text: str
    place: int = field(default=0, compare=False)

    def __str__(self) -> str:
        return self.text


@dataclass(frozen=True)
class Number:
    """A constant."""

    value: float

    def __str__(self) -> str:
        return f"{self.value:.15g}"


@dataclass(frozen=True)
class Arithmetic:
    """One of + - * / ^ between two operands; or a minus sign or brackets, "(", on one."""

    operator: str
    arguments: tuple[Expression, ...]

    def __str__(self) -> str:
        if len(self.arguments) == 1:
            return f"({self.arguments[0]})" if self.operator == "(" else f"-{self.arguments[0]}"
        between = self.operator if self.operator in "/^" else f" {self.operator} "
        return between.join(map(str, self.arguments))


@dataclass(frozen=True)
class Call:
    """A function. ``written`` has its settings as the user gave them, since R names coefficients so."""

    function: str
    arguments: tuple[Expression, ...]
    settings: tuple[tuple[str, int], ...] = ()
    written: tuple[str, ...] = field(default=(), compare=False)

    def __str__(self) -> str:
        return f"{self.function}({', '.join([*map(str, self.arguments), *self.written])})"

    def setting(self, name: str, default: int) -> int:
        """One of the settings."""
        return dict(self.settings).get(name, default)

    @property
    def degree(self) -> int:
        """Of a polynomial, or of a B-spline's pieces."""
        return self.setting("degree", 1 if self.function == "poly" else 3)

    @property
    def width(self) -> int:
        """How many columns it makes of a number. The defaults are R's."""
        if self.function == "poly":
            return self.degree
        if self.function == "s":
            return self.setting("k", 10 if len(self.arguments) == 1 else 30) - 1
        return self.setting("df", self.degree if self.function == "bs" else 1)


Expression = Name | Number | Arithmetic | Call


def walk(expression: Expression) -> Iterator[Expression]:
    """An expression, and all those within it."""
    yield expression
    if isinstance(expression, Arithmetic | Call):
        for argument in expression.arguments:
            yield from walk(argument)


def names_in(expression: Expression) -> list[Name]:
    """The covariates that it uses, each once."""
    return list(dict.fromkeys(part for part in walk(expression) if isinstance(part, Name)))
