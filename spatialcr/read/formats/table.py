"""A table or layer as text cells, and the log of problems found in it."""

from __future__ import annotations

import datetime as dt
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from typing import Any

import numpy as np
import pandas as pd
from pyproj import CRS

from spatialcr.arrays import Array
from spatialcr.errors import Finding, InputError, Level

ROWS_IN_A_FILE = 10**9
"""In a table joined from several files, a row's number is its file's position times this, plus its own."""


class Origin(Enum):
    """What kind of file a table is from, where that changes what its cells mean."""

    HEADED = auto()
    SECR_TEXT = auto()
    OUR_SECR_TEXT = auto()


@dataclass
class Table:
    """Trimmed text by column. ``rows`` gives the number by which the user knows each row.

    ``positional`` has the headers whose meaning the format fixes, by meaning. ``faults`` has the first error in each
    row that has one. ``units`` has what a row under the header said of each column, and ``title`` the
    text of the rows above it.
    """

    source: str
    columns: dict[str, Array]
    rows: Array
    geometry: Array | None = None
    crs: CRS | None = None
    decimal_mark: str | None = None
    findings: list[Finding] = field(default_factory=list)
    faults: dict[int, Finding] = field(default_factory=dict)
    files: tuple[str, ...] = ()
    positional: dict[str, str] = field(default_factory=dict)
    origin: Origin = Origin.HEADED
    units: dict[str, str] = field(default_factory=dict)
    title: str = ""

    def __len__(self) -> int:
        return len(self.rows)

    def _findings_for(self, level: Level, code: str, message: str, where: Array | None) -> list[tuple[Finding, Array]]:
        """One finding for each file that has any of the rows, with those rows."""
        if where is None:
            return [(Finding(level, code, message, self.source), self.rows[:0])]
        rows = self.rows[where]
        if not len(rows):
            return []
        rows = np.unique(rows)
        file, own = np.divmod(rows, ROWS_IN_A_FILE)
        found = []
        for number in np.unique(file):
            source = self.files[number] if self.files else self.source
            found.append(
                (Finding(level, code, message, source, tuple(own[file == number].tolist())), rows[file == number])
            )
        return found

    def note(self, level: Level, code: str, message: str, where: Array | None = None) -> None:
        """Record a finding about the whole table, or about the rows that ``where`` selects."""
        for finding, rows in self._findings_for(level, code, message, where):
            self.findings.append(finding)
            for row in rows.tolist() if level == "error" else ():
                self.faults.setdefault(row, finding)

    def findings_for(self, level: Level, code: str, message: str, where: Array) -> list[Finding]:
        """The findings about some rows, which are not recorded."""
        return [finding for finding, _ in self._findings_for(level, code, message, where)]

    def refusal(self, code: str, message: str, where: Array | None = None) -> InputError:
        """An error that stops the work, about some rows or, if none is selected, the whole table."""
        found = self._findings_for("error", code, message, where) or self._findings_for("error", code, message, None)
        return InputError([finding for finding, _ in found])

    def apart(self, keep: Array, findings: list[Finding]) -> Table:
        """Some rows without their cells, whose findings go to another list."""
        return Table(self.source, {}, self.rows[keep], findings=findings, files=self.files)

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


def combined(*parts: Any) -> Any:
    """One label from several, each a text or a column of them, to group rows by."""
    label = parts[0]
    for part in parts[1:]:
        label = label + "\x1f" + part
    return label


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
