"""The data folder: its lock, its databases' formats, and whether its disk is full."""

from __future__ import annotations

import os
import shutil
import sqlite3
from pathlib import Path

FORMAT_VERSION = 2
JOBS, STUDIES = "jobs", "studies"
"""Each is a folder, beside a database of that name."""
_LEAST_FREE_BYTES = 8_000_000


class StoreError(Exception):
    """The data folder cannot be used. The message gives the remedy."""


def lock(root: Path) -> sqlite3.Connection:
    """Keep other services out, until the connection is closed or this process ends."""
    root.mkdir(parents=True, exist_ok=True, mode=0o700)
    holder = sqlite3.connect(root / "service.lock", 1, isolation_level=None, check_same_thread=False)
    holder.executescript("PRAGMA journal_mode = OFF; BEGIN EXCLUSIVE")
    return holder


def open_database(root: Path, name: str, steps: dict[int, str]) -> sqlite3.Connection:
    """Bring a database to this format. ``steps`` lead to each format, and all happen or none does."""
    path = root / f"{name}.sqlite"
    if not path.exists() and any((root / name).glob("*")):
        raise StoreError(f"{root} has a {name} folder but no {path.name}. Restore it, or choose another --data-dir.")
    (root / name).mkdir(exist_ok=True)
    database = sqlite3.connect(path, 1, isolation_level=None, check_same_thread=False)
    version = database.execute("PRAGMA user_version").fetchone()[0]
    if version > FORMAT_VERSION:
        raise StoreError(f"{root} has format {version}, from a later spatialcr. Upgrade, or choose another --data-dir.")
    database.execute("PRAGMA journal_mode = WAL")
    if version < FORMAT_VERSION:
        changes = "".join(statements for number, statements in steps.items() if number > version)
        database.executescript(f"BEGIN IMMEDIATE; {changes} PRAGMA user_version = {FORMAT_VERSION}; COMMIT;")
    database.execute("PRAGMA wal_checkpoint(TRUNCATE)")
    return database


def close_database(database: sqlite3.Connection) -> None:
    """Leave everything in the database's own file, and nothing in its -wal."""
    try:
        database.execute("PRAGMA wal_checkpoint(TRUNCATE)")
    finally:
        database.close()


def has_room(folder: Path) -> bool:
    """Whether a job could be written. What is left serves the captures, which are small and cannot be made again."""
    return shutil.disk_usage(folder).free >= _LEAST_FREE_BYTES


def share_files(source: Path, target: Path) -> None:
    """Put a folder's files in another too. They are never changed, so links serve where the disk has them."""

    def link(old: str, new: str) -> None:
        try:
            os.link(old, new)
        except OSError:
            shutil.copyfile(old, new)

    shutil.copytree(source, target, copy_function=link, ignore=shutil.ignore_patterns("*-wal", "*-shm"))
