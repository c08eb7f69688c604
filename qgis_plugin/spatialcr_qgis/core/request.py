"""One run of an operation, from layers to a folder of results."""

from __future__ import annotations

import hashlib
import json
import shutil
import tempfile
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any, Callable

from ..resources import catalogue, parameters
from . import local, warm
from .export import Features, Raster
from .failures import Failure
from .settings import Where

_FORMAT_VERSION = 1
OnDocument = Callable[[Any], None]


@dataclass(frozen=True)
class Result:
    """An operation's document, the folder with its files if they were asked for, and its inputs that are not data."""

    operation: str
    document: dict[str, Any]
    folder: Path | None
    options: dict[str, Any]


def free_folder(folder: Path, names: list[str]) -> Path:
    """The folder, or a numbered one within it if a file of one of these names is there already."""
    if not any((folder / name).exists() for name in names):
        return folder
    return next(path for path in (folder / f"run-{number}" for number in count(2)) if not path.exists())


class Request:
    """Made on the interface thread, and run on any. Inputs are options' values, Features, Rasters or paths.

    With ``only_layer``, a local core writes no more than that layer of result.gpkg.
    """

    def __init__(
        self, operation: str, inputs: dict[str, Any], out: Path | None = None, only_layer: str | None = None
    ) -> None:
        self.operation, self.out, self.only_layer, self.where = operation, out, only_layer, Where.load()
        self.inputs = {
            name: value for name, value in inputs.items() if value is not False and value not in (None, "", [])
        }
        layers = {name: value for name, value in self.inputs.items() if isinstance(value, Features)}
        file_names = [features.file_name for features in layers.values()]
        for name, features in layers.items():
            if file_names.count(features.file_name) > 1 and not features.ids:
                features.file_name = f"{features.file_name[:-5]} ({name}).gpkg"

    @property
    def options(self) -> dict[str, Any]:
        """The inputs that are not data."""
        known = parameters(self.operation)
        return {name: value for name, value in self.inputs.items() if not known[name]["is_source"]}

    def _with_data_as(self, convert: Callable[[Any], Any]) -> dict[str, Any]:
        def converted(value: Any) -> Any:
            if isinstance(value, list):
                return [*map(converted, value)]
            return convert(value) if isinstance(value, (Features, Raster)) else value

        return {name: converted(value) for name, value in self.inputs.items()}

    def fingerprint(self, feedback: Any) -> str:
        """A text that changes when the data or the options do."""
        inputs = self._with_data_as(lambda data: data.fingerprint(feedback))
        return hashlib.sha256(json.dumps(inputs, sort_keys=True).encode()).hexdigest()

    def _document(self, scratch: Path, files: Path | None, feedback: Any, on_document: OnDocument) -> dict[str, Any]:
        inputs, where = self._with_data_as(lambda data: data.write(scratch, feedback)), self.where
        if where.service_url:
            from .remote import Service

            return Service(where.service_url, where.authcfg, feedback).run(self.operation, inputs, files)
        out = files and files / (catalogue()["operations"][self.operation]["out_file"] or "")
        request = {"operation": self.operation, "inputs": inputs, "out": out, "only_layer": self.only_layer}
        return warm.run(local.find(where.command, feedback), request, feedback, on_document)

    def run(self, feedback: Any, on_document: OnDocument = lambda document: None) -> Result:
        """Do the work. No file is ever overwritten, since it may be a layer of the user's.

        A local core calls ``on_document`` as soon as it has the numbers.
        """
        scratch = Path(tempfile.mkdtemp(prefix="spatialcr-"))
        try:
            (scratch / "out").mkdir()
            document = self._document(scratch, self.out and scratch / "out", feedback, on_document)
            if document.get("format_version") != _FORMAT_VERSION:
                raise Failure("The core's results are in a later format than this plugin reads. Upgrade the plugin.")
            names = [path.name for path in (scratch / "out").iterdir()]
            folder = self.out and free_folder(self.out, names)
            if folder is not None:
                folder.mkdir(parents=True, exist_ok=True)
                for name in names:
                    shutil.move(str(scratch / "out" / name), str(folder / name))
            return Result(self.operation, document, folder, self.options)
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
