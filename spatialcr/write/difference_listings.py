"""A new map's totals against the fitted map's, as a table to read."""

from __future__ import annotations

from spatialcr.results.rows import Difference
from spatialcr.write.digits import ANIMALS, Cell, number, ratio_with_limits
from spatialcr.write.listings import Listing
from spatialcr.write.units import Display

_HOLDS_IF = (
    "A ratio of 1 is no change. It holds if changed ground comes to have the density that such ground had in the "
    "study, and its interval does not allow for that being wrong."
)


def _animals(count: float) -> Cell:
    """To three digits, which a standard error of a tenth would warrant."""
    return number(count, count / 10, ANIMALS)


def difference_listings(differences: list[Difference], display: Display) -> list[Listing]:
    """Nothing if the maps are alike."""
    if all(abs(row.ratio - 1) < 1e-9 for row in differences):
        return []
    rows = [
        [
            *(row.group or "", row.period, row.session or "", row.region or "all", row.given or ""),
            *(_animals(row.fitted_abundance), _animals(row.abundance)),
            *ratio_with_limits(row.ratio, row.lower, row.upper),
        ]
        for row in differences
    ]
    headers = ["Group", "Period", "Session", "Region", "Given", "Animals as fitted", "On this map", "Ratio"]
    table = Listing("Difference from the fitted map", [*headers, display.interval_header], rows, notes=(_HOLDS_IF,))
    return [table.without({"Group": "", "Session": "", "Region": "all", "Given": ""})]
