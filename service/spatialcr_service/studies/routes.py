"""The routes that make, read, change, export and delete studies, and their tokens."""

from __future__ import annotations

import hashlib
import json
import uuid
from contextlib import suppress
from pathlib import Path
from typing import Any, Literal

from fastapi import APIRouter, Request
from pydantic import BaseModel, Field, ValidationError
from starlette.background import BackgroundTask
from starlette.concurrency import run_in_threadpool
from starlette.responses import FileResponse, Response

from spatialcr.errors import refusal, refusals_worded
from spatialcr_service.access import access_of
from spatialcr_service.describe import link, time_text
from spatialcr_service.discovery import Limit, Offset, page_links
from spatialcr_service.intake import Intake
from spatialcr_service.problems import Json, Problem
from spatialcr_service.reading import read_into, small_json
from spatialcr_service.studies import store, tasks
from spatialcr_service.studies.as_inputs import add_study
from spatialcr_service.studies.editing import names_version
from spatialcr_service.studies.fields import COLLECTIONS
from spatialcr_service.studies.records import Records
from spatialcr_service.submitting import incoming, key_of, runner_of

router = APIRouter()


class _NewToken(BaseModel):
    access: Literal["write", "read"] = "write"
    label: str | None = Field(None, max_length=100)


def _for_the_server(request: Request, study_id: str) -> store.Study:
    """A study that the token does not reach is not found, before anything is said to be forbidden."""
    study = runner_of(request).studies.get(study_id, access_of(request))
    access_of(request).require_the_servers()
    return study


async def _inputs_of(request: Request, folder: Path) -> Intake:
    intake = tasks.estimates_intake(runner_of(request), folder)
    with refusals_worded(intake.operation.wording("input")):
        return await read_into(intake, request)


def _summary(request: Request, study: store.Study) -> dict[str, Any]:
    base = str(request.base_url)
    links = [link(f"{base}studies/{study.id}", "self", "This study")]
    links += [link(f"{base}collections/{study.id}.{name}", "collection", name) for name in COLLECTIONS]
    links.append(link(f"{base}studies/{study.id}/export", "enclosure", "study.gpkg", "application/geopackage+sqlite3"))
    return {"id": study.id, "title": study.title, "created": time_text(study.created), "links": links}


def _described(request: Request, study_id: str, status: int = 200, **more: Any) -> Response:
    """``keys`` are the properties by which its rows say which night they are of, once it has any."""
    with runner_of(request).studies.reading() as database:
        study = store.find(database, study_id, access_of(request))
        records = {name: Records(database, study.id, name) for name in ("traps", "captures", "effort")}
        counts = {name: own.count() for name, own in records.items()}
        first = next(records["captures"].current(), None) or next(records["effort"].current(), None)
    keys = [key for key in ("date", "occasion", "session", "period") if first and key in (first.properties or {})]
    files = {
        name: [one.rpartition("/")[2] for one in own] if isinstance(own, list) else own.rpartition("/")[2]
        for name, own in study.setup["sources"].items()
    }
    document = {**_summary(request, study), "options": study.setup["options"], "files": files, "counts": counts}
    headers = {
        "ETag": f'"{study.revision}"',
        "Location" if status == 201 else "Content-Location": document["links"][0]["href"],
    }
    return Json({**document, "keys": keys, "may_write": access_of(request).may_write, **more}, status, headers)


@router.get("/studies")
def studies(request: Request, limit: Limit = 100, offset: Offset = 0) -> Response:
    """The studies that the token reaches, newest first."""
    with runner_of(request).studies.reading() as database:
        found = store.listed(database, access_of(request), limit + 1, offset)
    links = page_links(request, limit, offset, len(found) > limit)
    return Json({"studies": [_summary(request, study) for study in found[:limit]], "links": links})


@router.post("/studies")
async def create(request: Request) -> Response:
    """A request that is repeated with its Idempotency-Key gets the same study."""
    runner, key = runner_of(request), key_of(request)
    access_of(request).require_the_servers()
    study_id = hashlib.sha256(key.encode()).hexdigest()[:32] if key else uuid.uuid4().hex
    with incoming(runner) as folder:
        intake = await _inputs_of(request, folder)
        fingerprint = intake.fingerprint()
        async with tasks.done_by_a_worker(runner, "open", intake) as result:
            opened = json.loads((result / "document.json").read_bytes())
            setup, title = {**opened["setup"], "fingerprint": fingerprint}, intake.extra_value or "Untitled study"
            await run_in_threadpool(tasks.store_new, runner.studies, study_id, title, setup, result)
    if runner.studies.get(study_id, access_of(request)).setup["fingerprint"] != fingerprint:
        raise Problem("key-reused", "The inputs differ from those first sent with this key. Use a new key.")
    return await run_in_threadpool(_described, request, study_id, 201, findings=opened["findings"])


@router.get("/studies/{study_id}")
def study(request: Request, study_id: str) -> Response:
    """A study's options, files and counts."""
    return _described(request, study_id)


@router.patch("/studies/{study_id}")
async def change(request: Request, study_id: str) -> Response:
    """Set some inputs, or with null unset them."""
    runner = runner_of(request)
    earlier = _for_the_server(request, study_id)
    if not names_version(request.headers.get("if-match"), earlier.revision):
        raise Problem("stale", "The study has changed since that version. Read it again, and redo the change.")
    with incoming(runner) as folder:
        intake = await _inputs_of(request, folder)
        if intake.mentions("captures") or intake.mentions("effort"):
            raise refusal("bad-option", "Change the captures and the effort through their collections.")
        add_study(intake, earlier, runner.studies, with_records=False)
        async with tasks.done_by_a_worker(runner, "open", intake) as result:
            opened, title = json.loads((result / "document.json").read_bytes()), intake.extra_value or earlier.title
            await run_in_threadpool(tasks.store_change, runner.studies, earlier, title, opened["setup"], result)
    return await run_in_threadpool(_described, request, study_id, findings=opened["findings"])


@router.delete("/studies/{study_id}")
def delete(request: Request, study_id: str) -> Response:
    """Delete a study, with its tokens and its jobs."""
    runner = runner_of(request)
    _for_the_server(request, study_id)
    for job in runner.store.of_study(study_id):
        runner.dismiss(job.id)
    runner.studies.delete(study_id)
    return Response(status_code=204)


@router.get("/studies/{study_id}/export")
async def export(request: Request, study_id: str) -> Response:
    """The study as one GeoPackage."""
    runner = runner_of(request)
    async with tasks.done_on(runner.studies.get(study_id, access_of(request)), runner, "export") as result:
        path = (result / "study.gpkg").rename(runner.store.incoming / f"{uuid.uuid4().hex}.gpkg")
    media_type, afterwards = "application/geopackage+sqlite3", BackgroundTask(path.unlink)
    return FileResponse(path, media_type=media_type, filename="study.gpkg", background=afterwards)


@router.post("/studies/{study_id}/tokens")
async def new_token(request: Request, study_id: str) -> Response:
    """A token for this study alone."""
    _for_the_server(request, study_id)
    with suppress(ValidationError):
        wanted = _NewToken.model_validate(
            await small_json(request) if request.headers.get("content-length", "0") != "0" else {}
        )
        token = await run_in_threadpool(runner_of(request).studies.new_token, study_id, wanted.access, wanted.label)
        return Json(token, 201, {"Cache-Control": "no-store"})
    raise Problem("bad-input", 'Send {"access": "write"} or {"access": "read"}, with any "label" of 100 characters.')


@router.get("/studies/{study_id}/tokens")
def tokens(request: Request, study_id: str) -> Response:
    """A study's tokens, without their secrets."""
    _for_the_server(request, study_id)
    return Json({"tokens": runner_of(request).studies.tokens(study_id)})


@router.delete("/studies/{study_id}/tokens/{token_id}")
def revoke(request: Request, study_id: str, token_id: str) -> Response:
    """End a token."""
    _for_the_server(request, study_id)
    if not runner_of(request).studies.revoke(study_id, token_id):
        raise Problem("not-found", "The study has no such token.")
    return Response(status_code=204)
