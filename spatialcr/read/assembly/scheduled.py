"""A study with a schedule, which gives each capture its period and each trap its nights."""

from __future__ import annotations

import datetime as dt
from dataclasses import replace

import numpy as np
import pandas as pd

from spatialcr import limits
from spatialcr.arrays import Array
from spatialcr.errors import InputError, listing
from spatialcr.read.assembly.matching import match_names, matched_loosely
from spatialcr.read.assembly.plan import Tables
from spatialcr.read.formats.records import too_many
from spatialcr.read.formats.table import Table, blank_column, groups_of
from spatialcr.read.meaning.captures import CaptureTable
from spatialcr.read.meaning.effort import EffortTable
from spatialcr.read.meaning.keys import Keys
from spatialcr.read.meaning.schedule import CLOSED, TRAPPED, Schedule
from spatialcr.read.meaning.times import When
from spatialcr.read.meaning.traps import TrapTable
from spatialcr.wording import named


def _open_nights(schedule: Schedule, traps: TrapTable) -> pd.DataFrame:
    """A row for each grid and night that was not closed. ``row`` is the schedule's, and ``number`` counts from 1."""
    table, grids = schedule.table, pd.unique(traps.keys.grid)
    found = matched_loosely(schedule.grid, grids)
    if (is_unknown := (found < 0) & (schedule.grid != "")).any():
        unknown = listing(pd.unique(schedule.grid[is_unknown]), quoted=True)
        message = f"{traps.table.source} has no grid {unknown}. Correct the name, or delete these nights."
        raise table.refusal("unknown-grid", message, is_unknown)
    rows = pd.DataFrame({"period": schedule.period, "night": schedule.night, "status": schedule.status})
    rows["row"], rows["grid"] = rows.index, [[grids[one]] if one >= 0 else grids for one in found]
    nights = rows.explode("grid").sort_values("night", kind="stable")
    if len(repeated := nights.loc[nights.duplicated(["grid", "night"], keep=False), "row"]):
        raise table.refusal("repeated-occasion", "a grid has this date more than once. Keep one row.", repeated)
    nights = nights[nights["status"] != CLOSED].reset_index(drop=True)
    return nights.assign(number=nights.groupby(["grid", "period"]).cumcount() + 1)


def _grids_of(rows: CaptureTable | EffortTable, traps: TrapTable) -> Array:
    """Each row's grid: the one that it names, else its trap's if no other trap has that name, else ""."""
    grids = pd.unique(traps.keys.grid)
    if len(grids) == 1:
        return blank_column(len(rows.table), grids[0])
    is_unique = ~pd.Series(traps.traps.names).duplicated(keep=False).to_numpy()
    of_trap = np.append(traps.keys.grid[is_unique], "")[matched_loosely(rows.trap, traps.traps.names[is_unique])]
    return np.where(rows.keys.grid == "", of_trap, np.append(grids, "")[matched_loosely(rows.keys.grid, grids)])


def _nights_of(rows: CaptureTable | EffortTable, nights: pd.DataFrame, traps: TrapTable, schedule: Table) -> Array:
    """Each row's place among the nights."""
    table, grid = rows.table, _grids_of(rows, traps)
    if not len(table):
        return np.empty(0, int)
    if rows.when.night is None or any(rows.keys.session):
        message = f"with {named('schedule')}, each row needs a date and no session. Give dates, or leave that out."
        raise table.refusal("mixed-times", message)
    known = pd.MultiIndex.from_frame(nights[["grid", "night"]])
    place = known.get_indexer(pd.MultiIndex.from_arrays([grid, rows.when.night]))
    is_lost = (grid == "") & any(traps.keys.grid)
    table.note("error", "unknown-grid", f"its grid or trap is not in {traps.table.source}. Correct it.", is_lost)
    is_off = (place < 0) & ~is_lost & (rows.when.night > 0)
    message = f"{schedule.source} has no open night on this date for this grid. Correct the date, or add the night."
    table.note("error", "date-without-effort", message, is_off)
    period = np.append(nights["period"], "")[place]
    is_misfiled = (place >= 0) & (rows.keys.period != "") & (rows.keys.period != period)
    table.note("error", "other-period", f"{schedule.source} has this date in another period. Correct one.", is_misfiled)
    if (place < 0).any() or is_misfiled.any():
        raise InputError(table.findings)
    return place


def _are_counted(nights: pd.DataFrame, with_a_record: Array) -> Array:
    """A planned night counts once it, or a later one of that grid and period, has a record or is called trapped."""
    is_known = (nights["status"] == TRAPPED) | nights.index.isin(with_a_record)
    last_known = nights["night"].where(is_known, 0).groupby([nights["grid"], nights["period"]]).transform("max")
    return (nights["night"] <= last_known).to_numpy()


def _note_planned(waiting: pd.DataFrame, table: Table) -> None:
    is_past = waiting["night"] < dt.date.today().toordinal()
    visits = (
        f"{grid} in period {period}".strip() for grid, period in waiting[is_past].groupby(["grid", "period"]).groups
    )
    message = (
        f"planned nights of {listing(visits)} are past and have no record, so they do not count. If they were "
        f'trapped and caught nothing, set them to "{TRAPPED}": a mean without them is too high. If not, set them to '
        f'"{CLOSED}".'
    )
    table.note("warning", "nights-without-record", message, waiting.loc[is_past, "row"])
    table.note(
        "info", "nights-planned", "these nights are planned, and do not count yet.", waiting.loc[~is_past, "row"]
    )


def _exceptions(given: EffortTable, place: Array, nights: pd.DataFrame, traps: TrapTable) -> pd.Series:
    """The effort that a table gives, by the place of its night and the row of its trap."""
    table, trap = given.table, np.full(len(place), -1)
    for grid, rows in groups_of(nights["grid"].to_numpy()[place]).items():
        own = np.flatnonzero(traps.keys.grid == grid)
        found = match_names(table.take(rows), given.trap[rows], traps.traps.names[own], traps.table.source)
        trap[rows] = np.append(own, -1)[found]
    table.note("error", "blank-trap", "the row names no trap. Fill it in.", given.trap == "")
    efforts = pd.Series(given.effort).groupby([place, trap])
    message = "the same trap and date have different efforts. Keep one row."
    table.note("error", "repeated-effort", message, (efforts.transform("nunique") > 1).to_numpy())
    if table.faults:
        raise InputError(table.findings)
    return efforts.first()


def _keys(nights: pd.DataFrame) -> Keys:
    none = blank_column(len(nights))
    grid, period = (nights[name].to_numpy(dtype=object) for name in ("grid", "period"))
    return Keys(session=none, grid=grid, period=period, file=none)


def _effort(counted: pd.DataFrame, traps: TrapTable, exceptions: pd.Series | None, schedule: Table) -> EffortTable:
    """But for exceptions, each trap is set on its grid's nights, from its first occasion to its last."""
    stations = pd.DataFrame({"grid": traps.keys.grid, "first": traps.first_occasion, "last": traps.last_occasion})
    if counted["grid"].map(stations["grid"].value_counts()).sum() > limits.EFFORT_ROWS:
        raise too_many(schedule.source, "trap nights", limits.EFFORT_ROWS)
    rows = counted.reset_index(names="place").merge(stations.reset_index(names="trap"), on="grid")
    is_set = (rows["number"] >= rows["first"]) & ((rows["last"] == 0) | (rows["number"] <= rows["last"]))
    effort = is_set.to_numpy(float)
    if exceptions is not None:
        given = exceptions.reindex(pd.MultiIndex.from_frame(rows[["place", "trap"]])).to_numpy()
        effort = np.where(np.isnan(given), effort, given)
    return EffortTable(
        table=schedule.apart(rows["row"].to_numpy(), schedule.findings),
        keys=_keys(rows),
        trap=traps.traps.names[rows["trap"]],
        when=When(night=rows["night"].to_numpy()),
        effort=effort,
        is_complete=True,
    )


def with_schedule(tables: Tables, schedule: Schedule) -> Tables:
    """The tables with a session for each grid and period, and a row of effort for each trap night that counts."""
    traps, sheet, given = tables.traps, tables.sheet, tables.effort
    if any(traps.keys.session) or any(traps.keys.period):
        message = f"with {named('schedule')}, list each trap once, with no session or period. Or leave that out."
        raise traps.table.refusal("several-sessions", message)
    nights = _open_nights(schedule, traps)
    with_a_record = caught_on = _nights_of(sheet, nights, traps, schedule.table)
    exceptions = None
    if given is not None:
        listed_on = _nights_of(given, nights, traps, schedule.table)
        exceptions, with_a_record = _exceptions(given, listed_on, nights, traps), np.append(caught_on, listed_on)
    is_counted = _are_counted(nights, with_a_record)
    if not is_counted.any():
        raise schedule.table.refusal("no-night-trapped", "none of its nights has been trapped yet. Add the captures.")
    _note_planned(nights[~is_counted], schedule.table)
    return replace(
        tables,
        sheet=replace(sheet, keys=_keys(nights.iloc[caught_on]), when=replace(sheet.when, occasion=None)),
        effort=_effort(nights[is_counted], traps, exceptions, schedule.table),
        is_scheduled=True,
    )
