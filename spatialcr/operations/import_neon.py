"""The import neon operation."""

from __future__ import annotations

from typing import Any

from spatialcr.operations.imported import ImportedTables
from spatialcr.operations.models import NeonOptions
from spatialcr.progress import Progress
from spatialcr.read.neon.convert import convert
from spatialcr.read.neon.tables import read_release
from spatialcr.wording import named
from spatialcr.write.listings import Listing


class Imported(ImportedTables):
    """A NEON release as ``traps``, ``captures`` and ``effort``."""

    operation = "import-neon"

    def _contents(self) -> dict[str, Any]:
        sessions = self.effort.groupby("session").agg(
            start_date=("date", "min"), occasions=("date", "nunique"), trap_nights=("effort", "sum")
        )
        sessions["captures"] = self.captures.groupby("session").size().reindex(sessions.index, fill_value=0)
        return {"sessions": sessions.reset_index().to_dict("records"), "captures_read": self._read}

    def listings(self) -> list[Listing]:
        """The sessions, and where the captures went."""
        rows = [[str(cell) for cell in row.values()] for row in self._contents()["sessions"]]
        notes = (
            f"{self._read:,} captures were read: {len(self.captures):,} are kept, and the findings name any others.",
            self.wording.of(
                f"Next, estimate from traps.gpkg and captures.csv, with {named('effort', 'effort.csv')} and "
                f"{named('by', 'species')}."
            ),
        )
        return [Listing("Sessions", ["Session", "First night", "Nights", "Trap nights", "Captures"], rows, notes=notes)]


def run(options: NeonOptions, progress: Progress) -> Imported:
    """Read a release and convert it."""
    progress(0.0, "Reading the tables")
    release = read_release(options.files)
    progress(0.6, "Placing the traps")
    return Imported(options, convert(release, options.date_order), release.findings, len(release.captures))
