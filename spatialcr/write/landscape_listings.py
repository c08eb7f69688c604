"""Totals for regions, and their changes, as tables to read."""

from __future__ import annotations

from spatialcr.results.landscape import LandscapeResult
from spatialcr.results.rows import Change, RegionTotal
from spatialcr.wording import to_its_precision
from spatialcr.write.listings import Listing
from spatialcr.write.report.words import interval
from spatialcr.write.units import Display

_MOST_ROWS = 60
_WHOLE_MAP = "whole map"


def _labels(row: RegionTotal | Change, unnamed: str) -> list[str]:
    return [row.group or "", row.region or unnamed, row.habitat or "all"]


def _total_cells(row: RegionTotal, unnamed: str, display: Display) -> list[str]:
    group, region, habitat = _labels(row, unnamed)
    units, se_per_ha = display.units, row.se and row.se / row.area_ha
    return [
        *(group, row.period, row.session or "", region, habitat),
        to_its_precision(row.abundance, row.se) or "unknown",
        interval(row.lower, row.upper, row.se),
        units.density(row.density_per_ha, se_per_ha),
        *(units.area(area_ha) for area_ha in (row.area_ha, row.unsampled_ha, row.extrapolated_ha)),
    ]


def _totals(rows: list[tuple[RegionTotal, str]], display: Display, in_full: bool) -> Listing:
    """A table that would be long has no classes."""
    rows = [pair for pair in rows if pair[0].session is None] or rows
    notes: tuple[str, ...] = ()
    if len(rows) > _MOST_ROWS and not in_full:
        rows = [pair for pair in rows if pair[0].habitat is None][:_MOST_ROWS]
        notes = ("The report and regions.csv have every row, with the classes.",)
    headers = ["Group", "Period", "Session", "Region", "Habitat", "Animals", display.interval_header]
    headers += [display.density_header, display.area_header, "Unsampled", "Extrapolated"]
    idle = {"Group": "", "Session": "", "Habitat": "all", "Unsampled": "0.00", "Extrapolated": "0.00"}
    if len({row.period for row, _ in rows}) == 1:
        idle["Period"] = rows[0][0].period
    return Listing("Totals", headers, [_total_cells(*pair, display) for pair in rows], notes=notes).without(idle)


def _changes(changes: list[Change], unnamed: str, display: Display) -> Listing:
    rows = [
        [
            *_labels(row, unnamed),
            row.earlier_period,
            row.period,
            f"{row.ratio:.2f}",
            f"{row.lower:.2f} to {row.upper:.2f}",
        ]
        for row in changes
    ]
    headers = ["Group", "Region", "Habitat", "From", "To", "Ratio", display.interval_header]
    return Listing("Change between periods", headers, rows).without({"Group": "", "Habitat": "all"})


def landscape_listings(result: LandscapeResult, display: Display, in_full: bool) -> list[Listing]:
    """The whole map's totals, where it was drawn, and then the regions' and their changes."""
    has_regions = bool(result.reserve.regions)
    unnamed = "the region" if has_regions else _WHOLE_MAP
    rows = [(row, _WHOLE_MAP) for row in result.whole_map if has_regions] + [(row, unnamed) for row in result.regions]
    if result.whole_map and has_regions and not in_full:  # A class has much the same density in each region.
        rows = [(row, name) for row, name in rows if row.habitat is None or name == _WHOLE_MAP]
    rows.sort(key=lambda pair: pair[0].group or "")
    changes = result.changes if in_full else [row for row in result.changes if row.habitat is None][:_MOST_ROWS]
    tables = [_totals(rows, display, in_full)] if rows else []
    return [*tables, _changes(changes, unnamed, display)] if changes else tables
