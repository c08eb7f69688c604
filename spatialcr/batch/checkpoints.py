"""Finished tasks, kept until the whole result is delivered, so that an interrupted run resumes.

A result is filed under a hash of the task's whole contents, so changed data or options never
meet an old result. The folder is the user's own, since reading a pickle can run code.
"""

from __future__ import annotations

import hashlib
import os
import pickle
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import click

from spatialcr.version import __version__

_KEEP_S = 14 * 24 * 3600


class Checkpoints:
    """A folder that cannot be used costs only the ability to resume."""

    def __init__(self) -> None:
        self.folder = (
            Path(os.environ.get("SPATIALCR_CACHE") or click.get_app_dir("spatialcr", roaming=False)) / "unfinished"
        )
        self._used: list[Path] = []

    def path_of(self, task: bytes) -> Path:
        """Where a pickled task's result is kept."""
        self._used.append(self.folder / f"{hashlib.sha256(__version__.encode() + task).hexdigest()}.task")
        return self._used[-1]

    def load(self, path: Path) -> Any:
        """A kept result, or None."""
        with suppress(OSError, pickle.UnpicklingError, EOFError, AttributeError, ImportError, ValueError):
            return pickle.loads(path.read_bytes())
        return None

    def keep(self, path: Path, result: Any) -> None:
        """Write a result, whole or not at all."""
        draft = path.with_suffix(f".{os.getpid()}.task")
        with suppress(OSError):
            self.folder.mkdir(parents=True, exist_ok=True, mode=0o700)
            try:
                draft.write_bytes(pickle.dumps(result))
                draft.replace(path)
            finally:
                draft.unlink(missing_ok=True)

    def clear(self) -> None:
        """Forget this batch, and any that was abandoned long ago."""
        with suppress(OSError):
            for path in self._used:
                path.unlink(missing_ok=True)
            for path in self.folder.glob("*.task"):
                if time.time() - path.stat().st_mtime > _KEEP_S:
                    path.unlink()
