"""The digits of the numbers in a table. Each number has as many as its precision warrants, until it joins a column."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import median_high

from spatialcr.wording import decimals_for, to_its_precision

ANIMALS, DENSITY, _RATIO = "animals", "density", "ratio"
_NARROW_INTERVAL_OF_A_RATIO = 0.1
_MOST_DIGITS, _MOST_DIGITS_OF_ANIMALS = 5, 3
"""Of the largest number in a column. A small one beside it gets no more decimals than that allows."""
_NO_LIMIT = "no limit"


@dataclass(frozen=True)
class Numbers:
    """A cell, as a ``pattern`` with a pair of braces for each value.

    The cells of one column get the same decimals, and so do those of one ``kind`` in any column.
    """

    pattern: str
    values: tuple[float, ...]
    se: float | None = None
    kind: str | None = None

    def __str__(self) -> str:
        """As it would stand alone."""
        return self.pattern.format(*(to_its_precision(value, self.se) for value in self.values))

    @property
    def has_se(self) -> bool:
        """Whether its precision is known."""
        return self.se is not None and 0 < self.se < math.inf

    @property
    def decimals(self) -> int:
        """Those that it would have alone. They are -2 for a number that is rounded to hundreds."""
        return decimals_for(max(self.values, key=abs), self.se)

    def with_decimals(self, decimals: int) -> str:
        """Where the column has none, it is still rounded to tens or hundreds if that is all that is known."""
        if decimals <= 0:
            return self.pattern.format(*(_whole(value, self.se) for value in self.values))
        return self.pattern.format(*(_fixed(value, decimals) for value in self.values))


Cell = str | Numbers


def _fixed(value: float, decimals: int) -> str:
    """A small number must not look like 0."""
    if value > 0 and round(value, decimals) == 0:
        return f"<{10.0**-decimals:.{decimals}f}"
    return f"{round(value, decimals) + 0.0:.{decimals}f}"  # The sum turns -0 into 0.


def _whole(value: float, se: float | None) -> str:
    return to_its_precision(value, se) if decimals_for(value, se) < 0 else _fixed(value, 0)


def number(value: float | None, se: float | None = None, kind: str | None = None) -> Cell:
    """One number, or an empty cell."""
    return "" if value is None else Numbers("{}", (value,), se, kind)


def limits(lower: float | None, upper: float | None, se: float | None = None, kind: str | None = None) -> Cell:
    """An interval, or an empty cell."""
    if lower is None:
        return ""
    if upper is None or math.isinf(upper):
        return Numbers(f"{{}} to {_NO_LIMIT}", (lower,), se, kind)
    return Numbers("{} to {}", (lower, upper), se, kind)


def with_limits(value: float | None, interval: Cell) -> Cell:
    """A number, and its interval in brackets."""
    if value is None or isinstance(interval, str):
        return number(value)
    return Numbers(f"{{}} ({interval.pattern})", (value, *interval.values), interval.se, interval.kind)


def ratio_with_limits(ratio: float, lower: float | None, upper: float | None) -> list[Cell]:
    """Two cells, with two decimals, or three where the interval is too narrow for two to show it."""
    is_narrow = lower is not None and upper is not None and 0 < upper - lower < _NARROW_INTERVAL_OF_A_RATIO
    precision = 0.01 if is_narrow else 0.1
    return [number(ratio, precision, _RATIO), limits(lower, upper, precision, _RATIO) or "none"]


def _common_decimals(cells: list[Numbers]) -> int:
    """Those of the middle cell, or enough that the most precise one still shows one digit of its standard error."""
    deciding = [cell for cell in cells if cell.has_se] or [cell for cell in cells if any(cell.values)] or cells
    each = [cell.decimals for cell in deciding]
    wanted = max(median_high(each), max(each) - 1)
    largest = max(abs(cell.values[0]) for cell in cells)
    if not largest:
        return wanted
    most_digits = _MOST_DIGITS_OF_ANIMALS if cells[0].kind == ANIMALS else _MOST_DIGITS
    return min(wanted, max(min(each), most_digits - 1 - math.floor(math.log10(largest))))


def aligned(rows: Sequence[Sequence[Cell]]) -> list[list[str]]:
    """A table's cells as text, with digits that agree within each column."""
    together: dict[str | int, list[Numbers]] = {}
    for row in rows:
        for column, cell in enumerate(row):
            if isinstance(cell, Numbers):
                together.setdefault(cell.kind or column, []).append(cell)
    decimals = {key: _common_decimals(cells) for key, cells in together.items()}

    def text(column: int, cell: Cell) -> str:
        return cell if isinstance(cell, str) else cell.with_decimals(decimals[cell.kind or column])

    return [[text(column, cell) for column, cell in enumerate(row)] for row in rows]
