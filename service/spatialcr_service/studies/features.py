"""The routes of OGC API - Features: each study's traps, captures, effort and density."""

from __future__ import annotations

import hashlib
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated, Any, Literal
from urllib.parse import quote

from fastapi import Path, Query, Request
from pydantic import BaseModel, ConfigDict, Field, WithJsonSchema
from starlette.concurrency import run_in_threadpool
from starlette.responses import Response

from spatialcr_service.access import access_of
from spatialcr_service.describe import RELATIONS
from spatialcr_service.documents import Finding, link, time_text
from spatialcr_service.problems import Json, Problem
from spatialcr_service.routing import NO_CONTENT, Body, IfMatch, Key, json_body, new_router, problems
from spatialcr_service.studies import selections, tasks
from spatialcr_service.studies.documents import (
    Collection,
    Collections,
    Extent,
    Feature,
    Features,
    History,
    SentFeature,
    SentFeatures,
    SentPatch,
    Version,
)
from spatialcr_service.studies.editing import Editor, features_in, names_version
from spatialcr_service.studies.fields import COLLECTIONS, Unusable, schema_of
from spatialcr_service.studies.records import Record, Records, Selection
from spatialcr_service.studies.study import Study
from spatialcr_service.submitting import runner_of

GEOJSON, MOST_ITEMS = "application/geo+json", 10_000
_OF_AN_EDIT = problems(404, 405, 409, 412, 413, 415, 422, 507)
_CRS84 = "http://www.opengis.net/def/crs/OGC/1.3/CRS84"
_BOX = {"type": "array", "minItems": 4, "maxItems": 6, "items": {"type": "number"}}

router = new_router(prefix="/collections")


class _GeoJson(Json):
    media_type = GEOJSON


class _JsonSchema(Json):
    media_type = "application/schema+json"


class _Format(BaseModel):
    """The standard wants any other parameter refused."""

    model_config = ConfigDict(extra="forbid")

    f: Literal["json", "geojson"] = "json"


class _Page(_Format):
    limit: int = Field(100, ge=1, description="More is taken as the most.", json_schema_extra={"maximum": MOST_ITEMS})
    offset: int = Field(0, ge=0, le=10**9)
    after: int = Field(0, ge=0, le=2**62, description="From the link to the next page.")
    bbox: Annotated[str | None, WithJsonSchema(_BOX)] = None
    datetime: str | None = None


class _Narrowing(_Format):
    grid: str | None = None
    session: str | None = None
    period: str | None = None

    @property
    def keys(self) -> dict[str, str]:
        return self.model_dump(exclude={"f"}, exclude_none=True)


Format = Annotated[_Format, Query()]
Page = Annotated[_Page, Query()]
Narrowing = Annotated[_Narrowing, Query()]
CollectionId = Annotated[str, Path(alias="collectionId")]
FeatureId = Annotated[str, Path(alias="featureId")]
Night = Annotated[str, Path(description="A date, or an occasion.")]


def _records(database: sqlite3.Connection, collection_id: str) -> Records:
    if (name := collection_id.partition(".")[2]) not in COLLECTIONS:
        raise Problem("not-found", f"A study's collections end in {', '.join(COLLECTIONS)}.")
    return Records(database, name)


@contextmanager
def _reading(request: Request, collection_id: str) -> Iterator[tuple[Study, Records]]:
    with runner_of(request).studies.reading(collection_id.partition(".")[0], access_of(request)) as (study, database):
        yield study, _records(database, collection_id)


@contextmanager
def _editing(request: Request, collection_id: str) -> Iterator[Editor]:
    with runner_of(request).studies.writing(collection_id.partition(".")[0], access_of(request)) as (study, database):
        records = _records(database, collection_id)
        if not COLLECTIONS[records.collection].is_writable:
            raise Problem("method-not-allowed", "Only captures and effort are edited here. PATCH the study's traps.")
        access_of(request).require_writing()
        editor = Editor(study, records, access_of(request).label)
        yield editor
        editor.finish()


def _url(request: Request, collection_id: str, feature_id: str | None = None) -> str:
    here = f"{request.base_url}collections/{collection_id}"
    return here if feature_id is None else f"{here}/items/{quote(feature_id, safe='')}"


def _existing(records: Records, feature_id: str) -> Record:
    if (record := records.get(feature_id)) is None:
        raise Problem("not-found", "There is no such feature, or it was deleted.")
    return record


def _feature(record: Record, study: Study, records: Records, **more: Any) -> Feature:
    """It has every field, so that a client that learns them from one feature gets them all."""
    about = COLLECTIONS[records.collection]
    properties = {**dict.fromkeys([*about.fields, *study.further_fields(records.collection)]), **record.row}
    if about.is_writable:
        properties["findings"] = " ".join(finding["message"] for finding in record.findings) or None
    known: dict[str, Any] = {"id": record.id, "version": record.version, "geometry": record.geometry}
    return Feature(type="Feature", properties=properties, **known, **more)


def _several(found: list[Record], study: Study, records: Records, **more: Any) -> Features:
    features = [_feature(record, study, records) for record in found if record.properties is not None]
    return Features(type="FeatureCollection", features=features, numberReturned=len(features), **more)


def _findings(found: list[Record]) -> list[Finding]:
    return [Finding.model_validate({**one, "features": [record.id]}) for record in found for one in record.findings]


def _extent(study: Study, records: Records) -> Extent:
    """Rows lie at their traps. The ground of the density goes beyond them."""
    box, parts = study.setup["layout"]["box"], {}
    if records.collection == "density" and box and box[0] <= box[2]:
        of_the_ground = [*records.summary("min(west), min(south), max(east), max(north)")[0]]
        box = box if None in of_the_ground else of_the_ground
    if box:
        parts["spatial"] = {"bbox": [box], "crs": _CRS84}
    first, last = records.summary("min(date), max(date)", index="by_trip")[0]
    if first:
        parts["temporal"] = {"interval": [[f"{first}T00:00:00Z", f"{last}T23:59:59Z"]]}
    return Extent.model_validate(parts)


def _collection(request: Request, study: Study, records: Records) -> Collection:
    collection_id = f"{study.id}.{records.collection}"
    here = _url(request, collection_id)
    return Collection(
        id=collection_id,
        title=f"{study.title}: {records.collection}",
        description=COLLECTIONS[records.collection].description,
        itemType="feature",
        extent=_extent(study, records),
        links=[
            link(here, "self", "This collection"),
            link(f"{here}/items", "items", "Its features", GEOJSON),
            link(f"{here}/schema", f"{RELATIONS}schema", "Its fields", _JsonSchema.media_type),
        ],
    )


@router.get("")
def collections(request: Request, _: Format) -> Collections:
    """Those of every study that the token reaches."""
    every = [
        _collection(request, study, Records(database, name))
        for study, database in runner_of(request).studies.listed(access_of(request))
        for name in COLLECTIONS
    ]
    return Collections(collections=every, links=[link(f"{request.base_url}collections", "self", "This document")])


@router.get("/{collectionId}", responses=problems(404))
def collection(request: Request, collection_id: CollectionId, _: Format) -> Collection:
    """One collection."""
    with _reading(request, collection_id) as (study, records):
        return _collection(request, study, records)


@router.get("/{collectionId}/schema", response_class=_JsonSchema, responses=problems(404))
def schema(request: Request, collection_id: CollectionId, _: Format) -> dict[str, Any]:
    """Its fields, which QGIS needs while it is empty."""
    with _reading(request, collection_id) as (study, records):
        further = study.further_fields(records.collection)
        return schema_of(records.collection, further, f"{_url(request, collection_id)}/schema")


def _page(request: Request, collection_id: str, page: _Page) -> Features:
    with _reading(request, collection_id) as (study, records):
        where = Selection()
        if page.bbox is not None:
            records.database.create_function("meets", 5, selections.meets)
            where &= selections.in_box(page.bbox, COLLECTIONS[records.collection].shape == "point")
        if page.datetime is not None:
            where &= selections.in_time(page.datetime)
        following = where & Selection("place > ?", (page.after,))
        found, has_more = records.page(following, min(page.limit, MOST_ITEMS), page.offset)
        more: dict[str, Any] = {"numberMatched": records.count(where)}
    more["links"] = [link(str(request.url), "self", "This page", GEOJSON)]
    if has_more:
        url = request.url.remove_query_params("offset").include_query_params(after=found[-1].place)
        more["links"].append(link(str(url), "next", "The next page", GEOJSON))
    if records.collection == "density":
        more.update(is_current=study.density.get("state") == study.state, findings=study.density.get("findings", []))
    return _several(found, study, records, **more)


@router.head("/{collectionId}/items", response_class=_GeoJson, include_in_schema=False)
@router.get("/{collectionId}/items", response_class=_GeoJson, responses=problems(404))
async def items(request: Request, collection_id: CollectionId, page: Page) -> Features:
    """A page of features. The density is estimated first, if the study has changed."""
    if collection_id.endswith(".density") and not page.after:
        runner = runner_of(request)
        study = runner.studies.get(collection_id.partition(".")[0], access_of(request))
        await tasks.bring_density_up_to_date(runner, study, request.app.state.estimating)
    return await run_in_threadpool(_page, request, collection_id, page)


@router.post(
    "/{collectionId}/items",
    status_code=201,
    response_class=_GeoJson,
    responses={200: {"model": Feature | Features, "description": "All were there already"}, **_OF_AN_EDIT},
    openapi_extra=json_body(SentFeature, SentFeatures, media_type=GEOJSON),
)
def add(
    request: Request, response: Response, collection_id: CollectionId, document: Body, _: Format, key: Key = None
) -> Feature | Features:
    """Add a feature, or all those of a collection or none."""
    with _editing(request, collection_id) as editor:
        stored = editor.each(editor.add, features_in(document), key)
    response.status_code = 201 if editor.has_added else 200
    if document.get("type") != "FeatureCollection":
        response.headers["Location"] = _url(request, collection_id, stored[0].id)
        response.headers["ETag"] = f'"{stored[0].version}"'
        if stored[0].properties is not None:
            return _feature(stored[0], editor.study, editor.records, findings=_findings(stored))
    return _several(stored, editor.study, editor.records, findings=_findings(stored))


@router.head("/{collectionId}/items/{featureId}", response_class=_GeoJson, include_in_schema=False)
@router.get("/{collectionId}/items/{featureId}", response_class=_GeoJson, responses=problems(404))
def item(
    request: Request, response: Response, collection_id: CollectionId, feature_id: FeatureId, _: Format
) -> Feature:
    """One feature."""
    with _reading(request, collection_id) as (study, records):
        record = _existing(records, feature_id)
    here, response.headers["ETag"] = _url(request, collection_id, record.id), f'"{record.version}"'
    links = [
        link(here, "self", "This feature", GEOJSON),
        link(_url(request, collection_id), "collection", "Its collection"),
        link(f"{here}/history", "version-history", "Its versions"),
    ]
    return _feature(record, study, records, links=links)


def _changed(stored: Record, editor: Editor, response: Response) -> Feature:
    response.headers["ETag"] = f'"{stored.version}"'
    return _feature(stored, editor.study, editor.records, findings=_findings([stored]))


@router.put(
    "/{collectionId}/items/{featureId}",
    response_class=_GeoJson,
    responses=_OF_AN_EDIT,
    openapi_extra=json_body(SentFeature, media_type=GEOJSON),
)
def replace(
    request: Request,
    response: Response,
    collection_id: CollectionId,
    feature_id: FeatureId,
    document: Body,
    _: Format,
    if_match: IfMatch = None,
) -> Feature:
    """Replace all of a feature's properties."""
    if not isinstance(document, dict) or "properties" not in document:
        raise Problem("bad-request", "Send one GeoJSON Feature.")
    with _editing(request, collection_id) as editor:
        earlier = _existing(editor.records, feature_id)
        (stored,) = editor.each(lambda _, sent: editor.replace(earlier.id, sent, if_match), [{**document, "id": None}])
    return _changed(stored, editor, response)


@router.patch(
    "/{collectionId}/items/{featureId}",
    response_class=_GeoJson,
    responses=_OF_AN_EDIT,
    openapi_extra=json_body(SentPatch, media_type="application/merge-patch+json"),
)
def change(
    request: Request,
    response: Response,
    collection_id: CollectionId,
    feature_id: FeatureId,
    document: Body,
    _: Format,
    if_match: IfMatch = None,
    key: Key = None,
) -> Feature:
    """Change some of a feature's properties, or move it to the trap at a point. Null takes a property away."""
    if not isinstance(document, dict) or not {"properties", "geometry"} & {*document}:
        raise Problem("bad-request", 'Send a merge patch of a feature, such as {"properties": {"sex": "f"}}.')
    with _editing(request, collection_id) as editor:
        earlier = _existing(editor.records, feature_id)
        (stored,) = editor.each(lambda _, sent: editor.patch(earlier, sent, if_match, key), [{**document, "id": None}])
    return _changed(stored, editor, response)


@router.delete("/{collectionId}/items/{featureId}", **NO_CONTENT, responses=_OF_AN_EDIT)
def delete(
    request: Request, collection_id: CollectionId, feature_id: FeatureId, _: Format, if_match: IfMatch = None
) -> None:
    """Delete a feature. Its history stays."""
    with _editing(request, collection_id) as editor:
        editor.delete(_existing(editor.records, feature_id), if_match)


@router.options("/{collectionId}/items", include_in_schema=False)
@router.options("/{collectionId}/items/{featureId}", include_in_schema=False)
def allowed(request: Request, collection_id: CollectionId) -> Response:
    """What this token may do, by which QGIS decides whether to edit, and how."""
    with _reading(request, collection_id) as (_, records):
        methods = ["GET", "HEAD", "OPTIONS"]
    if COLLECTIONS[records.collection].is_writable and access_of(request).may_write:
        methods += ["PUT", "PATCH", "DELETE"] if "featureId" in request.path_params else ["POST"]
    return Response(headers={"Allow": ", ".join(methods)})


@router.get("/{collectionId}/items/{featureId}/history", responses=problems(404))
def history(request: Request, collection_id: CollectionId, feature_id: FeatureId, _: Format) -> History:
    """Every version of a feature."""
    with _reading(request, collection_id) as (_study, records):
        found = records.history(feature_id)
    if not found:
        raise Problem("not-found", "There never was such a feature.")
    versions = [
        Version(version=one.version, stored=time_text(one.stored), author=one.author, properties=one.properties)
        for one in found
    ]
    return History(id=feature_id, versions=versions)


def _version_of(night: list[Record]) -> str:
    return hashlib.sha256(str([record.version for record in night]).encode()).hexdigest()[:16]


def _on_night(records: Records, shared: dict[str, Any]) -> list[Record]:
    found, has_more = records.page(Selection.of(**shared), MOST_ITEMS, 0)
    if has_more:
        raise Problem("too-large", "The night has too many features to take at once. Name a grid or a session.")
    return found


@router.get("/{collectionId}/nights/{night}", response_class=_GeoJson, responses=problems(404, 413))
def night(
    request: Request, response: Response, collection_id: CollectionId, night: Night, narrowing: Narrowing
) -> Features:
    """The features of one date or occasion."""
    with _reading(request, collection_id) as (study, records):
        found = _on_night(records, selections.night_of(night, narrowing.keys))
    response.headers["ETag"] = f'"{_version_of(found)}"'
    return _several(found, study, records)


def _replace_night(
    editor: Editor, shared: dict[str, Any], features: list[dict[str, Any]], if_match: str | None
) -> list[Record]:
    def put(feature_id: str, feature: dict[str, Any]) -> Record:
        row = {**shared, **editor.fields.stored_form(feature["properties"])}
        if any((str(row[key])[:10] if key == "date" else row[key]) != value for key, value in shared.items()):
            raise Unusable("other-night", "it is of another night than the address names. Correct one of them.")
        return editor.replace(feature_id, {**feature, "properties": row})

    earlier, kept = _on_night(editor.records, shared), {str(feature.get("id")) for feature in features}
    if not names_version(if_match, _version_of(earlier)):
        raise Problem("stale", "The night has changed since that version. Read it again, and redo the edit.")
    if len({(one.row.get("session"), one.row.get("period")) for one in earlier}) > 1:
        raise Problem("conflict", "Several sessions or periods have this night. Name one, as in ?session=NAME.")
    for record in earlier:
        if record.id not in kept:
            editor.delete(record)
    return editor.each(put, features)


@router.put(
    "/{collectionId}/nights/{night}",
    response_class=_GeoJson,
    responses=_OF_AN_EDIT,
    openapi_extra=json_body(SentFeature, SentFeatures, media_type=GEOJSON),
)
def replace_night(
    request: Request,
    response: Response,
    collection_id: CollectionId,
    night: Night,
    document: Body,
    narrowing: Narrowing,
    if_match: IfMatch = None,
) -> Features:
    """Make these the night's features. Others of that night are deleted."""
    shared, features = selections.night_of(night, narrowing.keys), features_in(document)
    with _editing(request, collection_id) as editor:
        stored = _replace_night(editor, shared, features, if_match)
        response.headers["ETag"] = f'"{_version_of(_on_night(editor.records, shared))}"'
    return _several(stored, editor.study, editor.records, findings=_findings(stored))


@router.delete("/{collectionId}/nights/{night}", **NO_CONTENT, responses=_OF_AN_EDIT)
def delete_night(
    request: Request, collection_id: CollectionId, night: Night, narrowing: Narrowing, if_match: IfMatch = None
) -> None:
    """Delete a night's features."""
    with _editing(request, collection_id) as editor:
        _replace_night(editor, selections.night_of(night, narrowing.keys), [], if_match)
