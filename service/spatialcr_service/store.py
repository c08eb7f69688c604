"""Jobs, kept in SQLite with a folder each: inputs/, and once finished document.json and files/."""

from __future__ import annotations

import json
import shutil
import sqlite3
import threading
import time
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

FORMAT_VERSION = 1
_SCHEMA = f"""
BEGIN;
CREATE TABLE jobs (
    id TEXT PRIMARY KEY, process TEXT NOT NULL, request TEXT NOT NULL, fingerprint TEXT NOT NULL, key TEXT UNIQUE,
    status TEXT NOT NULL, attempts INTEGER NOT NULL DEFAULT 0, created REAL NOT NULL, started REAL, finished REAL,
    outcome TEXT
);
CREATE INDEX by_time ON jobs (created);
PRAGMA user_version = {FORMAT_VERSION};
COMMIT;
"""


class StoreError(Exception):
    """The data folder cannot be used. The message gives the remedy."""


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


class Store:
    """One service's data folder. The database stays locked, so that no second service shares it."""

    def __init__(self, root: Path) -> None:
        self.root, self._lock = root.resolve(), threading.Lock()
        try:
            self.root.mkdir(parents=True, exist_ok=True, mode=0o700)
            is_new = not (self.root / "jobs.sqlite").exists()
            if is_new and any((self.root / "jobs").glob("*")):
                raise StoreError(f"{self.root} has a jobs folder but no jobs.sqlite. Choose another --data-dir.")
            (self.root / "jobs").mkdir(exist_ok=True)
            self._db = sqlite3.connect(self.root / "jobs.sqlite", 1, isolation_level=None, check_same_thread=False)
            self._db.executescript(
                "PRAGMA locking_mode = EXCLUSIVE; PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL"
            )
            version = self._db.execute("PRAGMA user_version").fetchone()[0]
            if version == 0:
                self._db.executescript(_SCHEMA)
        except (OSError, sqlite3.Error) as error:
            message = (
                f"{self.root} cannot be used ({error}). Stop any service that has it, or choose another --data-dir."
            )
            raise StoreError(message) from None
        if version > FORMAT_VERSION:
            raise StoreError(
                f"{self.root} has format {version}, from a later spatialcr. Upgrade, or choose another --data-dir."
            )

    def _run(self, statement: str, *values: Any) -> list[Any]:
        with self._lock:
            return self._db.execute(statement, values).fetchall()

    def _jobs(self, clause: str, *values: Any) -> list[Job]:
        names = [field.name for field in fields(Job)]
        jobs = []
        for row in self._run(f"SELECT {', '.join(names)} FROM jobs {clause}", *values):
            stored = dict(zip(names, row))
            stored.update(request=json.loads(stored["request"]), outcome=json.loads(stored["outcome"] or "{}"))
            jobs.append(Job(**stored))
        return jobs

    def folder(self, job_id: str) -> Path:
        """Where a job's files are."""
        return self.root / "jobs" / job_id

    def add(self, job_id: str, process: str, request: dict[str, Any], fingerprint: str, key: str | None) -> None:
        """Record an accepted job."""
        statement = "INSERT INTO jobs VALUES (?, ?, ?, ?, ?, 'accepted', 0, ?, NULL, NULL, NULL)"
        self._run(statement, job_id, process, json.dumps(request), fingerprint, key, time.time())

    def get(self, job_id: str) -> Job | None:
        """A job by its id."""
        return next(iter(self._jobs("WHERE id = ?", job_id)), None)

    def with_key(self, key: str | None) -> Job | None:
        """The job that an Idempotency-Key made."""
        return next(iter(self._jobs("WHERE key = ?", key)), None)

    def newest(self, limit: int, offset: int) -> list[Job]:
        """A page of jobs."""
        return self._jobs("ORDER BY created DESC LIMIT ? OFFSET ?", limit, offset)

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
        statement = (
            "UPDATE jobs SET status = ?, outcome = ?, finished = coalesce(finished, ?) "
            "WHERE id = ? AND status != 'dismissed'"
        )
        self._run(statement, status, json.dumps(outcome), time.time(), job_id)

    def discard(self, job_id: str) -> None:
        """Delete a job's files."""
        shutil.rmtree(self.folder(job_id), ignore_errors=True)

    def expire(self, before: float) -> None:
        """Forget the jobs that finished before a time."""
        for (job_id,) in self._run("SELECT id FROM jobs WHERE finished < ?", before):
            self._run("DELETE FROM jobs WHERE id = ?", job_id)
            self.discard(job_id)

    def sweep(self) -> None:
        """Delete the folders of uploads that never became jobs. Only safe while no request is open."""
        kept = {job_id for (job_id,) in self._run("SELECT id FROM jobs WHERE status != 'dismissed'")}
        for folder in (self.root / "jobs").glob("[0-9a-f]" * 32):
            if folder.name not in kept:
                self.discard(folder.name)
