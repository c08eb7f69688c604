"""The private environment: the core's wheel and its libraries, in the user's QGIS profile."""

from __future__ import annotations

import hashlib
import os
import shutil
import sys
import threading
from pathlib import Path
from typing import Any, Iterator

from qgis.core import QgsApplication

from ..resources import HERE
from . import child, warm
from .failures import Failure

_SUITABLE = "import sys, ssl, venv, ensurepip; sys.exit(sys.version_info < (3, 10))"
_WORKING = "import os, sqlite3, ssl, sys, pip; sys.exit(not os.path.samefile(sys.prefix, sys.argv[1]))"
_LINES_FROM_PIP = 160
_one_at_a_time = threading.Lock()


def home() -> Path:
    """The plugin's own folder in the profile, which outlasts an upgrade of the plugin."""
    return Path(QgsApplication.qgisSettingsDirPath()) / "spatialcr"


def search_path() -> str:
    """PATH, and the usual folders that a program started from the desktop lacks."""
    usual = [Path.home() / ".local" / "bin", "/opt/homebrew/bin", "/usr/local/bin"]
    return os.pathsep.join([os.environ.get("PATH", ""), *map(str, usual)])


def _python() -> Path:
    return home() / "env" / ("Scripts/python.exe" if sys.platform == "win32" else "bin/python")


def _wheel() -> tuple[Path, str]:
    wheel = next(HERE.glob("spatialcr-*.whl"))
    return wheel, hashlib.sha256(wheel.read_bytes()).hexdigest()


def private_command() -> list[str] | None:
    """The private core, if it was installed to the end, and from this plugin's wheel."""
    marker = home() / "env" / "installed"
    is_current = marker.is_file() and marker.read_text() == _wheel()[1] and _python().exists()
    return [str(_python()), "-I", "-X", "utf8", "-m", "spatialcr"] if is_current else None


def _pythons() -> Iterator[list[str]]:
    """QGIS's own first. On Windows and macOS sys.executable is QGIS itself, so it is never run."""
    beside, prefix = Path(sys.executable).parent, Path(sys.exec_prefix)
    for path in (
        prefix / "python.exe",
        prefix / "bin/python3",
        beside / "bin/python3",
        beside / "python3",
        beside / "python",
    ):
        if path.is_file():
            yield [str(path)]
    for name, *flags in (
        ("py", "-3"),
        ("python3",),
        *((f"python3.{minor}",) for minor in range(15, 9, -1)),
        ("python",),
    ):
        found = shutil.which(name, path=search_path())
        if found:
            yield [found, *flags]


def _pip_install(wheel: Path, feedback: Any) -> None:
    command = [str(_python()), "-I", "-m", "pip", "install", "--prefer-binary", "--no-input", str(wheel)]
    said: list[str] = []

    def on_line(line: str) -> None:
        said.append(line)
        feedback.setProgress(100 * len(said) / (len(said) + _LINES_FROM_PIP / 2))
        if line.startswith(("Collecting", "Installing")):
            feedback.setProgressText(" ".join(line.split()[:2]))

    if child.run(command, feedback, on_line, merged=True)[0]:
        raise Failure(
            f"The core could not be installed. Check the internet connection, and try again. {' '.join(said[-3:])}"
        )


def _makes_a_working_environment(python: list[str], feedback: Any) -> bool:
    """The Python inside QGIS on macOS can make an environment, but that one does not run.

    That of OSGeo4W makes one that lacks sqlite3, which the core needs for its files.
    """
    steps = ([*python, "-c", _SUITABLE], [*python, "-m", "venv", "--clear", str(home() / "env")])
    check = [str(_python()), "-I", "-c", _WORKING, str(home() / "env")]
    return all(child.output_of(step, feedback) is not None for step in (*steps, check))


def install(feedback: Any) -> None:
    """Make the private environment afresh, from the first Python that can."""
    with _one_at_a_time:
        warm.stop()
        feedback.setProgressText("Looking for Python")
        if not any(_makes_a_working_environment(python, feedback) for python in _pythons()):
            raise Failure(
                "The core needs Python 3.10 or later with sqlite3, and none that works was found. Install it from "
                "python.org (on Debian or Ubuntu, the python3-venv package), or give a service's address in the "
                "spatialcr settings."
            )
        wheel, digest = _wheel()
        _pip_install(wheel, feedback)
        (home() / "env" / "installed").write_text(digest)
