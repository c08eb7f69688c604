"""What the imports have in common."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from spatialcr.errors import Finding
from spatialcr.operations.outcome import Outcome
from spatialcr.options import Options
from spatialcr.read.converted import Converted
from spatialcr.write.geopackage import write_layer
from spatialcr.write.tables import write_csv

if TYPE_CHECKING:
    from geopandas import GeoDataFrame


class ImportedTables(Outcome):
    """``traps``, ``captures`` and ``effort`` are the frames that ``estimate`` takes."""

    is_for_its_files = True

    def __init__(self, options: Options, tables: Converted, findings: list[Finding], captures_read: int) -> None:
        super().__init__(options, findings)
        self.traps, self.captures, self.effort, self._read = tables.traps, tables.captures, tables.effort, captures_read

    def _layers(self) -> dict[str, GeoDataFrame]:
        return {"traps": self.traps}

    def _write_files(self, folder: Path) -> None:
        write_layer(self.traps, folder / "traps.gpkg", "traps")
        write_csv(self.captures, folder / "captures.csv")
        write_csv(self.effort, folder / "effort.csv")
