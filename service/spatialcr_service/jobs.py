"""The routes that run a process, follow its job, and serve its files."""

from __future__ import annotations

import asyncio
import datetime as dt
import json
import re
import uuid
from pathlib import Path
from typing import Any, Literal
from urllib.parse import quote

from fastapi import APIRouter, Request
from starlette.concurrency import run_in_threadpool
from starlette.responses import FileResponse, Response

from spatialcr.errors import refusals_worded
from spatialcr.wording import Style
from spatialcr_service.describe import RELATIONS, link
from spatialcr_service.discovery import Limit, Offset, operation_named, page_links
from spatialcr_service.intake import Intake
from spatialcr_service.problems import Json, Problem
from spatialcr_service.runner import Runner, Ticket
from spatialcr_service.store import Job

router = APIRouter()
_MEDIA_TYPES = {
    ".csv": "text/csv",
    ".geojson": "application/geo+json",
    ".gpkg": "application/geopackage+sqlite3",
    ".gpx": "application/gpx+xml",
    ".html": "text/html",
    ".json": "application/json",
    ".tif": "image/tiff; application=geotiff",
}
_FILE_POLICY = "sandbox; default-src 'none'; style-src 'unsafe-inline'; img-src data:"


def _runner(request: Request) -> Runner:
    return request.app.state.runner


def _job(request: Request, job_id: str) -> Job:
    if (job := _runner(request).store.get(job_id)) is None:
        raise Problem(
            "no-such-job", f"It never existed, or finished over {_runner(request).config.keep_hours:g} hours ago."
        )
    return job


def _media_type(name: str) -> str:
    return _MEDIA_TYPES.get(Path(name).suffix, "text/plain")


def _url(request: Request, job: Job) -> str:
    return f"{request.base_url}jobs/{job.id}"


def _status(request: Request, job: Job) -> dict[str, Any]:
    runner, here = _runner(request), _url(request, job)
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
    return {
        "jobID": job.id,
        "processID": job.process,
        "type": "process",
        "status": job.status,
        "message": message,
        "progress": int(100 * fraction),
        **{name: dt.datetime.fromtimestamp(at, dt.timezone.utc).isoformat() for name, at in times.items() if at},
        "links": links,
    }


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
    document = json.loads((_runner(request).store.folder(job.id) / "document.json").read_bytes())
    files = [link(f"{here}/files/{quote(name)}", "enclosure", name, _media_type(name)) for name in job.outcome["files"]]
    return Json(
        {**document, "links": [link(here, "monitor", "The job"), *files]}, headers={"Link": f'<{here}>; rel="monitor"'}
    )


async def _finished(ticket: Ticket | None) -> None:
    """Wait for a task. It goes on if the client does not."""
    if ticket is not None and (problem := await asyncio.shield(asyncio.wrap_future(ticket.done))):
        raise Problem(**problem.stored())


async def _read(request: Request, intake: Intake) -> tuple[dict[str, Any], str]:
    media_type = request.headers.get("content-type", "application/json").partition(";")[0].strip().lower()
    if media_type == "multipart/form-data":
        async with request.form(max_files=200, max_fields=200) as form:
            await run_in_threadpool(intake.read_form, form.multi_items())
    elif media_type.endswith(("/json", "+json")):
        await run_in_threadpool(intake.read_json, await request.body())
    else:
        raise Problem("unsupported-media-type", "Send application/json or multipart/form-data.")
    return intake.checked()


async def _accept(request: Request, name: str, may_defer: bool, wording: Style) -> Job:
    """The new job, or the one that the same key made before."""
    runner, key, job_id = _runner(request), request.headers.get("idempotency-key") or None, uuid.uuid4().hex
    intake, store = Intake(operation_named(name), runner.store.folder(job_id), runner.config), runner.store
    if len(key or "") > 255:
        raise Problem("bad-request", "An Idempotency-Key has at most 255 characters.")
    if store.with_key(key) is None:
        runner.check_room()
    try:
        with refusals_worded(intake.operation.wording(wording)):
            stored, fingerprint = await _read(request, intake)
        # Nothing is awaited from here on, so that two requests with one key cannot both pass.
        if (earlier := store.with_key(key)) is not None:
            if earlier.fingerprint != fingerprint:
                raise Problem("key-reused", "The inputs differ from those first sent with this key. Use a new key.")
            return earlier
        runner.check_room()
        store.add(job_id, name, {**stored, "wording": wording}, fingerprint, key)
    finally:
        if store.get(job_id) is None:
            store.discard(job_id)
    job = _job(request, job_id)
    runner.submit(job, may_defer)
    return job


@router.post("/processes/{name}/execution")
async def execute(request: Request, name: str, wording: Literal["input", "label"] = "input") -> Response:
    """Run a process, and answer with its result or, if the client prefers, with its job."""
    is_async = bool(re.search(r"\brespond-async\b", request.headers.get("prefer", ""), re.I))
    job = await _accept(request, name, may_defer=not is_async, wording=wording)
    if is_async:
        return Json(_status(request, job), 201, {"Location": _url(request, job), "Preference-Applied": "respond-async"})
    await _finished(_runner(request).tickets.get(job.id))
    return _result(request, _job(request, job.id))


@router.get("/jobs")
async def jobs(request: Request, limit: Limit = 100, offset: Offset = 0) -> Response:
    """The jobs, newest first."""
    found = _runner(request).store.newest(limit + 1, offset)
    links = page_links(request, limit, offset, len(found) > limit)
    return Json({"jobs": [_status(request, job) for job in found[:limit]], "links": links})


@router.get("/jobs/{job_id}")
async def status(request: Request, job_id: str) -> Response:
    """A job's status and progress."""
    return Json(_status(request, _job(request, job_id)))


@router.delete("/jobs/{job_id}")
async def dismiss(request: Request, job_id: str) -> Response:
    """Stop a job, and delete its files."""
    _runner(request).dismiss(_job(request, job_id).id)
    return Json(_status(request, _job(request, job_id)))


@router.get("/jobs/{job_id}/results")
async def results(request: Request, job_id: str) -> Response:
    """A job's document, or the problem that ended it."""
    return _result(request, _job(request, job_id))


@router.api_route("/jobs/{job_id}/files/{name}", methods=["GET", "HEAD"])
async def file(request: Request, job_id: str, name: str) -> Response:
    """One of a result's files."""
    job, runner = _job(request, job_id), _runner(request)
    _require_result(job)
    folder = runner.store.folder(job.id) / "files"
    if name in job.outcome["files"] and not folder.exists():
        if job.id not in runner.tickets:
            runner.check_room()
        await _finished(runner.submit(job))
    if name not in job.outcome["files"] or not (folder / name).is_file():
        raise Problem("not-found", f"The job's files are {', '.join(job.outcome['files'])}.")
    return FileResponse(folder / name, media_type=_media_type(name), headers={"Content-Security-Policy": _FILE_POLICY})
