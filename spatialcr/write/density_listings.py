"""A density analysis as tables to read: the answer, and every method's rows."""

from __future__ import annotations

from collections import Counter
from textwrap import shorten

from spatialcr.inference.sessions import SessionResult
from spatialcr.results.rows import Estimate, Skipped
from spatialcr.study.names import natural_key
from spatialcr.study.session import Session
from spatialcr.study.study import Key
from spatialcr.write.digits import Cell
from spatialcr.write.listings import Listing
from spatialcr.write.report import words
from spatialcr.write.summary_listings import SummaryTables
from spatialcr.write.units import Display

_MOST_SESSIONS_IN_FULL = 12


def _cells(row: Estimate, label: str, display: Display) -> list[Cell]:
    return [
        label if row.habitat is None else "",
        row.habitat or "all",
        *words.estimate_cells(row, display.units),
        words.border_cell(row),
    ]


def _in_full(key: Key, result: SessionResult, reasons: tuple[str, ...], display: Display) -> Listing:
    rows = [row for method in result.methods for row in method.estimates]
    of_subgroups = [row for method in result.methods for row in method.subgroup_estimates]
    summaries = [f"{method.method}: {method.summary}" for method in result.methods if method.summary]
    return Listing(
        title=words.session_title(*key),
        headers=["Method", "Habitat", *words.estimate_headers(display), "W_b m"],
        cells=[_cells(row, row.method, display) for row in rows]
        + [_cells(row, f"{row.method}: {row.group}", display) for row in of_subgroups],
        marked=frozenset(number for number, row in enumerate(rows) if row.recommended),
        notes=(*summaries, *reasons),
    )


def _skipped_throughout(results: dict[Key, SessionResult], skipped: list[Skipped]) -> list[str]:
    """In full, the reason of each method that has the same one for every session of a group, as a joint fit does."""
    sessions = Counter(group for _, group in results)
    counts = Counter(
        (row.group, row.method, row.reason)
        for row in skipped
        if (row.session, row.group) in results and row.habitat is None
    )
    throughout = ((method, reason) for (group, method, reason), count in counts.items() if 1 < count == sessions[group])
    return [f"Skipped {method}: {reason}" for method, reason in dict.fromkeys(throughout)][:_MOST_SESSIONS_IN_FULL]


def _overview(results: dict[Key, SessionResult], skipped: list[Skipped], display: Display) -> Listing:
    """One line for each session and group: its leading estimate, or why the last method gave none."""
    reasons = {(row.session, row.group): row.reason for row in skipped}
    rows = []
    cells: list[Cell]
    for session, group in sorted(results, key=lambda key: (key[1] or "", natural_key(key[0]))):
        best = results[session, group].headline
        if best is None:
            cells = ["", "", "", "", shorten(reasons.get((session, group), ""), 60, placeholder="…")]
        else:
            row = best.estimates[0]
            cells = [row.method, *words.density_cells(row, display.units), "" if row.recommended else "Not recommended"]
        rows.append([group or "", session, *cells])
        for row in best.subgroup_estimates if best else []:
            if row.habitat is None:
                rows.append([row.group or "", session, row.method, *words.density_cells(row, display.units), ""])
    headers = ["Group", "Session", "Method", display.density_header, "SE", display.interval_header, "Note"]
    notes = (*_skipped_throughout(results, skipped), "The report and the JSON give every method and reason.")
    return Listing("Each session", headers, rows, notes=notes).without({"Group": "", "Note": ""})


def model_listings(results: list[tuple[Session, SessionResult]], with_fixed_sets: bool) -> list[Listing]:
    """The comparison of the user's models, once for each fit. Models of a fixed set say what each allows for."""
    tables: dict[str, Listing] = {}
    for row in (method.estimates[0] for _, result in results for method in result.methods):
        models = row.details.get("models", [])
        if len(models) > 1 and (with_fixed_sets or not models[0]["allows_for"]):
            is_joint = row.details["sessions_fitted"] > 1
            where = (row.group or "all sessions") if is_joint else words.session_title(row.session, row.group)
            title = f"Models of {row.method}: {where}"
            if title not in tables and len(tables) < _MOST_SESSIONS_IN_FULL:
                tables[title] = words.models_listing(title, row.details)
    return list(tables.values())


def density_listings(
    results: list[tuple[Session, SessionResult]], skipped: list[Skipped], display: Display
) -> list[Listing]:
    """A group that was not caught in a session is left out."""
    reasons = words.skipped_notes(row.in_words() for row in skipped)
    absent = {session.key for session, _ in results if session.is_absent}
    shown = {session.key: result for session, result in results if result.methods and not session.is_absent}
    shown.update({key: SessionResult() for key in reasons if key not in shown and key not in absent})
    if len(shown) > _MOST_SESSIONS_IN_FULL:
        tables = [_overview(shown, skipped, display)]
    else:
        tables = [_in_full(key, result, reasons.get(key, ()), display) for key, result in shown.items()]
    return tables


_MOST_ROWS, _MOST_ROWS_BESIDE_MEANS = 60, 12
Results = list[tuple[Session, SessionResult]]


def _catch(sessions: list[Session]) -> str:
    """An animal counts again in each session in which it was caught."""
    animals, captures = sum(len(one.animals) for one in sessions), sum(len(one.captures) for one in sessions)
    trap_nights = sum(float(one.effort.sum()) for one in sessions)
    if not all(one.is_trapping for one in sessions):
        return f"There are {captures:,} records of known animals, of which {captures - animals:,} are repeats."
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


def _session_cells(row: Estimate, session: Session, display: Display) -> list[Cell]:
    return [
        row.group or "",
        session.name,
        row.method,
        row.habitat or "all",
        *words.estimate_cells(row, display.units),
    ]


def _rows(results: Results, display: Display, with_classes: bool) -> list[list[Cell]]:
    rows = []
    for session, result in sorted(results, key=lambda pair: (pair[0].group or "", natural_key(pair[0].name))):
        if best := result.recommended:
            estimates = best.estimates + best.subgroup_estimates
            rows += [_session_cells(row, session, display) for row in estimates if with_classes or row.habitat is None]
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
    """The totals and means come first. Beside totals by period, one screen has room only for the means by period.

    ``verbose`` is how the front calls the option that shows the rest.
    """
    if not any(result.recommended for _, result in results):
        note = f"Other methods gave numbers, which may be far off. {verbose} shows them."
        return [Listing("No estimate is recommended.", [], [], notes=(note,))]
    has_means = any(mean.density_per_ha for mean in summary.summary.habitat_means)
    tables = summary.brief_totals()
    most_rows = _MOST_ROWS
    if has_means:
        by_period, most_rows = summary.brief_period_means(), _MOST_ROWS_BESIDE_MEANS
        if tables and by_period and by_period[0].rows:
            tables, most_rows = tables + summary.with_captions(by_period), 0
        else:
            tables += summary.habitat_means() + by_period
        tables += [table for table in summary.grid_estimates() if len(table.rows) <= most_rows]
    estimates = _estimates(results, display, most_rows)
    last = f"The other methods are in the report, and shown by {verbose}."
    return [*tables, estimates.with_notes(*_rests_on(results), last)]
