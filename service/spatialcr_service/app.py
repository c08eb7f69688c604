"""The application: its routes, its middleware, and which problem each exception becomes."""

from __future__ import annotations

import asyncio
import logging
import sqlite3
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from pathlib import Path
from typing import Any

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.routing import APIRoute
from python_multipart.exceptions import FormParserError
from starlette.exceptions import HTTPException
from starlette.middleware.cors import CORSMiddleware
from starlette.requests import ClientDisconnect
from starlette.responses import Response
from starlette.staticfiles import StaticFiles

from spatialcr.errors import InputError
from spatialcr.version import __version__
from spatialcr.write.folder import tells_of_a_full_disk
from spatialcr_service import discovery, jobs
from spatialcr_service.config import Config
from spatialcr_service.data_folder import has_room
from spatialcr_service.guard import Guard
from spatialcr_service.problems import Problem
from spatialcr_service.runner import Runner
from spatialcr_service.store import Store
from spatialcr_service.studies import features, fieldwork, routes
from spatialcr_service.studies.store import Studies

_BY_STATUS = {404: "not-found", 405: "method-not-allowed"}


def _unavailable(error: Exception, root: Path) -> Problem:
    if tells_of_a_full_disk(error) or not has_room(root):
        logging.getLogger("spatialcr").error("The disk of %s is full", root)
        return Problem.disk_full()
    logging.getLogger("spatialcr").error("The data folder cannot be used", exc_info=error)
    return Problem("unavailable", "The service cannot use its data folder. Its log has the details.")


def _bad_parameter(error: RequestValidationError) -> Problem:
    first = error.errors()[0]
    why = "there is no such parameter here" if first["type"] == "extra_forbidden" else first["msg"]
    return Problem("bad-request", f"{str(first['loc'][-1])[:60]}: {why}. See /openapi.json.")


_PROBLEMS: dict[type[Exception], Callable[[Any], Problem]] = {
    Problem: lambda problem: problem,
    InputError: Problem.of,
    HTTPException: lambda error: Problem(_BY_STATUS.get(error.status_code, "bad-request"), error.detail),
    RequestValidationError: _bad_parameter,
    FormParserError: lambda error: Problem("bad-request", "The multipart form is malformed."),
    ClientDisconnect: lambda error: Problem("bad-request", "The body was cut off."),
}
_OF_THE_DISK = (OSError, sqlite3.Error)


async def _answer(request: Request, error: Exception) -> Response:
    if isinstance(error, _OF_THE_DISK):
        return _unavailable(error, request.app.state.runner.store.root).response()
    convert = next(convert for kind, convert in _PROBLEMS.items() if isinstance(error, kind))
    return convert(error).response(getattr(error, "headers", None))


def _sample_folder() -> Path:
    """The simulated study: inside the package once it is built, else in the checkout."""
    packaged = Path(__file__).parent / "sample"
    return packaged if packaged.is_dir() else Path(__file__).parents[2] / "sample_layers" / "live"


def _operation_id(route: APIRoute) -> str:
    """A route's name as the OpenAPI document has it, such as newStudy. That of a process is the process's own."""
    first, *others = route.name.split("_")
    return first + "".join(map(str.capitalize, others))


def create_app(config: Config, store: Store, studies: Studies) -> FastAPI:
    """The service, whose workers run for as long as it does."""
    runner = Runner(config, store, studies)

    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        runner.start()
        yield
        runner.stop()
        studies.close()
        store.close()

    app = FastAPI(
        title="spatialcr",
        description="Animal density from trapping records.",
        version=__version__,
        openapi_url=None,
        generate_unique_id_function=_operation_id,
        lifespan=lifespan,
        redirect_slashes=False,
        exception_handlers=dict.fromkeys([*_PROBLEMS, *_OF_THE_DISK], _answer),
    )
    app.state.runner = runner
    app.state.estimating, app.state.one_large_body = {}, asyncio.Lock()
    for router in (discovery.router, jobs.router, routes.router, fieldwork.router, features.router):
        app.include_router(router)
    app.mount("/static/sample", StaticFiles(directory=_sample_folder()))
    app.mount("/static", StaticFiles(directory=discovery.STATIC))
    app.add_middleware(Guard, config=config, studies=studies)
    if config.cors_origins:
        app.add_middleware(
            CORSMiddleware,
            allow_origins=config.cors_origins,
            allow_methods=["*"],
            allow_headers=["*"],
            expose_headers=["Location", "Link", "ETag", "Allow"],
        )
    return app
