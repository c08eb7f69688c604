"""From a request's inputs to a job in the queue."""

from __future__ import annotations

import asyncio
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from fastapi import Request

from spatialcr.errors import refusals_worded
from spatialcr.wording import Style
from spatialcr_service.intake import Intake
from spatialcr_service.problems import Problem
from spatialcr_service.runner import Runner, Ticket
from spatialcr_service.store import Job


def runner_of(request: Request) -> Runner:
    """The service's runner, which has its stores."""
    return request.app.state.runner


@contextmanager
def incoming(runner: Runner) -> Iterator[Path]:
    """A folder for a request's files. It goes, unless it has become a job's."""
    folder = runner.store.incoming / uuid.uuid4().hex
    folder.mkdir()
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def submit(
    runner: Runner,
    intake: Intake,
    process: str,
    *,
    key: str | None = None,
    may_defer: bool = False,
    wording: Style = "input",
) -> Job:
    """The new job, or the one that the same key made before. It awaits nothing, so that one key makes one job."""
    with refusals_worded(intake.operation.wording(wording)):
        request = {**intake.checked(), "wording": wording}
    if (earlier := runner.store.with_key(key)) is not None:
        if earlier.fingerprint != intake.fingerprint():
            raise Problem("key-reused", "The inputs differ from those first sent with this key. Use a new key.")
        return earlier
    runner.check_room()
    job = runner.store.add(intake.folder, process, request, intake.fingerprint(), key)
    runner.submit(job, may_defer)
    return job


async def finished(ticket: Ticket | None) -> None:
    """Wait for a task. It goes on if the client does not."""
    if ticket is not None and (problem := await asyncio.shield(asyncio.wrap_future(ticket.done))):
        raise Problem(**problem.stored())
