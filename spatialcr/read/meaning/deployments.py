"""Effort from the dates on which each camera or trap was put out, failed, and was taken in."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from spatialcr import limits
from spatialcr.arrays import Array
from spatialcr.read.formats import values
from spatialcr.read.formats.headers import plain
from spatialcr.read.formats.records import too_many
from spatialcr.read.formats.table import Table, combined, each_distinct
from spatialcr.read.meaning.columns import Columns
from spatialcr.read.meaning.dates import SECONDS_IN_A_DAY, Calendar, day_of, looks_like_dates, order_shown, read_moments
from spatialcr.read.meaning.effort import EffortTable, note_lost
from spatialcr.read.meaning.keys import Keys
from spatialcr.read.meaning.times import When

LEAST_SHARE_OF_DAYS = 0.5
"""Numbered occasions that end before this share of a deployment are probably longer than days."""
_PROBLEM = re.compile(r"(problem|failure|malfunction|inactive|gap)(\d*)(from|start|to|end)")


@dataclass(frozen=True)
class Spans:
    """Stretches of time in days, each for one row of the table."""

    row: Array
    start: Array
    end: Array

    def by_day(self, source: str) -> pd.DataFrame:
        """The share of each day that each covers."""
        first = np.floor(self.start).astype(int)
        days = np.ceil(self.end).astype(int) - first
        if days.sum() > limits.EFFORT_ROWS:
            raise too_many(source, "trap days", limits.EFFORT_ROWS)
        span = np.repeat(np.arange(len(days)), days)
        day = first[span] + np.arange(len(span)) - (np.cumsum(days) - days)[span]
        share = np.minimum(self.end[span], day + 1) - np.maximum(self.start[span], day)
        return pd.DataFrame({"row": self.row[span], "day": day, "share": share})


def _says_lost(text: str) -> bool:
    return text.casefold() in ("lost", "stolen", "missing", "destroyed", "not found", "not retrieved")


def _spans(table: Table, starts: Array, ends: Array, calendar: Calendar, required: bool) -> Spans:
    """A date with no time is a whole day, at either end."""
    is_blank = np.array([values.is_missing(own) | each_distinct(own, _says_lost, bool) for own in (starts, ends)])
    is_lost = (is_blank[0] | is_blank[1]) & required
    note_lost(table, is_lost, "date of its start or end")
    row = np.flatnonzero(~is_lost & ~is_blank.all(axis=0))
    own = table.take(row)
    first, last = (read_moments(own, texts[row], calendar) for texts in (starts, ends))
    start = np.where(np.isnan(first.second), first.night, first.second / SECONDS_IN_A_DAY)
    end = np.where(np.isnan(last.second), last.night + 1, last.second / SECONDS_IN_A_DAY)
    is_read = (first.night > 0) & (last.night > 0)
    own.note("error", "bad-date", "the end is before the start. Exchange or correct them.", is_read & (end < start))
    usable = is_read & (end > start)
    return Spans(row[usable], start[usable], end[usable])


@dataclass(frozen=True)
class Deployments:
    """The cells of the start and the end, and of the start and end of each problem."""

    running: tuple[Array, Array]
    problems: list[tuple[Array, Array]]

    @property
    def dates(self) -> Array:
        """Every date cell."""
        return np.concatenate([cells for pair in (self.running, *self.problems) for cells in pair])

    def effort(self, table: Table, trap: Array, keys: Keys, calendar: Calendar) -> EffortTable:
        """A row for each day on which a trap ran. Cameras that overlap at one station count once."""
        calendar = replace(calendar, whole_days=True, usual_order=order_shown(self.dates) or calendar.usual_order)
        days = _spans(table, *self.running, calendar, required=True).by_day(table.source).set_index(["row", "day"])
        for pair in self.problems:
            lost = _spans(table, *pair, calendar, required=False).by_day(table.source).set_index(["row", "day"])
            days["share"] -= lost["share"].reindex(days.index, fill_value=0)
        days = days[days["share"] > 0].reset_index()
        station = pd.factorize(combined(keys.session, keys.grid, trap))[0]
        merged = days.groupby([station[days["row"]], "day"]).agg(row=("row", "first"), share=("share", "sum"))
        row = merged["row"].to_numpy(int)
        return EffortTable(
            table=replace(table.apart(row, table.findings), faults=table.faults),
            keys=keys.take(row),
            trap=trap[row],
            when=When(night=merged.index.get_level_values("day").to_numpy(int)),
            effort=np.minimum(merged["share"].to_numpy(float), 1.0),
            is_complete=True,
            is_deployed=True,
        )


def _date_header(columns: Columns, name: str) -> str | None:
    if chosen := columns.chosen(name):
        return chosen[0]
    dated = [header for header in columns.candidates(name) if looks_like_dates(columns.table.columns[header])]
    if len(dated) > 1:
        columns.headers(name)  # Asks which.
    return dated[0] if dated else None


def _suit_numbered_occasions(starts: Array, ends: Array, last_occasion: int) -> bool:
    """Whether the dates tell traps apart, and the occasions could be their days or all of them together."""
    order = order_shown(np.append(starts, ends)) or "dmy"
    days = each_distinct(ends, partial(day_of, order=order), float) - each_distinct(
        starts, partial(day_of, order=order), float
    )
    if np.isnan(days).all() or len({*zip(starts, ends)}) == 1:
        return False
    return last_occasion == 1 or last_occasion >= LEAST_SHARE_OF_DAYS * np.nanmax(days)


def deployments_in(columns: Columns, last_occasion: int | None = None) -> Deployments | None:
    """The table's dates of set-up and retrieval, if it has both.

    Beside captures that have only occasions, up to ``last_occasion``, dates that the user did not choose must suit.
    """
    start, end = _date_header(columns, "start"), _date_header(columns, "end")
    if start is None or end is None:
        return None
    must_suit = None if columns.chosen("start") or columns.chosen("end") else last_occasion
    if must_suit and not _suit_numbered_occasions(columns.table.columns[start], columns.table.columns[end], must_suit):
        return None
    columns.use([start], "start")
    columns.use([end], "end")
    cells, ends = columns.table.columns, dict[str, dict[bool, str]]()
    for header in cells:
        if found := _PROBLEM.fullmatch(plain(header)):
            ends.setdefault(found[1] + found[2], {})[found[3] in ("to", "end")] = header
    pairs = [(pair[False], pair[True]) for pair in ends.values() if len(pair) == 2]
    columns.use([header for pair in pairs for header in pair], "time out of order")
    problems = []
    for first, last in pairs:
        is_open = values.is_missing(cells[last]) & ~values.is_missing(cells[first]) & ~values.is_missing(cells[end])
        columns.table.note("info", "open-problem", f'"{last}" is blank, so the problem lasts until "{end}".', is_open)
        problems.append((cells[first], np.where(is_open, cells[end], cells[last])))
    return Deployments((cells[start], cells[end]), problems)
