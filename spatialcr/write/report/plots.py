"""The plot that compares estimates, and the methods' diagnostic plots."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from spatialcr.results.figures import Plot, PlotSeries
from spatialcr.results.rows import Estimate
from spatialcr.write.palette import ACCENT, INK, MUTED, PALETTE
from spatialcr.write.report.figures import label
from spatialcr.write.units import Display

_MOST_LEVEL_CHARACTERS = 44


@dataclass(frozen=True)
class Interval:
    """One line of a plot of estimates."""

    name: str
    estimate: float
    lower: float
    upper: float
    is_marked: bool = False
    marker: str = "o"


def draw_intervals(axes: Axes, intervals: list[Interval], x_label: str) -> None:
    """Estimates with their limits, from the top down."""
    for place, row in enumerate(intervals):
        colour, size = (ACCENT, 7) if row.is_marked else (MUTED, 6)
        axes.plot([row.lower, row.upper], [place, place], color=colour, linewidth=2)
        axes.plot(row.estimate, place, row.marker, color=colour, markersize=size)
    axes.set_yticks(range(len(intervals)), [row.name for row in intervals])
    axes.set(ylim=(len(intervals) - 0.4, -0.6), xlabel=x_label)
    axes.grid(axis="x", color="#e4e7eb")


def comparison(estimates: list[Estimate], display: Display) -> Figure:
    """Each estimate with its interval. A very wide interval runs off the edge."""
    figure = Figure(figsize=(7.2, 0.7 + 0.28 * len(estimates)))
    axes = figure.subplots()
    intervals, scale = [], display.units.hectares
    for row in estimates:
        name, marker = (row.method, "o") if row.habitat is None else (f"{row.method}: {label(row.habitat)}", "s")
        intervals.append(
            Interval(
                name,
                scale * row.density_per_ha,
                scale * row.lower,
                scale * row.upper,
                is_marked=row.recommended,
                marker=marker,
            )
        )
    draw_intervals(axes, intervals, f"Animals per {display.units.name}, with {display.interval_header}")
    right = min(max(row.upper for row in estimates), 2.5 * max(row.density_per_ha for row in estimates) or math.inf)
    axes.set_xlim(0, 1.05 * scale * right)
    return figure


def draw_layers(axes: Axes, layers: Mapping[str, Any]) -> None:
    """GeoDataFrames of traps and of what lies around them, in their own CRS."""
    for number, (name, layer) in enumerate(layers.items()):
        if layer.empty:
            continue
        shapes = layer.geometry.boundary if layer.geom_type.str.contains("Polygon").all() else layer.geometry
        colour = INK if name == "traps" else PALETTE[number % len(PALETTE)]
        size = {"markersize": 9 if name == "traps" else 2} if (shapes.geom_type == "Point").all() else {}
        shapes.plot(ax=axes, color=colour, linewidth=0.8, label=name.replace("_", " ").capitalize(), **size)
    axes.ticklabel_format(useOffset=False, style="plain")
    axes.locator_params(nbins=5)
    if axes.has_data():
        axes.legend(loc="upper left", bbox_to_anchor=(1.02, 1))


def _draw(axes: Axes, series: PlotSeries, colour: str) -> None:
    name = label(series.label)
    if series.style == "bars":
        axes.bar(series.x, series.y, color="#b8d8cc", label=name)
    elif series.style == "line":
        axes.plot(series.x, series.y, color=colour, label=name)
    elif series.style == "mark":
        axes.axvline(series.x[0], color=colour, linestyle=":", label=name)
    else:
        axes.plot(series.x, series.y, "o", color=colour, markersize=4, label=name)
    if series.lower is not None and series.upper is not None:
        if series.style == "line":
            axes.fill_between(series.x, series.lower, series.upper, color=colour, alpha=0.15, linewidth=0)
        else:
            axes.vlines(series.x, series.lower, series.upper, color=colour, linewidth=1)


def draw_plot(axes: Axes, plot: Plot) -> None:
    """A plot that was given as data."""
    for index, series in enumerate(plot.series):
        if plot.x_names:  # Side by side, so that no interval hides another.
            series = replace(series, x=series.x + 0.12 * (index - (len(plot.series) - 1) / 2))
        _draw(axes, series, PALETTE[index % len(PALETTE)])
    axes.set(xlabel=plot.x_label, ylabel=plot.y_label)
    axes.set_ylim(bottom=min(0, axes.get_ylim()[0]) if any((series.y < 0).any() for series in plot.series) else 0)
    if plot.x_names:
        is_crowded = sum(map(len, plot.x_names)) > _MOST_LEVEL_CHARACTERS
        slant: dict[str, Any] = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"} if is_crowded else {}
        axes.set_xticks(range(len(plot.x_names)), [label(name) for name in plot.x_names], **slant)
        axes.set_xlim(-0.6, len(plot.x_names) - 0.4)
        if is_crowded:
            axes.set_xlabel("")
            axes.legend(fontsize=8, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2)
            return
    elif all(series.x.dtype.kind == "i" for series in plot.series):
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.legend(fontsize=8, loc="upper center", bbox_to_anchor=(0.5, -0.2), ncols=2)


def diagnostic(plot: Plot) -> Figure:
    """A method's own plot."""
    figure = Figure(figsize=(4.6, 2.9))
    draw_plot(figure.subplots(), plot)
    return figure
