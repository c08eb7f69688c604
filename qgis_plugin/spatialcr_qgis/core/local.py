"""Finding the core's command on this machine."""

from __future__ import annotations

import shutil
from typing import Any

from ..resources import catalogue
from . import child, install
from .failures import NoCore, is_too_old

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
