"""NEON's files as three frames with the same names for the same things: trap nights, captures and plot nights."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from spatialcr import limits
from spatialcr.arrays import Array
from spatialcr.errors import Finding, Level, refusal
from spatialcr.read.formats import sources
from spatialcr.read.formats.headers import plain
from spatialcr.read.formats.table import Table, blank_column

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
    "impractical": ("samplingImpractical",),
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
        """A finding about some records, for each file that they are in. A capture is also a trap night: it gets one."""
        for source, part in records.groupby("source", sort=False):
            said = {row for one in self.findings if (one.message, one.source) == (message, source) for row in one.rows}
            if rows := sorted({*part["row"].tolist()} - said):
                self.findings.append(Finding(level, code, message, source, tuple(rows)))


def _is_wanted(name: str) -> bool:
    return name.lower().endswith(".csv") and "mam_" in name


def _column(table: Table, headers: tuple[str, ...]) -> Array | None:
    """The first header that is there. A join in R or pandas leaves two, such as sex.x and sex.y, which are merged."""
    for wanted in headers:
        names = [plain(wanted) + suffix for suffix in ("", "x", "y")]
        parts = [cells for name in names for header, cells in table.columns.items() if plain(header) == name]
        if parts:
            merged = blank_column(len(table))
            for cells in parts:
                merged = np.where((merged == "") & (cells != "NA"), cells, merged)
            return merged
    return None


def _frame(table: Table) -> tuple[pd.DataFrame, set[str]]:
    """The table by our names, with R's NA as blank, and which of those names it has."""
    found = {name: cells for name, headers in _HEADERS.items() if (cells := _column(table, headers)) is not None}
    frame = pd.DataFrame({name: found.get(name, "") for name in _HEADERS}, index=range(len(table)), dtype=object)
    return frame.assign(source=table.source, row=table.rows), {*found}


def _joined(frames: list[pd.DataFrame]) -> pd.DataFrame:
    return (
        pd.concat(frames, ignore_index=True)
        if frames
        else pd.DataFrame(columns=[*_HEADERS, "source", "row", "at_centre"], dtype=object)
    )


def read_release(files: list[Any]) -> Release:
    """Tell the tables apart by their columns. In a current release the captures are rows of the trap nights."""
    nights, captures, plot_nights, findings = [], [], [], []
    for table in (table for given in files for table in sources.tables_in(given, _is_wanted, limits.EFFORT_ROWS)):
        frame, has = _frame(table)
        if has >= {"plot", "trap", "date", "status"}:
            nights.append(frame.assign(at_centre="animal" in has))
            is_capture = frame["status"].str.match("[45]") | (frame["animal"] != "") | (frame["species"] != "")
            captures.append(frame[is_capture & ("animal" in has)].assign(at_centre=True))
        elif has >= {"plot", "trap", "date", "animal"}:
            is_current = _column(table, ("tagID",)) is not None
            captures.append(frame.assign(at_centre=is_current))
        elif has >= {"night", "bout"} and "trap" not in has:
            plot_nights.append(frame)
        else:
            findings.append(Finding("info", "other-table", "it is not a table that the import uses.", table.source))
            continue
        findings += table.findings
    if not sum(map(len, nights + captures)):
        raise refusal(
            "missing-table",
            "No file has rows with a plotID, a trapCoordinate and a date. Add mam_pertrapnight.",
        )
    release = Release(_joined(nights), _joined(captures), _joined(plot_nights), findings)
    if not len(release.captures) and release.nights["status"].str.match("[45]").any():
        raise refusal("missing-table", "The trap nights list captures, but no file has them. Add mam_capturedata.")
    return release
