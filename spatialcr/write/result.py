"""A result folder. Its result.json lists each file that spatialcr wrote there, so that no other is ever touched."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from spatialcr.write import unlisted
from spatialcr.write.fingerprints import fingerprint
from spatialcr.write.folder import drafting, files_within
from spatialcr.write.tables import write_json

RECORD, FIGURES = "result.json", "figures"


@dataclass(frozen=True)
class Origin:
    """What a page is from. ``run`` is the same wherever the files, the options and the version are."""

    files: list[str]
    run: str


def _record_in(folder: Path) -> dict[str, Any]:
    """The folder's result.json, or nothing if it has none of ours."""
    try:
        record = json.loads((folder / RECORD).read_bytes())
    except (OSError, ValueError, RecursionError):
        return {}
    return record if isinstance(record, dict) and {"format_version", "findings"} <= {*record} else {}


class _Earlier:
    """What earlier runs left in a folder. It is read as late as can be, since another run may finish there first."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    @cached_property
    def record(self) -> dict[str, Any]:
        return _record_in(self.folder)

    @cached_property
    def files(self) -> dict[str, dict[str, str]]:
        listed = self.record.get("files")
        return {
            name: entry
            for name, entry in (listed.items() if isinstance(listed, dict) else ())
            if name in (Path(name).name, f"{FIGURES}/{Path(name).name}")
            and isinstance(entry, dict)
            and (self.folder / name).is_file()
        }

    def wrote(self, path: Path) -> bool:
        name = path.relative_to(self.folder).as_posix()
        if name == RECORD:
            return bool(self.record)
        if name in self.files:
            return fingerprint(path) == self.files[name]["sha256"]
        return unlisted.is_ours(path, self.record)

    def made_by(self, operation: str) -> list[Path]:
        paths = [self.folder / name for name, entry in self.files.items() if entry.get("operation") == operation]
        if operation == "estimate":
            paths += unlisted.optional_files(self.folder, self.record)
        return paths


def write_result(
    folder: Path, operation: str, record: dict[str, Any], write_files: Callable[[Path], None], inputs: Iterable[Path]
) -> list[Path]:
    """Replace this operation's earlier result. The files of other operations stay, and stay listed."""
    earlier = _Earlier(folder)
    with drafting(folder, inputs, earlier.wrote) as draft:
        write_files(draft.path)
        for style in [*draft.path.glob("*.qml")]:
            if not draft.may_replace(folder / style.name):  # The user's own style stays, and is no obstacle.
                style.unlink()
        files = {name: entry for name, entry in earlier.files.items() if entry.get("operation") != operation}
        for name in files_within(draft.path):
            files[name] = {"operation": operation, "sha256": fingerprint(draft.path / name)}
        write_json({**record, "files": files}, draft.path / RECORD)
        return draft.publish(outdated=earlier.made_by(operation))
