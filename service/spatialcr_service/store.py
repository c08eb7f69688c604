"""Jobs, kept in SQLite with a folder each: inputs/, and once finished document.json and files/."""

from __future__ import annotations

import json
import logging
import shutil
import sqlite3
import threading
import time
from contextlib import suppress
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from spatialcr_service.data_folder import JOBS, close_database, open_database

_STEPS = {
    1: """
    CREATE TABLE jobs (
        id TEXT PRIMARY KEY, process TEXT NOT NULL, request TEXT NOT NULL, fingerprint TEXT NOT NULL, key TEXT UNIQUE,
        status TEXT NOT NULL, attempts INTEGER NOT NULL DEFAULT 0, created REAL NOT NULL, started REAL, finished REAL,
        outcome TEXT
    );
    CREATE INDEX by_time ON jobs (created);
    """,
    2: "ALTER TABLE jobs ADD COLUMN study TEXT; CREATE INDEX by_study ON jobs (study);",
}
_IS_OUR_OWN = "process LIKE 'study:%'"


def _statements_to_upgrade(database: sqlite3.Connection, version: int) -> str:
    return "".join(statements for number, statements in _STEPS.items() if number > version)


@dataclass(frozen=True)
class Job:
    """``request`` has the options and each source's file. ``outcome`` lists the files, or holds the problem."""

    id: str
    process: str
    request: dict[str, Any]
    fingerprint: str
    key: str | None
    status: str
    attempts: int
    created: float
    started: float | None
    finished: float | None
    outcome: dict[str, Any]
    study: str | None


class Store:
    """A data folder's jobs. How a job ended is held in memory for as long as the disk cannot take it."""

    def __init__(self, root: Path) -> None:
        self.root, self.incoming, self._lock = root, root / "incoming", threading.RLock()
        self._db = open_database(root, JOBS, _statements_to_upgrade)
        self._db.execute("PRAGMA synchronous = NORMAL")
        self._unrecorded: dict[str, dict[str, Any]] = {}

    def _run(self, statement: str, *values: Any) -> list[Any]:
        with self._lock:
            return self._db.execute(statement, values).fetchall()

    def _jobs(self, clause: str, *values: Any) -> list[Job]:
        names = [field.name for field in fields(Job)]
        jobs = []
        with self._lock:
            rows, unrecorded = self._run(f"SELECT {', '.join(names)} FROM jobs {clause}", *values), {**self._unrecorded}
        for row in rows:
            stored = dict(zip(names, row))
            stored.update(request=json.loads(stored["request"]), outcome=json.loads(stored["outcome"] or "{}"))
            jobs.append(Job(**{**stored, **unrecorded.get(stored["id"], {})}))
        return jobs

    def folder(self, job_id: str) -> Path:
        """Where a job's files are."""
        return self.root / JOBS / job_id

    def add(self, inputs: Path, process: str, request: dict[str, Any], fingerprint: str, key: str | None) -> Job:
        """Record an accepted job, whose folder a request's ``inputs`` become."""
        job_id, study = inputs.name, request.get("study", {}).get("id")
        inputs.rename(self.folder(job_id))
        statement = "INSERT INTO jobs VALUES (?, ?, ?, ?, ?, 'accepted', 0, ?, NULL, NULL, NULL, ?)"
        try:
            self._run(statement, job_id, process, json.dumps(request), fingerprint, key, time.time(), study)
        except sqlite3.Error:
            self.discard(job_id)
            raise
        return self._jobs("WHERE id = ?", job_id)[0]

    def get(self, job_id: str) -> Job | None:
        """A job by its id."""
        return next(iter(self._jobs("WHERE id = ?", job_id)), None)

    def with_key(self, key: str | None) -> Job | None:
        """The job that an Idempotency-Key made. One that failed for want of room gives its key up."""
        job = next(iter(self._jobs("WHERE key = ?", key)), None)
        if job is not None and job.outcome.get("kind") == "disk-full":
            self._run("UPDATE jobs SET key = NULL WHERE id = ?", job.id)
            return None
        return job

    def newest(self, limit: int, offset: int, study: str | None) -> list[Job]:
        """A page of the clients' jobs, or of those on one study."""
        where = f"NOT {_IS_OUR_OWN} AND (? IS NULL OR study = ?)"
        return self._jobs(f"WHERE {where} ORDER BY created DESC LIMIT ? OFFSET ?", study, study, limit, offset)

    def of_study(self, study: str) -> list[Job]:
        """The jobs on a study."""
        return self._jobs("WHERE study = ?", study)

    def unfinished(self) -> list[Job]:
        """The jobs that were waiting or running, oldest first."""
        return self._jobs("WHERE status IN ('accepted', 'running') ORDER BY created")

    def start(self, job_id: str) -> None:
        """Mark a job as running, unless it was dismissed."""
        statement = (
            "UPDATE jobs SET status = 'running', started = ?, attempts = attempts + 1 WHERE id = ? AND finished IS NULL"
        )
        self._run(statement, time.time(), job_id)

    def requeue(self, job_id: str) -> None:
        """Mark an interrupted job as waiting."""
        self._run("UPDATE jobs SET status = 'accepted' WHERE id = ?", job_id)

    def finish(self, job_id: str, status: str, outcome: dict[str, Any]) -> None:
        """Record how a job ended. Dismissal is final."""
        with self._lock:
            job = self.get(job_id)
            if job is not None and job.status != "dismissed":
                self._unrecorded[job_id] = {
                    "status": status,
                    "outcome": outcome,
                    "finished": job.finished or time.time(),
                }
            self.catch_up()

    def catch_up(self) -> None:
        """Write what could not be written before."""
        statement = "UPDATE jobs SET status = ?, outcome = ?, finished = ? WHERE id = ?"
        with self._lock, suppress(sqlite3.OperationalError):
            for job_id, end in [*self._unrecorded.items()]:
                self._run(statement, end["status"], json.dumps(end["outcome"]), end["finished"], job_id)
                del self._unrecorded[job_id]

    def discard(self, job_id: str) -> None:
        """Delete a job's files."""
        shutil.rmtree(self.folder(job_id), ignore_errors=True)

    def forget(self, job_id: str) -> None:
        """Delete a job and its files. The files go first, which makes room on a full disk."""
        self.finish(job_id, "dismissed", {})
        self.discard(job_id)
        with suppress(sqlite3.OperationalError):
            self._run("DELETE FROM jobs WHERE id = ?", job_id)

    def expire(self, before: float) -> None:
        """Forget the jobs that finished before a time."""
        for (job_id,) in self._run("SELECT id FROM jobs WHERE finished < ?", before):
            self.forget(job_id)

    def sweep(self) -> None:
        """Clear away what a stop left half done. Only safe while no request is open.

        A folder that the database does not know stays: it may be the database that is out of date.
        """
        shutil.rmtree(self.incoming, ignore_errors=True)
        self.incoming.mkdir(exist_ok=True)
        for (job_id,) in self._run(f"SELECT id FROM jobs WHERE {_IS_OUR_OWN}"):
            self.forget(job_id)
        for (job_id,) in self._run("SELECT id FROM jobs WHERE status = 'dismissed'"):
            self.discard(job_id)
        known = {job_id for (job_id,) in self._run("SELECT id FROM jobs")}
        if unknown := [folder for folder in (self.root / JOBS).iterdir() if folder.name not in known]:
            logging.getLogger("spatialcr").warning(
                "%d folders in %s are of no known job", len(unknown), self.root / JOBS
            )

    def close(self) -> None:
        """When the service stops."""
        with self._lock:
            self.catch_up()
            close_database(self._db)
