"""Where studies and results are kept: beside the project or, until its first save, in the user's profile."""

from __future__ import annotations

import shutil
import sqlite3
import time
from contextlib import closing
from itertools import count
from pathlib import Path
from typing import Any

from qgis.core import QgsDataProvider, QgsProject, QgsProviderRegistry, QgsVectorLayer

from ..core import install
from ..core.export import file_of
from ..core.failures import Failure
from .choices import Choices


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


def _waiting_to_move(project: QgsProject) -> dict[Path, list[tuple[Any, Path]]]:
    """The folders in the profile that the project uses, each with its layers and their files."""
    folders: dict[Path, list[tuple[Any, Path]]] = {}
    for layer in project.mapLayers().values():
        path = file_of(layer)
        if path is not None and path.exists() and path.parent.parent.resolve() == _in_the_profile().resolve():
            folders.setdefault(path.parent, []).append((layer, path))
    return folders


def move_in(choices: Choices) -> Path | None:
    """Move what a saved project has in the profile to its side, and save it again. Returns where, if anything moved."""
    project = QgsProject.instance()
    folders, home = _waiting_to_move(project), Path(project.homePath()) / "spatialcr"
    if not folders or not project.homePath():
        return None
    for layer, _ in (pair for own in folders.values() for pair in own):
        if isinstance(layer, QgsVectorLayer) and layer.isModified():
            raise Failure(
                f"The study is still in your QGIS profile, since {layer.name()} has unsaved edits. Save those, and "
                "then the project again."
            )
    for folder, layers in folders.items():
        target = _free(home / folder.name)
        try:
            shutil.copytree(folder, target, ignore=shutil.ignore_patterns("*-wal", "*-shm"), copy_function=_copy)
        except (OSError, sqlite3.Error) as error:
            raise Failure(f"{folder} cannot be moved to {home} ({error}). Save the project elsewhere.") from None
        for layer, path in layers:
            _point_to(layer, target / path.name)
        if choices.result and Path(choices.result["folder"]).resolve() == folder.resolve():
            choices.remember_result({**choices.result, "folder": choices.stored_form(target)})
    if project.write():
        for folder in [one for one, layers in folders.items() if all(layer.isValid() for layer, _ in layers)]:
            shutil.rmtree(folder, ignore_errors=True)
    return home
