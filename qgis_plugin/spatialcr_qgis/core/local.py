"""The core as a command on this machine."""

from __future__ import annotations

import json
import shutil
from pathlib import Path
from typing import Any

from ..resources import catalogue
from . import child, install
from .failures import Failure, NoCore, is_too_old

_REMEDY = 'Press Install in the spatialcr panel, or run the algorithm "Install the core".'
_approved: set[str] = set()


def find(chosen: str, feedback: Any) -> list[str]:
    """The command that the user chose, else the private one, else one on the path."""
    private = None if chosen else install.private_command()
    if private:
        return private
    command = chosen or shutil.which("spatialcr", path=install.search_path())
    if not command:
        raise NoCore(f"The spatialcr core, which does the calculations, is not installed or is out of date. {_REMEDY}")
    if command not in _approved:
        words = (child.output_of([command, "--version"], feedback) or "").split()
        if words[:1] != ["spatialcr"]:
            raise NoCore(f"{command} does not run as spatialcr. Correct it in the settings. Or: {_REMEDY}")
        if is_too_old(words[-1]):
            raise NoCore(f"{command} is version {words[-1]}, and the plugin needs {catalogue()['version']}. {_REMEDY}")
        _approved.add(command)
    return [command]


def _arguments(operation: str, inputs: dict[str, Any]) -> list[str]:
    """Values are joined to their flags, and arguments come after --, so that no text can pass for a flag."""
    every = {name: value if isinstance(value, list) else [value] for name, value in inputs.items()}
    positional = [
        str(one) for name in catalogue()["operations"][operation]["positional"] for one in every.pop(name, [])
    ]
    flags = [
        f"--{name.replace('_', '-')}" + ("" if one is True else f"={one}") for name in every for one in every[name]
    ]
    return [*flags, "--", *positional]


def run(chosen: str, operation: str, inputs: dict[str, Any], out: Path | None, feedback: Any) -> dict[str, Any]:
    """An operation's document. Its files go into ``out``."""
    said: list[str] = []

    def on_line(line: str) -> None:
        if line.startswith('{"progress"'):
            step = json.loads(line)
            feedback.setProgress(100 * step["progress"])
            feedback.setProgressText(step["message"])
        else:
            said.append(line)

    flags = ["--json", "--progress-lines", "--wording=label"]
    flags += [f"--out={out / (catalogue()['operations'][operation]['out_file'] or '')}"] if out else []
    command = [*find(chosen, feedback), *operation.split("-", 1), *flags, *_arguments(operation, inputs)]
    status, text = child.run(command, feedback, on_line)
    try:
        document = json.loads(text)
    except ValueError:
        raise Failure(
            f"The core stopped with status {status}. Installing it again may help. {' '.join(said[-3:])}"
        ) from None
    if status == 2 and "sessions" not in document:
        raise Failure.of(document["findings"])
    return document
