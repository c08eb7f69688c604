"""NEON's files as three frames with the same names for the same things: trap nights, captures and plot nights."""

from __future__ import annotations

import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath
from typing import Any

import pandas as pd

from spatialcr import limits
from spatialcr.errors import Finding, Level, refusal
from spatialcr.read.formats import sources
from spatialcr.read.formats.headers import plain
from spatialcr.read.formats.records import too_many
from spatialcr.read.formats.table import Table

_HEADERS = {
    "uid": ("uid",),
    "plot": ("plotID",),
    "trap": ("trapCoordinate",),
    "date": ("collectDate", "date"),
    "bout": ("eventID",),
    "night": ("nightuid",),
    "status": ("trapStatus",),
    "animal": ("tagID", "individualID"),
    "species": ("taxonID",),
    "fate": ("fate",),
    "replaced": ("replacedTag",),
    "sex": ("sex",),
    "life_stage": ("lifeStage",),
    "weight": ("weight",),
    "habitat": ("nlcdClass",),
    "lat": ("decimalLatitude",),
    "lon": ("decimalLongitude",),
    "trap_lat": ("adjDecimalLatitude",),
    "trap_lon": ("adjDecimalLongitude",),
}


@dataclass
class Release:
    """Every frame has the columns of ``_HEADERS``, and the ``source`` and ``row`` of each record."""

    nights: pd.DataFrame
    captures: pd.DataFrame
    plot_nights: pd.DataFrame
    findings: list[Finding] = field(default_factory=list)

    def note(self, level: Level, code: str, message: str, records: pd.DataFrame) -> None:
        """A finding about some records, for each file that they are in."""
        for source, part in records.groupby("source", sort=False):
            self.findings.append(Finding(level, code, message, source, tuple(sorted({*part["row"].tolist()}))))


def _is_wanted(name: str) -> bool:
    return name.lower().endswith(".csv") and "mam_" in PurePosixPath(name).name and "__MACOSX" not in name


def _in_zip(path: Path) -> Iterator[Table]:
    try:
        with zipfile.ZipFile(path) as archive, tempfile.TemporaryDirectory() as folder:
            entries = [entry for entry in archive.infolist() if _is_wanted(entry.filename)]
            if sum(entry.file_size for entry in entries) > limits.FILE_BYTES:
                raise too_many(path.name, "bytes once unzipped", limits.FILE_BYTES)
            for entry in entries:
                copy = Path(folder) / PurePosixPath(entry.filename.replace("\\", "/")).name.replace(":", "_")
                copy.write_bytes(archive.read(entry))
                yield sources.read_table(copy, "files", limits.EFFORT_ROWS)
    except (zipfile.BadZipFile, zlib.error, RuntimeError, EOFError, OSError, ValueError):
        raise refusal("unreadable", "the zip cannot be unpacked. Download it again.", path.name) from None


def _tables(given: Any) -> Iterator[Table]:
    """A table, or those of this product in a folder or a zip."""
    if sources.is_path(given) and Path(given).is_dir():
        for path in sorted(Path(given).rglob("*")):
            if _is_wanted(path.name):
                yield from _tables(path)
    elif sources.is_path(given) and Path(given).suffix.lower() == ".zip":
        yield from _in_zip(sources.existing_file(given))
    else:
        yield sources.read_table(given, "files", limits.EFFORT_ROWS)


def _frame(table: Table) -> tuple[pd.DataFrame, set[str]]:
    """The table by our names, with R's NA as blank, and which of those names it has."""
    by_header = {plain(header): cells for header, cells in table.columns.items()}
    found = {
        name: by_header[plain(one)]
        for name, headers in _HEADERS.items()
        for one in reversed(headers)
        if plain(one) in by_header
    }
    frame = pd.DataFrame({name: found.get(name, "") for name in _HEADERS}, index=range(len(table)), dtype=object)
    return frame.mask(frame == "NA", "").assign(source=table.source, row=table.rows), {*found}


def _joined(frames: list[pd.DataFrame]) -> pd.DataFrame:
    return (
        pd.concat(frames, ignore_index=True)
        if frames
        else pd.DataFrame(columns=[*_HEADERS, "source", "row"], dtype=object)
    )


def read_release(files: list[Any]) -> Release:
    """Tell the tables apart by their columns. In a current release the captures are rows of the trap nights."""
    nights, captures, plot_nights, findings = [], [], [], []
    for table in (table for given in files for table in _tables(given)):
        frame, has = _frame(table)
        if has >= {"plot", "trap", "date", "status"}:
            nights.append(frame.assign(at_centre="animal" in has))
            is_capture = frame["status"].str.match("[45]") | (frame["animal"] != "") | (frame["species"] != "")
            captures.append(frame[is_capture & ("animal" in has)].assign(at_centre=True))
        elif has >= {"plot", "trap", "date", "animal"}:
            captures.append(frame.assign(at_centre=False))
        elif has >= {"night", "bout"} and "trap" not in has:
            plot_nights.append(frame)
        else:
            findings.append(Finding("info", "other-table", "it is not a table that the import uses.", table.source))
            continue
        findings += table.findings
    if not sum(map(len, nights)):
        raise refusal(
            "missing-table",
            "No file has trap nights, with plotID, trapCoordinate and trapStatus. Add mam_pertrapnight.",
        )
    release = Release(_joined(nights), _joined(captures), _joined(plot_nights), findings)
    if not len(release.captures) and release.nights["status"].str.match("[45]").any():
        raise refusal("missing-table", "The trap nights list captures, but no file has them. Add mam_capturedata.")
    return release
