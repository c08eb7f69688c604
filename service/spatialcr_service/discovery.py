"""The routes that say what the service is and does."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

from fastapi import APIRouter, Query, Request
from starlette.responses import FileResponse, Response

from spatialcr.operations.catalogue import OPERATIONS, Operation
from spatialcr.version import __version__
from spatialcr_service import describe, openapi
from spatialcr_service.describe import RELATIONS, link
from spatialcr_service.guard import wants_page
from spatialcr_service.problems import Json, Problem

router = APIRouter()
Limit = Annotated[int, Query(ge=1, le=10_000)]
Offset = Annotated[int, Query(ge=0, le=10**9)]
STATIC = Path(__file__).parent / "static"
_CLASSES = ("features-1/1.0/conf/core", "features-1/1.0/conf/geojson", "features-5/1.0/conf/schemas")
_PAGE_POLICY = "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data:; frame-ancestors 'none'"


def operation_named(name: str) -> Operation:
    """The operation behind a process."""
    if name not in OPERATIONS:
        raise Problem("no-such-process", f"The processes are {', '.join(OPERATIONS)}.")
    return OPERATIONS[name]


def page_links(request: Request, limit: int, offset: int, has_more: bool) -> list[dict[str, str]]:
    """The links of one page of a list."""
    following = str(request.url.include_query_params(limit=limit, offset=offset + limit))
    links = [link(str(request.url), "self", "This page")]
    if has_more:
        links.append(link(following, "next", "The next page"))
    return links


@router.get("/")
async def landing(request: Request) -> Response:
    """The page for a browser, else the OGC landing page."""
    if wants_page(request.headers) and request.query_params.get("f") != "json":
        return FileResponse(STATIC / "index.html", headers={"Content-Security-Policy": _PAGE_POLICY, "Vary": "Accept"})
    base = str(request.base_url)
    links = [
        link(base, "self", "This document"),
        link(f"{base}openapi.json", "service-desc", "The API", openapi.MEDIA_TYPE),
        link(f"{base}conformance", f"{RELATIONS}conformance", "The conformance classes"),
        link(f"{base}conformance", "conformance", "The conformance classes"),
        link(f"{base}collections", "data", "The studies' collections"),
        link(f"{base}studies", "related", "The studies"),
        link(f"{base}processes", f"{RELATIONS}processes", "The processes"),
        link(f"{base}jobs", f"{RELATIONS}job-list", "The jobs"),
    ]
    return Json(
        {"title": "spatialcr", "description": "Animal density from trapping records.", "links": links},
        headers={"Vary": "Accept"},
    )


@router.get("/openapi.json")
async def api(request: Request) -> Response:
    """The OpenAPI document."""
    return Json(openapi.document(str(request.base_url)), media_type=openapi.MEDIA_TYPE)


@router.get("/conformance")
async def conformance() -> Response:
    """The classes whose every requirement is met, and tested."""
    return Json({"conformsTo": [f"http://www.opengis.net/spec/ogcapi-{name}" for name in _CLASSES]})


@router.get("/health")
async def health(request: Request) -> Response:
    """Answers without touching the disk or the workers."""
    runner = request.app.state.runner
    return Json({"status": "ok", "version": __version__, "workers": runner.config.workers, "jobs": len(runner.tickets)})


@router.get("/processes")
async def processes(request: Request, limit: Limit = 100, offset: Offset = 0) -> Response:
    """The list of processes."""
    every = [describe.summary(operation, str(request.base_url)) for operation in OPERATIONS.values()][offset:]
    return Json({"processes": every[:limit], "links": page_links(request, limit, offset, len(every) > limit)})


@router.get("/processes/{name}")
async def process(request: Request, name: str) -> Response:
    """One process."""
    return Json(describe.description(operation_named(name), str(request.base_url)))
