"""The schedule: the nights of each grid in each period, whether or not they have been trapped yet."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from spatialcr.arrays import Array
from spatialcr.errors import InputError, listing
from spatialcr.read.formats import values
from spatialcr.read.formats.table import Table, combined, each_distinct
from spatialcr.read.meaning import tidying
from spatialcr.read.meaning.columns import Columns
from spatialcr.read.meaning.dates import Calendar, read_moments
from spatialcr.read.meaning.keys import read_keys

PLANNED, TRAPPED, CLOSED = "planned", "trapped", "closed"


@dataclass(frozen=True, kw_only=True)
class Schedule:
    """Each array has a value for each row. A blank grid stands for every one.

    The ``covariates`` are the other columns that have one value for each grid in each period.
    """

    table: Table
    grid: Array
    period: Array
    night: Array
    status: Array
    covariates: dict[str, Array]


def _statuses(columns: Columns) -> Array:
    status = each_distinct(columns.or_blank("status"), lambda text: text.casefold() or PLANNED)
    is_unknown = ~np.isin(status, [PLANNED, TRAPPED, CLOSED])
    message = f"status {listing(pd.unique(status[is_unknown]), quoted=True)} is not known."
    columns.table.note("error", "bad-status", f"{message} Use {PLANNED}, {TRAPPED} or {CLOSED}.", is_unknown)
    return status


def _covariates(columns: Columns, visit: Array) -> dict[str, Array]:
    """A value on one night of a visit stands for all its nights."""
    found, others = {}, [header for header in columns.table.columns if header not in columns.uses]
    for header, cells in columns.covariates().items():
        known = pd.Series(cells).mask(cells == "" if cells.dtype == object else np.isnan(cells)).groupby(visit)
        if header in others and known.nunique().max() == 1:
            filled = known.transform("first")
            found[header] = filled.fillna("").to_numpy(object) if cells.dtype == object else filled.to_numpy(float)
        elif header in others:
            columns.uses.pop(header, None)
    return found


def read_schedule(columns: Columns, calendar: Calendar, grid_headers: tuple[str, ...]) -> Schedule:
    """Read a table with a row for each grid and night."""
    tidying.join_date_parts(columns)
    table = columns.table
    if not len(table):
        raise table.refusal("empty-file", "there are no nights in it. Start a trip, with a row for each of its nights.")
    dates, period = columns.get("date"), columns.get("period")
    for name, cells in (("date", dates), ("period", period)):
        if cells is None:
            columns.missing(name)
    if dates is None or period is None:
        raise InputError(table.findings)
    table.note("error", "blank-session", "the period is blank. Fill it in.", period == "")
    grid = read_keys(columns, grid_headers).grid
    schedule = Schedule(
        table=table,
        grid=grid,
        period=values.identifiers(period),
        night=read_moments(table, dates, calendar).night,
        status=_statuses(columns),
        covariates=_covariates(columns, combined(grid, period)),
    )
    if table.faults:
        raise InputError(table.findings)
    return schedule
