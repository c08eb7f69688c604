"""Running another program, clear of the environment that QGIS sets for its own Python and GDAL."""

from __future__ import annotations

import os
import signal
import subprocess  # nosec B404
import sys
import tempfile
import threading
from contextlib import suppress
from pathlib import Path
from typing import Any, Callable, Iterable

from .failures import Cancelled

_QGIS_OWN = ("PYTHON", "PROJ_", "GDAL_", "GEOTIFF_", "QT_", "DYLD_", "VIRTUAL_ENV", "__PYVENV")
_NO_WINDOW = 0x08000000


def clean_environment() -> dict[str, str]:
    """This process's environment, without what would make a child load QGIS's libraries."""
    kept = {name: value for name, value in os.environ.items() if not name.upper().startswith(_QGIS_OWN)}
    return {**kept, "PYTHONUTF8": "1"}


def start(command: list[str], **streams: Any) -> subprocess.Popen[str]:
    """Start a program with no window, in a group of its own."""
    apart: dict[str, Any] = {"creationflags": _NO_WINDOW} if sys.platform == "win32" else {"start_new_session": True}
    # No shell is used, and the program is the core or a Python that the plugin found.
    environment = clean_environment()
    return subprocess.Popen(command, encoding="utf-8", errors="replace", env=environment, **apart, **streams)  # nosec B603


def end(process: subprocess.Popen[str]) -> None:
    """End a process, and any that it started."""
    with suppress(OSError):
        if sys.platform == "win32":
            taskkill = str(Path(os.environ.get("SYSTEMROOT", "C:/Windows")) / "System32" / "taskkill.exe")
            start([taskkill, "/F", "/T", "/PID", str(process.pid)], stdout=subprocess.DEVNULL).wait()
        else:
            os.killpg(process.pid, signal.SIGKILL)
    process.kill()


def _pass_on(lines: Iterable[str], on_line: Callable[[str], None]) -> None:
    for line in lines:
        on_line(line.rstrip())


def run(command: list[str], feedback: Any, on_line: Callable[[str], None], merged: bool = False) -> tuple[int, str]:
    """A program's exit status and output. ``on_line`` gets its standard error, and with ``merged`` its output too."""
    with tempfile.TemporaryFile() as output:
        streams = (
            {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
            if merged
            else {"stdout": output, "stderr": subprocess.PIPE}
        )
        with start(command, stdin=subprocess.DEVNULL, **streams) as process:
            lines = process.stdout or process.stderr or ()
            reader = threading.Thread(target=_pass_on, args=(lines, on_line), daemon=True)
            reader.start()
            while reader.is_alive():
                reader.join(0.05)
                if feedback.isCanceled():
                    end(process)
        if feedback.isCanceled():
            raise Cancelled
        output.seek(0)
        return process.returncode, output.read().decode(errors="replace")


def output_of(command: list[str], feedback: Any) -> str | None:
    """What a quick command prints, or None if it fails."""
    try:
        status, text = run(command, feedback, lambda line: None)
    except OSError:
        return None
    return text.strip() if status == 0 else None
