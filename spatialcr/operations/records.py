"""An earlier result's record, and where the inputs that it names are now."""

from __future__ import annotations

import json
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from spatialcr.errors import InputError, refusal
from spatialcr.read.formats import sources
from spatialcr.results.document import FORMAT_VERSION
from spatialcr.write.result import RECORD


def file_in(given: Any, name: str, remedy: str) -> Path:
    """A file of a result, given its folder or the file itself."""
    if not sources.is_path(given):
        raise refusal("bad-option", f"Give a result's folder, or its {name}.")
    if not Path(given).is_dir():
        return sources.existing_file(given)
    if not Path(given, name).is_file():
        raise refusal("no-file", f"the folder has no {name}. {remedy}", str(given))
    return sources.existing_file(Path(given, name))


def read_json(path: Path) -> dict[str, Any]:
    """One of our own documents."""
    with suppress(ValueError, RecursionError):
        if isinstance(document := json.loads(path.read_bytes()), dict):
            return document
    raise refusal("unreadable", "it is not a file that spatialcr wrote, or is damaged. Restore it.", path.name)


@dataclass(frozen=True)
class Input:
    """One input of a run. ``path`` starts from the result's folder, and earlier versions recorded none."""

    name: str
    sha256: str
    path: str | None


@dataclass(frozen=True)
class Record:
    """A result.json. It has a ``folder`` only if that was given, so that an uploaded record leads to no other file."""

    document: dict[str, Any]
    inputs: dict[str, Input]
    folder: Path | None

    @classmethod
    def read(cls, given: Any) -> Record:
        """From a result's folder, or the file. Raises InputError."""
        path = file_in(given, RECORD, "Give the folder that a result was written to.")
        document = read_json(path)
        version, inputs = document.get("format_version"), document.get("inputs")
        if type(version) is int and version > FORMAT_VERSION:
            raise refusal("later-version", "it is from a later version. Upgrade spatialcr.", path.name)
        is_whole = isinstance(inputs, dict) and all(isinstance(one, dict) for one in inputs.values())
        if not (is_whole and inputs is not None and isinstance(document.get("options"), dict)):
            raise refusal("unreadable", f"it is not a result's record. Give its folder, or its {RECORD}.", path.name)
        found = {
            key: Input(str(one.get("name")), str(one.get("sha256")), one.get("path") and str(one["path"]))
            for key, one in inputs.items()
        }
        return cls(document, found, Path(given) if Path(given).is_dir() else None)

    @property
    def operation(self) -> str | None:
        """What made it. Earlier versions did not say, but their options tell."""
        marks = {"time_unit": "survival", "border": "estimate", "estimator": "abundance"}
        by_options = next((name for option, name in marks.items() if option in self.document["options"]), None)
        return str(self.document["operation"]) if "operation" in self.document else by_options

    def rows(self, name: str) -> list[dict[str, Any]]:
        """One of its lists."""
        rows = self.document.get(name)
        return [row for row in rows if isinstance(row, dict)] if isinstance(rows, list) else []

    def keys_of(self, option: str) -> list[str]:
        """The keys of an option's inputs. One that repeats has several."""
        return [key for key in self.inputs if key.partition(".")[0] == option]

    def find(self, key: str) -> str | None:
        """Where an input is: at its recorded path, or by its name in or beside the folder, or in the current one.

        Of those that only have its name, one that is unchanged comes first.
        """
        recorded, found = self.inputs[key], []
        if self.folder is None:
            return None
        places = [self.folder / recorded.path] if recorded.path else []
        for place in [*places, *(one / recorded.name for one in (self.folder.resolve().parent, self.folder, Path()))]:
            with suppress(InputError, OSError, ValueError):
                if sources.files_of(place):
                    found.append(str(place))
        if places and found[:1] == [str(places[0])]:
            return found[0]
        return next((one for one in found if not self.has_changed(key, one)), next(iter(found), None))

    def has_changed(self, key: str, given: Any) -> bool:
        """Whether some data differs from the input that the run had."""
        return sources.checksum(given) != self.inputs[key].sha256
