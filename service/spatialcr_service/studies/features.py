"""The routes of OGC API - Features: each study's traps, captures, effort and density."""

from __future__ import annotations

import hashlib
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated, Any
from urllib.parse import quote

from fastapi import APIRouter, Depends, Query, Request
from starlette.concurrency import run_in_threadpool
from starlette.responses import Response

from spatialcr_service.access import access_of
from spatialcr_service.describe import RELATIONS, link, time_text
from spatialcr_service.discovery import Offset
from spatialcr_service.problems import Json, Problem
from spatialcr_service.reading import small_json
from spatialcr_service.studies import selections, store, tasks
from spatialcr_service.studies.editing import Editor, features_in, names_version
from spatialcr_service.studies.fields import COLLECTIONS, Unusable, schema_of, stored_form
from spatialcr_service.studies.records import Record, Records, Selection
from spatialcr_service.submitting import key_of, runner_of

GEOJSON, MOST_ITEMS = "application/geo+json", 10_000
Body = Annotated[Any, Depends(small_json)]


def _refuse_unknown_parameters(request: Request) -> None:
    last = request.scope["route"].path.rpartition("/")[2]
    own = {"items": ("limit", "offset", "after", "bbox", "datetime"), "{night}": selections.NIGHT_KEYS}.get(last, ())
    if {*request.query_params} - {"f", *own} or request.query_params.get("f", "json") not in ("json", "geojson"):
        raise Problem("bad-request", f"The parameters here are {', '.join(['f=json', *own])}.")


router = APIRouter(prefix="/collections", dependencies=[Depends(_refuse_unknown_parameters)])


def _find(request: Request, database: sqlite3.Connection, collection_id: str) -> tuple[store.Study, Records]:
    study_id, _, name = collection_id.partition(".")
    study = store.find(database, study_id, access_of(request))
    if name not in COLLECTIONS:
        raise Problem("not-found", f"A study's collections end in {', '.join(COLLECTIONS)}.")
    return study, Records(database, study.id, name)


@contextmanager
def _reading(request: Request, collection_id: str) -> Iterator[tuple[store.Study, Records]]:
    with runner_of(request).studies.reading() as database:
        yield _find(request, database, collection_id)


@contextmanager
def _editing(request: Request, collection_id: str) -> Iterator[Editor]:
    with runner_of(request).studies.writing() as database:
        study, records = _find(request, database, collection_id)
        if not COLLECTIONS[records.collection].is_writable:
            raise Problem("method-not-allowed", "Only captures and effort are edited here. PATCH the study's traps.")
        access_of(request).require_writing()
        yield Editor(study, records, access_of(request).label)


def _url(request: Request, records: Records, feature_id: str | None = None) -> str:
    here = f"{request.base_url}collections/{records.study_id}.{records.collection}"
    return here if feature_id is None else f"{here}/items/{quote(feature_id, safe='')}"


def _existing(records: Records, feature_id: str) -> Record:
    if (record := records.get(feature_id)) is None:
        raise Problem("not-found", "There is no such feature, or it was deleted.")
    return record


def _feature(record: Record, study: store.Study, records: Records) -> dict[str, Any]:
    """It has every field, so that a client that learns them from one feature gets them all."""
    about = COLLECTIONS[records.collection]
    properties = {
        **dict.fromkeys([*about.fields, *study.setup["fields"].get(records.collection, [])]),
        **(record.properties or {}),
    }
    if about.is_writable:
        properties["findings"] = " ".join(finding["message"] for finding in record.findings) or None
    return {
        "type": "Feature",
        "id": record.id,
        "version": record.version,
        "geometry": record.geometry,
        "properties": properties,
    }


def _several(found: list[Record], study: store.Study, records: Records) -> dict[str, Any]:
    features = [_feature(record, study, records) for record in found if record.properties is not None]
    return {"type": "FeatureCollection", "features": features, "numberReturned": len(features)}


def _findings(found: list[Record]) -> list[dict[str, Any]]:
    return [{**finding, "features": [record.id]} for record in found for finding in record.findings]


def _summary(request: Request, study: store.Study, name: str) -> dict[str, Any]:
    here = f"{request.base_url}collections/{study.id}.{name}"
    links = [
        link(here, "self", "This collection"),
        link(f"{here}/items", "items", "Its features", GEOJSON),
        link(f"{here}/schema", f"{RELATIONS}schema", "Its fields", "application/schema+json"),
    ]
    about = {"title": f"{study.title}: {name}", "description": COLLECTIONS[name].description, "itemType": "feature"}
    return {"id": f"{study.id}.{name}", **about, "links": links}


@router.get("")
def collections(request: Request) -> Response:
    """Those of every study that the token reaches."""
    with runner_of(request).studies.reading() as database:
        studies = store.listed(database, access_of(request), -1, 0)
    every = [_summary(request, study, name) for study in studies for name in COLLECTIONS]
    return Json({"collections": every, "links": [link(f"{request.base_url}collections", "self", "This document")]})


@router.get("/{collection_id}")
def collection(request: Request, collection_id: str) -> Response:
    """One collection."""
    with _reading(request, collection_id) as (study, records):
        return Json(_summary(request, study, records.collection))


@router.get("/{collection_id}/schema")
def schema(request: Request, collection_id: str) -> Response:
    """Its fields, which QGIS needs while it is empty."""
    with _reading(request, collection_id) as (study, records):
        further = study.setup["fields"].get(records.collection, [])
        document = schema_of(records.collection, further, f"{_url(request, records)}/schema")
    return Json(document, media_type="application/schema+json")


def _page(request: Request, collection_id: str, limit: int, offset: int, after: int) -> Response:
    with _reading(request, collection_id) as (study, records):
        where, query = Selection(), request.query_params
        if "bbox" in query:
            records.database.create_function("meets", 5, selections.meets)
            where &= selections.in_box(query["bbox"], COLLECTIONS[records.collection].shape == "point")
        if "datetime" in query:
            where &= selections.in_time(query["datetime"])
        found, has_more = records.page(where & Selection("place > ?", (after,)), limit, offset)
        document = {**_several(found, study, records), "numberMatched": records.count(where)}
    links = [link(str(request.url), "self", "This page", GEOJSON)]
    if has_more:
        following = request.url.remove_query_params("offset").include_query_params(after=found[-1].place)
        links.append(link(str(following), "next", "The next page", GEOJSON))
    if records.collection == "density":
        document.update(
            is_current=study.density.get("state") == study.state, findings=study.density.get("findings", [])
        )
    return Json({**document, "links": links}, media_type=GEOJSON)


@router.api_route("/{collection_id}/items", methods=["GET", "HEAD"])
async def items(
    request: Request,
    collection_id: str,
    limit: Annotated[int, Query(ge=1)] = 100,
    offset: Offset = 0,
    after: Annotated[int, Query(ge=0, le=2**62)] = 0,
) -> Response:
    """A page of features. The density is estimated first, if the study has changed."""
    if collection_id.endswith(".density") and not after:
        runner = runner_of(request)
        study = runner.studies.get(collection_id.partition(".")[0], access_of(request))
        await tasks.bring_density_up_to_date(runner, study, request.app.state.estimating)
    return await run_in_threadpool(_page, request, collection_id, min(limit, MOST_ITEMS), offset, after)


@router.post("/{collection_id}/items")
def add(request: Request, collection_id: str, document: Body) -> Response:
    """Add a feature, or all those of a collection or none. The status is 200 if all were there already."""
    with _editing(request, collection_id) as editor:
        stored = editor.each(editor.add, features_in(document), key_of(request))
    answer, headers = _several(stored, editor.study, editor.records), {}
    if document.get("type") != "FeatureCollection":
        answer = next(iter(answer["features"]), answer)
        headers = {"Location": _url(request, editor.records, stored[0].id), "ETag": f'"{stored[0].version}"'}
    return Json({**answer, "findings": _findings(stored)}, 201 if editor.has_added else 200, headers, GEOJSON)


@router.api_route("/{collection_id}/items/{feature_id}", methods=["GET", "HEAD"])
def item(request: Request, collection_id: str, feature_id: str) -> Response:
    """One feature."""
    with _reading(request, collection_id) as (study, records):
        record = _existing(records, feature_id)
    here = _url(request, records, record.id)
    links = [link(here, "self", "This feature", GEOJSON), link(_url(request, records), "collection", "Its collection")]
    links.append(link(f"{here}/history", "version-history", "Its versions"))
    return Json(
        {**_feature(record, study, records), "links": links},
        headers={"ETag": f'"{record.version}"'},
        media_type=GEOJSON,
    )


@router.put("/{collection_id}/items/{feature_id}")
def replace(request: Request, collection_id: str, feature_id: str, document: Body) -> Response:
    """Replace a feature's properties."""
    if not isinstance(document, dict) or "properties" not in document:
        raise Problem("bad-request", "Send one GeoJSON Feature.")
    with _editing(request, collection_id) as editor:
        earlier, if_match = _existing(editor.records, feature_id), request.headers.get("if-match")
        (stored,) = editor.each(
            lambda _, feature: editor.replace(earlier.id, feature, if_match), [{**document, "id": None}]
        )
    answer = {**_feature(stored, editor.study, editor.records), "findings": _findings([stored])}
    return Json(answer, headers={"ETag": f'"{stored.version}"'}, media_type=GEOJSON)


@router.delete("/{collection_id}/items/{feature_id}")
def delete(request: Request, collection_id: str, feature_id: str) -> Response:
    """Delete a feature."""
    with _editing(request, collection_id) as editor:
        editor.delete(_existing(editor.records, feature_id), request.headers.get("if-match"))
    return Response(status_code=204)


@router.options("/{collection_id}/items")
@router.options("/{collection_id}/items/{feature_id}")
def allowed(request: Request, collection_id: str) -> Response:
    """What this token may do, by which QGIS decides whether to edit."""
    with _reading(request, collection_id) as (_, records):
        methods = ["GET", "HEAD", "OPTIONS"]
    if COLLECTIONS[records.collection].is_writable and access_of(request).may_write:
        methods += ["PUT", "DELETE"] if "feature_id" in request.path_params else ["POST"]
    return Response(headers={"Allow": ", ".join(methods)})


@router.get("/{collection_id}/items/{feature_id}/history")
def history(request: Request, collection_id: str, feature_id: str) -> Response:
    """Every version of a feature. That of a deletion has null for its properties."""
    with _reading(request, collection_id) as (_, records):
        found = records.history(feature_id)
    if not found:
        raise Problem("not-found", "There never was such a feature.")
    versions = [
        {"version": one.version, "stored": time_text(one.stored), "author": one.author, "properties": one.properties}
        for one in found
    ]
    return Json({"id": feature_id, "versions": versions})


def _version_of(night: list[Record]) -> str:
    return hashlib.sha256(str([record.version for record in night]).encode()).hexdigest()[:16]


def _on_night(records: Records, shared: dict[str, Any]) -> list[Record]:
    found, has_more = records.page(selections.on_night(shared), MOST_ITEMS, 0)
    if has_more:
        raise Problem("too-large", "The night has too many features to take at once. Name a grid or a session.")
    return found


@router.get("/{collection_id}/nights/{night}")
def one_night(request: Request, collection_id: str, night: str) -> Response:
    """The features of one date or occasion."""
    with _reading(request, collection_id) as (study, records):
        found = _on_night(records, selections.night_of(night, request.query_params))
    return Json(_several(found, study, records), headers={"ETag": f'"{_version_of(found)}"'}, media_type=GEOJSON)


def _replace_night(request: Request, collection_id: str, night: str, features: list[dict[str, Any]]) -> Response:
    shared = selections.night_of(night, request.query_params)

    def put(feature_id: str, feature: dict[str, Any]) -> Record:
        row = {**shared, **stored_form(feature["properties"], editor.records.collection, editor.study.setup["headers"])}
        if any((str(row[key])[:10] if key == "date" else row[key]) != value for key, value in shared.items()):
            raise Unusable("other-night", "it is of another night than the address names. Correct one of them.")
        return editor.replace(feature_id, {**feature, "properties": row})

    with _editing(request, collection_id) as editor:
        earlier, kept = _on_night(editor.records, shared), {str(feature.get("id")) for feature in features}
        if not names_version(request.headers.get("if-match"), _version_of(earlier)):
            raise Problem("stale", "The night has changed since that version. Read it again, and redo the edit.")
        sessions = {tuple((one.properties or {}).get(key) for key in ("session", "period")) for one in earlier}
        if len(sessions) > 1:
            raise Problem("conflict", "Several sessions or periods have this night. Name one, as in ?session=NAME.")
        for record in earlier:
            if record.id not in kept:
                editor.delete(record)
        stored = editor.each(put, features)
        headers = {"ETag": f'"{_version_of(_on_night(editor.records, shared))}"'}
    return Json(
        {**_several(stored, editor.study, editor.records), "findings": _findings(stored)}, 200, headers, GEOJSON
    )


@router.put("/{collection_id}/nights/{night}")
def replace_night(request: Request, collection_id: str, night: str, document: Body) -> Response:
    """Make these the night's features. Others of that night are deleted."""
    return _replace_night(request, collection_id, night, features_in(document))


@router.delete("/{collection_id}/nights/{night}")
def delete_night(request: Request, collection_id: str, night: str) -> Response:
    """Delete a night's features."""
    _replace_night(request, collection_id, night, [])
    return Response(status_code=204)
