"""Effort, from a row for each trap night, a column for each night, or secr's usage."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from spatialcr import limits
from spatialcr.arrays import Array
from spatialcr.errors import InputError, listing
from spatialcr.read.formats import values
from spatialcr.read.formats.headers import is_clearly_nightly
from spatialcr.read.formats.records import too_many
from spatialcr.read.formats.table import Origin, Table, combined, each_distinct
from spatialcr.read.meaning import tidying
from spatialcr.read.meaning.columns import Columns
from spatialcr.read.meaning.dates import Calendar, read_moments
from spatialcr.read.meaning.keys import Keys, read_keys
from spatialcr.read.meaning.times import When, date_texts, read_when
from spatialcr.wording import named

MOST_EFFORT = 10_000
_NIGHTS_FOR_EACH_TRAP = 1.5
_MOSTLY = 0.8
_SET = dict.fromkeys(["true", "yes", "y", "x", "on", "set", "open"], "1")
_NOT_SET = dict.fromkeys(["false", "no", "n", "off", "closed"], "0")


@dataclass(frozen=True, kw_only=True)
class EffortTable:
    """A row for each trap night. It ``is_complete`` if what it leaves out was surely not set.

    If it ``is_deployed``, its days are those between each trap's first and last.
    """

    table: Table
    keys: Keys
    trap: Array
    when: When
    effort: Array
    is_complete: bool = False
    is_deployed: bool = False


def _checked(table: Table, cells: Array) -> Array:
    cells = each_distinct(cells, lambda text: {**_SET, **_NOT_SET}.get(text.casefold(), text))
    is_blank = values.is_missing(cells)
    effort = values.numbers(table, cells, "effort", required=bool(is_blank.all()))
    message = f"effort must be from 0 to {MOST_EFFORT:,}. Use 1 for a trap that was set and 0 for one that was not."
    table.note("error", "bad-effort", message, (effort < 0) | (effort > MOST_EFFORT))
    note_lost(table, is_blank & ~is_blank.all(), "effort")
    return np.where(is_blank, 0.0, effort)


def note_lost(table: Table, is_blank: Array, what: str) -> None:
    """A camera that was lost or failed has no known effort."""
    message = f"the {what} is not given, as for a lost camera, so the trap counts as not set. If it ran, fill that in."
    table.note("warning", "blank-effort", message, is_blank)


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
class TrapNights:
    """A table of traps that has a row for each night on which one was set."""

    columns: Columns

    @classmethod
    def among(cls, columns: Columns, names: Array | None, keys: Keys) -> TrapNights | None:
        """Traps that have a date each, such as that of their waypoint, are no such table."""
        headers = [
            header for name in ("occasion", "date") for header in columns.chosen(name) or columns.candidates(name)
        ]
        if names is None or not headers:
            return None
        traps = pd.Series(combined(keys.session, keys.grid, keys.period, names))
        nights = pd.Series(combined(traps, *(columns.table.columns[header] for header in headers)))
        if nights.nunique() < _NIGHTS_FOR_EACH_TRAP * traps.nunique():
            return None
        for name in ("occasion", "date", "effort"):
            columns.get(name)
        return cls(columns)

    @property
    def dates(self) -> Array:
        """Its dates, as text."""
        return date_texts(self.columns)

    def effort(self, table: Table, trap: Array, keys: Keys, calendar: Calendar) -> EffortTable:
        """Each row's, which is 1 unless a column gives it."""
        cells = self.columns.get("effort")
        table.note("info", "trap-nights-listed", "it has a row for each trap and night, so it is the effort too.")
        effort = np.ones(len(table)) if cells is None else _checked(table, cells)
        when = read_when(self.columns, calendar)
        return EffortTable(table=table, keys=keys, trap=trap, when=when, effort=effort, is_complete=True)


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


def _restore_zeros(table: Table, usages: list[list[str]], keys: Keys) -> list[list[str]]:
    """Each session, and each grid in each period, has a length of its own."""
    lengths = pd.Series([len(usage) for usage in usages])
    longest = lengths.groupby(_visits(keys)).transform("max")
    message = "the usage is shorter than others, as when a spreadsheet drops leading zeros, and those were put back."
    table.note("warning", "usage-padded", message, ((lengths > 0) & (lengths < longest)).to_numpy())
    return [["0"] * (own - len(usage)) + usage if usage else [] for usage, own in zip(usages, longest)]


def _visits(keys: Keys) -> Array:
    return combined(keys.session, keys.grid, keys.period, keys.file)


def _are_grouped_digits(texts: Array, last_known: int | None) -> bool:
    """Whether blanks only make long strings easier to read, as in 110 001. The captures have more occasions then."""
    distinct = [text.split() for text in pd.unique(texts) if text]
    are_binary = all(re.fullmatch("[01]+", word) for words in distinct for word in words)
    groups, digits = (max(map(count, distinct), default=0) for count in (len, lambda words: len("".join(words))))
    has_leading_zero = any(len(word) > 1 and word[0] == "0" for words in distinct for word in words)
    return are_binary and 1 < groups < digits and (has_leading_zero or groups < (last_known or 0) <= digits)


def _check_lengths(table: Table, usages: list[list[str]], keys: Keys) -> None:
    lengths = pd.Series([len(usage) or np.nan for usage in usages])
    usual = lengths.groupby(_visits(keys)).transform(lambda own: next(iter(own.value_counts().index), 0))
    message = "the usage is not as long as the other traps'. Give one value an occasion; covariates go after /."
    table.note("error", "bad-line", message, (lengths.notna() & (lengths != usual)).to_numpy())


def _is_usage(texts: Array, usages: list[list[str]], by_digit: bool, last_known: int | None) -> bool:
    """Under a header, numbers that are neither strings of 0 and 1 nor those of a single occasion stay a covariate.

    A few spoiled cells do not change what the column is.
    """
    filled, lengths = texts[texts != ""], [len(usage) for usage in usages if usage]
    if last_known == 1 and not by_digit and len(filled) and np.median(lengths) == 1:
        return values.as_numbers(filled, None) is not None
    is_binary = each_distinct(filled, lambda text: bool(re.fullmatch("[01 ]+", text)), bool)
    is_listed = not by_digit and len(filled) and np.median(lengths) > 1
    return bool((is_binary.sum() > _MOSTLY * len(filled) or is_listed) and max(lengths) >= max(last_known or 2, 2))


def matrix_in_usage(columns: Columns, last_known: int | None) -> Matrix | None:
    """A column of secr's usage. ``last_known`` is the last occasion that the captures or the user give, if any."""
    table, headers = columns.table, columns.headers("effort")
    if len(headers) != 1 or not len(table):
        return None
    texts, is_headed = table.columns[headers[0]], table.origin is Origin.HEADED
    texts = np.where(values.is_missing(texts), "", values.identifiers(texts)) if is_headed else texts
    if _are_grouped_digits(texts, last_known):
        table.note("info", "usage-grouped", "the usage is in groups of digits, and each digit is one occasion.")
        texts = each_distinct(texts, lambda text: "".join(text.split()))
    whole = texts[each_distinct(texts, str.isdecimal, bool)]
    by_digit = len(whole) > 0 and _is_digit_for_each(table, pd.unique(whole), last_known)
    usages = [list(text) if by_digit and text.isdecimal() else text.split() for text in texts]
    longest = max(map(len, usages))
    if longest > limits.OCCASIONS or longest * len(usages) > limits.EFFORT_ROWS:
        raise too_many(table.source, "occasions in the usage", limits.OCCASIONS)
    if is_headed and not _is_usage(texts, usages, by_digit, last_known):
        return None
    keys = read_keys(columns)
    if is_headed and by_digit:
        is_spoiled = each_distinct(texts, lambda text: not re.fullmatch("[01]*", text), bool)
        shown = listing(pd.unique(texts[is_spoiled]), quoted=True)
        if is_spoiled.any():
            raise table.refusal("bad-effort", f'"{headers[0]}" has {shown}. Give 0 or 1 for each occasion.', is_spoiled)
        usages = _restore_zeros(table, usages, keys)
    _check_lengths(table, usages, keys)
    note_lost(table, texts == "", "effort")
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
