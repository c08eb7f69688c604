"""The OpenAPI document. FastAPI writes it from the routes in version 3.1, and OGC clients expect 3.0."""

from __future__ import annotations

from functools import cache
from typing import Any

from fastapi import FastAPI

from spatialcr_service.describe import without_references
from spatialcr_service.documents import ProblemDocument
from spatialcr_service.routing import PROBLEM_SCHEMA

MEDIA_TYPE = "application/vnd.oai.openapi+json;version=3.0"
_NULL = {"type": "null"}
_OF_FASTAPI = ("HTTPValidationError", "ValidationError")
_HOLDING_SCHEMAS = ("items", "additionalProperties", "not")
_LISTING_SCHEMAS = ("anyOf", "oneOf", "allOf")


def _schema_in_3_0(given: dict[str, Any]) -> dict[str, Any]:
    """Version 3.0 has no type for null, no constants, no tuples and no rules for the names of properties."""
    schema = {key: value for key, value in given.items() if key != "propertyNames"}
    if "const" in schema:
        schema["enum"] = [schema.pop("const")]
    if "prefixItems" in schema:
        schema["items"] = {"anyOf": schema.pop("prefixItems")}
    for key in {*_HOLDING_SCHEMAS} & {*schema}:
        schema[key] = _schema_in_3_0(schema[key]) if isinstance(schema[key], dict) else schema[key]
    if "properties" in schema:
        schema["properties"] = {name: _schema_in_3_0(one) for name, one in schema["properties"].items()}
    is_nullable = _NULL in schema.get("anyOf", [])
    for key in {*_LISTING_SCHEMAS} & {*schema}:
        schema[key] = [_schema_in_3_0(one) for one in schema[key] if one != _NULL]
    if is_nullable:
        choices = [_or_null(one) for one in schema.pop("anyOf")]
        schema.update(choices[0] if len(choices) == 1 else {"anyOf": choices})
    return schema


def _or_null(schema: dict[str, Any]) -> dict[str, Any]:
    if "$ref" in schema:
        return {"allOf": [schema], "nullable": True}
    return {**schema, "nullable": True, **({"enum": [*schema["enum"], None]} if "enum" in schema else {})}


def _in_3_0(part: Any) -> Any:
    """Some of the document, with each schema in it converted."""
    if isinstance(part, list):
        return [*map(_in_3_0, part)]
    if not isinstance(part, dict):
        return part
    converted = {key: _schema_in_3_0(one) if key == "schema" else _in_3_0(one) for key, one in part.items()}
    return {**converted, **({"example": part["example"]} if "example" in part else {})}


@cache
def _document(app: FastAPI) -> dict[str, Any]:
    written = app.openapi()
    schemas = {name: one for name, one in written["components"]["schemas"].items() if name not in _OF_FASTAPI}
    schemas[PROBLEM_SCHEMA] = without_references(ProblemDocument.model_json_schema())
    paths = _in_3_0(written["paths"])
    for operation in (one for methods in paths.values() for one in methods.values()):
        if "application/json" in operation["responses"].get("422", {}).get("content", {}):
            del operation["responses"]["422"]  # FastAPI's own. A parameter that cannot be used gets 400 here.
        for parameter in operation.get("parameters", []):
            parameter["schema"].pop("nullable", None)  # It may be left out, but cannot be null.
            if parameter["schema"].get("type") == "array":  # OGC APIs part a list's items with commas.
                parameter.update(style="form", explode=False)
    of_items = paths["/collections/{collectionId}/items"]["get"]["parameters"]
    components = {
        "schemas": {name: _schema_in_3_0(schema) for name, schema in schemas.items()},
        "parameters": {one["name"]: one for one in of_items if one["name"] == "limit"},  # QGIS looks for it here.
        "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}},
    }
    return {**written, "openapi": "3.0.3", "security": [{}, {"token": []}], "paths": paths, "components": components}


def document(app: FastAPI, base: str) -> dict[str, Any]:
    """The whole document."""
    return {**_document(app), "servers": [{"url": base.rstrip("/")}]}
