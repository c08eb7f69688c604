"""The studies of a data folder. One database lists them and their tokens, and each has a folder of its own.

That holds the study's database, and in REVISION/inputs its files, which never change.
"""

from __future__ import annotations

import hashlib
import secrets
import shutil
import sqlite3
import threading
import time
from collections import OrderedDict
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any

from spatialcr_service.access import Access
from spatialcr_service.data_folder import DURABLE, STUDIES, close_database, open_database, put_in_place
from spatialcr_service.problems import Problem
from spatialcr_service.studies import upgrade
from spatialcr_service.studies.study import DATABASE, Study, connect, study_in

_SCHEMA = """
CREATE TABLE studies (id TEXT PRIMARY KEY, created REAL NOT NULL);
CREATE TABLE tokens (
    id TEXT PRIMARY KEY, study TEXT NOT NULL REFERENCES studies ON DELETE CASCADE, digest TEXT NOT NULL UNIQUE,
    access TEXT NOT NULL, label TEXT, created REAL NOT NULL
);
"""
_MOST_KEPT_OPEN = 32

Opened = tuple[Study, sqlite3.Connection]


def _digest(token: bytes) -> str:
    return hashlib.sha256(token).hexdigest()


@contextmanager
def _transaction(path: Path, writes: bool) -> Iterator[sqlite3.Connection]:
    """A reader sees one moment. A writer's changes are all on the disk when it returns, or none is."""
    with closing(connect(path)) as database:
        database.executescript(f"{DURABLE} PRAGMA foreign_keys = ON; BEGIN IMMEDIATE" if writes else "BEGIN")
        yield database
        database.execute("COMMIT")


class Studies:
    """Many may read a study while one writes to it."""

    def __init__(self, root: Path) -> None:
        self.root, self._list = root / STUDIES, root / f"{STUDIES}.sqlite"
        self._list_kept_open = open_database(root, STUDIES, self._statements_to_upgrade)
        self._lock = threading.Lock()  # It guards the two collections below.
        self._writers: dict[str, threading.Lock] = {}
        self._kept_open: OrderedDict[str, sqlite3.Connection] = OrderedDict()

    def _statements_to_upgrade(self, database: sqlite3.Connection, version: int) -> str:
        if version < 2:
            return _SCHEMA
        upgrade.give_each_study_its_database(database, self.root)
        return upgrade.LEAVING_ONLY_THE_LIST

    def _is_listed(self, study_id: str) -> bool:
        with _transaction(self._list, writes=False) as database:
            return database.execute("SELECT 1 FROM studies WHERE id = ?", [study_id]).fetchone() is not None

    def _require(self, study_id: str, access: Access) -> None:
        """A study that a token does not reach is as one that is not there."""
        if not access.reaches(study_id) or not self._is_listed(study_id):
            raise Problem("no-such-study", "It never existed, was deleted, or is not this token's. See /studies.")

    def _writer(self, study_id: str) -> threading.Lock:
        with self._lock:
            return self._writers.setdefault(study_id, threading.Lock())

    def _keep_open(self, study_id: str) -> None:
        """SQLite otherwise makes and deletes two files for each request, which is slow and fails on a full disk."""
        with self._lock:
            if study_id not in self._kept_open:
                self._kept_open[study_id] = connect(self.root / study_id / DATABASE)
                self._kept_open[study_id].execute("PRAGMA user_version")
            self._kept_open.move_to_end(study_id)
            idle = self._kept_open.popitem(last=False)[1] if len(self._kept_open) > _MOST_KEPT_OPEN else None
        if idle is not None:
            idle.close()

    @contextmanager
    def reading(self, study_id: str, access: Access) -> Iterator[Opened]:
        """A study as it is at one moment."""
        self._require(study_id, access)
        self._keep_open(study_id)
        with _transaction(self.root / study_id / DATABASE, writes=False) as database:
            yield study_in(database), database

    @contextmanager
    def writing(self, study_id: str, access: Access) -> Iterator[Opened]:
        """All of the changes are kept, or none."""
        self._require(study_id, access)
        with self._writer(study_id):
            self._require(study_id, access)  # It may have been deleted during the wait.
            self._keep_open(study_id)
            with _transaction(self.root / study_id / DATABASE, writes=True) as database:
                yield study_in(database), database

    def get(self, study_id: str, access: Access) -> Study:
        """One study."""
        with self.reading(study_id, access) as (study, _):
            return study

    def listed(self, access: Access, limit: int = -1, offset: int = 0) -> Iterator[Opened]:
        """A page of the studies that a token reaches, newest first. Each can be read until the next is asked for."""
        statement = "SELECT id FROM studies WHERE id = coalesce(?, id) ORDER BY created DESC LIMIT ? OFFSET ?"
        with _transaction(self._list, writes=False) as database:
            rows = database.execute(statement, [access.study, limit, offset]).fetchall()
        for path in (self.root / study_id / DATABASE for (study_id,) in rows):
            if path.exists():  # It may have been deleted meanwhile.
                with _transaction(path, writes=False) as database:
                    yield study_in(database), database

    def folder(self, study_id: str, revision: int) -> Path:
        """Where the files of one revision are."""
        return self.root / study_id / str(revision)

    def add(self, study_id: str, draft: Path) -> None:
        """Make a folder that is complete a study, unless a repeat of the request has done so."""
        with self._writer(study_id):
            if not self._is_listed(study_id):
                put_in_place(draft, self.root / study_id)
                with _transaction(self._list, writes=True) as database:
                    database.execute("INSERT INTO studies VALUES (?, ?)", [study_id, time.time()])

    def delete(self, study_id: str) -> None:
        """With its records, its tokens and its files."""
        with self._writer(study_id):
            with _transaction(self._list, writes=True) as database:
                database.execute("DELETE FROM studies WHERE id = ?", [study_id])
            with self._lock:
                kept = self._kept_open.pop(study_id, None)
            if kept is not None:
                kept.close()
            shutil.rmtree(self.root / study_id, ignore_errors=True)

    def new_token(self, study_id: str, access: str, label: str | None) -> dict[str, Any]:
        """Only its digest is kept, so it is shown this once."""
        token, token_id = secrets.token_urlsafe(24), secrets.token_hex(8)
        with _transaction(self._list, writes=True) as database:
            self._require(study_id, Access())
            row = [token_id, study_id, _digest(token.encode()), access, label, time.time()]
            database.execute("INSERT INTO tokens VALUES (?, ?, ?, ?, ?, ?)", row)
        return {"id": token_id, "token": token, "access": access, "label": label}

    def tokens(self, study_id: str) -> list[dict[str, Any]]:
        """A study's tokens, without their secrets."""
        with _transaction(self._list, writes=False) as database:
            statement = "SELECT id, access, label FROM tokens WHERE study = ? ORDER BY created"
            return [*map(dict, database.execute(statement, [study_id]))]

    def revoke(self, study_id: str, token_id: str) -> bool:
        """Whether there was such a token."""
        with _transaction(self._list, writes=True) as database:
            return database.execute("DELETE FROM tokens WHERE study = ? AND id = ?", [study_id, token_id]).rowcount > 0

    def access_for(self, token: bytes) -> Access | None:
        """What a study's token may do."""
        with _transaction(self._list, writes=False) as database:
            row = database.execute("SELECT * FROM tokens WHERE digest = ?", [_digest(token)]).fetchone()
        return row and Access(row["study"], row["access"] == "write", row["label"] or f"token {row['id']}")

    def close(self) -> None:
        """When the service stops."""
        with self._lock:
            for database in [*self._kept_open.values(), self._list_kept_open]:
                with suppress(sqlite3.OperationalError):  # What stays in a -wal file is taken up at the next start.
                    close_database(database)
            self._kept_open.clear()
