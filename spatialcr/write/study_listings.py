"""How a study was understood, as tables that fit on one screen."""

from __future__ import annotations

from collections.abc import Iterable

from spatialcr.study.session import Session
from spatialcr.study.study import COVARIATE, UNUSED, ColumnUse, Study
from spatialcr.study.summary import sessions_by, tally
from spatialcr.write.listings import Listing

_MOST_ROWS = 24
_MOST_NAMES = 30
_MOST_COLUMNS_OF_ONE_USE = 3
_COUNT_HEADERS = ["Nights", "Trap nights", "Animals", "Recaptures"]


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def _some(names: Iterable[str]) -> str:
    every = list(names)
    more = f" and {len(every) - _MOST_NAMES:,} more" if len(every) > _MOST_NAMES else ""
    return ", ".join(every[:_MOST_NAMES]) + more


def _counts(sessions: list[Session]) -> list[str]:
    sums = tally(sessions)
    return [f"{sums.nights:,}", f"{round(sums.trap_nights, 1):,.12g}", f"{sums.animals:,}", f"{sums.recaptures:,}"]


def _session_rows(study: Study) -> tuple[list[str], list[list[str]]]:
    rows = []
    for name, groups in sessions_by(study, "name").items():
        one = groups[0]
        rows.append([name, one.grid, one.period, one.start_date or "", f"{len(one.traps):,}", *_counts(groups)])
    if len(rows) > 1:
        rows.append(["All", "", "", "", "", *_counts(study.sessions)])
    return ["Session", "Grid", "Period", "First night", "Traps", *_COUNT_HEADERS], rows


def _grid_row(label: str, sessions: list[Session], traps: str = "") -> list[str]:
    dates = [session.start_date for session in sessions if session.start_date]
    return [label, min(dates, default=""), f"{tally(sessions).sessions:,}", traps, *_counts(sessions)]


def _grid_rows(study: Study) -> tuple[list[str], list[list[str]]]:
    grids = list(sessions_by(study, "grid").items())
    shown = grids if len(grids) <= _MOST_ROWS else grids[: _MOST_ROWS - 1]
    rows = [_grid_row(name, own, f"{max(len(one.traps) for one in own):,}") for name, own in shown]
    if rest := grids[len(shown) :]:
        rows.append(_grid_row(f"{len(rest):,} more", [session for _, own in rest for session in own]))
    if len(rows) > 1:
        rows.append(_grid_row("All", study.sessions))
    return ["Grid", "First night", "Sessions", "Traps", *_COUNT_HEADERS], rows


def _notes(study: Study) -> list[str]:
    notes = []
    groups = {name: tally(own).animals for name, own in sessions_by(study, "group").items() if name}
    if groups:
        most_first = sorted(groups, key=lambda name: -groups[name])
        counts = _some(f"{name} {groups[name]:,}" for name in most_first)
        notes.append(f"Animals by group, counted again in each session: {counts}.")
    if unplaced := [grid for grid, own in sessions_by(study, "grid").items() if not own[0].is_placed]:
        notes.append(f"Place on the map unknown: {_some(unplaced)}.")
    if left_out := [name for name, group in study.unusable if group is None]:
        notes.append(f"Not counted, since their data cannot be used: {_some(left_out)}.")
    return notes


def _design(study: Study) -> Listing:
    """A row for each session, or for each grid if they are many."""
    sessions = tally(study.sessions).sessions
    if not sessions:
        return Listing("No usable session", [], [], notes=tuple(_notes(study)))
    headers, rows = _session_rows(study) if sessions <= _MOST_ROWS else _grid_rows(study)
    title = ", ".join(
        [_counted(len(study.grids), "grid"), _counted(len(study.periods), "period"), _counted(sessions, "session")]
    )
    filled = [column for column in range(len(headers)) if any(row[column] for row in rows)]
    return Listing(
        title=f"The study: {title}",
        headers=[headers[column] for column in filled],
        cells=[[row[column] for column in filled] for row in rows],
        notes=tuple(_notes(study)),
    )


def _as_used(use: str, headers: list[str]) -> str:
    """The headers of one use, which is named unless it is the header itself."""
    if len(headers) > _MOST_COLUMNS_OF_ONE_USE:
        return f"{headers[0]} to {headers[-1]} as {use}"
    return headers[0] if [header.casefold() for header in headers] == [use] else f"{' + '.join(headers)} as {use}"


def _column_rows(source: str, uses: list[ColumnUse]) -> list[list[str]]:
    by_use: dict[str, list[str]] = {}
    for one in uses:
        by_use.setdefault(one.use, []).append(one.column)
    covariates, unused = by_use.pop(COVARIATE, []), by_use.pop(UNUSED, [])
    kinds = {"Used": [_as_used(use, own) for use, own in by_use.items()], "Covariates": covariates, "Not used": unused}
    rows = [["", kind, _some(names)] for kind, names in kinds.items() if names]
    rows[0][0] = source
    return rows


def _columns(study: Study) -> Listing:
    by_source: dict[str, list[ColumnUse]] = {}
    for use in study.columns:
        by_source.setdefault(use.source, []).append(use)
    rows = [row for source, uses in by_source.items() for row in _column_rows(source, uses)]
    return Listing("What each column became", ["File", "", "Columns"], rows, wraps=True)


def study_listings(study: Study) -> list[Listing]:
    """The grids and sessions with their catch, and the columns."""
    return [_design(study), _columns(study)] if study.columns else [_design(study)]
