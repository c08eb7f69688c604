"""The OpenAPI document. It is version 3.0, which OGC clients expect and FastAPI does not write."""

from __future__ import annotations

from typing import Any

from spatialcr.operations.catalogue import OPERATIONS, Operation
from spatialcr.version import __version__
from spatialcr_service.describe import Schema, outputs_of, schema_of
from spatialcr_service.examples import EXAMPLES
from spatialcr_service.intake import offered

MEDIA_TYPE = "application/vnd.oai.openapi+json;version=3.0"
_TEXT: Schema = {"type": "string"}
_STATUSES = ["accepted", "running", "successful", "failed", "dismissed"]


def _object(required: dict[str, Schema], **optional: Schema) -> Schema:
    schema: Schema = {"type": "object", "properties": {**required, **optional}}
    return {**schema, "required": list(required)} if required else schema


def _list(items: Schema) -> Schema:
    return {"type": "array", "items": items}


def _ref(name: str) -> Schema:
    return {"$ref": f"#/components/schemas/{name}"}


_LINKS = _list(_ref("link"))
_TIME: Schema = {"type": "string", "format": "date-time"}
_SCHEMAS = {
    "link": _object({"href": _TEXT, "rel": _TEXT, "type": _TEXT, "title": _TEXT}),
    "finding": _object(
        {"level": {"type": "string", "enum": ["error", "warning", "info"]}, "code": _TEXT, "message": _TEXT}
    ),
    "problem": _object(
        {
            "type": _TEXT,
            "title": _TEXT,
            "status": {"type": "integer"},
            "detail": _TEXT,
            "findings": _list(_ref("finding")),
        }
    ),
    "process": _object({"id": _TEXT, "title": _TEXT, "version": _TEXT, "links": _LINKS}),
    "result": _object({"format_version": {"type": "integer"}, "findings": _list(_ref("finding")), "links": _LINKS}),
    "status": _object(
        {
            "jobID": _TEXT,
            "processID": _TEXT,
            "type": _TEXT,
            "status": {"type": "string", "enum": _STATUSES},
            "links": _LINKS,
        },
        message=_TEXT,
        progress={"type": "integer", "minimum": 0, "maximum": 100},
        created=_TIME,
        started=_TIME,
        finished=_TIME,
        expires=_TIME,
    ),
}


def _answer(what: str, schema: Schema, media_type: str = "application/json") -> dict[str, Any]:
    return {"description": what, "content": {media_type: {"schema": schema}}}


def _route(
    name: str, what: str, schema: Schema, *parameters: dict[str, Any], problems: tuple[int, ...] = ()
) -> dict[str, Any]:
    failure = _answer("A problem document", _ref("problem"), "application/problem+json")
    responses = {"200": _answer(what, schema), **{str(status): failure for status in (400, 401, 403, *problems)}}
    return {"operationId": name, "summary": what, "parameters": list(parameters), "responses": responses}


def _parameter(name: str, where: str, schema: Schema = _TEXT, what: str = "") -> dict[str, Any]:
    return {"name": name, "in": where, "required": where == "path", "schema": schema, "description": what}


def _execution(operation: Operation) -> dict[str, Any]:
    inline, form = {}, {}
    for name, parameter in offered(operation).items():
        one, field = schema_of(parameter), {"type": "string", "format": "binary"} if parameter.is_source else _TEXT
        if parameter.is_source:
            one = {"anyOf": [one, _object({"value": {}}, mediaType=_TEXT)]}
        inline[name] = {**(_list(one) if parameter.repeats else one), "description": parameter.help}
        form[name] = {**(_list(field) if parameter.repeats else field), "description": parameter.help}
    required = [name for name, parameter in offered(operation).items() if parameter.required]
    inputs, fields = (_object({name: every.pop(name) for name in required}, **every) for every in (inline, form))
    route = _route(
        operation.name,
        operation.description,
        {"allOf": [_ref("result"), _object(outputs_of(operation))]},
        _parameter("Prefer", "header", what="respond-async gets a job at once, rather than the result."),
        _parameter("Idempotency-Key", "header", what="A request repeated with the same key gets the same job."),
        _parameter("wording", "query", {"type": "string", "enum": ["input", "label"]}, "How messages name inputs."),
        problems=(410, 413, 415, 422, 429, 503),
    )
    route["responses"]["201"] = {**_answer("The job", _ref("status")), "headers": {"Location": {"schema": _TEXT}}}
    body = _object({"inputs": {**inputs, "additionalProperties": False}}, response=_TEXT, outputs={"type": "object"})
    content = {
        "application/json": {"schema": body, "example": {"inputs": EXAMPLES[operation.name]}},
        "multipart/form-data": {"schema": fields},
    }
    return {"post": {**route, "requestBody": {"required": True, "content": content}}}


def document(base: str) -> dict[str, Any]:
    """The whole document."""
    job, failed = _parameter("jobID", "path"), (404, 410, 413, 422, 429, 503)
    paging = [
        _parameter("limit", "query", {"type": "integer", "minimum": 1, "maximum": 10_000}),
        _parameter("offset", "query", {"type": "integer", "minimum": 0, "maximum": 10**9}),
    ]
    file = _route(
        "file", "One file of a result. Ranges are served.", {}, job, _parameter("name", "path"), problems=failed
    )
    file["responses"].update(
        {status: _answer("The file", {"type": "string", "format": "binary"}, "*/*") for status in ("200", "206")}
    )
    process = _parameter("processID", "path", {"type": "string", "enum": list(OPERATIONS)})
    routes = {
        "/": _route("landing", "The landing page", _object({"title": _TEXT, "links": _LINKS})),
        "/conformance": _route("conformance", "The conformance classes", _object({"conformsTo": _list(_TEXT)})),
        "/health": _route("health", "Whether the service is up", _object({"status": _TEXT, "version": _TEXT})),
        "/processes": _route(
            "processes", "The processes", _object({"processes": _list(_ref("process")), "links": _LINKS}), *paging
        ),
        "/processes/{processID}": _route("process", "A process", _ref("process"), process, problems=(404,)),
        "/jobs": _route(
            "jobs", "The jobs, newest first", _object({"jobs": _list(_ref("status")), "links": _LINKS}), *paging
        ),
        "/jobs/{jobID}": _route("job", "A job's status", _ref("status"), job, problems=(404,)),
        "/jobs/{jobID}/results": _route("results", "A job's result", _ref("result"), job, problems=failed),
        "/jobs/{jobID}/files/{name}": file,
    }
    paths = {path: {"get": route} for path, route in routes.items()}
    paths["/jobs/{jobID}"]["delete"] = _route(
        "dismiss", "Stop a job and delete its files", _ref("status"), job, problems=(404,)
    )
    paths.update({f"/processes/{name}/execution": _execution(operation) for name, operation in OPERATIONS.items()})
    return {
        "openapi": "3.0.3",
        "info": {"title": "spatialcr", "version": __version__, "description": "Animal density from trapping records."},
        "servers": [{"url": base.rstrip("/")}],
        "security": [{}, {"token": []}],
        "paths": paths,
        "components": {"schemas": _SCHEMAS, "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}}},
    }
