"""A study's trips: starting, changing and deleting them. Dates are ISO texts."""

from __future__ import annotations

import csv
import datetime as dt
from itertools import count
from pathlib import Path

from ..core.failures import Failure
from .edits import Edit
from .package import RECORDS, TABLES, Row, Study

_USUAL_NIGHTS = 5
_LONGEST_PAUSE_ON_A_GRID, _LONGEST_PAUSE_IN_A_TRIP = 21, 120


def shifted(date: str, days: int) -> str:
    """Some days later."""
    return str(dt.date.fromisoformat(date) + dt.timedelta(days))


def days_between(earlier: str, later: str) -> int:
    """Negative if the second is the earlier."""
    return (dt.date.fromisoformat(later) - dt.date.fromisoformat(earlier)).days


def next_name(study: Study) -> str:
    """A number that no trip has."""
    trips = study.trips()
    return next(str(number) for number in count(len(trips) + 1) if str(number) not in trips)


def known_as(study: Study, name: str) -> str:
    """The study's own spelling of a trip's name, if it has one. The core takes no notice of case."""
    return next((trip for trip in study.trips() if trip.casefold() == name.casefold()), name)


def usual_nights(study: Study) -> dict[str, int]:
    """For each grid: those that its design needs, else those of its last trip, else those it was laid out for."""
    found = dict.fromkeys(study.grid_names(), _USUAL_NIGHTS)
    found.update({row["grid"]: int(row["nights"]) for row in study.rows("grids") if row.get("nights")})
    visits: dict[tuple[str, str], int] = {}
    for night in sorted(study.rows("schedule"), key=lambda night: night["date"] or ""):
        visits[night["grid"], night["period"]] = visits.get((night["grid"], night["period"]), 0) + 1
    found.update({grid: nights for (grid, _), nights in visits.items()})
    designed = [(int(trap["last_occasion"]), trap["grid"]) for trap in study.standing_traps() if trap["last_occasion"]]
    found.update({grid: nights for nights, grid in sorted(designed, key=lambda pair: pair[0])})
    return {grid: found[grid] for grid in study.grid_names()}


def nights_of(study: Study, trip: str, grids: list[str] | None = None) -> list[Row]:
    """A trip's nights, on some grids or on all."""
    nights = [night for night in study.rows("schedule") if night["period"] == trip and night["date"]]
    return [night for night in nights if grids is None or night["grid"] in grids]


def records_on(study: Study, nights: list[Row]) -> dict[str, list[Row]]:
    """The captures and the sprung traps of some nights."""
    own = {(night["grid"], night["date"]) for night in nights}
    return {table: [row for row in study.rows(table) if (row["grid"], row["date"]) in own] for table in RECORDS}


def far_from(staying: list[Row], joining: list[tuple[str, str]]) -> str | None:
    """A date of a trip's nights, if some grids' dates that would join them are too far off to be of the same trip."""
    for grid in dict.fromkeys(grid for grid, _ in joining):
        own = [night for night in staying if night["grid"] == grid]
        gaps = [
            (abs(days_between(night["date"], date)), night["date"])
            for night in own or staying
            for other, date in joining
            if other == grid
        ]
        if gaps and min(gaps)[0] > (_LONGEST_PAUSE_ON_A_GRID if own else _LONGEST_PAUSE_IN_A_TRIP):
            return min(gaps)[1]
    return None


def traps_changed_during(study: Study, nights: list[Row]) -> list[str]:
    """The names of those that were moved or retired from one of some nights."""
    own = {(night["grid"], night["date"]) for night in nights}
    ended = [trap for trap in study.rows("traps") if trap.get("set_until")]
    return sorted({trap["trap"] for trap in ended if (trap["grid"], shifted(trap["set_until"], 1)) in own})


def _check_free(study: Study, wanted: set[tuple[str, str]], leaving: list[Row]) -> None:
    gone = {night["fid"] for night in leaving}
    for night in study.rows("schedule"):
        if (night["grid"], night["date"]) in wanted and night["fid"] not in gone:
            raise Failure(
                f"{night['grid']} has a check on {night['date']} already, in trip {night['period']}. Choose other "
                "dates or grids."
            )


def started(study: Study, trip: str, dates: dict[str, list[str]], status: str = "planned") -> Edit:
    """Each grid's nights, dated by their checks. Nights that join an earlier trip get the labels that it has."""
    _check_free(study, {(grid, date) for grid, own in dates.items() for date in own}, [])
    earlier, own_fields = nights_of(study, trip), (*TABLES["schedule"][2], "fid", "geometry")
    labels = {
        name: value
        for name, value in (earlier[0].items() if earlier else ())
        if name not in own_fields and all(night[name] == value for night in earlier)
    }
    rows = [
        {**labels, "period": trip, "grid": grid, "date": date, "status": status}
        for grid, own in dates.items()
        for date in own
    ]
    return Edit(added={"schedule": rows})


def changed(study: Study, nights: list[Row], name: str, days: int, moves_records: bool) -> Edit:
    """Some nights under another trip's name, some days later."""
    dates = {night["fid"]: shifted(night["date"], days) for night in nights}
    after = {(night["grid"], dates[night["fid"]]) for night in nights}
    _check_free(study, after, nights)
    edit, records = Edit(), records_on(study, nights)
    edit.changed["schedule"] = {fid: {"period": name, "date": date} for fid, date in dates.items()}
    for table, rows in records.items():
        if moves_records and days:
            edit.changed[table] = {row["fid"]: {"date": shifted(row["date"], days)} for row in rows}
        elif stranded := [row for row in rows if (row["grid"], row["date"]) not in after]:
            raise Failure(
                f"{stranded[0]['grid']} has a record on {stranded[0]['date']}, which would then be on no trip. Move "
                "the records too, or correct their dates."
            )
    return edit


def deleted(study: Study, nights: list[Row]) -> Edit:
    """Some nights, with their records."""
    rows = {"schedule": nights, **records_on(study, nights)}
    return Edit(removed={table: [row["fid"] for row in own] for table, own in rows.items()})


def keep_a_copy(study: Study, nights: list[Row]) -> Path | None:
    """Write the records of some nights as sheets in a new folder beside the study, if there are any."""
    records = {table: rows for table, rows in records_on(study, nights).items() if rows}
    folders = (study.path.parent / f"deleted-{number}" for number in count(1))
    folder = next(one for one in folders if not one.exists())
    try:
        for table, rows in records.items():
            folder.mkdir(exist_ok=True)
            with (folder / f"{table}.csv").open("w", newline="", encoding="utf-8-sig") as file:
                names = [name for name in rows[0] if name not in ("fid", "geometry")]
                writer = csv.writer(file)
                writer.writerows([names, *([_as_text(row[name]) for name in names] for row in rows)])
    except OSError as error:
        raise Failure(
            f"A copy of the records cannot be written in {folder} ({error}), so nothing was deleted."
        ) from None
    return folder if records else None


def _as_text(cell: str | None) -> str:
    """A spreadsheet must not take it for a formula."""
    is_a_number = (cell or "")[1:].replace(".", "", 1).isdecimal()
    return f"'{cell}" if cell and cell[0] in "=+-@\t\r" and not is_a_number else cell or ""
