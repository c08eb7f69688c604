"""Effort, from a row for each trap night, a column for each night, or secr's usage."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from spatialcr import limits
from spatialcr.arrays import Array
from spatialcr.errors import InputError
from spatialcr.read.formats import values
from spatialcr.read.formats.headers import is_clearly_nightly
from spatialcr.read.formats.records import too_many
from spatialcr.read.formats.table import Origin, Table, combined, each_distinct
from spatialcr.read.meaning import tidying
from spatialcr.read.meaning.columns import Columns
from spatialcr.read.meaning.dates import Calendar, read_moments
from spatialcr.read.meaning.keys import Keys, read_keys
from spatialcr.read.meaning.times import When, read_when
from spatialcr.wording import named

MOST_EFFORT = 10_000
_SET = dict.fromkeys(["true", "yes", "y", "x", "on", "set", "open"], "1")
_NOT_SET = dict.fromkeys(["false", "no", "n", "off", "closed"], "0")


@dataclass(frozen=True, kw_only=True)
class EffortTable:
    """A row for each trap night. It ``is_complete`` if what it leaves out was surely not set."""

    table: Table
    keys: Keys
    trap: Array
    when: When
    effort: Array
    is_complete: bool = False


def _checked(table: Table, cells: Array) -> Array:
    effort = values.numbers(
        table, each_distinct(cells, lambda text: {**_SET, **_NOT_SET}.get(text.casefold(), text)), "effort"
    )
    message = f"effort must be from 0 to {MOST_EFFORT:,}. Use 1 for a trap that was set and 0 for one that was not."
    table.note("error", "bad-effort", message, (effort < 0) | (effort > MOST_EFFORT))
    return effort


def read_effort_rows(columns: Columns, calendar: Calendar, grid_headers: tuple[str, ...]) -> EffortTable:
    """Read a table with a row for each trap and occasion."""
    table, trap, cells = columns.table, columns.get("trap"), columns.get("effort")
    when = read_when(columns, calendar)
    for name, found in (("trap", trap), ("effort", cells)):
        if found is None:
            columns.missing(name)
    if len(table) == 0:
        table.note("error", "empty-file", "there are no rows in it. Add one for each trap and occasion.")
    if trap is None or cells is None or len(table) == 0 or (when.occasion is None and when.night is None):
        raise InputError(table.findings)
    keys = read_keys(columns, grid_headers)
    if any(keys.session):
        table.note("error", "blank-session", "the session is blank. Fill it in.", keys.session == "")
    return EffortTable(table=table, keys=keys, trap=values.identifiers(trap), when=when, effort=_checked(table, cells))


@dataclass(frozen=True)
class Matrix:
    """Effort with a row for each of a table's traps. A blank cell or NA is a trap that was not set."""

    cells: Array  # traps × occasions
    times: list[str]  # occasions: their numbers or dates

    @property
    def dates(self) -> Array:
        """The times, if they are dates."""
        return np.array(self.times if tidying.time_name(self.times) == "date" else [], dtype=object)

    def effort(self, table: Table, trap: Array, keys: Keys, calendar: Calendar) -> EffortTable:
        """A row for each cell that has a value."""
        is_given = ~values.is_missing(self.cells.ravel()).reshape(self.cells.shape)
        if is_given.sum() > limits.EFFORT_ROWS:
            raise too_many(table.source, "values of effort", limits.EFFORT_ROWS)
        row, column = np.nonzero(is_given)
        long = table.apart(row, table.findings)
        long.decimal_mark = table.decimal_mark
        times = np.array(self.times, dtype=object)[column]
        if len(self.dates):
            when = When(night=read_moments(long, times, calendar).night)
        else:
            when = When(occasion=values.whole_numbers(long, times, "occasion", limits.OCCASIONS))
        effort = _checked(long, self.cells[row, column])
        return EffortTable(table=long, keys=keys.take(row), trap=trap[row], when=when, effort=effort, is_complete=True)


def matrix_in_columns(columns: Columns, is_effort_table: bool) -> Matrix | None:
    """Columns headed 1, 2, 3 or with dates. Beside a trap's position, x1 and x2 count only if they are 0 or 1."""
    nightly = tidying.nightly_columns(columns)
    if not nightly or not len(columns.table):
        return None
    cells = np.column_stack([columns.table.columns[header] for header in nightly])
    if not is_effort_table and not is_clearly_nightly(next(iter(nightly))):
        distinct = {values.identifier(cell).casefold() for cell in pd.unique(cells.ravel())}
        if len(nightly) < 3 or not distinct <= {"0", "1", *values.MISSING}:
            return None
    columns.use(nightly, "effort")
    return Matrix(cells, list(nightly.values()))


def _is_digit_for_each(table: Table, usages: Array, last_known: int | None) -> bool:
    """With a single occasion, 50 is fifty days. With more, 11011 is five nights."""
    if table.origin is Origin.OUR_SECR_TEXT or last_known is None or last_known > 1:
        return True
    digits = len(usages[0])
    if digits == 1 or not all(re.fullmatch(f"[01]{{{digits}}}", usage) for usage in usages):
        return False
    if digits > 3 or any(usage[0] == "0" for usage in usages):
        return True
    message = (
        f'every capture is on occasion 1, so a usage of "{usages[0]}" was read as that many days. If it has a digit '
        f"for each night, give {named('occasions', str(digits))}."
    )
    table.note("warning", "usage-in-days", message)
    return False


def _restore_zeros(table: Table, usages: list[list[str]], longest: int) -> list[list[str]]:
    is_short = np.array([len(usage) < longest for usage in usages])
    message = "the usage is shorter than others, as when a spreadsheet drops leading zeros, and those were put back."
    table.note("warning", "usage-padded", message, is_short)
    return [["0"] * (longest - len(usage)) + usage for usage in usages]


def _check_lengths(table: Table, usages: list[list[str]], keys: Keys) -> None:
    lengths = pd.Series([len(usage) for usage in usages])
    first = lengths.groupby(combined(keys.session, keys.file)).transform("first")
    message = "the usage is not as long as the first trap's. Give one value an occasion; covariates go after /."
    table.note("error", "bad-line", message, (lengths != first).to_numpy())


def matrix_in_usage(columns: Columns, last_known: int | None) -> Matrix | None:
    """A column of secr's usage. ``last_known`` is the last occasion that the captures or the user give, if any.

    Under a header, numbers that are neither strings of 0 and 1 nor those of a single occasion stay a covariate.
    """
    table, headers = columns.table, columns.headers("effort")
    if len(headers) != 1 or not len(table):
        return None
    texts = table.columns[headers[0]]
    is_headed = table.origin is Origin.HEADED
    texts = values.identifiers(texts) if is_headed else texts
    whole = texts[each_distinct(texts, str.isdecimal, bool)]
    by_digit = len(whole) > 0 and _is_digit_for_each(table, pd.unique(whole), last_known)
    usages = [list(text) if by_digit and text.isdecimal() else text.split() for text in texts]
    longest = max(map(len, usages))
    if longest > limits.OCCASIONS or longest * len(usages) > limits.EFFORT_ROWS:
        raise too_many(table.source, "occasions in the usage", limits.OCCASIONS)
    if is_headed:
        is_binary = all(re.fullmatch("[01 ]+", text) for text in pd.unique(texts))
        is_single = last_known == 1 and all(usages) and longest == 1
        is_listed = not by_digit and longest > 1
        if not is_single and not ((is_binary or is_listed) and longest >= max(last_known or 2, 2)):
            return None
        usages = _restore_zeros(table, usages, longest) if by_digit else usages
    _check_lengths(table, usages, read_keys(columns))
    columns.use(headers, "effort")
    cells = np.full((len(usages), longest), "", dtype=object)
    for row, usage in enumerate(usages):
        cells[row, : len(usage)] = usage
    return Matrix(cells, [str(number + 1) for number in range(longest)])


def matrix_names(columns: Columns) -> Array:
    """The traps of an effort matrix. Its first column needs no header."""
    names = columns.get("trap")
    first = next(iter(columns.table.columns))
    if names is None and first not in columns.uses:
        columns.use([first], "trap")
        names = columns.table.columns[first]
    if names is None:
        message = "the matrix has no trap names, so its rows cannot be matched to traps. Add them as its first column."
        raise columns.table.refusal("missing-column", message)
    return values.identifiers(names)
