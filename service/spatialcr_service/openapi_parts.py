"""The pieces of which the OpenAPI document is made."""

from __future__ import annotations

from typing import Any

from spatialcr.operations.catalogue import Operation
from spatialcr_service.describe import Schema, schema_of
from spatialcr_service.examples import EXAMPLES
from spatialcr_service.intake import offered

TEXT: Schema = {"type": "string"}


def object_of(required: dict[str, Schema], **optional: Schema) -> Schema:
    schema: Schema = {"type": "object", "properties": {**required, **optional}}
    return {**schema, "required": list(required)} if required else schema


def list_of(items: Schema) -> Schema:
    return {"type": "array", "items": items}


def ref(name: str) -> Schema:
    return {"$ref": f"#/components/schemas/{name}"}


LINKS = list_of(ref("link"))


def answer(what: str, schema: Schema, media_type: str = "application/json") -> dict[str, Any]:
    return {"description": what, "content": {media_type: {"schema": schema}}}


def get_route(
    name: str, what: str, schema: Schema, *parameters: dict[str, Any], problems: tuple[int, ...] = ()
) -> dict[str, Any]:
    failure = answer("A problem document", ref("problem"), "application/problem+json")
    responses = {"200": answer(what, schema), **{str(status): failure for status in (400, 401, 403, *problems)}}
    return {"operationId": name, "summary": what, "parameters": list(parameters), "responses": responses}


def parameter(name: str, where: str, schema: Schema = TEXT, what: str = "") -> dict[str, Any]:
    return {"name": name, "in": where, "required": where == "path", "schema": schema, "description": what}


def inputs_of(operation: Operation, extra: dict[str, Schema], required: list[str]) -> dict[str, Any]:
    """A request body with an operation's inputs, as JSON or as a form."""
    inline, form = dict(extra), dict(extra)
    for name, one_input in offered(operation).items():
        one, field = schema_of(one_input), {"type": "string", "format": "binary"} if one_input.is_source else TEXT
        if one_input.is_source:
            one = {"anyOf": [one, object_of({"value": {}}, mediaType=TEXT)]}
        inline[name] = {**(list_of(one) if one_input.repeats else one), "description": one_input.help}
        form[name] = {**(list_of(field) if one_input.repeats else field), "description": one_input.help}
    inputs, fields = (object_of({name: every.pop(name) for name in required}, **every) for every in (inline, form))
    body = object_of({"inputs": {**inputs, "additionalProperties": False}}, response=TEXT, outputs={"type": "object"})
    content = {
        "application/json": {"schema": body, "example": {"inputs": EXAMPLES[operation.name]}},
        "multipart/form-data": {"schema": fields},
    }
    return {"required": True, "content": content}
