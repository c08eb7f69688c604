"""The import camtrap-dp operation."""

from __future__ import annotations

from typing import Any

from spatialcr.operations.imported import ImportedTables
from spatialcr.operations.models import CamtrapOptions
from spatialcr.progress import Progress
from spatialcr.read.camtrap_dp import UNIDENTIFIED, convert
from spatialcr.wording import named
from spatialcr.write.listings import Listing


class ImportedCameras(ImportedTables):
    """A Camera Trap Data Package as ``traps``, ``captures`` and ``effort``."""

    operation = "import-camtrap-dp"

    def _species(self) -> list[dict[str, Any]]:
        rows = []
        for species, own in self.captures.groupby("species"):
            identified = own["animal"][own["animal"] != UNIDENTIFIED]
            rows.append(
                {
                    "species": species,
                    "captures": len(own),
                    "identified": len(identified),
                    "animals": identified.nunique(),
                }
            )
        return rows

    def _contents(self) -> dict[str, Any]:
        return {
            "species": self._species(),
            "stations": len(self.traps),
            "camera_days": float(self.effort["effort"].sum()),
            "captures_read": self._read,
        }

    def listings(self) -> list[Listing]:
        """The species, and where the observations went."""
        rows = [[str(cell) for cell in row.values()] for row in self._species()]
        notes = (
            f"{self._read:,} observations were read: {len(self.captures):,} are kept, and findings name the rest.",
            self.wording.of(
                f"Next, estimate from traps.gpkg and captures.csv, with {named('effort', 'effort.csv')}, "
                f"{named('detector', 'count')} and {named('by', 'species')}."
            ),
        )
        title = f"Stations: {len(self.traps):,}. Camera days: {self.effort['effort'].sum():,.1f}."
        return [Listing(title, ["Species", "Records", "Identified", "Individuals"], rows, notes=notes)]


def run(options: CamtrapOptions, progress: Progress) -> ImportedCameras:
    """Read a package and convert it."""
    progress(0.0, "Reading the package")
    return ImportedCameras(options, *convert(options.files, options.timezone))
