"""Paths that GDAL can be given. pyogrio takes what comes before a "!" for an archive."""

from __future__ import annotations

import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def gdal_path(path: Path, for_writing: bool = False) -> Iterator[Path]:
    """The path itself, or that of a copy of the file and its sidecars. A copy that was written is moved back."""
    path = path.resolve()
    if "!" not in str(path):
        yield path
        return
    with tempfile.TemporaryDirectory() as folder:
        for file in path.parent.iterdir():
            if file.name.startswith(f"{path.stem}.") and file.is_file():
                shutil.copyfile(file, Path(folder) / file.name.replace("!", "_"))
        copy = Path(folder) / path.name.replace("!", "_")
        yield copy
        if for_writing:
            shutil.copyfile(copy, path)
