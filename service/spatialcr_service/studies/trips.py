"""A study's trips. A *trip* is the session or period that rows name, or both; rows that name neither are one too."""

from __future__ import annotations

import datetime as dt
import sqlite3
from dataclasses import replace
from itertools import pairwise
from typing import Any

from spatialcr.errors import listing, refusal
from spatialcr.read.inputs import USUAL_BOUT_GAP_DAYS
from spatialcr_service.studies.records import Properties, Records, Selection, date_in, trap_key
from spatialcr_service.studies.study import Study, save

TRIP_KEYS = ("session", "period")
_MOST_STARTED, _MOST_LISTED = 1000, 100

Trip = dict[str, str]


def trip_of(row: Properties) -> Trip:
    """The names that a row gives its trip."""
    return {key: row[key] for key in TRIP_KEYS if key in row}


def on_the_trip(row: Properties) -> Selection:
    """The rows of the same trip."""
    return Selection.of(**{key: row.get(key) for key in TRIP_KEYS})


def trip_in_words(row: Properties) -> str:
    """Such as: period "2024"."""
    return listing(f'{key} "{name[:60]}"' for key, name in trip_of(row).items())


def night_in_words(row: Properties) -> str:
    """Such as: occasion 3."""
    return f"occasion {row['occasion']}" if "occasion" in row else date_in(row) or row.get("date", "no date")


def scheduled_nights(study: Study, grid: str | None) -> dict[str, str | None]:
    """The open dates of a grid, each with its period. A study from format 2 knows no periods until it is changed."""
    nights: dict[str, str | None] = {}
    for key in ("", trap_key(grid) or ""):
        nights.update(dict.fromkeys(study.setup["nights"].get(key, [])))
        nights.update((study.setup.get("periods") or {}).get(key, {}))
    return nights


def check_schedule(study: Study, database: sqlite3.Connection) -> None:
    """Refuse a new schedule that leaves out the night of a stored row, since the study could then not be read."""
    if study.setup["nights"] is None:
        return
    for name in ("captures", "effort"):
        for grid, date, session in Records(database, name).summary("grid, date, session", by="grid, date, session"):
            if date is None or session is not None:
                raise refusal("mixed-times", "the study's rows need a date and no session to go with it.", "schedule")
            if date not in scheduled_nights(study, grid or next(iter(study.setup["layout"]["grids"]), None)):
                where = f' on grid "{grid}"' if grid else ""
                message = f"the study has rows of {date}{where}. Keep that night open, or change the rows."
                raise refusal("date-without-effort", message, "schedule")


def keys_of(database: sqlite3.Connection) -> list[str]:
    """The properties by which the rows say which night they are of, once there are any."""
    first = Records(database, "captures").one() or Records(database, "effort").one()
    return [key for key in ("date", "occasion", *TRIP_KEYS) if first and key in first.row]


def _trips_in(records: Records) -> list[Trip]:
    """Those that the rows name."""
    rows = records.summary("session, period", by="session, period", index="by_trip")
    return [trip for row in rows if (trip := {key: row[key] for key in TRIP_KEYS if row[key] is not None})]


def _trips_of_the_traps(database: sqlite3.Connection) -> list[Trip]:
    return _trips_in(Records(database, "traps"))


def _are_trips_told_by_date(study: Study, database: sqlite3.Connection) -> bool:
    """Whether no row names a trip, and a pause parts their dates into several. They could not then all be the first."""
    captures = Records(database, "captures")
    if keys_of(database) != ["date"] or study.setup.get("trips"):
        return False
    dates = sorted(date for (date,) in captures.summary("date", by="date", index="by_trip") if date)
    days = [dt.date.fromisoformat(date).toordinal() for date in dates]
    pause = study.setup["options"].get("bout_gap") or USUAL_BOUT_GAP_DAYS
    return any(later - earlier > pause for earlier, later in pairwise(days))


def keys_of_a_new_trip(study: Study, database: sqlite3.Connection) -> list[str]:
    """What a crew must name to start one. It is empty where the schedule, the traps or the dates settle the trips."""
    if study.setup["nights"] is not None or _trips_of_the_traps(database) or _are_trips_told_by_date(study, database):
        return []
    return [key for key in keys_of(database) if key in TRIP_KEYS] or ["period"]


def as_the_study_spells_it(study: Study, database: sqlite3.Connection, trip: Trip) -> Trip:
    """Two crews with no signal may each start one trip, under names that differ in case or spaces."""
    started, collections = study.setup.get("trips", []), [Records(database, name) for name in ("captures", "effort")]
    if not trip or trip in started or any(records.one(on_the_trip(trip), "by_trip") for records in collections):
        return trip
    known = [*started, *(one for records in collections for one in _trips_in(records))]
    loosely = {key: trap_key(name) for key, name in trip.items()}
    return next((one for one in known if {key: trap_key(name) for key, name in one.items()} == loosely), trip)


def start_trip(study: Study, database: sqlite3.Connection, given: Trip) -> Trip:
    """Let the crews know of a trip before it has any row, and return its names. Starting it again changes nothing."""
    trip, started = as_the_study_spells_it(study, database, given), study.setup.get("trips", [])
    if trip in started:
        return trip
    if not (keys := keys_of_a_new_trip(study, database)):
        raise refusal("mixed-times", "this study's schedule, traps or dates settle its trips, so none can be named.")
    if {*trip} != {*keys}:
        raise refusal("mixed-times", f"a trip of this study is named by its {listing(keys, quoted=True)} alone.")
    if len(started) >= _MOST_STARTED:
        raise refusal("too-large", f"a study can have {_MOST_STARTED:,} trips started in this way, which is the limit.")
    save(database, replace(study, setup={**study.setup, "trips": [*started, trip]}))
    return trip


def trips_of(study: Study, database: sqlite3.Connection) -> list[dict[str, Any]]:
    """The latest trips, the newest first. Each has its ``names``, and a *visit* for each grid that has rows on it."""
    what = "session, period, grid, min(date), max(date), max(occasion), max(version)"
    trips: dict[tuple[str | None, ...], dict[str, Any]] = {}
    latest: dict[tuple[str | None, ...], tuple[str, int]] = {}
    for name in ("captures", "effort"):
        for row in Records(database, name).summary(what, by="session, period, grid", index="by_trip"):
            session, period, grid, first_date, last_date, last_occasion, version = row
            key = (None, None) if study.setup["nights"] is not None else (session, period)
            if name == "effort" and key == (None, None) and key not in trips and trips:
                continue  # It serves every session.
            visit = {"grid": grid, "first_date": first_date, "last_date": last_date, "last_occasion": last_occasion}
            trips.setdefault(key, {"visits": []})["visits"].append(visit)
            latest[key] = max(latest.get(key, ("", 0)), (last_date or "", version))
    in_order = sorted(trips, key=lambda key: latest[key], reverse=True)
    awaited: list[Trip] = []
    for trip in study.setup.get("trips", []):  # One that stayed empty while a later one was trapped was a slip.
        awaited = [] if (trip.get("session"), trip.get("period")) in trips else [*awaited, trip]
    for trip in [*awaited, *_trips_of_the_traps(database)]:
        if not any(all(trip.get(name, part) == part for name, part in zip(TRIP_KEYS, key)) for key in in_order):
            in_order.insert(0, (trip.get("session"), trip.get("period")))
    return [
        {"names": {name: part for name, part in zip(TRIP_KEYS, key) if part}, **trips.get(key, {"visits": []})}
        for key in in_order[:_MOST_LISTED] or [(None, None)]
    ]
