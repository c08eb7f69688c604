"""Telling whether a file still holds what was written into it."""

from __future__ import annotations

import hashlib
import marshal
import sqlite3
from contextlib import closing
from pathlib import Path

_BOOKKEEPING = ("gpkg_", "rtree_", "sqlite_")
_PLAIN_VALUES = 2
"""The last version of marshal's format in which equal values always give equal bytes."""


def open_geopackage(path: Path) -> closing[sqlite3.Connection]:
    """A read-only connection, which also sees edits that still wait in a -wal file."""
    return closing(sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro", uri=True))


def _quoted(table: str) -> str:
    return '"' + table.replace('"', '""') + '"'


def filled_tables(database: sqlite3.Connection) -> list[str]:
    """The layers and other tables of a GeoPackage that have rows, by name."""
    names = [name for (name,) in database.execute("SELECT name FROM sqlite_master WHERE type = 'table' ORDER BY name")]
    own = [name for name in names if not name.startswith(_BOOKKEEPING)]
    return [name for name in own if database.execute(f"SELECT 1 FROM {_quoted(name)}").fetchone()]


def _of_rows(path: Path) -> str:
    digest = hashlib.sha256()
    with open_geopackage(path) as database:
        for name in filled_tables(database):
            digest.update(name.encode())
            rows = database.execute(f"SELECT * FROM {_quoted(name)}")
            while batch := rows.fetchmany(1000):
                digest.update(marshal.dumps(batch, _PLAIN_VALUES))
    return digest.hexdigest()


def fingerprint(path: Path) -> str:
    """A SHA-256 of a file. For a GeoPackage it is of the rows, since merely opening one in QGIS changes its bytes."""
    if path.suffix.lower() == ".gpkg":
        return _of_rows(path)
    digest = hashlib.sha256()
    with path.open("rb") as stream:
        while block := stream.read(1 << 20):
            digest.update(block)
    return digest.hexdigest()
