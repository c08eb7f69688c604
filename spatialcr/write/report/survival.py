"""The report of an open population, with its plots."""

from __future__ import annotations

import datetime as dt
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, date2num
from matplotlib.figure import Figure

from spatialcr.arrays import Array
from spatialcr.errors import Finding
from spatialcr.inference.sessions import SessionResult
from spatialcr.notices import notices
from spatialcr.results.through_time import Row, ThroughTime, Withheld
from spatialcr.study.names import natural_key
from spatialcr.study.session import Session
from spatialcr.write.listings import Listing, printable
from spatialcr.write.palette import INK, MUTED, PALETTE
from spatialcr.write.report.explorer import explorer
from spatialcr.write.report.figures import label
from spatialcr.write.report.gallery import Gallery, Image
from spatialcr.write.report.render import render
from spatialcr.write.report.words import coefficients_listing, models_listing
from spatialcr.write.result import Origin
from spatialcr.write.survival_listings import (
    RATE_NAMES,
    across_listings,
    density_listing,
    rates_in_words,
    rates_listing,
    withheld_listing,
)
from spatialcr.write.units import Display, Units

_PANELS = ("density", "survival", "recruitment", "growth")
_JOLLY_SEBER: dict[str, Any] = {"marker": "s", "color": PALETTE[1], "label": "Jolly–Seber"}
_ALIVE: dict[str, Any] = {"marker": "^", "color": PALETTE[-1], "label": "Minimum number alive"}
_OF_CLASSES = (PALETTE[3], PALETTE[6], PALETTE[2], PALETTE[5], PALETTE[4], MUTED)
_MOST_TICKS = 8
_LEAST_GRID_AREA = 0.02
"""Of the effective area. A line of traps has no area of its own."""


class Timeline:
    """A rate is drawn in the middle of its interval."""

    def __init__(self, result: ThroughTime, grid: str, units: Units, time_unit: str) -> None:
        self.result, self.grid, self.units, self.time_unit = result, grid, units, time_unit
        self.counts = [count for count in result.counts if count.grid == grid]
        self.is_dated = all(count.start_date for count in self.counts)
        self.at = self._column("time")  # sessions
        if self.is_dated:
            self.at = date2num([dt.date.fromisoformat(count.start_date or "") for count in self.counts])
        self.middles = (self.at[1:] + self.at[:-1]) / 2
        effective_ha = float(self._column("effective_area_ha").mean())
        self.has_area = self.counts[0].grid_area_ha > _LEAST_GRID_AREA * effective_ha
        self.area_ha = self.counts[0].grid_area_ha if self.has_area else effective_ha

    def _column(self, name: str) -> Array:
        return np.array([getattr(count, name) for count in self.counts], float)

    def _classic(self, parameter: str, method: str) -> Array:
        """What a method that needs no map gives, on the scale of the panel."""
        number, survival = self._column(method), self._column(f"{method}_survival")[:-1]
        if parameter == "density":
            return number / self.area_ha * self.units.hectares
        growth = (number[1:] / np.where(number[:-1] > 0, number[:-1], np.nan)) ** (1 / np.diff(self._column("time")))
        return {"survival": survival, "growth": growth, "recruitment": growth - survival}[parameter]

    def _draw_rows(self, axes: Axes, rows: list[Row], places: Array, name: str, colour: str) -> float:
        """Returns how high the panel should reach."""
        scale = self.units.hectares if rows[0].parameter == "density" else 1.0
        position = {count.session: place for place, count in enumerate(self.counts)}
        x = places[[position[row.session] for row in rows]]
        lower, estimate, upper = scale * np.array([(row.lower, row.estimate, row.upper) for row in rows]).T
        axes.vlines(x, lower, upper, color=colour, linewidth=1.2)
        axes.plot(x, estimate, marker="o", markersize=4, linewidth=0.8, color=colour, label=name, zorder=3)
        return float(min(upper.max(), max(2.5 * estimate.max(), np.median(upper))))

    def _draw_time(self, axes: Axes) -> None:
        margin = 0.04 * (np.ptp(self.at) or 1)
        axes.set_xlim(self.at[0] - margin, self.at[-1] + margin)
        if self.is_dated:
            locator = AutoDateLocator(minticks=2, maxticks=7)
            axes.xaxis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator))
        else:
            step = -(-len(self.at) // _MOST_TICKS)
            names = [label(count.session.removeprefix(self.grid).strip() or count.session) for count in self.counts]
            axes.set_xticks(self.at[::step], [name[-10:] for name in names[::step]])
        axes.tick_params(labelsize=8)

    def draw(self, axes: Axes, parameter: str) -> None:
        """One of the parameters."""
        places, top = self.at if parameter == "density" else self.middles, 0.0
        by_class: dict[str | None, list[Row]] = {}
        for row in self.result.rows:
            if (row.grid, row.parameter) == (self.grid, parameter):
                by_class.setdefault(row.group, []).append(row)
        classes = [group for group in by_class if group != self.result.group]
        for group, rows in by_class.items():
            if group in classes:
                number = classes.index(group)
                beside = places + 0.008 * (number + 1) * np.ptp(self.at)
                top = max(top, self._draw_rows(axes, rows, beside, label(group or ""), _OF_CLASSES[number]))
            else:
                top = max(top, self._draw_rows(axes, rows, places, "Spatial model", PALETTE[0]))
        for method, style in (("jolly_seber", _JOLLY_SEBER), ("minimum_alive", _ALIVE)):
            values = self._classic(parameter, method)
            axes.plot(places, values, linestyle="", markersize=4, markerfacecolor="none", **style)
            top = max(top, min(np.nanmax([0, *values]), 4 * top))
        if parameter == "density":
            trend = self._column("expected_catch") / self._column("effective_area_ha") * self.units.hectares
            axes.plot(places, trend, linestyle=":", color=PALETTE[0], label="Density that the rates predict")
        if parameter == "growth":
            axes.axhline(1, color=MUTED, linewidth=0.6, linestyle="--")
        top = max(top, 1.0) if parameter in ("survival", "growth") else top or 1.0
        axes.set_ylim(-0.03 * top, 1.08 * top)
        title = (
            f"Animals per {self.units.name}"
            if parameter == "density"
            else f"{RATE_NAMES[parameter]}, per {self.time_unit}"
        )
        axes.set_title(printable(title), fontsize=9.5, loc="left")
        self._draw_time(axes)

    def figure(self) -> Figure:
        """All four parameters."""
        figure = Figure(figsize=(9, 5.5))
        title = [self.result.group, f"grid {self.grid}" if self.result.details["grids"] > 1 else None]
        figure.suptitle(", ".join(map(label, filter(None, title))), x=0.06, ha="left")
        panels = figure.subplots(2, 2).ravel()
        for axes, parameter in zip(panels, _PANELS):
            self.draw(axes, parameter)
        marks = {str(line.get_label()): line for axes in panels for line in axes.lines}
        names = [name for name in marks if not name.startswith("_")]
        figure.legend([marks[name] for name in names], names, loc="lower center", ncols=4, fontsize=8)
        of_the_legend = 0.04 + 0.035 * -(-len(names) // 4)
        figure.subplots_adjust(left=0.06, right=0.99, bottom=of_the_legend + 0.085, top=0.9, hspace=0.42, wspace=0.15)
        if (grids := self.result.details["grids"]) > 1:
            about = f"The model's rates are from one fit to {grids} grids. The rest is of this grid alone."
            figure.text(0.06, of_the_legend, about, fontsize=8, color=INK)
        return figure


_MOST_FIGURES, _MOST_FINDINGS = 24, 200
_SCALES = "They are on the logit scale for phi and g0, and on the log scale for the others."


@dataclass(frozen=True)
class _Figure:
    grid: str
    image: Image
    area: str
    has_area: bool


@dataclass(frozen=True, kw_only=True)
class _Section:
    """One group. ``tables`` come after its figures."""

    group: str | None
    details: dict[str, Any]
    lead: list[str]
    statements: list[str]
    across: list[Listing]
    rates: Listing
    figures: list[_Figure]
    tables: list[Listing]


def _section(result: ThroughTime, most_figures: int, display: Display, time_unit: str, gallery: Gallery) -> _Section:
    by_catch = result.grids_by_catch()
    grids = sorted(by_catch[:most_figures], key=natural_key)
    timelines = [Timeline(result, grid, display.units, time_unit) for grid in grids]
    figures = [
        _Figure(
            grid=one.grid,
            image=gallery.add(
                one.figure, ["survival", result.group, one.grid] if one.grid == by_catch[0] else [], is_cropped=False
            ),
            area=f"{display.units.area(one.area_ha)} {display.units.area_name}",
            has_area=one.has_area,
        )
        for one in timelines
    ]
    tables = [density_listing(result, display), coefficients_listing(result.details).with_notes(_SCALES)]
    if len(result.details["models"]) > 1:
        tables.append(models_listing("Models", result.details))
    return _Section(
        group=result.group,
        details=result.details,
        lead=rates_in_words(result, display),
        statements=[one.text for one in result.statements],
        across=across_listings(result, display, time_unit),
        rates=rates_listing(result, display),
        figures=figures,
        tables=tables,
    )


def survival_report(
    results: list[ThroughTime],
    withheld: list[Withheld],
    findings: list[Finding],
    display: Display,
    time_unit: str,
    *,
    sessions: list[Session],
    gallery: Gallery,
    origin: Origin,
) -> str:
    """A section for each group. The figures go first to the groups and grids with the most animals."""
    sections, left = [], _MOST_FIGURES
    for done, result in enumerate(results):
        most = max(left - (len(results) - done - 1), min(left, 1))
        sections.append(_section(result, most, display, time_unit, gallery))
        left -= len(sections[-1].figures)
    gallery.draw()
    serious_first, fitted = notices(findings), {row.group for result in results for row in result.rows}
    return render(
        "survival.html",
        sections=sections,
        origin=origin,
        explorer=explorer([(session, SessionResult()) for session in sessions], None, display),
        groups_without=[*dict.fromkeys(row.group for row in withheld if row.group not in fitted and row.group)],
        withheld=withheld_listing(withheld).notes,
        findings=serious_first[:_MOST_FINDINGS],
        more_findings=max(len(serious_first) - _MOST_FINDINGS, 0),
        level=display.level,
    )
