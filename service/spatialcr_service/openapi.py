"""The OpenAPI document. It is version 3.0, which OGC clients expect and FastAPI does not write."""

from __future__ import annotations

from typing import Any

from spatialcr.operations.catalogue import OPERATIONS, Operation
from spatialcr.version import __version__
from spatialcr_service.describe import STUDY_HELP, Schema, outputs_of, takes_a_study
from spatialcr_service.intake import offered
from spatialcr_service.openapi_parts import (
    LINKS,
    TEXT,
    answer,
    get_route,
    inputs_of,
    list_of,
    object_of,
    parameter,
    ref,
)
from spatialcr_service.studies.openapi_paths import feature_paths, study_paths

MEDIA_TYPE = "application/vnd.oai.openapi+json;version=3.0"
_STATUSES = ["accepted", "running", "successful", "failed", "dismissed"]


_TIME: Schema = {"type": "string", "format": "date-time"}
_SCHEMAS = {
    "link": object_of({"href": TEXT, "rel": TEXT, "type": TEXT, "title": TEXT}),
    "finding": object_of(
        {"level": {"type": "string", "enum": ["error", "warning", "info"]}, "code": TEXT, "message": TEXT}
    ),
    "problem": object_of(
        {
            "type": TEXT,
            "title": TEXT,
            "status": {"type": "integer"},
            "detail": TEXT,
            "findings": list_of(ref("finding")),
        }
    ),
    "process": object_of({"id": TEXT, "title": TEXT, "version": TEXT, "links": LINKS}),
    "result": object_of({"format_version": {"type": "integer"}, "findings": list_of(ref("finding")), "links": LINKS}),
    "status": object_of(
        {
            "jobID": TEXT,
            "processID": TEXT,
            "type": TEXT,
            "status": {"type": "string", "enum": _STATUSES},
            "links": LINKS,
        },
        message=TEXT,
        progress={"type": "integer", "minimum": 0, "maximum": 100},
        created=_TIME,
        started=_TIME,
        finished=_TIME,
        expires=_TIME,
    ),
}


_IGNORED = {
    **parameter("others", "query", {"type": "object", "additionalProperties": True}, "Ignored."),
    "style": "form",
}


def _execution(operation: Operation) -> dict[str, Any]:
    study = {"study": {**TEXT, "description": STUDY_HELP}} if takes_a_study(operation) else {}
    required = [name for name, one_input in offered(operation).items() if one_input.required and not study]
    route = get_route(
        operation.name,
        operation.description,
        {"allOf": [ref("result"), object_of(outputs_of(operation))]},
        parameter("Prefer", "header", what="respond-async gets a job at once, rather than the result."),
        parameter("Idempotency-Key", "header", what="A request repeated with the same key gets the same job."),
        parameter("wording", "query", {"type": "string", "enum": ["input", "label"]}, "How messages name inputs."),
        problems=(404, 410, 413, 415, 422, 429, 503, 507),
    )
    route["responses"]["201"] = {**answer("The job", ref("status")), "headers": {"Location": {"schema": TEXT}}}
    return {"post": {**route, "requestBody": inputs_of(operation, study, required)}}


def document(base: str) -> dict[str, Any]:
    """The whole document."""
    job, failed = parameter("jobID", "path"), (404, 410, 413, 422, 429, 503, 507)
    paging = [
        parameter("limit", "query", {"type": "integer", "minimum": 1, "maximum": 10_000}),
        parameter("offset", "query", {"type": "integer", "minimum": 0, "maximum": 10**9}),
    ]
    file = get_route(
        "file", "One file of a result. Ranges are served.", {}, job, parameter("name", "path"), problems=failed
    )
    file["responses"].update(
        {status: answer("The file", {"type": "string", "format": "binary"}, "*/*") for status in ("200", "206")}
    )
    process = parameter("processID", "path", {"type": "string", "enum": list(OPERATIONS)})
    routes = {
        "/": get_route("landing", "The landing page", object_of({"title": TEXT, "links": LINKS}), _IGNORED),
        "/conformance": get_route(
            "conformance", "The conformance classes", object_of({"conformsTo": list_of(TEXT)}), _IGNORED
        ),
        "/health": get_route("health", "Whether the service is up", object_of({"status": TEXT, "version": TEXT})),
        "/processes": get_route(
            "processes", "The processes", object_of({"processes": list_of(ref("process")), "links": LINKS}), *paging
        ),
        "/processes/{processID}": get_route("process", "A process", ref("process"), process, problems=(404,)),
        "/jobs": get_route(
            "jobs", "The jobs, newest first", object_of({"jobs": list_of(ref("status")), "links": LINKS}), *paging
        ),
        "/jobs/{jobID}": get_route("job", "A job's status", ref("status"), job, problems=(404,)),
        "/jobs/{jobID}/results": get_route("results", "A job's result", ref("result"), job, problems=failed),
        "/jobs/{jobID}/files/{name}": file,
    }
    paths = {path: {"get": route} for path, route in routes.items()}
    paths["/jobs/{jobID}"]["delete"] = get_route(
        "dismiss", "Stop a job and delete its files", ref("status"), job, problems=(404,)
    )
    paths.update({f"/processes/{name}/execution": _execution(operation) for name, operation in OPERATIONS.items()})
    paths.update({**study_paths(paging), **feature_paths(paging[1])})
    return {
        "openapi": "3.0.3",
        "info": {"title": "spatialcr", "version": __version__, "description": "Animal density from trapping records."},
        "servers": [{"url": base.rstrip("/")}],
        "security": [{}, {"token": []}],
        "paths": paths,
        "components": {"schemas": _SCHEMAS, "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}}},
    }
