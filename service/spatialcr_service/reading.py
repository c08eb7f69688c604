"""Reading a request's body. A large one is parsed in a process of its own, so that the server stays small."""

from __future__ import annotations

import asyncio
import multiprocessing
import shutil
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from pathlib import Path
from typing import Any

from fastapi import Request
from starlette.concurrency import run_in_threadpool
from starlette.datastructures import UploadFile

from spatialcr_service.intake import Intake, Upload
from spatialcr_service.problems import Problem
from spatialcr_service.screening import parse_json

_SMALL_BYTES = 1_000_000
_MOST_BYTES_OF_FEATURES = 3_000_000
_MOST_VALUES_IN_FEATURES = 300_000


def _media_type(request: Request) -> str:
    return request.headers.get("content-type", "application/json").partition(";")[0].strip().lower()


def _is_json(request: Request) -> bool:
    return _media_type(request).endswith(("/json", "+json"))


async def small_json(request: Request) -> Any:
    """A body of features, or the like."""
    if not _is_json(request):
        raise Problem("unsupported-media-type", "Send application/geo+json or application/json.")
    body = bytearray()
    async for chunk in request.stream():
        body += chunk
        if len(body) > _MOST_BYTES_OF_FEATURES:
            raise Problem("too-large", f"The body is over {_MOST_BYTES_OF_FEATURES / 1e6:g} MB. Send fewer features.")
    try:
        return parse_json(bytes(body), "request", _MOST_VALUES_IN_FEATURES)
    except ValueError as error:
        raise Problem("bad-request", f"The body is not JSON: {str(error)[:200]}") from None


def _take(intake: Intake, given: Path | list[tuple[str, Upload | str]]) -> Intake:
    if isinstance(given, Path):
        intake.read_json(given.read_bytes())
    else:
        intake.read_form(given)
    return intake


async def _spooled_json(request: Request, spool: Path) -> Path:
    with (spool / "body").open("wb") as file:
        async for chunk in request.stream():
            file.write(chunk)
    return spool / "body"


def _spooled_upload(upload: UploadFile, path: Path) -> Upload:
    with path.open("wb") as file:
        shutil.copyfileobj(upload.file, file)
    return Upload(upload.filename or "", path)


async def _spooled_form(request: Request, spool: Path) -> list[tuple[str, Upload | str]]:
    items: list[tuple[str, Upload | str]] = []
    async with request.form(max_files=200, max_fields=200) as form:
        for number, (name, given) in enumerate(form.multi_items()):
            if isinstance(given, str):
                items.append((name, given))
            elif given.filename or given.size:
                items.append((name, await run_in_threadpool(_spooled_upload, given, spool / str(number))))
    return items


def _is_small(spool: Path) -> bool:
    """A zip may hold far more than its own size."""
    files = [*spool.iterdir()]
    return sum(path.stat().st_size for path in files) < _SMALL_BYTES and not any(map(_is_a_zip, files))


def _is_a_zip(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(2) == b"PK"


async def read_into(intake: Intake, request: Request) -> Intake:
    """The intake, with the request's inputs in it."""
    if not _is_json(request) and _media_type(request) != "multipart/form-data":
        raise Problem("unsupported-media-type", "Send application/json or multipart/form-data.")
    spool = intake.folder / "spool"
    spool.mkdir()
    given = await (_spooled_json if _is_json(request) else _spooled_form)(request, spool)
    if _is_small(spool):
        intake = await run_in_threadpool(_take, intake, given)
    else:
        async with request.app.state.one_large_body:
            pool = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))
            try:
                intake = await asyncio.wrap_future(pool.submit(_take, intake, given))
            except BrokenProcessPool:
                raise Problem("too-large", "The body needed more memory than there is. Split the data.") from None
            finally:
                pool.shutdown(wait=False)
    shutil.rmtree(spool)
    return intake
