"""A table or layer as text cells, and the log of problems found in it."""

from __future__ import annotations

import datetime as dt
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from pyproj import CRS

from spatialcr.arrays import Array
from spatialcr.errors import Finding, Level


@dataclass
class Table:
    """Trimmed text by column. ``rows`` gives the number by which the user knows each row.

    The last three fields are what a secr text file says beyond its rows.
    """

    source: str
    columns: dict[str, Array]
    rows: Array
    geometry: Array | None = None
    crs: CRS | None = None
    decimal_mark: str | None = None
    findings: list[Finding] = field(default_factory=list)
    usage: Table | None = None
    empty_sessions: dict[str, int] = field(default_factory=dict)
    may_hold_positions: bool = False

    def __len__(self) -> int:
        return len(self.rows)

    def note(self, level: Level, code: str, message: str, where: Array | None = None) -> None:
        """Record a finding about the whole table, or about the rows that ``where`` selects."""
        rows = () if where is None else tuple(sorted(set(self.rows[where].tolist())))
        if where is None or rows:
            self.findings.append(Finding(level, code, message, self.source, rows))

    def take(self, keep: Array) -> Table:
        """Some rows. Findings about them are recorded on this table too."""
        columns = {name: values[keep] for name, values in self.columns.items()}
        geometry = None if self.geometry is None else self.geometry[keep]
        return replace(self, columns=columns, rows=self.rows[keep], geometry=geometry)


def each_distinct(values: Array, convert: Callable[[Any], Any], dtype: Any = object) -> Array:
    """Convert a column, calling ``convert`` once for each distinct value."""
    codes, distinct = pd.factorize(values)
    converted = np.empty(len(distinct), dtype=dtype)
    converted[:] = [convert(value) for value in distinct]
    return converted[codes]


def groups_of(labels: Array) -> dict[Any, Array]:
    """The positions of each label, in order of first appearance."""
    codes, distinct = pd.factorize(labels)
    order = np.argsort(codes, kind="stable")
    return dict(zip(distinct.tolist(), np.split(order, np.cumsum(np.bincount(codes))[:-1])))


def cell_text(value: Any) -> str:
    """A typed cell as the text that a user would have typed.

    >>> [cell_text(value) for value in (7.0, 7.5, None, float("nan"), " a ", 982000123456789.0)]
    ['7', '7.5', '', '', 'a', '982000123456789']
    """
    if isinstance(value, str):
        return value.replace("\0", " ").strip()  # No file that we write can hold a NUL.
    if value is None or value is pd.NA or value != value:
        return ""
    if isinstance(value, float | np.floating):
        return str(int(value)) if float(value).is_integer() and abs(float(value)) < 1e15 else repr(float(value))
    return value.isoformat() if isinstance(value, dt.date) else str(value)


def text_column(values: Iterable[Any]) -> Array:
    """A column of cells as text."""
    return np.array([cell_text(value) for value in values], dtype=object)


def blank_column(length: int, text: str = "") -> Array:
    """A column with the same text in every row."""
    return np.full(length, text, dtype=object)
