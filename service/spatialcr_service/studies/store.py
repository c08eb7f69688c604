"""Studies and their tokens, in SQLite. A study's files are in studies/ID/REVISION/inputs, and never change."""

from __future__ import annotations

import hashlib
import json
import secrets
import shutil
import sqlite3
import threading
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from spatialcr_service.access import Access
from spatialcr_service.data_folder import STUDIES, close_database, open_database
from spatialcr_service.problems import Problem

_SCHEMA = """
CREATE TABLE studies (
    id TEXT PRIMARY KEY, title TEXT NOT NULL, setup TEXT NOT NULL, revision INTEGER NOT NULL, created REAL NOT NULL,
    version INTEGER NOT NULL DEFAULT 0, density TEXT NOT NULL DEFAULT '{}'
);
CREATE TABLE tokens (
    id TEXT PRIMARY KEY, study TEXT NOT NULL REFERENCES studies ON DELETE CASCADE, digest TEXT NOT NULL UNIQUE,
    access TEXT NOT NULL, label TEXT, created REAL NOT NULL
);
CREATE TABLE records (
    version INTEGER PRIMARY KEY AUTOINCREMENT, study TEXT NOT NULL REFERENCES studies ON DELETE CASCADE,
    collection TEXT NOT NULL, id TEXT NOT NULL, place INTEGER, properties TEXT, geometry TEXT,
    west REAL, south REAL, east REAL, north REAL, date TEXT, occasion INTEGER, trap TEXT, animal TEXT,
    findings TEXT NOT NULL, stored REAL NOT NULL, author TEXT, ended INTEGER
);
CREATE INDEX by_id ON records (study, collection, id);
CREATE INDEX in_order ON records (study, collection, place) WHERE ended IS NULL;
CREATE INDEX by_trap ON records (study, collection, trap, date, occasion) WHERE ended IS NULL;
CREATE INDEX by_animal ON records (study, animal) WHERE ended IS NULL AND animal IS NOT NULL;
"""


@dataclass(frozen=True, kw_only=True)
class Study:
    """``revision`` counts the changes to its ``setup``, and ``version`` is that of its newest record.

    ``setup`` has the ``options`` and ``sources`` of an estimate, the ``headers`` by which the first upload named its
    fields, each collection's further ``fields``, and any schedule's open ``nights``. ``density`` has the ``state``
    that was last estimated, and its ``findings``.
    """

    id: str
    title: str
    setup: dict[str, Any]
    revision: int
    created: float
    version: int
    density: dict[str, Any]

    @property
    def state(self) -> str:
        """It changes whenever an estimate could."""
        return f"{self.revision}.{self.version}"


def _study(row: sqlite3.Row) -> Study:
    return Study(**{**dict(row), "setup": json.loads(row["setup"]), "density": json.loads(row["density"])})


def find(database: sqlite3.Connection, study_id: str, access: Access) -> Study:
    """A study that a token does not reach is as one that is not there."""
    row = database.execute("SELECT * FROM studies WHERE id = ?", [study_id]).fetchone()
    if row is None or not access.reaches(study_id):
        raise Problem("no-such-study", "It never existed, was deleted, or is not this token's. See /studies.")
    return _study(row)


def listed(database: sqlite3.Connection, access: Access, limit: int, offset: int) -> list[Study]:
    """A page of the studies that a token reaches, newest first."""
    statement = "SELECT * FROM studies WHERE id = coalesce(?, id) ORDER BY created DESC LIMIT ? OFFSET ?"
    return [*map(_study, database.execute(statement, [access.study, limit, offset]))]


def _digest(token: bytes) -> str:
    return hashlib.sha256(token).hexdigest()


def connect(path: Path) -> sqlite3.Connection:
    """For one request or job."""
    database = sqlite3.connect(path, 30, isolation_level=None)
    database.row_factory = sqlite3.Row
    return database


class Studies:
    """Many may read while one writes. A write is on the disk before it returns."""

    def __init__(self, root: Path) -> None:
        self.root, self.path = root / STUDIES, root / f"{STUDIES}.sqlite"
        self._kept_open = open_database(root, STUDIES, {2: _SCHEMA})
        self._writing = threading.Lock()

    @contextmanager
    def reading(self) -> Iterator[sqlite3.Connection]:
        """The studies as they are at one moment."""
        with closing(connect(self.path)) as database:
            database.execute("BEGIN")
            yield database

    @contextmanager
    def writing(self) -> Iterator[sqlite3.Connection]:
        """All of the changes are kept, or none."""
        with self._writing, closing(connect(self.path)) as database:
            database.executescript("PRAGMA synchronous = FULL; PRAGMA foreign_keys = ON; BEGIN IMMEDIATE")
            yield database
            database.execute("COMMIT")

    def get(self, study_id: str, access: Access) -> Study:
        """One study."""
        with self.reading() as database:
            return find(database, study_id, access)

    def folder(self, study_id: str, revision: int) -> Path:
        """Where the files of one revision are."""
        return self.root / study_id / str(revision)

    def delete(self, study_id: str) -> None:
        """With its records, its tokens and its files."""
        with self.writing() as database:
            database.execute("DELETE FROM studies WHERE id = ?", [study_id])
        shutil.rmtree(self.root / study_id, ignore_errors=True)

    def new_token(self, study_id: str, access: str, label: str | None) -> dict[str, Any]:
        """Only its digest is kept, so it is shown this once."""
        token, token_id = secrets.token_urlsafe(24), secrets.token_hex(8)
        with self.writing() as database:
            find(database, study_id, Access())
            row = [token_id, study_id, _digest(token.encode()), access, label, time.time()]
            database.execute("INSERT INTO tokens VALUES (?, ?, ?, ?, ?, ?)", row)
        return {"id": token_id, "token": token, "access": access, "label": label}

    def tokens(self, study_id: str) -> list[dict[str, Any]]:
        """A study's tokens, without their secrets."""
        with self.reading() as database:
            statement = "SELECT id, access, label FROM tokens WHERE study = ? ORDER BY created"
            return [*map(dict, database.execute(statement, [study_id]))]

    def revoke(self, study_id: str, token_id: str) -> bool:
        """Whether there was such a token."""
        with self.writing() as database:
            return database.execute("DELETE FROM tokens WHERE study = ? AND id = ?", [study_id, token_id]).rowcount > 0

    def access_for(self, token: bytes) -> Access | None:
        """What a study's token may do."""
        with self.reading() as database:
            row = database.execute("SELECT * FROM tokens WHERE digest = ?", [_digest(token)]).fetchone()
        return row and Access(row["study"], row["access"] == "write", row["label"] or f"token {row['id']}")

    def close(self) -> None:
        """When the service stops."""
        with self._writing:
            close_database(self._kept_open)
