"""Findings about the data, and the errors that spatialcr raises."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, Literal

from spatialcr.wording import Wording, keys_in

Level = Literal["error", "warning", "info"]
NUMERICAL_FAILURE = "The calculation broke down on these data"
_SHOWN = 8
_LONGEST_QUOTED = 120


def listing(items: Iterable[object], quoted: bool = False) -> str:
    """Join items for a sentence, cutting a long list short.

    >>> listing([14, 52]), listing("abc", quoted=True), listing(range(11))
    ('14 and 52', '"a", "b" and "c"', '0, 1, 2, 3, 4, 5, 6, 7 and 3 more')
    """
    every = list(items)
    words = [f'"{str(item)[:_LONGEST_QUOTED]}"' if quoted else str(item) for item in every[:_SHOWN]]
    if len(every) > _SHOWN:
        words.append(f"{len(every) - _SHOWN} more")
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


@dataclass(frozen=True)
class Finding:
    """Something that the user should know about the data or a result.

    Rows of a table are counted as a spreadsheet shows them, so the header is usually row 1.
    Rows of a GIS layer or data frame are its features, counted from 1. ``options`` are the keys
    of the options that the message names. A finding that is ``aside`` is not about the recommended estimate.
    One that is about a method or an estimator was ``made_by`` it.
    """

    level: Level
    code: str
    message: str
    source: str | None = None
    rows: tuple[int, ...] = ()
    session: str | None = None
    group: str | None = None
    options: tuple[str, ...] = ()
    aside: bool = False
    made_by: str | None = None

    def __str__(self) -> str:
        place = [self.source] if self.source else []
        if self.rows:
            noun = "rows" if len(self.rows) > 1 else "row"
            place.append(f"{noun} {listing(self.rows)}")
        if self.session is not None:
            place.append(f"session {self.session}")
        if self.group is not None:
            place.append(self.group)
        return f"{', '.join(place)}: {self.message}" if place else self.message

    def to_dict(self) -> dict[str, Any]:
        """The finding as it appears in JSON."""
        return {**vars(self), "rows": list(self.rows), "options": list(self.options)}

    def worded(self, wording: Wording) -> Finding:
        """The finding as one front shows it."""
        source = self.source and wording.of(self.source)
        options = self.options or keys_in(self.message)
        return replace(self, message=wording.of(self.message), source=source, options=options)


class SpatialcrError(Exception):
    """The base of every error that spatialcr raises on purpose."""


class InputError(SpatialcrError):
    """Input that cannot be used. ``findings`` lists every problem found."""

    def __init__(self, findings: Sequence[Finding]) -> None:
        super().__init__(list(findings))
        self.findings = list(findings)

    def __str__(self) -> str:
        return "\n".join(str(finding) for finding in self.findings if finding.level == "error")


@contextmanager
def refusals_worded(wording: Wording) -> Iterator[None]:
    """Word any InputError on its way out to a front."""
    try:
        yield
    except InputError as error:
        raise InputError([finding.worded(wording) for finding in error.findings]) from None


def refusal(code: str, message: str, source: str | None = None, rows: Iterable[int] = ()) -> InputError:
    """An InputError with one finding."""
    return InputError([Finding("error", code, message, source, tuple(int(row) for row in rows))])


class NoEstimate(SpatialcrError):
    """Valid data that a method cannot turn into a number. The message is the reason."""


@contextmanager
def breakdown_as_reason() -> Iterator[None]:
    """Turn a failure of arithmetic or geometry into a reason for having no estimate."""
    from numpy.linalg import LinAlgError
    from shapely.errors import ShapelyError

    try:
        yield
    except (ArithmeticError, LinAlgError, ShapelyError) as error:
        raise NoEstimate(f"{NUMERICAL_FAILURE} ({error}).") from error
