"""Where studies and results are kept: beside the project or, until its first save, in the user's profile."""

from __future__ import annotations

import re
import shutil
import sqlite3
import time
from contextlib import closing
from itertools import count
from pathlib import Path
from typing import Any, Callable, Dict, List, Tuple

from qgis.core import QgsDataProvider, QgsProject, QgsProviderRegistry, QgsVectorLayer

from ..core import install
from ..core.export import file_of
from ..core.failures import Failure
from .choices import Choices

Folders = Dict[Path, List[Tuple[Any, Path]]]
"""Each with the project's layers that are in it, and their files."""


def _in_the_profile() -> Path:
    return install.home() / "unsaved"


def _free(path: Path) -> Path:
    numbered = (path.with_name(f"{path.name}-{number}") for number in count(2))
    return next(one for one in numbered if not one.exists()) if path.exists() else path


def new_folder(kind: str) -> Path:
    """A folder that is not there yet."""
    beside = QgsProject.instance().homePath()
    parent = Path(beside) / "spatialcr" if beside else _in_the_profile()
    return _free(parent / time.strftime(f"{kind}-%Y%m%d-%H%M%S"))


def _copy(source: str, target: str) -> None:
    """An open GeoPackage has its latest rows in a file beside it, so SQLite copies it."""
    if not source.endswith(".gpkg"):
        shutil.copy2(source, target)
        return
    with closing(sqlite3.connect(source)) as old, closing(sqlite3.connect(target)) as new:
        old.backup(new)
        new.execute("PRAGMA journal_mode = DELETE")


def _point_to(layer: Any, path: Path) -> None:
    registry, provider = QgsProviderRegistry.instance(), layer.providerType()
    source = registry.encodeUri(provider, {**registry.decodeUri(provider, layer.source()), "path": str(path)})
    if isinstance(layer, QgsVectorLayer):
        layer.rollBack()
    layer.setDataSource(source, layer.name(), provider, QgsDataProvider.ProviderOptions())


def _in_use(is_wanted: Callable[[Path], bool]) -> Folders:
    """The folders of ours that the project uses, of those whose parent is wanted."""
    folders: Folders = {}
    for layer in QgsProject.instance().mapLayers().values():
        path = file_of(layer)
        if path is not None and path.exists() and is_wanted(path.parent.parent.resolve()):
            folders.setdefault(path.parent, []).append((layer, path))
    return folders


def _home() -> Path:
    return Path(QgsProject.instance().homePath()) / "spatialcr"


def in_the_profile() -> Folders:
    """What a project made before its first save."""
    return _in_use(lambda parent: parent == _in_the_profile().resolve())


def beside_another_project() -> Folders:
    """What is left behind when a project is saved in another folder."""
    is_ours = re.compile(r"[a-z]+-\d{8}-\d{6}.*").fullmatch
    found = _in_use(lambda parent: parent.name == "spatialcr" and parent != _home().resolve())
    return {folder: layers for folder, layers in found.items() if is_ours(folder.name)}


def copy_in(folders: Folders, choices: Choices) -> Path:
    """Copy some folders to the project's side, and use the copies from now on. Returns where they are."""
    for layer, _ in (pair for own in folders.values() for pair in own):
        if isinstance(layer, QgsVectorLayer) and layer.isModified():
            raise Failure(
                f"The study is still in {next(iter(folders)).parent}, since {layer.name()} has unsaved edits. Save "
                "those, and then try again."
            )
    for folder, layers in folders.items():
        target = _free(_home() / folder.name)
        try:
            shutil.copytree(folder, target, ignore=shutil.ignore_patterns("*-wal", "*-shm"), copy_function=_copy)
        except (OSError, sqlite3.Error) as error:
            raise Failure(f"{folder} cannot be copied to {_home()} ({error}). Save the project elsewhere.") from None
        for layer, path in layers:
            _point_to(layer, target / path.name)
        if choices.result_folder is not None and choices.result_folder.resolve() == folder.resolve():
            choices.remember_result(choices.result, target)
    return _home()
