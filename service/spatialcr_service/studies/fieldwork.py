"""The routes by which a crew's phone keeps up with a study, and starts a trip."""

from __future__ import annotations

import sqlite3
from typing import Annotated, Any

from fastapi import Query, Request
from pydantic import ValidationError

from spatialcr.errors import refusal
from spatialcr.read.formats.headers import plain
from spatialcr_service.access import access_of
from spatialcr_service.problems import Problem
from spatialcr_service.routing import Body, json_body, new_router, problems
from spatialcr_service.studies import trips
from spatialcr_service.studies.documents import Entry, Fieldwork, NewTrip, Setup, Trip
from spatialcr_service.studies.fields import Fields, Unusable
from spatialcr_service.studies.records import Record, Records
from spatialcr_service.studies.routes import StudyId
from spatialcr_service.studies.study import Study
from spatialcr_service.submitting import runner_of

router = new_router()
_MOST_ENTRIES = {"captures": 1500, "effort": 500}
_MOST_TAGS, _MOST_TRAPS = 3000, 20_000
"""A browser keeps about 5 MB for a site, and must have room for the entries that wait."""
_OF_A_TAG = ("animal", "species", "sex", "fate", "trap", "date", "occasion", "session", "period")
_WEIGHTS = ("weight", "weightg", "mass", "massg", "bodymass", "bodyweight", "wt", "wgt")


def _entry(collection: str, record: Record, properties: dict[str, Any] | None) -> Entry:
    known = {"id": record.id, "version": record.version, "place": record.place, "grid": record.grid}
    messages = [finding["message"] for finding in record.findings]
    return Entry.model_validate(
        {**known, "collection": collection, "author": record.author, "properties": properties, "findings": messages}
    )


def _older_tags(captures: Records, newest: list[Entry]) -> list[Entry]:
    """The last capture of each tag that is in none of the entries."""
    seen, found = {(entry.grid, (entry.properties or {}).get("animal")) for entry in newest}, []
    for record in captures.newest(5 * _MOST_TAGS):
        if "animal" in record.row and (key := (record.grid, record.row["animal"])) not in seen:
            seen.add(key)
            found.append(
                _entry("captures", record, {name: record.row[name] for name in _OF_A_TAG if name in record.row})
            )
    return found[:_MOST_TAGS]


def _setup(study: Study, database: sqlite3.Connection, newest: list[Entry]) -> Setup:
    options, grids = study.setup["options"], study.setup["layout"]["grids"]
    traps = Records(database, "traps").newest(_MOST_TRAPS)[::-1]
    schedule = (
        {grid or "": trips.scheduled_nights(study, grid) for grid in grids or [None]} if study.setup["nights"] else None
    )
    return Setup(
        traps=[(trap.row["trap"], trap.grid, trap.row.get("session"), trap.row.get("period")) for trap in traps],
        grids=grids,
        schedule=schedule,
        lost_fates=[fate for fate, is_lost in study.fates.items() if is_lost],
        holds_animals=study.holds_animals,
        by=options.get("by"),
        tags=_older_tags(Records(database, "captures"), newest),
    )


def _changes(study: Study, database: sqlite3.Connection, since: str) -> list[Entry] | None:
    """None if the phone must start afresh: after a change to the inputs, a restore, or very many entries."""
    revision, _, version = since.partition(".")
    if revision != str(study.revision) or not 0 <= int(version or -1) <= study.version:
        return None
    entries = []
    for name, most in _MOST_ENTRIES.items():
        changed = Records(database, name).changed_since(int(version), most)
        if len(changed) == most:
            return None
        entries += [_entry(name, record, record.properties) for record in changed]
    return entries


def _afresh(study: Study, database: sqlite3.Connection) -> dict[str, Any]:
    entries, has_every_entry = [], True
    for name, most in _MOST_ENTRIES.items():
        newest = Records(database, name).newest(most)
        entries += [_entry(name, record, record.properties) for record in newest]
        has_every_entry &= len(newest) < most
    return {"entries": entries, "has_every_entry": has_every_entry, "setup": _setup(study, database, entries)}


@router.get("/studies/{studyID}/fieldwork", responses=problems(404))
def fieldwork(
    request: Request,
    study_id: StudyId,
    since: Annotated[str, Query(pattern=r"^([0-9]{1,18}\.[0-9]{1,18})?$", description="An earlier `state`.")] = "",
) -> Fieldwork:
    """A study's trips, traps, tags and entries, or what has changed in them."""
    with runner_of(request).studies.reading(study_id, access_of(request)) as (study, database):
        changes = _changes(study, database, since)
        weights = (name for name in study.further_fields("captures") if plain(name) in _WEIGHTS)
        return Fieldwork(
            id=study.id,
            title=study.title,
            may_write=access_of(request).may_write,
            state=study.state,
            keys=trips.keys_of(database),
            keys_of_a_new_trip=trips.keys_of_a_new_trip(study, database),
            weight_field=next(weights, "weight"),
            trips=[*map(Trip.model_validate, trips.trips_of(study, database))],
            **(_afresh(study, database) if changes is None else {"entries": changes}),
        )


@router.post(
    "/studies/{studyID}/trips",
    status_code=201,
    responses=problems(404, 413, 415, 422, 507),
    openapi_extra=json_body(NewTrip),
)
def start_trip(request: Request, study_id: StudyId, document: Body) -> NewTrip:
    """Start a trip, so that every crew can pick it and its rows are not taken for slips. It may be repeated."""
    with runner_of(request).studies.writing(study_id, access_of(request)) as (study, database):
        access_of(request).require_writing()
        try:
            trip = Fields(study, "captures").stored_form(NewTrip.model_validate(document).model_dump())
        except ValidationError:
            raise Problem("bad-input", 'Send a "period", a "session" or both, of up to 100 characters.') from None
        except Unusable as why:
            raise refusal(why.code, str(why)) from None
        return NewTrip(**trips.start_trip(study, database, trip))
