"""Where a study says when its traps were set: in an effort table of any shape, or among the traps' own columns."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from spatialcr.arrays import Array
from spatialcr.errors import InputError
from spatialcr.read.formats import values
from spatialcr.read.formats.headers import meanings_in
from spatialcr.read.meaning import tidying
from spatialcr.read.meaning.columns import Columns
from spatialcr.read.meaning.dates import Calendar
from spatialcr.read.meaning.deployments import Deployments, deployments_in
from spatialcr.read.meaning.effort import (
    EffortTable,
    Matrix,
    TrapNights,
    matrix_in_columns,
    matrix_in_usage,
    matrix_names,
    read_effort_rows,
)
from spatialcr.read.meaning.keys import read_keys
from spatialcr.read.meaning.times import date_texts
from spatialcr.read.meaning.traps import trap_keys, trap_names
from spatialcr.study.study import UNUSED
from spatialcr.wording import named


@dataclass(frozen=True)
class EffortSource:
    """The table that holds the effort. With no ``by_trap``, it has a row for each trap night."""

    columns: Columns
    by_trap: Matrix | Deployments | TrapNights | None
    is_in_traps: bool

    @property
    def has_deployments(self) -> bool:
        """Whether each trap ran between dates of its own."""
        return isinstance(self.by_trap, Deployments)

    @property
    def repeats_traps(self) -> bool:
        """Whether it is the table of traps, with a row for each time that one was out."""
        return self.is_in_traps and not isinstance(self.by_trap, Matrix)

    def dates(self) -> Array:
        """Its dates, as text."""
        return date_texts(self.columns) if self.by_trap is None else self.by_trap.dates

    def read(self, calendar: Calendar, grid_headers: tuple[str, ...]) -> EffortTable:
        """The effort of each trap night."""
        columns = self.columns
        if self.by_trap is None:
            return read_effort_rows(columns, calendar, grid_headers)
        if self.is_in_traps:
            names, keys = trap_names(columns), trap_keys(columns)
        else:
            names = trap_names(columns) if self.has_deployments else matrix_names(columns)
            keys = read_keys(columns, grid_headers)
        if names is None:
            columns.missing("trap")
            raise InputError(columns.table.findings)
        return self.by_trap.effort(columns.table, names, keys, calendar)


def _last_occasion_caught(captures: Columns | None) -> int | None:
    """The highest occasion in the captures, if they number them."""
    if captures is None or not captures.has("occasion"):
        return None
    numbers = values.parse_numbers(captures.or_blank("occasion"), ".")
    return None if numbers is None or np.isnan(numbers).all() else int(min(np.nanmax(np.abs(numbers)), 1e9))


def _trap_nights(columns: Columns) -> TrapNights | None:
    if not (columns.has("occasion") or columns.has("date")):
        return None
    return TrapNights.among(columns, trap_names(columns), trap_keys(columns))


def _by_trap(
    columns: Columns, captures: Columns | None, occasions: int | None, is_effort_table: bool
) -> Matrix | Deployments | TrapNights | None:
    is_dated = captures is None or len(date_texts(captures)) > 0
    last_known = max(filter(None, [_last_occasion_caught(captures), occasions]), default=None)
    has_totals = last_known == 1 and bool(columns.chosen("effort"))
    return (
        matrix_in_columns(columns, is_effort_table)
        or (matrix_in_usage(columns, last_known) if has_totals else None)
        or deployments_in(columns, None if is_dated or is_effort_table else last_known)
        or (None if is_effort_table else _trap_nights(columns))
        or matrix_in_usage(columns, last_known)
    )


def _refuse_a_bare_matrix(columns: Columns) -> None:
    headers = [header.removesuffix(" (repeated)").split(" ")[0] for header in columns.table.columns]
    if len(headers) > 2 and {*headers[1:]} <= {"0", "1", "NA"} and not meanings_in(headers):
        message = (
            "the matrix has no header. Add a first row that numbers the occasions, and a first column of trap names."
        )
        raise columns.table.refusal("missing-column", message)


def effort_source(
    traps: Columns, effort: Columns | None, captures: Columns | None, occasions: int | None
) -> EffortSource | None:
    """The effort table if there is one, else the traps if they hold effort."""
    before = dict(traps.uses)
    in_traps = _by_trap(traps, captures, occasions, is_effort_table=False)
    if effort is None:
        return EffortSource(traps, in_traps, is_in_traps=True) if in_traps else None
    if isinstance(in_traps, TrapNights):
        message = (
            f"it has a row for each trap and night, which is the effort. Leave out {named('effort')}, or list each "
            "trap once."
        )
        raise traps.table.refusal("repeated-trap", message)
    if in_traps is not None:
        traps.uses.update(
            {header: UNUSED for header, use in traps.uses.items() if use == "effort" or header not in before}
        )
        traps.table.note("warning", "usage-ignored", "its own effort was not used, since there is an effort table.")
    _refuse_a_bare_matrix(effort)
    tidying.join_date_parts(effort)
    has_rows = effort.has("occasion") or effort.has("date")
    return EffortSource(
        effort, None if has_rows else _by_trap(effort, captures, occasions, is_effort_table=True), is_in_traps=False
    )
