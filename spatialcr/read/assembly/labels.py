"""Sessions as the tables' own columns tell them apart: by session, grid and period."""

from __future__ import annotations

from collections import Counter

import pandas as pd

from spatialcr import limits
from spatialcr.arrays import Array
from spatialcr.errors import listing
from spatialcr.read.assembly.grids import Grids
from spatialcr.read.assembly.matching import loose
from spatialcr.read.assembly.plan import NO_ROWS, SessionPlan, Tables
from spatialcr.read.formats.records import too_many
from spatialcr.read.formats.table import blank_column, combined, groups_of
from spatialcr.study.names import natural_key
from spatialcr.wording import named

DEFAULT_SESSION = "1"
_Key = tuple[str, str, str]


def _share_a_time(within: Array, labels: Array, times: Array) -> bool:
    """Whether two labels ever have the same occasion or night."""
    rows = pd.DataFrame({"within": within, "label": labels, "time": times}).drop_duplicates()
    return bool(rows.duplicated(["within", "time"]).any())


def _session_labels(tables: Tables, grids: Grids) -> Array:
    """The captures' sessions: their own column, the files' names, or the one that the other tables name."""
    sheet, keys = tables.sheet, tables.sheet.keys
    if any(keys.session):
        return keys.session
    times = sheet.when.night if sheet.when.occasion is None else sheet.when.occasion
    assert times is not None
    within = (grids.of_capture if grids.splits else "") + keys.period
    if any(keys.file) and _share_a_time(within, keys.file, times):
        sheet.table.note("info", "session-by-file", "the files cover the same nights, so each is a session.")
        return keys.file
    others = {*tables.traps.keys.session, *(tables.effort.keys.session if tables.effort else ())} - {""}
    if len(others) > 1 and len(sheet.table):
        remedy = f"Add one, or point to it with {named('column', 'session=Header')}."
        message = f'the traps or the effort have several sessions, so the captures need a "session" column. {remedy}'
        raise sheet.table.refusal("missing-column", message)
    return blank_column(len(sheet.table), next(iter(others), ""))


def _periods(tables: Tables, within: Array) -> Array:
    """The captures' periods, where they are separate rounds of trapping."""
    sheet = tables.sheet
    period, none = sheet.keys.period, blank_column(len(sheet.table))
    if not any(period):
        return none
    if sheet.when.night is not None:
        if _share_a_time(within, period, sheet.when.night):
            message = "two periods have the same date on one grid, so they were not taken as rounds of trapping."
            sheet.table.note("warning", "periods-overlap", message)
            return none
    elif any(sheet.keys.session) and sheet.when.occasion is not None:
        has_several = pd.Series(period).groupby(within).nunique().max() > 1
        if has_several and not _share_a_time(within, period, sheet.when.occasion):
            return none
    sheet.table.note("error", "blank-session", "the period is blank. Fill it in.", period == "")
    return period


def _grid_of_session(label: str, caught_at: set[str], grids: Grids, traps_in: dict[str, set[str]]) -> str:
    """The grid that the session's name gives, if it holds the captures; else the only one that does."""
    by_name = grids.named_in(label) if label else ""
    if by_name and (label in grids.listed or caught_at <= traps_in.get(by_name, set())):
        return by_name
    holding = [grid for grid, names in traps_in.items() if caught_at and caught_at <= names]
    return holding[0] if len(holding) == 1 else by_name


def _with_grids_filled(tables: Tables, grids: Grids, labels: Array) -> Array:
    """Each capture's grid, where the grids have sessions of their own."""
    given = grids.of_capture.copy()
    if all(given):
        return given
    names = tables.traps.traps.names
    traps_in = {grid: {*map(loose, names[rows])} for grid, rows in groups_of(grids.of_trap).items()}
    for label, rows in groups_of(labels).items():
        own = {*given[rows]} - {""}
        if len(own) == 1:
            given[rows] = own.pop()
        elif not own:
            caught_at = {*map(loose, tables.sheet.trap[rows])} - {""}
            given[rows] = _grid_of_session(label, caught_at, grids, traps_in)
    return given


def _rows_by_key(session: Array, grid: Array, period: Array) -> dict[_Key, Array]:
    joined = groups_of(combined(session, grid, period))
    return {(session[rows[0]], grid[rows[0]], period[rows[0]]): rows for rows in joined.values()}


def _add_effort(plans: dict[_Key, SessionPlan], tables: Tables, grids: Grids) -> None:
    """Each session gets the effort rows that agree with it in all that they say. Rows that say enough make one."""
    assert tables.effort is not None
    keys, none = tables.effort.keys, blank_column(len(tables.effort.table))
    in_captures = [any(key[part] for key in plans) for part in range(3)]
    columns = [keys.session, grids.of_effort if grids.splits else none, keys.period if in_captures[2] else none]
    is_said = [any(column) for column in columns]
    by_key = _rows_by_key(*columns)

    def as_effort_says(key: _Key) -> _Key:
        session, grid, period = (part if said else "" for part, said in zip(key, is_said))
        return session, grid, period

    served = {as_effort_says(key) for key in plans}
    if is_said[0] or all(said or not needed for said, needed in zip(is_said, in_captures)):
        for label, grid, period in [key for key in by_key if key not in served]:
            own_grid = grid or (grids.named_in(label) if grids.splits else "")
            plans[label, own_grid, period] = SessionPlan(label=label, grid=own_grid, period=period)
    users = Counter(as_effort_says(key) for key in plans)
    for key, plan in plans.items():
        plan.effort = by_key.get(as_effort_says(key), NO_ROWS)
        plan.shares_effort = users[as_effort_says(key)] > 1


def labelled_sessions(tables: Tables, grids: Grids) -> list[SessionPlan]:
    """Every session that any table names."""
    labels = _session_labels(tables, grids)
    grid = _with_grids_filled(tables, grids, labels) if grids.splits else blank_column(len(labels))
    period = _periods(tables, combined(labels, grid))
    plans = {}
    has_labels, has_periods = any(labels), any(period)
    for key, rows in _rows_by_key(labels, grid, period).items():
        if grids.splits and not any(key[:2]) and not tables.sheet.is_capture[rows].any():
            continue  # Nights on which some grid was trapped, as a wide sheet's columns are.
        if (key[0] or not has_labels) and (key[2] or not has_periods):  # A blank one has its error already.
            plans[key] = SessionPlan(label=key[0], grid=key[1], period=key[2], captures=rows)
    elsewhere = {*labels, *(tables.effort.keys.session if tables.effort else ()), ""}
    of_traps, none = tables.traps.keys, blank_column(len(tables.traps.traps))
    for key in _rows_by_key(
        of_traps.session, grids.of_trap if grids.splits else none, of_traps.period if has_periods else none
    ):
        if key[0] not in elsewhere:  # It caught nothing.
            plans[key] = SessionPlan(label=key[0], grid=key[1], period=key[2])
    if tables.effort is not None:
        _add_effort(plans, tables, grids)
    if len(plans) > limits.SESSIONS:
        raise too_many(tables.sheet.table.source, "sessions", limits.SESSIONS)
    return list(plans.values())


def with_names(plans: list[SessionPlan]) -> list[SessionPlan]:
    """The sessions in natural order, each named by its label and as much else as it takes to tell them apart."""
    needed = ["label"]
    for part in ("grid", "period", "bout"):
        before = {tuple(getattr(plan, name) for name in needed) for plan in plans}
        if len({tuple(getattr(plan, name) for name in (*needed, part)) for plan in plans}) > len(before):
            needed.append(part)
    for plan in plans:
        parts = [getattr(plan, name) for name in ("grid", "label", "period", "bout") if name in needed]
        plan.name = " ".join(filter(None, parts)) or DEFAULT_SESSION
    return sorted(plans, key=lambda plan: natural_key(plan.name))


def note_missing_visits(plans: list[SessionPlan], tables: Tables) -> None:
    """A grid that caught nothing on one round leaves no row, and a mean without it is too high."""
    grids = sorted({plan.grid for plan in plans} - {""}, key=natural_key)
    rounds = sorted({plan.period or plan.label for plan in plans} - {""}, key=natural_key)
    visited = {(plan.grid, plan.period or plan.label) for plan in plans}
    if tables.effort is None and max(len(grids), len(rounds)) < len(visited) < len(grids) * len(rounds):
        absent = (f"{grid} in {one}" for grid in grids for one in rounds if (grid, one) not in visited)
        first = [visit for visit, _ in zip(absent, range(20))]
        message = (
            f"there is no row for {listing(first[:8])}{'' if len(first) <= 8 else ', among others'}, so these are "
            f"taken as not trapped. If they caught nothing, list their nights in {named('effort')}: a mean without "
            "them is too high."
        )
        tables.sheet.table.note("warning", "visits-without-rows", message)
