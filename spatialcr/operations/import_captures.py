"""The import captures operation."""

from __future__ import annotations

from dataclasses import asdict
from pathlib import Path
from typing import Any

from spatialcr.operations.models import CaptureImportOptions
from spatialcr.operations.outcome import Outcome
from spatialcr.progress import Progress
from spatialcr.read.assembly.field_sheet import FieldSheet, read_field_sheet
from spatialcr.write.listings import Listing
from spatialcr.write.tables import write_csv

_TABLES = ("captures", "effort", "nights")


class ImportedSheet(Outcome):
    """A sheet's ``captures``, its sprung or closed traps as ``effort``, and the ``nights`` that its other rows show."""

    operation = "import-captures"

    def __init__(self, options: CaptureImportOptions, sheet: FieldSheet) -> None:
        super().__init__(options, sheet.findings)
        self.captures, self.effort, self.nights, self._columns = (
            sheet.captures,
            sheet.effort,
            sheet.nights,
            sheet.columns,
        )

    @property
    def exit_status(self) -> int:
        """2 if any finding is an error. There are then no rows."""
        return 2 if any(finding.level == "error" for finding in self.findings) else 0

    def _contents(self) -> dict[str, Any]:
        tables = {name: getattr(self, name).to_dict("records") for name in _TABLES}
        return {**tables, "columns": [*map(asdict, self._columns)]}

    def listings(self) -> list[Listing]:
        """What each column became, and how many rows there are."""
        counts = f"Captures: {len(self.captures):,}. Sprung or closed traps: {len(self.effort):,}."
        rows = [[use.column, use.use] for use in self._columns]
        return [Listing("Columns", ["Header", "Read as"], rows, notes=(counts,) * (not self.exit_status))]

    def _write_files(self, folder: Path) -> None:
        for name in _TABLES:
            if len(table := getattr(self, name)):
                write_csv(table.drop(columns="row"), folder / f"{name}.csv")


def run(options: CaptureImportOptions, progress: Progress) -> ImportedSheet:
    """Read the sheet against the study's traps and nights."""
    progress(0.0, "Reading the sheet")
    return ImportedSheet(options, read_field_sheet(options))
