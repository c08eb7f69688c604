"""A consistent copy of a data folder, which a service may be using."""

from __future__ import annotations

import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

from spatialcr_service.data_folder import JOBS, STUDIES, StoreError, put_in_place
from spatialcr_service.studies.study import DATABASE

_PASSING = ("draft", "*.part", "*-wal", "*-shm", DATABASE)


def _copy_folder(source: Path, target: Path) -> None:
    """A running job's files come and go, and it is run again after a restore. Any other failure counts."""
    if not source.is_dir():
        return
    try:
        shutil.copytree(source, target, ignore=shutil.ignore_patterns(*_PASSING), dirs_exist_ok=True)
    except FileNotFoundError:
        return
    except shutil.Error as error:
        if any(Path(path).exists() for path, _, _ in error.args[0]):
            raise OSError(error.args[0][0][2]) from None


def _copy_database(source: Path, target: Path) -> None:
    with closing(sqlite3.connect(f"{source.as_uri()}?mode=rw", 5, uri=True)) as live:
        # This fails if a service of format 1 has the file, where a backup would wait for ever.
        live.execute("PRAGMA user_version")
        with closing(sqlite3.connect(target)) as copy:
            live.backup(copy)


def _copy_study(source: Path, target: Path) -> None:
    """Its database comes first, since that names a revision only once the revision's files are whole."""
    target.mkdir()
    if (source / DATABASE).exists():
        _copy_database(source / DATABASE, target / DATABASE)
    _copy_folder(source, target)


def _copy(root: Path, draft: Path, name: str) -> None:
    """The list comes first, since a row is written only once its folder is whole."""
    path = root / f"{name}.sqlite"
    if not path.exists():
        return
    _copy_database(path, draft / path.name)
    (draft / name).mkdir()
    for folder in filter(Path.is_dir, (root / name).glob("*")):
        (_copy_study if name == STUDIES else _copy_folder)(folder, draft / name / folder.name)
    with closing(sqlite3.connect(draft / path.name)) as copy:
        copy.execute("PRAGMA journal_mode = DELETE")
        kept = "WHERE status != 'dismissed'" if name == JOBS else ""
        for (key,) in copy.execute(f"SELECT id FROM {name} {kept}").fetchall():
            if not (root / name / key).exists():  # It was deleted meanwhile.
                copy.executescript("PRAGMA foreign_keys = ON")
                copy.execute(f"DELETE FROM {name} WHERE id = ?", [key])
                copy.commit()


def back_up(root: Path, target: Path) -> None:
    """Make a new folder that a service can start on. It appears whole or not at all, and is then on the disk."""
    draft = target.with_name(f"{target.name}.part")
    if not (root / f"{JOBS}.sqlite").exists():
        raise StoreError(f"{root} is no data folder. Give the service's own as --data-dir.")
    if target.exists() or draft.exists() or root.resolve() in target.resolve().parents:
        raise StoreError(f"Give --backup a new folder outside {root}, with no {draft.name} beside it.")
    try:
        draft.mkdir(parents=True, mode=0o700)
        for name in (JOBS, STUDIES):
            _copy(root, draft, name)
        put_in_place(draft, target)
    except (OSError, sqlite3.Error) as error:
        shutil.rmtree(draft, ignore_errors=True)
        raise StoreError(
            f"There is no backup ({error}). Check the free space and the rights of both folders."
        ) from None
