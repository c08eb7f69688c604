"""The routes of studies and their collections, in the OpenAPI document."""

from __future__ import annotations

from typing import Any

from spatialcr.operations.catalogue import OPERATIONS
from spatialcr_service.openapi_parts import (
    LINKS,
    TEXT,
    answer,
    get_route,
    inputs_of,
    list_of,
    object_of,
    parameter,
)
from spatialcr_service.studies.fields import COLLECTIONS
from spatialcr_service.studies.selections import NIGHT_KEYS

_GEOJSON = "application/geo+json"
_FORMAT = parameter("f", "query", {"type": "string", "enum": ["json", "geojson"]})


def _change(route: dict[str, Any], body: dict[str, Any] | None, *statuses: int) -> dict[str, Any]:
    """A route that changes something, and answers with one of some statuses."""
    success, problem = route["responses"].pop("200"), route["responses"]["400"]
    route["responses"].update(
        {str(status): {"description": "Done"} if status == 204 else success for status in statuses}
    )
    route["responses"].update({str(status): problem for status in (404, 405, 409, 412, 413, 415, 422, 429, 503, 507)})
    return {**route, "requestBody": body} if body else route


def study_paths(paging: list[dict[str, Any]]) -> dict[str, Any]:
    study, token = parameter("studyID", "path"), parameter("tokenID", "path")
    one, if_match = object_of({"id": TEXT, "title": TEXT, "links": LINKS}), parameter("If-Match", "header")
    new, changed = (inputs_of(OPERATIONS["estimate"], {"title": TEXT}, required) for required in (["traps"], []))
    key = parameter("Idempotency-Key", "header", what="A request repeated with the same key gets the same study.")
    access = object_of({}, access={"type": "string", "enum": ["write", "read"]}, label={**TEXT, "nullable": True})
    export = get_route("export", "The study as one GeoPackage", {}, study, problems=(404, 413, 422, 429, 503, 507))
    export["responses"]["200"] = answer(
        "The file", {"type": "string", "format": "binary"}, "application/geopackage+sqlite3"
    )
    return {
        "/studies": {
            "get": get_route("studies", "The studies", object_of({"studies": list_of(one), "links": LINKS}), *paging),
            "post": _change(get_route("newStudy", "Make a study", one, key), new, 201),
        },
        "/studies/{studyID}": {
            "get": get_route("study", "A study", one, study, problems=(404,)),
            "patch": _change(get_route("changeStudy", "Change a study's inputs", one, study, if_match), changed, 200),
            "delete": _change(get_route("deleteStudy", "Delete a study for good", {}, study), None, 204),
        },
        "/studies/{studyID}/export": {"get": export},
        "/studies/{studyID}/tokens": {
            "get": get_route(
                "tokens", "A study's tokens", object_of({"tokens": list_of(access)}), study, problems=(404,)
            ),
            "post": _change(
                get_route("newToken", "Make a token for a study", object_of({"id": TEXT, "token": TEXT}), study),
                {"content": {"application/json": {"schema": access}}},
                201,
            ),
        },
        "/studies/{studyID}/tokens/{tokenID}": {
            "delete": _change(get_route("revoke", "End a token", {}, study, token), None, 204)
        },
    }


def feature_paths(offset: dict[str, Any]) -> dict[str, Any]:
    collection, feature = parameter("collectionId", "path"), parameter("featureId", "path")
    night = [
        parameter("night", "path", what="A date, or an occasion."),
        *(parameter(key, "query") for key in NIGHT_KEYS),
    ]
    box = {"type": "array", "minItems": 4, "maxItems": 6, "items": {"type": "number"}}
    selecting = [
        parameter("limit", "query", {"type": "integer", "minimum": 1, "maximum": 10_000, "default": 100}),
        parameter("after", "query", {"type": "integer", "minimum": 0}, "From the link to the next page."),
        {**parameter("bbox", "query", box), "style": "form", "explode": False},
        parameter("datetime", "query"),
        offset,
    ]
    fields = {**COLLECTIONS["captures"].fields, **COLLECTIONS["effort"].fields}
    one = object_of({"properties": object_of({}, **fields)}, id=TEXT, geometry={"type": "object", "nullable": True})
    several = object_of({"type": {"type": "string", "enum": ["FeatureCollection"]}, "features": list_of(one)})
    body, if_match = (
        {"required": True, "content": {_GEOJSON: {"schema": {"anyOf": [one, several]}}}},
        parameter("If-Match", "header"),
    )

    def route(name: str, what: str, *parameters: dict[str, Any], media_type: str = _GEOJSON) -> dict[str, Any]:
        made = get_route(name, what, {}, *parameters, _FORMAT, problems=(404, 413))
        made["responses"]["200"] = answer(what, {"type": "object"}, media_type)
        return made

    return {
        "/collections": {"get": route("collections", "The studies' collections", media_type="application/json")},
        "/collections/{collectionId}": {
            "get": route("collection", "A collection", collection, media_type="application/json")
        },
        "/collections/{collectionId}/schema": {
            "get": route("schema", "Its fields", collection, media_type="application/schema+json")
        },
        "/collections/{collectionId}/items": {
            "get": route("items", "A page of features", collection, *selecting),
            "post": _change(route("add", "Add features", collection), body, 200, 201),
        },
        "/collections/{collectionId}/items/{featureId}": {
            "get": route("item", "A feature", collection, feature),
            "put": _change(route("replace", "Replace a feature", collection, feature, if_match), body, 200),
            "delete": _change(route("delete", "Delete a feature", collection, feature, if_match), None, 204),
        },
        "/collections/{collectionId}/items/{featureId}/history": {
            "get": route("history", "A feature's versions", collection, feature, media_type="application/json")
        },
        "/collections/{collectionId}/nights/{night}": {
            "get": route("night", "A night's features", collection, *night),
            "put": _change(
                route("replaceNight", "Replace a night's features", collection, *night, if_match), body, 200
            ),
            "delete": _change(
                route("deleteNight", "Delete a night's features", collection, *night, if_match), None, 204
            ),
        },
    }
