"""The schedule: the nights of each grid in each period, whether or not they have been trapped yet."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from spatialcr.arrays import Array
from spatialcr.errors import InputError, listing
from spatialcr.read.formats import values
from spatialcr.read.formats.table import Table, each_distinct
from spatialcr.read.meaning import tidying
from spatialcr.read.meaning.columns import Columns
from spatialcr.read.meaning.dates import Calendar, read_moments
from spatialcr.read.meaning.keys import read_keys

PLANNED, TRAPPED, CLOSED = "planned", "trapped", "closed"


@dataclass(frozen=True, kw_only=True)
class Schedule:
    """Each array has a value for each row. A blank grid stands for every one."""

    table: Table
    grid: Array
    period: Array
    night: Array
    status: Array


def _statuses(columns: Columns) -> Array:
    status = each_distinct(columns.or_blank("status"), lambda text: text.casefold() or PLANNED)
    is_unknown = ~np.isin(status, [PLANNED, TRAPPED, CLOSED])
    message = f"status {listing(pd.unique(status[is_unknown]), quoted=True)} is not known."
    columns.table.note("error", "bad-status", f"{message} Use {PLANNED}, {TRAPPED} or {CLOSED}.", is_unknown)
    return status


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
    schedule = Schedule(
        table=table,
        grid=read_keys(columns, grid_headers).grid,
        period=values.identifiers(period),
        night=read_moments(table, dates, calendar).night,
        status=_statuses(columns),
    )
    if table.faults:
        raise InputError(table.findings)
    return schedule
