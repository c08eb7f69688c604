"""The work on a study that the service hands to a worker, as jobs of its own that no client sees."""

from __future__ import annotations

import asyncio
import json
import shutil
import sqlite3
import time
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from starlette.concurrency import run_in_threadpool

from spatialcr.errors import Finding, listing, refusal
from spatialcr.operations.catalogue import OPERATIONS
from spatialcr_service.access import Access
from spatialcr_service.data_folder import share_files
from spatialcr_service.intake import Intake
from spatialcr_service.problems import Problem
from spatialcr_service.runner import Runner
from spatialcr_service.studies.arrival import trap_named
from spatialcr_service.studies.as_inputs import add_study
from spatialcr_service.studies.fields import Unusable
from spatialcr_service.studies.records import Record, Records
from spatialcr_service.studies.store import Studies, Study, find
from spatialcr_service.submitting import finished, incoming, submit

_LONGEST_WAIT_FOR_DENSITY_S = 25


def estimates_intake(runner: Runner, folder: Path) -> Intake:
    """A study has the inputs of an estimate, and a title."""
    return Intake(OPERATIONS["estimate"], folder, runner.config, extra="title")


@asynccontextmanager
async def done_by_a_worker(runner: Runner, task: str, intake: Intake) -> AsyncIterator[Path]:
    """The folder of a finished task. It is then cleared away."""
    job = submit(runner, intake, f"study:{task}")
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


def _place_at_their_traps(records: Records, rows: Iterator[Record]) -> Iterator[tuple[Record, Record | None]]:
    known: dict[tuple[Any, ...], Record | None] = {}
    for row in rows:
        own = row.properties or {}
        key = tuple(own.get(name) for name in ("trap", "grid", "session", "period"))
        if key not in known:
            known[key] = None
            with suppress(Unusable):
                known[key] = trap_named(records.beside("traps"), own) if "trap" in own else None
        yield row, known[key]


def _replace_traps(database: sqlite3.Connection, study_id: str, folder: Path) -> None:
    """No trap that a stored row is at may go."""
    traps = Records(database, study_id, "traps")
    had = {trap.properties["trap"] for trap in traps.current() if trap.properties}
    traps.clear()
    for trap in _features(folder / "traps.jsonl"):
        traps.put(trap)
    lost = set()
    for records in map(traps.beside, ("captures", "effort")):
        for row, at in _place_at_their_traps(records, records.current()):
            if at is not None and at.geometry != row.geometry:
                records.move(row, at.geometry)
            elif at is None and row.properties and row.properties.get("trap") in had:
                lost.add(row.properties["trap"])
    if lost:
        message = f"the study has rows at {listing(sorted(lost), quoted=True)}. Keep those traps, or change the rows."
        raise refusal("unknown-trap", message, "traps")


def _keep_files(studies: Studies, study_id: str, revision: int, folder: Path) -> None:
    """Files of this revision that are there already are from an attempt that was cut off."""
    target = studies.folder(study_id, revision)
    if target.exists():
        shutil.move(target, target.with_name(f"{revision}-unfinished-{time.time_ns()}"))
    share_files(folder / "inputs", target / "inputs")


def store_new(studies: Studies, study_id: str, title: str, setup: dict[str, Any], folder: Path) -> None:
    """Store what the task ``open`` left in a folder, unless a repeat of the request has done so."""
    with studies.writing() as database:
        statement = "INSERT OR IGNORE INTO studies (id, title, setup, revision, created) VALUES (?, ?, ?, 1, ?)"
        if not database.execute(statement, [study_id, title, json.dumps(setup), time.time()]).rowcount:
            return
        _replace_traps(database, study_id, folder)
        for records in (Records(database, study_id, name) for name in ("captures", "effort")):
            for row, trap in _place_at_their_traps(records, _features(folder / f"{records.collection}.jsonl")):
                records.put(replace(row, geometry=trap.geometry if trap else None))
        _keep_files(studies, study_id, 1, folder)


def store_change(studies: Studies, earlier: Study, title: str, setup: dict[str, Any], folder: Path) -> None:
    """The files of earlier revisions stay, each with its setup."""
    with studies.writing() as database:
        if find(database, earlier.id, Access()).revision != earlier.revision:
            raise Problem("stale", "The study was changed meanwhile. Read it again, and redo the change.")
        kept = {name: earlier.setup[name] for name in ("headers", "fields", "fingerprint")}
        row = [title, json.dumps({**setup, **kept}), earlier.id]
        database.execute("UPDATE studies SET title = ?, setup = ?, revision = revision + 1 WHERE id = ?", row)
        _replace_traps(database, earlier.id, folder)
        (studies.folder(earlier.id, earlier.revision) / "setup.json").write_text(json.dumps(earlier.setup), "ascii")
        _keep_files(studies, earlier.id, earlier.revision + 1, folder)


def _store_density(studies: Studies, study: Study, features: Path | None, findings: list[Any]) -> None:
    with studies.writing() as database:
        density, records = {"state": study.state, "findings": findings}, Records(database, study.id, "density")
        if database.execute("UPDATE studies SET density = ? WHERE id = ?", [json.dumps(density), study.id]).rowcount:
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
