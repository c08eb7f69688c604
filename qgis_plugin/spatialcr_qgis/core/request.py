"""One run of an operation, from layers to a folder of results."""

from __future__ import annotations

import shutil
import tempfile
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any

from . import local
from .export import Features, Raster
from .failures import Failure
from .settings import Where

_FORMAT_VERSION = 1


@dataclass(frozen=True)
class Result:
    """An operation's document, and the folder with its files if they were asked for."""

    operation: str
    document: dict[str, Any]
    folder: Path | None


def free_folder(folder: Path, names: list[str]) -> Path:
    """The folder, or a numbered one within it if a file of one of these names is there already."""
    if not any((folder / name).exists() for name in names):
        return folder
    return next(path for path in (folder / f"run-{number}" for number in count(2)) if not path.exists())


class Request:
    """Made on the interface thread, and run on any. Inputs are options' values, Features, Rasters or paths."""

    def __init__(self, operation: str, inputs: dict[str, Any], out: Path | None = None) -> None:
        self.operation, self.out, self.where = operation, out, Where.load()
        self.inputs = {
            name: value for name, value in inputs.items() if value is not False and value not in (None, "", [])
        }

    def _as_files(self, value: Any, folder: Path, feedback: Any) -> Any:
        if isinstance(value, list):
            return [self._as_files(one, folder, feedback) for one in value]
        return value.write(folder, feedback) if isinstance(value, (Features, Raster)) else value

    def _document(self, scratch: Path, files: Path | None, feedback: Any) -> dict[str, Any]:
        inputs, where = (
            {name: self._as_files(value, scratch, feedback) for name, value in self.inputs.items()},
            self.where,
        )
        if not where.service_url:
            return local.run(where.command, self.operation, inputs, files, feedback)
        from .remote import Service

        return Service(where.service_url, where.authcfg, feedback).run(self.operation, inputs, files)

    def run(self, feedback: Any) -> Result:
        """Do the work. No file is ever overwritten, since it may be a layer of the user's."""
        scratch = Path(tempfile.mkdtemp(prefix="spatialcr-"))
        try:
            (scratch / "out").mkdir()
            document = self._document(scratch, self.out and scratch / "out", feedback)
            if document.get("format_version") != _FORMAT_VERSION:
                raise Failure("The core's results are in a later format than this plugin reads. Upgrade the plugin.")
            names = [path.name for path in (scratch / "out").iterdir()]
            folder = self.out and free_folder(self.out, names)
            if folder is not None:
                folder.mkdir(parents=True, exist_ok=True)
                for name in names:
                    shutil.move(str(scratch / "out" / name), str(folder / name))
            return Result(self.operation, document, folder)
        except OSError as error:
            raise Failure(
                f"A file could not be read or written ({error}). Check the folder and its free space."
            ) from None
        finally:
            shutil.rmtree(scratch, ignore_errors=True)

    def features_of(self, finding: dict[str, Any]) -> tuple[str, list[int]]:
        """The id of the layer that a finding is about, and of its features."""
        for value in self.inputs.values():
            if isinstance(value, Features) and value.file_name == finding.get("source"):
                return value.layer_id, [value.ids[row - 1] for row in finding["rows"] if 0 < row <= len(value.ids)]
        return "", []
