"""The work on a study that the service hands to a worker, as jobs of its own that no client sees."""

from __future__ import annotations

import asyncio
import json
import time
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, closing, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from starlette.concurrency import run_in_threadpool

from spatialcr.errors import Finding
from spatialcr.operations.catalogue import OPERATIONS
from spatialcr.wording import Style
from spatialcr_service.access import Access
from spatialcr_service.data_folder import flush, put_in_place, share_files
from spatialcr_service.intake import Intake
from spatialcr_service.problems import Problem
from spatialcr_service.runner import Runner
from spatialcr_service.studies.as_inputs import add_study
from spatialcr_service.studies.records import Record, Records
from spatialcr_service.studies.store import Studies
from spatialcr_service.studies.study import DATABASE, Study, connect, save
from spatialcr_service.studies.traps import replace_traps
from spatialcr_service.studies.trips import check_schedule
from spatialcr_service.submitting import finished, incoming, submit

_KEPT_THROUGH_A_CHANGE = ("headers", "fields", "later_fields", "trips", "fingerprint")
_LONGEST_WAIT_FOR_DENSITY_S = 25


def estimates_intake(runner: Runner, folder: Path) -> Intake:
    """A study has the inputs of an estimate, and a title."""
    return Intake(OPERATIONS["estimate"], folder, runner.config, extra="title")


@asynccontextmanager
async def done_by_a_worker(runner: Runner, task: str, intake: Intake, wording: Style = "input") -> AsyncIterator[Path]:
    """The folder of a finished task. It is then cleared away."""
    job = submit(runner, intake, f"study:{task}", wording=wording)
    try:
        await finished(runner.tickets.get(job.id))
        ended = runner.store.get(job.id)
        if ended is not None and ended.status == "failed":
            raise Problem(**ended.outcome)
        yield runner.store.folder(job.id)
    finally:
        runner.store.forget(job.id)


@asynccontextmanager
async def done_on(study: Study, runner: Runner, task: str) -> AsyncIterator[Path]:
    """As ``done_by_a_worker``, on a study as it stands."""
    with incoming(runner) as folder:
        intake = estimates_intake(runner, folder)
        add_study(intake, study, runner.studies, with_records=True)
        async with done_by_a_worker(runner, task, intake) as result:
            yield result


def _features(path: Path) -> Iterator[Record]:
    with path.open(encoding="ascii") as lines:
        for line in lines:
            yield Record(**json.loads(line))


def store_new(studies: Studies, study_id: str, title: str, setup: dict[str, Any], folder: Path) -> None:
    """Make a study of what the task ``open`` left in a folder. Its records are in their database already."""
    draft = folder / "study"
    with closing(connect(draft / DATABASE)) as database:
        version = database.execute("SELECT max(version) FROM records").fetchone()[0]
        study = Study(
            id=study_id, title=title, setup=setup, revision=1, created=time.time(), version=version, density={}
        )
        save(database, study)
    share_files(folder / "inputs", draft / "1" / "inputs")
    studies.add(study_id, draft)


def store_change(studies: Studies, earlier: Study, title: str, setup: dict[str, Any], folder: Path) -> None:
    """The files of earlier revisions stay, each with its setup."""
    share_files(folder / "inputs", folder / "revision" / "inputs")
    with studies.writing(earlier.id, Access()) as (study, database):
        if study.revision != earlier.revision:
            raise Problem("stale", "The study was changed meanwhile. Read it again, and redo the change.")
        with closing(connect(folder / "study" / DATABASE)) as opened:
            replace_traps(Records(database, "traps"), Records(opened, "traps").current())
        kept = {name: study.setup[name] for name in _KEPT_THROUGH_A_CHANGE if name in study.setup}
        changed = replace(study, title=title, setup={**setup, **kept}, revision=study.revision + 1)
        check_schedule(changed, database)
        save(database, changed)
        earlier_setup = studies.folder(study.id, study.revision) / "setup.json"
        earlier_setup.write_text(json.dumps(study.setup), "ascii")
        for path in (earlier_setup, earlier_setup.parent):
            flush(path)
        put_in_place(folder / "revision", studies.folder(study.id, changed.revision))


def _store_density(studies: Studies, estimated: Study, features: Path | None, findings: list[Any]) -> None:
    """The study may have been deleted meanwhile."""
    with suppress(Problem), studies.writing(estimated.id, Access()) as (study, database):
        save(database, replace(study, density={"state": estimated.state, "findings": findings}))
        records = Records(database, "density")
        records.clear()
        for feature in _features(features) if features else ():
            records.put(feature)


async def _estimate(runner: Runner, study: Study) -> None:
    try:
        async with done_on(study, runner, "density") as folder:
            findings = json.loads((folder / "document.json").read_bytes())["findings"]
            await run_in_threadpool(_store_density, runner.studies, study, folder / "density.jsonl", findings)
    except Problem as problem:
        if problem.kind in ("bad-input", "too-large", "over-cap"):  # Others may pass, so it is tried again next time.
            findings = problem.findings or [Finding("error", problem.kind, problem.detail).to_dict()]
            await run_in_threadpool(_store_density, runner.studies, study, None, findings)


async def bring_density_up_to_date(runner: Runner, study: Study, under_way: dict[str, asyncio.Task[None]]) -> None:
    """Estimate, if the study has changed. A slow estimate goes on after this returns."""
    deadline = time.monotonic() + _LONGEST_WAIT_FOR_DENSITY_S
    if study.id in under_way:
        await asyncio.wait([under_way[study.id]], timeout=_LONGEST_WAIT_FOR_DENSITY_S)
        study = runner.studies.get(study.id, Access())
    if study.density.get("state") != study.state and study.id not in under_way:
        task = under_way[study.id] = asyncio.create_task(_estimate(runner, study))
        task.add_done_callback(lambda _: under_way.pop(study.id))
        await asyncio.wait([task], timeout=max(deadline - time.monotonic(), 0))
