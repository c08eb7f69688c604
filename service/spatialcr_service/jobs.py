"""The routes that run a process, follow its job, and serve its files."""

from __future__ import annotations

import json
import re
from pathlib import Path
from typing import Annotated, Any
from urllib.parse import quote

import fastapi
from fastapi import Header, Query, Request
from starlette.responses import FileResponse, Response

from spatialcr.errors import refusals_worded
from spatialcr.operations.catalogue import OPERATIONS, Operation
from spatialcr.wording import Style
from spatialcr.write.report.script import SCRIPT_SOURCE
from spatialcr_service.access import access_of
from spatialcr_service.describe import RELATIONS, STUDY_HELP, TEXT, outputs_of, request_body, takes_a_study
from spatialcr_service.discovery import ProcessId, operation_named
from spatialcr_service.documents import Jobs, JobStatus, Result, link, time_text
from spatialcr_service.intake import Intake, offered
from spatialcr_service.problems import Json, Problem
from spatialcr_service.reading import read_into
from spatialcr_service.routing import (
    BINARY,
    OF_A_JOB,
    Key,
    Limit,
    Offset,
    WordingAsked,
    new_router,
    page_links,
    problems,
)
from spatialcr_service.store import Job
from spatialcr_service.studies.as_inputs import add_study, wants_records
from spatialcr_service.submitting import finished, incoming, runner_of, submit

router = new_router()
JobId = Annotated[str, fastapi.Path(alias="jobID")]
_OfAStudy = Annotated[str | None, Query(pattern="^[0-9a-f]{32}$", description="Only the jobs on this study.")]
_OF_A_RESULT = problems(404, 410, *OF_A_JOB)
_RESULT = {"$ref": f"#/components/schemas/{Result.__name__}"}
_A_FILE = {"description": "The file", "content": {"*/*": {"schema": BINARY}}}
_MEDIA_TYPES = {
    ".csv": "text/csv",
    ".geojson": "application/geo+json",
    ".gpkg": "application/geopackage+sqlite3",
    ".gpx": "application/gpx+xml",
    ".html": "text/html",
    ".json": "application/json",
    ".tif": "image/tiff; application=geotiff",
}
_FILE_POLICY = (
    f"sandbox allow-scripts; default-src 'none'; script-src {SCRIPT_SOURCE}; style-src 'unsafe-inline'; img-src data:"
)


def _job(request: Request, job_id: str) -> Job:
    job = runner_of(request).store.get(job_id)
    if job is None or not access_of(request).reaches(job.study):
        raise Problem(
            "no-such-job", f"It never existed, or finished over {runner_of(request).config.keep_hours:g} hours ago."
        )
    return job


def _media_type(name: str) -> str:
    return _MEDIA_TYPES.get(Path(name).suffix, "text/plain")


def _url(request: Request, job: Job) -> str:
    return f"{request.base_url}jobs/{job.id}"


def _files_given(job: Job) -> list[str]:
    stored = (own if isinstance(own, list) else [own] for own in job.request["sources"].values())
    return [path.rpartition("/")[2] for own in stored for path in own]


def _status(request: Request, job: Job) -> JobStatus:
    runner, here = runner_of(request), _url(request, job)
    fraction, message = float(job.status == "successful"), job.outcome.get("detail", job.status.capitalize())
    if job.finished is None and (ticket := runner.tickets.get(job.id)):
        fraction, message = ticket.progress
    expires = job.finished and job.finished + 3600 * runner.config.keep_hours
    times = {"created": job.created, "started": job.started, "finished": job.finished, "expires": expires}
    links = [link(here, "self", "This job")]
    if job.status in ("successful", "failed"):
        links.append(
            link(
                f"{here}/results", RELATIONS + ("results" if job.status == "successful" else "exceptions"), "Its result"
            )
        )
    document = {
        "jobID": job.id,
        "processID": job.process,
        "type": "process",
        "files": _files_given(job),
        "options": job.request["options"],
        **({"study": job.study} if job.study else {}),
        "status": job.status,
        "message": message,
        "progress": int(100 * fraction),
        **{name: time_text(at) for name, at in times.items() if at},
        "links": links,
    }
    return JobStatus.model_validate(document)


def _require_result(job: Job) -> None:
    if job.status == "failed":
        raise Problem(**job.outcome)
    if job.status == "dismissed":
        raise Problem("dismissed", "Its files were deleted. Send the request again.")
    if job.status != "successful":
        raise Problem("result-not-ready", f"It is {job.status}. Ask again later.")


def _result(request: Request, job: Job) -> Response:
    _require_result(job)
    here = _url(request, job)
    document = (runner_of(request).store.folder(job.id) / "document.json").read_bytes().rstrip()
    files = [link(f"{here}/files/{quote(name)}", "enclosure", name, _media_type(name)) for name in job.outcome["files"]]
    links = json.dumps([dict(one) for one in (link(here, "monitor", "The job"), *files)]).encode()
    # The links are spliced in, since a large document would take ten times its size to parse.
    body = document[:-1] + b', "links": ' + links + b"}"
    return Response(body, headers={"Link": f'<{here}>; rel="monitor"'}, media_type="application/json")


async def _accept(request: Request, operation: Operation, key: str | None, may_defer: bool, wording: Style) -> Job:
    """The new job, or the one that the same key made before. A study's token has keys of its own."""
    runner, access, key = runner_of(request), access_of(request), key or None
    if key and access.study:
        key = f"{access.study}\n{key}"
    if runner.store.with_key(key) is None:
        runner.check_room()
    with incoming(runner) as folder:
        with refusals_worded(operation.wording(wording)):
            intake = await read_into(Intake(operation, folder, runner.config, extra="study"), request)
        if intake.extra_value is not None:
            study = runner.studies.get(intake.extra_value, access)
            add_study(intake, study, runner.studies, wants_records(intake, study, runner.studies))
        elif access.study is not None:
            raise Problem(
                "not-permitted", f'This token runs processes on its study alone. Give "study": "{access.study}".'
            )
        return submit(runner, intake, operation.name, key=key, may_defer=may_defer, wording=wording)


def _add_execution(operation: Operation) -> None:
    """Each process has a route of its own, since each has its own inputs and outputs."""
    study = {"study": {**TEXT, "description": STUDY_HELP}} if takes_a_study(operation) else {}
    required = [name for name, parameter in offered(operation).items() if parameter.required and not study]
    outputs = {"type": "object", "properties": outputs_of(operation), "required": list(outputs_of(operation))}
    result: dict[str, Any] = {"content": {"application/json": {"schema": {"allOf": [_RESULT, outputs]}}}}
    job = {"model": JobStatus, "description": "The job", "headers": {"Location": {"schema": TEXT}}}

    @router.post(
        f"/processes/{operation.name}/execution",
        name=operation.name,
        description=operation.description,
        responses={200: result, 201: job, **problems(415), **_OF_A_RESULT},
        openapi_extra=request_body(operation, study, required),
    )
    async def execute(
        request: Request,
        prefer: Annotated[str, Header(alias="Prefer", description="respond-async gets a job at once.")] = "",
        key: Key = None,
        wording: WordingAsked = "input",
    ) -> Response:
        is_async = bool(re.search(r"\brespond-async\b", prefer, re.I))
        job = await _accept(request, operation, key, may_defer=not is_async, wording=wording)
        if is_async:
            headers = {"Location": _url(request, job), "Preference-Applied": "respond-async"}
            return Json(_status(request, job).model_dump(exclude_unset=True), 201, headers)
        await finished(runner_of(request).tickets.get(job.id))
        return _result(request, _job(request, job.id))


for _operation in OPERATIONS.values():
    _add_execution(_operation)


@router.post("/processes/{processID}/execution", include_in_schema=False)
async def execute_no_process(name: ProcessId) -> None:
    """Say which processes there are."""
    operation_named(name)


@router.get("/jobs")
async def jobs(request: Request, limit: Limit = 100, offset: Offset = 0, study: _OfAStudy = None) -> Jobs:
    """The jobs, newest first."""
    access = access_of(request)
    found = runner_of(request).store.newest(limit + 1, offset, study or access.study)
    found = [job for job in found if access.reaches(job.study)]
    links = page_links(request, limit, offset, len(found) > limit)
    return Jobs(jobs=[_status(request, job) for job in found[:limit]], links=links)


@router.get("/jobs/{jobID}", responses=problems(404))
async def job(request: Request, job_id: JobId) -> JobStatus:
    """A job's status and progress."""
    return _status(request, _job(request, job_id))


@router.delete("/jobs/{jobID}", responses=problems(404))
async def dismiss(request: Request, job_id: JobId) -> JobStatus:
    """Stop a job, and delete its files."""
    job = _job(request, job_id)
    access_of(request).require_writing()
    runner_of(request).dismiss(job.id)
    return _status(request, _job(request, job_id))


@router.get("/jobs/{jobID}/results", response_model=Result, responses=_OF_A_RESULT)
async def results(request: Request, job_id: JobId) -> Response:
    """A job's document, or the problem that ended it."""
    return _result(request, _job(request, job_id))


@router.head("/jobs/{jobID}/files/{name}", include_in_schema=False)
@router.get(
    "/jobs/{jobID}/files/{name}", response_class=FileResponse, responses={200: _A_FILE, 206: _A_FILE, **_OF_A_RESULT}
)
async def file(request: Request, job_id: JobId, name: str) -> Response:
    """One of a result's files. Ranges are served."""
    job, runner = _job(request, job_id), runner_of(request)
    _require_result(job)
    folder = runner.store.folder(job.id) / "files"
    if name in job.outcome["files"] and not folder.exists():
        if job.id not in runner.tickets:
            runner.check_room()
        await finished(runner.submit(job))
    if name not in job.outcome["files"] or not (folder / name).is_file():
        raise Problem("not-found", f"The job's files are {', '.join(job.outcome['files'])}.")
    return FileResponse(folder / name, media_type=_media_type(name), headers={"Content-Security-Policy": _FILE_POLICY})
