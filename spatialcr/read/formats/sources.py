"""Whatever the user gave, a path or a data frame, as a Table."""

from __future__ import annotations

import hashlib
import os
from pathlib import Path
from typing import Any

import pandas as pd

from spatialcr import limits
from spatialcr.errors import Finding, refusal
from spatialcr.read.formats import layers, secr_text, sheets, text
from spatialcr.read.formats.records import empty_file, too_many
from spatialcr.read.formats.table import Table

RASTER_SUFFIXES = (".tif", ".tiff", ".asc", ".img")
_WITH_PARTS = (*layers.SUFFIXES, *sheets.SUFFIXES)


def split_path(given: str | os.PathLike[str]) -> tuple[Path, str | None]:
    """The file, and the layer or sheet named after a colon.

    >>> split_path("study.gpkg:traps")[1], split_path("C:/data/traps.csv")[1]
    ('traps', None)
    """
    file, _, part = os.fspath(given).rpartition(":")
    return (Path(file), part) if file.lower().endswith(_WITH_PARTS) else (Path(given), None)


def is_path(given: Any) -> bool:
    """Whether a source names a file."""
    return isinstance(given, str | os.PathLike)


def label(given: Any, usual: str) -> str:
    """The name by which findings refer to a source."""
    if not is_path(given):
        return usual
    path, part = split_path(given)
    return f"{path.name}:{part}" if part else path.name or usual


def existing_file(given: str | os.PathLike[str]) -> Path:
    """The file that a source names, checked for size and access."""
    path = split_path(given)[0]
    try:
        with path.open("rb"):
            size = path.stat().st_size
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or "not a file name"
        raise refusal("no-file", f"the file cannot be opened ({cause}). Check its path.", str(path)) from None
    if size > limits.FILE_BYTES:
        raise too_many(path.name, "bytes", limits.FILE_BYTES)
    if size == 0:
        raise empty_file(path.name)
    return path


def read_table(given: Any, usual: str, most_rows: int) -> Table:
    """Read a source. ``usual`` is its part in the study, such as "traps"."""
    source = label(given, usual)
    if isinstance(given, pd.DataFrame):
        return layers.from_frame(given, source, most_rows)
    if not is_path(given):
        raise refusal("bad-option", f"give a file's path or a data frame, not {type(given).__name__}.", usual)
    path, part = existing_file(given), split_path(given)[1]
    if path.suffix.lower() in layers.SUFFIXES:
        return layers.read_layer(path, part, usual, source, most_rows)
    if path.suffix.lower() in sheets.SUFFIXES:
        return sheets.read_sheet(path, part, usual, source, most_rows)
    findings: list[Finding] = []
    lines = text.split_lines(text.decode(path.read_bytes(), source, findings), source, most_rows)
    is_secr = secr_text.recognised(lines, usual)
    table = secr_text.read(lines, source, usual) if is_secr else text.parse_delimited(lines, source)
    if len(table) > most_rows:
        raise too_many(source, "rows", most_rows)
    table.findings += findings
    return table


def checksum(given: Any) -> str:
    """The SHA-256 of a source's contents; for a Shapefile, of its attributes and CRS too."""
    digest = hashlib.sha256()
    if not is_path(given):
        frame = given.to_wkb(hex=True) if hasattr(given, "to_wkb") else given
        digest.update(frame.to_csv(escapechar="\\").encode(errors="replace"))
        return digest.hexdigest()
    path = split_path(given)[0]
    others = [path.with_suffix(end) for end in (".dbf", ".prj")] if path.suffix.lower() == ".shp" else []
    for file in filter(Path.is_file, sorted(path.rglob("*.csv")) if path.is_dir() else [path, *others]):
        with file.open("rb") as stream:
            while block := stream.read(1 << 20):
                digest.update(block)
    return digest.hexdigest()
