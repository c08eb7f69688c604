"""The routes that make, read, change, export and delete studies, and their tokens."""

from __future__ import annotations

import hashlib
import json
import uuid
from pathlib import Path
from typing import Annotated, Any

import fastapi
from fastapi import Request
from pydantic import ValidationError
from starlette.background import BackgroundTask
from starlette.concurrency import run_in_threadpool
from starlette.responses import FileResponse, Response

from spatialcr.errors import refusal, refusals_worded
from spatialcr.operations.catalogue import OPERATIONS
from spatialcr.wording import Style
from spatialcr_service.access import access_of
from spatialcr_service.describe import TEXT, request_body
from spatialcr_service.documents import link, time_text
from spatialcr_service.intake import Intake
from spatialcr_service.problems import Problem
from spatialcr_service.reading import read_into, small_json
from spatialcr_service.routing import (
    BINARY,
    NO_CONTENT,
    OF_A_JOB,
    IfMatch,
    Key,
    Limit,
    Offset,
    WordingAsked,
    json_body,
    new_router,
    page_links,
    problems,
)
from spatialcr_service.studies import tasks
from spatialcr_service.studies.as_inputs import add_study
from spatialcr_service.studies.documents import (
    NewToken,
    StudyAsRead,
    StudyDescription,
    StudyList,
    StudySummary,
    Token,
    TokenList,
    TokenWanted,
)
from spatialcr_service.studies.editing import names_version
from spatialcr_service.studies.fields import COLLECTIONS
from spatialcr_service.studies.records import Records
from spatialcr_service.studies.study import Study
from spatialcr_service.studies.trips import keys_of
from spatialcr_service.submitting import incoming, runner_of

router = new_router()
StudyId = Annotated[str, fastapi.Path(alias="studyID")]
_GEOPACKAGE = "application/geopackage+sqlite3"


def _for_the_server(request: Request, study_id: str) -> Study:
    """A study that the token does not reach is not found, before anything is said to be forbidden."""
    study = runner_of(request).studies.get(study_id, access_of(request))
    access_of(request).require_the_servers()
    return study


def _inputs_and_a_title(*required: str) -> dict[str, Any]:
    return request_body(OPERATIONS["estimate"], {"title": TEXT}, required)


async def _inputs_of(request: Request, folder: Path, wording: Style = "input") -> Intake:
    intake = tasks.estimates_intake(runner_of(request), folder)
    with refusals_worded(intake.operation.wording(wording)):
        return await read_into(intake, request)


def _summary(request: Request, study: Study) -> StudySummary:
    base = str(request.base_url)
    links = [link(f"{base}studies/{study.id}", "self", "This study")]
    links += [link(f"{base}collections/{study.id}.{name}", "collection", name) for name in COLLECTIONS]
    links.append(link(f"{base}studies/{study.id}/export", "enclosure", "study.gpkg", _GEOPACKAGE))
    created, may_write = time_text(study.created), access_of(request).may_write
    return StudySummary(id=study.id, title=study.title, created=created, may_write=may_write, links=links)


def _described(request: Request, response: Response, study_id: str, location: str) -> StudyDescription:
    """Its address goes in the header that ``location`` names."""
    with runner_of(request).studies.reading(study_id, access_of(request)) as (study, database):
        counts = {name: Records(database, name).count() for name in ("traps", "captures", "effort")}
        keys = keys_of(database)
    files = {
        name: [one.rpartition("/")[2] for one in own] if isinstance(own, list) else own.rpartition("/")[2]
        for name, own in study.setup["sources"].items()
    }
    summary = _summary(request, study)
    response.headers.update({"ETag": f'"{study.revision}"', location: summary.links[0].href})
    return StudyDescription(**dict(summary), options=study.setup["options"], files=files, counts=counts, keys=keys)


@router.get("/studies")
def studies(request: Request, limit: Limit = 100, offset: Offset = 0) -> StudyList:
    """The studies that the token reaches, newest first."""
    listed = runner_of(request).studies.listed(access_of(request), limit + 1, offset)
    found = [_summary(request, study) for study, _ in listed]
    return StudyList(studies=found[:limit], links=page_links(request, limit, offset, len(found) > limit))


@router.post(
    "/studies", status_code=201, responses=problems(415, *OF_A_JOB), openapi_extra=_inputs_and_a_title("traps")
)
async def new_study(
    request: Request, response: Response, key: Key = None, wording: WordingAsked = "input"
) -> StudyAsRead:
    """Make a study from the inputs of an estimate, of which only the traps are needed."""
    runner = runner_of(request)
    access_of(request).require_the_servers()
    study_id = hashlib.sha256(key.encode()).hexdigest()[:32] if key else uuid.uuid4().hex
    with incoming(runner) as folder:
        intake = await _inputs_of(request, folder, wording)
        fingerprint = intake.fingerprint()
        async with tasks.done_by_a_worker(runner, "open", intake, wording) as result:
            opened = json.loads((result / "document.json").read_bytes())
            setup, title = {**opened["setup"], "fingerprint": fingerprint}, intake.extra_value or "Untitled study"
            await run_in_threadpool(tasks.store_new, runner.studies, study_id, title, setup, result)
    if runner.studies.get(study_id, access_of(request)).setup["fingerprint"] != fingerprint:
        raise Problem("key-reused", "The inputs differ from those first sent with this key. Use a new key.")
    described = await run_in_threadpool(_described, request, response, study_id, "Location")
    return StudyAsRead(**described.model_dump(), findings=opened["findings"])


@router.get("/studies/{studyID}", responses=problems(404))
def study(request: Request, response: Response, study_id: StudyId) -> StudyDescription:
    """A study's options, files and counts."""
    return _described(request, response, study_id, "Content-Location")


@router.patch("/studies/{studyID}", responses=problems(404, 412, 415, *OF_A_JOB), openapi_extra=_inputs_and_a_title())
async def change_study(
    request: Request, response: Response, study_id: StudyId, if_match: IfMatch = None
) -> StudyAsRead:
    """Set some inputs, or with null unset them."""
    runner = runner_of(request)
    earlier = _for_the_server(request, study_id)
    if not names_version(if_match, earlier.revision):
        raise Problem("stale", "The study has changed since that version. Read it again, and redo the change.")
    with incoming(runner) as folder:
        intake = await _inputs_of(request, folder)
        if intake.mentions("captures") or intake.mentions("effort"):
            raise refusal("bad-option", "Change the captures and the effort through their collections.")
        add_study(intake, earlier, runner.studies, with_records=False)
        async with tasks.done_by_a_worker(runner, "open", intake) as result:
            opened, title = json.loads((result / "document.json").read_bytes()), intake.extra_value or earlier.title
            await run_in_threadpool(tasks.store_change, runner.studies, earlier, title, opened["setup"], result)
    described = await run_in_threadpool(_described, request, response, study_id, "Content-Location")
    return StudyAsRead(**described.model_dump(), findings=opened["findings"])


@router.delete("/studies/{studyID}", **NO_CONTENT, responses=problems(404, 507))
def delete_study(request: Request, study_id: StudyId) -> None:
    """Delete a study for good, with its tokens and its jobs."""
    runner = runner_of(request)
    _for_the_server(request, study_id)
    for job in runner.store.of_study(study_id):
        runner.dismiss(job.id)
    runner.studies.delete(study_id)


@router.get(
    "/studies/{studyID}/export",
    response_class=FileResponse,
    responses={200: {"content": {_GEOPACKAGE: {"schema": BINARY}}}, **problems(404, *OF_A_JOB)},
)
async def export(request: Request, study_id: StudyId) -> FileResponse:
    """The study as one GeoPackage."""
    runner = runner_of(request)
    async with tasks.done_on(runner.studies.get(study_id, access_of(request)), runner, "export") as result:
        path = (result / "study.gpkg").rename(runner.store.incoming / f"{uuid.uuid4().hex}.gpkg")
    return FileResponse(path, media_type=_GEOPACKAGE, filename="study.gpkg", background=BackgroundTask(path.unlink))


@router.post(
    "/studies/{studyID}/tokens",
    status_code=201,
    responses=problems(404, 413, 415, 422, 507),
    openapi_extra=json_body(TokenWanted, required=False),
)
async def new_token(request: Request, response: Response, study_id: StudyId) -> NewToken:
    """A token for this study alone."""
    _for_the_server(request, study_id)
    has_body = request.headers.get("content-length", "0") != "0"
    try:
        wanted = TokenWanted.model_validate(await small_json(request) if has_body else {})
    except ValidationError:
        message = 'Send {"access": "write"} or {"access": "read"}, with any "label" of 100 characters.'
        raise Problem("bad-input", message) from None
    response.headers["Cache-Control"] = "no-store"
    return NewToken(
        **await run_in_threadpool(runner_of(request).studies.new_token, study_id, wanted.access, wanted.label)
    )


@router.get("/studies/{studyID}/tokens", responses=problems(404))
def tokens(request: Request, study_id: StudyId) -> TokenList:
    """A study's tokens, without their secrets."""
    _for_the_server(request, study_id)
    return TokenList(tokens=[Token(**token) for token in runner_of(request).studies.tokens(study_id)])


@router.delete("/studies/{studyID}/tokens/{tokenID}", **NO_CONTENT, responses=problems(404, 507))
def revoke(request: Request, study_id: StudyId, token_id: Annotated[str, fastapi.Path(alias="tokenID")]) -> None:
    """End a token."""
    _for_the_server(request, study_id)
    if not runner_of(request).studies.revoke(study_id, token_id):
        raise Problem("not-found", "The study has no such token.")
