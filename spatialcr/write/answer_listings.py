"""The answer of a density analysis for the terminal: the recommended estimates, and what they rest on."""

from __future__ import annotations

from spatialcr.inference.sessions import SessionResult
from spatialcr.results.rows import Estimate
from spatialcr.study.names import natural_key
from spatialcr.study.session import Session
from spatialcr.write.listings import Listing
from spatialcr.write.report import words
from spatialcr.write.summary_listings import SummaryTables
from spatialcr.write.units import Display

_MOST_ROWS, _MOST_ROWS_BESIDE_MEANS = 60, 12
Results = list[tuple[Session, SessionResult]]


def _catch(sessions: list[Session]) -> str:
    """An animal counts again in each session in which it was caught."""
    animals, captures = sum(len(one.animals) for one in sessions), sum(len(one.captures) for one in sessions)
    trap_nights = sum(float(one.effort.sum()) for one in sessions)
    if len(sessions) == 1:
        return f"{animals:,} animals were caught {captures:,} times in {trap_nights:,.0f} trap nights."
    return f"{captures:,} captures in {len(sessions):,} sessions, of which {captures - animals:,} were recaptures."


def _rests_on(results: Results) -> list[str]:
    """For each group that has a recommended estimate, its catch, and its model if all its sessions have the same."""
    by_group: dict[str | None, Results] = {}
    for session, result in results:
        by_group.setdefault(session.group, []).append((session, result))
    lines = []
    for group in sorted(by_group, key=lambda group: group or ""):
        chosen = [result.recommended for _, result in by_group[group] if result.recommended]
        if not chosen:
            continue
        catch = _catch([session for session, _ in by_group[group]])
        lines.append(catch if group is None else f"{group}: {catch}")
        if len({(one.method, one.summary) for one in chosen}) == 1 and chosen[0].summary:
            lines.append(f"{'' if group is None else '  '}{chosen[0].method}: {chosen[0].summary}")
    return lines


def _cells(row: Estimate, session: Session, display: Display) -> list[str]:
    return [
        row.group or "",
        session.name,
        row.method,
        row.habitat or "all",
        *words.estimate_cells(row, display.units),
    ]


def _rows(results: Results, display: Display, with_classes: bool) -> list[list[str]]:
    rows = []
    for session, result in sorted(results, key=lambda pair: (pair[0].group or "", natural_key(pair[0].name))):
        if best := result.recommended:
            estimates = best.estimates + best.subgroup_estimates
            rows += [_cells(row, session, display) for row in estimates if with_classes or row.habitat is None]
    return rows


def _estimates(results: Results, display: Display, most_rows: int) -> Listing:
    """Columns that tell no rows apart are left out."""
    rows = _rows(results, display, with_classes=True)
    if len(rows) > most_rows and len(results) > 1:
        rows = _rows(results, display, with_classes=False)
    if len(rows) > most_rows and len(results) > 1:
        return Listing(f"Each session's estimate is in the report and the files: there are {len(rows):,}.", [], [])
    headers = ["Group", "Session", "Method", "Habitat", *words.estimate_headers(display)]
    is_one_session = len({session.name for session, _ in results}) == 1
    idle = {"Group": "", "Habitat": "all", "Session": results[0][0].name if is_one_session else None}
    title = "Recommended estimates" if len(rows) > 1 else "Recommended estimate"
    return Listing(title, headers, rows).without(idle)


def answer_listings(results: Results, summary: SummaryTables, display: Display, verbose: str) -> list[Listing]:
    """The totals and means come first. ``verbose`` is how the front calls the option that shows the rest."""
    if not any(result.recommended for _, result in results):
        note = f"Other methods gave numbers, which may be far off. {verbose} shows them."
        return [Listing("No estimate is recommended.", [], [], notes=(note,))]
    has_means = any(mean.density_per_ha for mean in summary.summary.habitat_means)
    tables = summary.brief_totals()
    if has_means:
        tables += summary.habitat_means() + summary.brief_period_means()
        tables += [table for table in summary.grid_estimates() if len(table.rows) <= _MOST_ROWS_BESIDE_MEANS]
    estimates = _estimates(results, display, _MOST_ROWS_BESIDE_MEANS if has_means else _MOST_ROWS)
    last = f"The other methods are in the report, and shown by {verbose}."
    return [*tables, estimates.with_notes(*_rests_on(results), last)]
