"""The data folder: its lock, its databases' formats, and getting files safely onto its disk."""

from __future__ import annotations

import os
import shutil
import sqlite3
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

FORMAT_VERSION = 3
JOBS, STUDIES = "jobs", "studies"
"""Each is a folder, beside a database of that name."""
DURABLE = "PRAGMA synchronous = FULL; PRAGMA fullfsync = ON;"
"""With these, a commit survives a power cut. The second is for macOS."""
_LEAST_FREE_BYTES = 8_000_000


class StoreError(Exception):
    """The data folder cannot be used. The message gives the remedy."""


def lock(root: Path) -> sqlite3.Connection:
    """Keep other services out, until the connection is closed or this process ends."""
    root.mkdir(parents=True, exist_ok=True, mode=0o700)
    holder = sqlite3.connect(root / "service.lock", 1, isolation_level=None, check_same_thread=False)
    holder.executescript("PRAGMA journal_mode = OFF; BEGIN EXCLUSIVE")
    return holder


def open_database(root: Path, name: str, upgrade: Callable[[sqlite3.Connection, int], str]) -> sqlite3.Connection:
    """Bring a database to this format. ``upgrade`` gives the statements that lead from its own: all happen or none."""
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
        changes = f"{upgrade(database, version)} PRAGMA user_version = {FORMAT_VERSION};"
        database.executescript(f"{DURABLE} BEGIN IMMEDIATE; {changes} COMMIT;")
        flush(root)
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


def flush(path: Path) -> None:
    """Get a file, or a folder's list of names, onto the disk. Never flush a database that this process has open:
    closing any handle to it gives up SQLite's locks."""
    if sys.platform == "win32" and path.is_dir():  # A folder cannot be opened there, and its names are journalled.
        return
    handle = os.open(path, os.O_RDWR if sys.platform == "win32" else os.O_RDONLY)
    try:
        os.fsync(handle)
        if sys.platform == "darwin":
            import fcntl

            with suppress(OSError):  # Not every file system can empty the drive's own cache.
                fcntl.fcntl(handle, fcntl.F_FULLFSYNC)
    finally:
        os.close(handle)


def flush_tree(path: Path) -> None:
    """A file, or a folder with all that it holds."""
    for part in [*path.rglob("*"), path] if path.is_dir() else [path]:
        flush(part)


def put_in_place(draft: Path, target: Path) -> None:
    """Give a file or folder its name, so that after a power cut it is there whole or not at all.

    Whatever had that name is from an attempt that was cut off, or from before a restore. It is set aside.
    """
    flush_tree(draft)
    aside = f"-set-aside-{time.time_ns()}"
    for earlier in (target, *(target.with_name(target.name + end) for end in ("-wal", "-shm"))):
        if earlier.exists():
            earlier.rename(earlier.with_name(earlier.name.replace(target.name, target.name + aside)))
    draft.rename(target)
    flush(target.parent)
