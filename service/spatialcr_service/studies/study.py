"""One study's own database, which has its setup and its records. No study waits for another's."""

from __future__ import annotations

import json
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from spatialcr.read.inputs import FATES, parse_fates
from spatialcr_service.studies import records

DATABASE = "study.sqlite"
_SCHEMA = """
CREATE TABLE study (
    id TEXT NOT NULL, title TEXT NOT NULL, setup TEXT NOT NULL, revision INTEGER NOT NULL, created REAL NOT NULL,
    version INTEGER NOT NULL, density TEXT NOT NULL
);
"""


@dataclass(frozen=True, kw_only=True)
class Study:
    """``revision`` counts the changes to its inputs, and ``version`` is that of its newest record.

    ``density`` has the ``state`` that was last estimated, and its ``findings``. ``setup`` has:

    - the ``options`` and ``sources`` of an estimate, and the ``fingerprint`` of the request that made the study;
    - the ``headers`` by which the first upload named its fields;
    - each collection's further ``fields`` in that upload, and the ``later_fields`` that were posted;
    - the ``layout`` of its traps, as ``traps.layout_of`` gives it;
    - any schedule's open ``nights`` and their ``periods``, by grid, and the ``trips`` that crews have started.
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

    @property
    def holds_animals(self) -> bool:
        """Whether its traps do, so that an animal is caught once a night at most."""
        return self.setup["options"].get("detector", "multi") in ("multi", "single")

    @property
    def fates(self) -> dict[str, bool]:
        """The fates that its rows may give, and whether each means that the animal is lost."""
        return {**FATES, **parse_fates(self.setup["options"].get("fate", []))}

    def further_fields(self, collection: str) -> list[str]:
        """The users' own fields of a collection."""
        return [name for kind in ("fields", "later_fields") for name in self.setup.get(kind, {}).get(collection, [])]


def connect(path: Path) -> sqlite3.Connection:
    """To a database that is there already, for one request or job."""
    database = sqlite3.connect(f"{path.as_uri()}?mode=rw", 30, isolation_level=None, check_same_thread=False, uri=True)
    database.row_factory = sqlite3.Row
    return database


@contextmanager
def new_database(path: Path) -> Iterator[sqlite3.Connection]:
    """To be filled, and then flushed and moved into place. Until then it is worth nothing, so it has no journal."""
    path.write_bytes(b"")
    with closing(connect(path)) as database:
        database.executescript(f"PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF; {_SCHEMA}{records.SCHEMA} BEGIN")
        yield database
        database.execute("COMMIT")
        database.execute("PRAGMA journal_mode = WAL")


def study_in(database: sqlite3.Connection) -> Study:
    """The study whose database it is."""
    row = database.execute("SELECT * FROM study").fetchone()
    return Study(**{**dict(row), "setup": json.loads(row["setup"]), "density": json.loads(row["density"])})


def save(database: sqlite3.Connection, study: Study) -> None:
    """Write all that is known of the study but its records, which keep its version up to date themselves."""
    version = database.execute("SELECT max(version) FROM study").fetchone()[0] or study.version
    database.execute("DELETE FROM study")
    row = [study.id, study.title, json.dumps(study.setup), study.revision, study.created, version]
    database.execute("INSERT INTO study VALUES (?, ?, ?, ?, ?, ?, ?)", [*row, json.dumps(study.density)])
