"""A study with a schedule, which gives each capture its period and each trap its nights."""

from __future__ import annotations

import datetime as dt
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import bdtr

from spatialcr import limits
from spatialcr.arrays import Array
from spatialcr.errors import InputError, listing
from spatialcr.read.assembly.matching import match_names, matched_loosely
from spatialcr.read.assembly.plan import Tables
from spatialcr.read.formats.records import too_many
from spatialcr.read.formats.table import Table, blank_column, groups_of
from spatialcr.read.meaning.captures import CaptureTable
from spatialcr.read.meaning.dates import iso
from spatialcr.read.meaning.effort import EffortTable
from spatialcr.read.meaning.keys import Keys
from spatialcr.read.meaning.schedule import CLOSED, TRAPPED, Schedule
from spatialcr.read.meaning.times import When
from spatialcr.read.meaning.traps import TrapTable
from spatialcr.wording import named

_MOST_STRAY_RECORDS, _UNLIKELY = 2, 0.002
"""So few records at one end of a visit are questioned if the nights beside them give that less than this chance."""


def open_nights(schedule: Schedule, traps: TrapTable) -> pd.DataFrame:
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
    stations = pd.DataFrame({"grid": traps.keys.grid, "name": traps.traps.names}).drop_duplicates()
    unique = stations.drop_duplicates("name", keep=False)
    of_trap = np.append(unique["grid"], "")[matched_loosely(rows.trap, unique["name"].to_numpy(object))]
    return np.where(rows.keys.grid == "", of_trap, np.append(grids, "")[matched_loosely(rows.keys.grid, grids)])


def nights_of(rows: CaptureTable | EffortTable, nights: pd.DataFrame, traps: TrapTable, schedule: Table) -> Array:
    """Each row's place among the nights. Raises InputError if one has none."""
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


def places_of(rows: CaptureTable | EffortTable, nights: pd.DataFrame, traps: TrapTable) -> Array:
    """Each row's place among the traps on its night, or -1. ``nights`` has each row's."""
    table, found, night = rows.table, np.full(len(nights), -1), nights["night"].to_numpy()
    for grid, own in groups_of(nights["grid"].to_numpy()).items():
        stations = np.flatnonzero(traps.keys.grid == grid)
        number, names = pd.factorize(traps.traps.names[stations])
        name = match_names(table.take(own), rows.trap[own], names, traps.table.source)
        is_dated = np.isin(number, number[(traps.set_from + traps.set_until)[stations] > 0])
        undated = np.full(len(names) + 1, -1)
        undated[number[~is_dated]] = stations[~is_dated]
        found[own] = undated[name]
        for station, its_name in zip(stations[is_dated], number[is_dated]):
            found[own[(name == its_name) & _is_out(traps, station, night[own])]] = station
        message = f"{traps.table.source} has this trap as not set on this date. Correct the row, or the trap's dates."
        table.note("error", "trap-not-set", message, own[(name >= 0) & (found[own] < 0)])
    return found


def _is_out(traps: TrapTable, rows: Array | int, night: Array) -> Array:
    """Whether each night is within its trap's dates."""
    return (traps.set_from[rows] <= night) & ((traps.set_until[rows] == 0) | (night <= traps.set_until[rows]))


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


def _thin_start(records: Array, is_trapped: Array) -> tuple[int, float]:
    """How many nights at the start of a visit have too few records, and how many the nights beside them have each."""
    thin = int(((np.cumsum(records) <= _MOST_STRAY_RECORDS) & (np.cumsum(is_trapped) == 0)).sum())
    strays, beside = records[:thin].sum(), records[thin : thin + 2]
    is_unlikely = thin and len(beside) and bdtr(strays, strays + beside.sum(), thin / (thin + len(beside))) < _UNLIKELY
    return (thin, float(beside.mean())) if is_unlikely else (0, 0.0)


def _note_thin_ends(nights: pd.DataFrame, is_counted: Array, tables: list[tuple[Table, Array]]) -> None:
    """One mistyped date would make all the planned nights between it and the real ones count as trapped and empty.

    Each of the ``tables`` comes with its rows' places among the nights.
    """
    records = np.bincount(np.concatenate([place for _, place in tables]), minlength=len(nights))
    is_trapped, day = (nights["status"] == TRAPPED).to_numpy(), nights["night"].to_numpy()
    for (grid, period), visit in nights.groupby(["grid", "period"]).indices.items():
        for places in (visit[is_counted[visit]], visit[is_counted[visit]][::-1]):
            count, usual = _thin_start(records[places], is_trapped[places])
            if not count:
                continue
            thin, strays = places[:count], records[places[:count]].sum()
            dates = " to ".join(dict.fromkeys(map(iso, (day[thin].min(), day[thin].max()))))
            message = (
                f"{f'{grid} in period {period}'.strip()} counts as trapped on {dates}, with {strays or 'no'} "
                f"record{'s' * int(strays != 1)}, where the nights beside have {usual:.0f} each. If a date is "
                "mistyped or the traps were not set, density is wrong: correct it, or set these nights to "
                f'"{CLOSED}". If they were trapped, set them to "{TRAPPED}".'
            )
            for table, place in tables if strays else tables[:1]:
                table.note("warning", "thin-nights", message, np.isin(place, thin) if strays else None)


def _exceptions(given: EffortTable, place: Array, nights: pd.DataFrame, traps: TrapTable) -> pd.Series:
    """The effort that a table gives, by the place of its night and the row of its trap."""
    table, trap = given.table, places_of(given, nights.iloc[place], traps)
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


def _trap_nights(
    counted: pd.DataFrame, traps: TrapTable, exceptions: pd.Series | None, schedule: Table
) -> pd.DataFrame:
    """But for exceptions, each trap is set on its grid's nights, within its dates and its occasions."""
    stations = pd.DataFrame({"grid": traps.keys.grid, "first": traps.first_occasion, "last": traps.last_occasion})
    if counted["grid"].map(stations["grid"].value_counts()).sum() > limits.EFFORT_ROWS:
        raise too_many(schedule.source, "trap nights", limits.EFFORT_ROWS)
    rows = counted.reset_index(names="place").merge(stations.reset_index(names="trap"), on="grid")
    rows = rows[_is_out(traps, rows["trap"].to_numpy(), rows["night"].to_numpy())]
    if len(bare := counted["row"].drop(rows["place"].unique())):
        message = f"{traps.table.source} has no trap of this grid set on this date. Close the night, or correct that."
        raise schedule.refusal("no-traps", message, bare.to_numpy())
    is_set = (rows["number"] >= rows["first"]) & ((rows["last"] == 0) | (rows["number"] <= rows["last"]))
    effort = is_set.to_numpy(float)
    if exceptions is not None:
        given = exceptions.reindex(pd.MultiIndex.from_frame(rows[["place", "trap"]])).to_numpy()
        effort = np.where(np.isnan(given), effort, given)
    return rows.assign(effort=effort)


def _by_period(traps: TrapTable, trap_nights: pd.DataFrame) -> tuple[TrapTable, Array]:
    """The traps of each period, and the name of each trap that was given. A later place has its date in its name."""
    stations = pd.DataFrame({"grid": traps.keys.grid, "name": traps.traps.names, "from": traps.set_from})
    is_later = stations.sort_values("from").duplicated(["grid", "name"]).sort_index().to_numpy()
    names = traps.traps.names.copy()
    names[is_later] += np.array([f" from {iso(day)}" for day in traps.set_from[is_later]], object)
    used = trap_nights[["period", "trap"]].drop_duplicates().sort_values("trap", kind="stable")
    each = replace(traps, traps=replace(traps.traps, names=names)).take(used["trap"].to_numpy())
    return replace(each, keys=replace(each.keys, period=used["period"].to_numpy(object))), names


def _of_visits(nights: pd.DataFrame, schedule: Schedule) -> dict[tuple[str, str], dict[str, float | str]]:
    visits, cells = (
        nights.drop_duplicates(["grid", "period"]),
        {name: own.tolist() for name, own in schedule.covariates.items()},
    )
    return {
        (grid, period): {name: own[row] for name, own in cells.items()}
        for grid, period, row in zip(visits["grid"], visits["period"], visits["row"])
    }


def with_schedule(tables: Tables, schedule: Schedule) -> Tables:
    """The tables with a session for each grid and period, and a row of effort for each trap night that counts."""
    traps, sheet, given = tables.traps, tables.sheet, tables.effort
    if any(traps.keys.session) or any(traps.keys.period):
        message = f"with {named('schedule')}, list each trap once, with no session or period. Or leave that out."
        raise traps.table.refusal("several-sessions", message)
    nights = open_nights(schedule, traps)
    caught_on = nights_of(sheet, nights, traps, schedule.table)
    exceptions, records = None, [(sheet.table, caught_on)]
    if given is not None:
        records.append((given.table, nights_of(given, nights, traps, schedule.table)))
        exceptions = _exceptions(given, records[1][1], nights, traps)
    is_counted = _are_counted(nights, np.concatenate([place for _, place in records]))
    if not is_counted.any():
        raise schedule.table.refusal("no-night-trapped", "none of its nights has been trapped yet. Add the captures.")
    _note_planned(nights[~is_counted], schedule.table)
    _note_thin_ends(nights, is_counted, records)
    rows, names = _trap_nights(nights[is_counted], traps, exceptions, schedule.table), traps.traps.names
    if (traps.set_from + traps.set_until).any():
        caught_in = places_of(sheet, nights.iloc[caught_on], traps)
        traps, names = _by_period(traps, rows)
        sheet = replace(sheet, trap=np.where(caught_in >= 0, names[caught_in], sheet.trap))
    effort = EffortTable(
        table=schedule.table.apart(rows["row"].to_numpy(), schedule.table.findings),
        keys=_keys(rows),
        trap=names[rows["trap"]],
        when=When(night=rows["night"].to_numpy()),
        effort=rows["effort"].to_numpy(),
        is_complete=True,
    )
    return replace(
        tables,
        traps=traps,
        sheet=replace(sheet, keys=_keys(nights.iloc[caught_on]), when=replace(sheet.when, occasion=None)),
        effort=effort,
        is_scheduled=True,
        of_visits=_of_visits(nights, schedule),
    )
