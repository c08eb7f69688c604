"""The report of an open-population fit."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from typing import Any

from spatialcr.errors import Finding
from spatialcr.results.through_time import ThroughTime, Withheld
from spatialcr.study.names import natural_key
from spatialcr.wording import to_its_precision
from spatialcr.write.listings import Listing
from spatialcr.write.report.figures import styled
from spatialcr.write.report.render import render
from spatialcr.write.report.survival_plots import Timeline
from spatialcr.write.report.words import models_listing
from spatialcr.write.survival_listings import density_listing, rates_listing, withheld_listing
from spatialcr.write.units import Display

_MOST_FIGURES, _MOST_FINDINGS = 24, 200


@dataclass(frozen=True)
class _Figure:
    grid: str
    image: str
    area: str
    has_area: bool


@dataclass(frozen=True, kw_only=True)
class _Section:
    """One group. ``tables`` come after its figures."""

    group: str | None
    details: dict[str, Any]
    rates: Listing
    figures: list[_Figure]
    tables: list[Listing]


def _coefficients_listing(details: dict[str, Any]) -> Listing:
    rows = [
        [one["name"], to_its_precision(one["beta"], one["se"]), to_its_precision(one["se"], one["se"])]
        for one in details["coefficients"]
    ]
    note = "They are on the logit scale for phi and g0, and on the log scale for the others."
    return Listing("Coefficients", ["Name", "Estimate", "SE"], rows, notes=(note,))


def _section(result: ThroughTime, most_figures: int, display: Display, time_unit: str) -> _Section:
    grids = sorted(result.grids_by_catch()[:most_figures], key=natural_key)
    timelines = [Timeline(result, grid, display.units, time_unit) for grid in grids]
    with styled():
        figures = [
            _Figure(
                one.grid, one.figure(), f"{display.units.area(one.area_ha)} {display.units.area_name}", one.has_area
            )
            for one in timelines
        ]
    tables = [density_listing(result, display), _coefficients_listing(result.details)]
    if len(result.details["models"]) > 1:
        tables.append(models_listing("Models", result.details))
    return _Section(
        group=result.group, details=result.details, rates=rates_listing(result, display), figures=figures, tables=tables
    )


def survival_report(
    results: list[ThroughTime], withheld: list[Withheld], findings: list[Finding], display: Display, time_unit: str
) -> str:
    """A section for each group. The figures go first to the groups and grids with the most animals."""
    sections, left = [], _MOST_FIGURES
    for done, result in enumerate(results):
        most = max(left - (len(results) - done - 1), min(left, 1))
        sections.append(_section(result, most, display, time_unit))
        left -= len(sections[-1].figures)
    serious_first = sorted(Counter(findings).items(), key=lambda pair: (pair[0].level == "info", bool(pair[0].source)))
    return render(
        "survival.html",
        sections=sections,
        withheld=withheld_listing(withheld).notes,
        findings=serious_first[:_MOST_FINDINGS],
        more_findings=max(len(serious_first) - _MOST_FINDINGS, 0),
        level=display.level,
    )
