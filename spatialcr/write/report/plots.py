"""The plot that compares estimates, and the methods' diagnostic plots."""

from __future__ import annotations

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from spatialcr.study.results import Estimate, Plot, Series
from spatialcr.write.report.figures import ACCENT, MUTED, PALETTE, embedded, label


def comparison(estimates: list[Estimate], level: str) -> str:
    """Each estimate with its interval. A very wide interval runs off the edge."""
    figure = Figure(figsize=(7.2, 0.7 + 0.28 * len(estimates)))
    axes = figure.subplots()
    for place, row in enumerate(estimates):
        colour, size = (ACCENT, 7) if row.recommended else (MUTED, 6)
        axes.plot([row.lower, row.upper], [place, place], color=colour, linewidth=2)
        axes.plot(row.density_per_ha, place, "o" if row.habitat is None else "s", color=colour, markersize=size)
    names = [row.method if row.habitat is None else f"{row.method}: {label(row.habitat)}" for row in estimates]
    axes.set_yticks(range(len(estimates)), names)
    right = min(max(row.upper for row in estimates), 2.5 * max(row.density_per_ha for row in estimates))
    axes.set(
        xlim=(0, 1.05 * right),
        ylim=(len(estimates) - 0.4, -0.6),
        xlabel=f"Animals per ha, with {level} interval",
    )
    axes.grid(axis="x", color="#e4e7eb")
    return embedded(figure)


def _draw(axes: Axes, series: Series, colour: str) -> None:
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


def diagnostic(plot: Plot) -> str:
    """A method's own plot."""
    figure = Figure(figsize=(4.6, 2.9))
    axes = figure.subplots()
    for index, series in enumerate(plot.series):
        _draw(axes, series, PALETTE[index % len(PALETTE)])
    axes.set(xlabel=plot.x_label, ylabel=plot.y_label)
    axes.set_ylim(bottom=min(0, axes.get_ylim()[0]) if any((series.y < 0).any() for series in plot.series) else 0)
    if all(series.x.dtype.kind == "i" for series in plot.series):
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.legend(fontsize=8, loc="upper center", bbox_to_anchor=(0.5, -0.2), ncols=2)
    return embedded(figure)
