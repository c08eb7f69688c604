"""Density through time, for each grid and for each habitat."""

from __future__ import annotations

import datetime as dt
from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, date2num
from matplotlib.figure import Figure

from spatialcr.arrays import Array
from spatialcr.inference.sessions import SessionResult
from spatialcr.inference.summary import Summary
from spatialcr.results.rows import GridEstimate, Trend
from spatialcr.study.names import natural_key
from spatialcr.study.session import Session
from spatialcr.study.study import periods_of
from spatialcr.write.palette import PALETTE
from spatialcr.write.report.figures import label
from spatialcr.write.report.gallery import Gallery, Image
from spatialcr.write.units import Units

_MOST_GROUPS, _MOST_PANELS, _ACROSS, _MOST_TICKS = 8, 24, 3, 12
_INCHES_ON_A_PAGE, _INCHES_ON_A_PHONE, _ROOM_FOR_A_DATE = 7.5, 4.0, 0.15
_INCHES_FOR_A_KEY, _INCHES_FOR_A_LETTER, _INCHES_FOR_A_LINE = 0.6, 0.072, 0.19
"""Of the legend."""
_MARKERS = "osDvP"
"""They tell classes apart in grey. There are five to the eight colours, so that no two of forty classes share both."""
Results = list[tuple[Session, SessionResult]]
_Visit = tuple[Any, GridEstimate | bool]
"""A time, with its estimate or else whether anything was caught."""


def _panel(axes: Axes, visits: list[_Visit], units: Units) -> None:
    rows = [(when, row) for when, row in visits if isinstance(row, GridEstimate)]
    for has_catch, face, name in ((True, PALETTE[0], "Estimate"), (False, "white", "No catch, with the upper limit")):
        if chosen := [(when, row) for when, row in rows if (row.density_per_ha > 0) == has_catch]:
            times = [when for when, _ in chosen]
            lower, density, upper = (
                units.hectares * np.array([(row.lower, row.density_per_ha, row.upper) for _, row in chosen]).T
            )
            axes.vlines(times, lower, upper, color=PALETTE[0], linewidth=1)
            _mark(axes, times, density, marker="o", color=PALETTE[0], markerfacecolor=face, label=name)
    for has_catch, marker, name in ((False, "o", "No catch"), (True, "x", "A catch, but no estimate")):
        if times := [when for when, row in visits if row is has_catch]:
            _mark(
                axes, times, np.zeros(len(times)), marker=marker, color=PALETTE[-1], markerfacecolor="white", label=name
            )


def _mark(axes: Axes, times: list[Any], densities: Array, **style: Any) -> None:
    axes.plot(times, densities, linestyle="", markersize=4, clip_on=False, in_layout=False, **style)


def _mark_the_time(axes: Axes, names: list[str] | None, panels_across: int) -> None:
    if names is None:
        locator = AutoDateLocator(minticks=2, maxticks=6)
        formatter = ConciseDateFormatter(locator, show_offset=panels_across == 1)
        axes.xaxis.set(major_locator=locator, major_formatter=formatter)
    else:
        step = -(-len(names) * panels_across // _MOST_TICKS)
        axes.set_xticks(range(0, len(names), step), [label(name)[-12:] for name in names[::step]])
        axes.set_xlim(-0.5, len(names) - 0.5)


def _figure(by_grid: dict[str, list[_Visit]], names: list[str] | None, units: Units) -> Figure:
    """A panel for each grid, on shared axes. ``names`` are the periods, where they have no dates."""
    grids = sorted(by_grid, key=natural_key)[:_MOST_PANELS]
    across, down = min(len(grids), _ACROSS), -(-len(grids) // _ACROSS)
    size = (9, 1.2 + 1.6 * down) if across > 1 else (7, 3.6)
    figure = Figure(figsize=size)
    # A layout engine would measure every label of every panel, which takes seconds.
    figure.subplots_adjust(
        left=0.75 / size[0], right=0.99, bottom=0.75 / size[1], top=1 - 0.25 / size[1], hspace=0.5, wspace=0.06
    )
    panels = figure.subplots(down, across, sharex=True, sharey=True, squeeze=False).ravel()
    for axes, grid in zip(panels, grids):
        _panel(axes, by_grid[grid], units)
        if len(by_grid) > 1:
            axes.set_title(label(grid), fontsize=9, loc="left", y=1)
        axes.tick_params(labelsize=8, labelbottom=True)
        for axis in (axes.xaxis, axes.yaxis):  # It has no label, but finding a place for one would measure every tick.
            axis.set_label_coords(0, 0)
    for axes in panels[len(grids) :]:
        axes.set_visible(False)
    rows = [row for visits in by_grid.values() for _, row in visits if isinstance(row, GridEstimate)]
    panels[0].set_ylim(
        0,
        1.05 * units.hectares * min(max(row.upper for row in rows), 1.6 * max(row.density_per_ha for row in rows)) or 1,
    )
    _mark_the_time(panels[0], names, across)
    figure.supylabel(f"Animals per {units.name}", fontsize=9.5)
    marks = {line.get_label(): line for axes in panels for line in axes.lines}
    figure.legend(marks.values(), [*map(str, marks)], loc="lower center", ncols=4, fontsize=8)
    return figure


class Timeline:
    """Where each session and period lies along the axis: at its first date, or else in order under its name."""

    def __init__(self, sessions: list[Session], summary: Summary) -> None:
        periods, is_dated = periods_of(sessions), all(session.start_date for session in sessions)
        self.names = None if is_dated else [summary.period_labels.get(period, period) for period in periods]
        place = {period: number for number, period in enumerate(periods)}
        self.of_session: dict[str, Any] = {
            one.name: dt.date.fromisoformat(one.start_date or "") if is_dated else place[one.period] for one in sessions
        }
        self.of_period: dict[str, Any] = {}
        self.year_of_period = {session.period: session.decimal_year for session in reversed(sessions)}
        for session in sorted(sessions, key=lambda session: self.of_session[session.name]):
            self.of_period.setdefault(session.period, self.of_session[session.name])


def _largest_groups(summary: Summary) -> list[str | None]:
    caught: Counter[str | None] = Counter()
    for row in summary.grid_estimates:
        caught[row.group] += row.animals
    return [group for group, _ in caught.most_common(_MOST_GROUPS)]


def through_time(results: Results, summary: Summary, units: Units) -> list[tuple[str | None, Callable[[], Figure]]]:
    """What makes a figure for each of the groups that have the most animals, with a panel for each grid."""
    timeline = Timeline([session for session, _ in results], summary)
    if len({*timeline.of_session.values()}) < 2 or not any(result.recommended for _, result in results):
        return []
    groups: dict[str | None, dict[str, list[_Visit]]] = {}
    for row in summary.grid_estimates:
        groups.setdefault(row.group, {}).setdefault(row.grid, []).append((timeline.of_session[row.session], row))
    estimated = {(row.session, row.group) for row in summary.grid_estimates}
    for session, _ in results:
        for unit in session.units if session.key not in estimated and session.effort.any() else ():
            visit = (timeline.of_session[session.name], len(session.animals) > 0)
            groups.setdefault(session.group, {}).setdefault(unit.grid, []).append(visit)
    return [(group, partial(_figure, groups[group], timeline.names, units)) for group in _largest_groups(summary)]


_Series = dict[str | None, list[tuple[str, float, float, float]]]
"""For each habitat, each period with the lower limit, the mean and the upper limit."""


def _trend_line(trend: Trend, years: Array, means: Array) -> Array:
    """The trend at some times, at the level of the means."""
    growth = trend.ratio_per_year ** (years - years.mean())
    return growth * means.sum() / growth.sum()


def draw_means(axes: Axes, series: _Series, trends: list[Trend], timeline: Timeline, y_label: str) -> None:
    """Each class is set a little to one side, so that its intervals can be seen. A trend is a dashed line.

    An interval that runs off the top ends in an arrowhead.
    """
    times = list(timeline.of_period.values())
    places = (date2num(times) if timeline.names is None else np.array(times)).astype(float)
    position, gaps = dict(zip(timeline.of_period, places)), np.diff(np.unique(places))
    step = min(0.012 * float(np.ptp(places)), 0.6 * float(np.median(gaps)) / len(series)) if len(gaps) else 0.0
    by_habitat = {trend.habitat: trend for trend in trends if trend.region is None}
    every = [row for own in series.values() for row in own]
    top = 1.05 * min(max(row[3] for row in every), 2 * max(row[2] for row in every)) or 1
    for number, (habitat, rows) in enumerate(series.items()):
        x = np.array([position[row[0]] for row in rows]) + step * (number - (len(series) - 1) / 2)
        (lower, mean, upper), colour = np.array([row[1:] for row in rows]).T, PALETTE[number % len(PALETTE)]
        axes.vlines(x, lower, upper, color=colour, linewidth=1)
        if (is_cut := upper > top).any():
            axes.scatter(x[is_cut], np.full(is_cut.sum(), top), 22, colour, marker="^", linewidths=0, clip_on=False)
        trend = by_habitat.get(habitat)
        axes.plot(
            x,
            mean,
            marker=_MARKERS[number % len(_MARKERS)],
            markersize=4,
            linewidth=0 if trend else 0.8,
            color=colour,
            label=label(habitat or "all"),
        )
        if trend:
            line = _trend_line(trend, np.array([timeline.year_of_period[row[0]] for row in rows]), mean)
            axes.plot(x, line, linestyle="--", linewidth=1.4, color=colour)
    axes.set(ylim=(0, top), ylabel=y_label)
    if timeline.names is None and np.diff(places).min(initial=np.inf) > _ROOM_FOR_A_DATE * np.ptp(places):
        axes.set_xticks(places, [f"{day.day} {day:%b}\n{day.year}" for day in times])
    else:
        _mark_the_time(axes, timeline.names, 1)


def series_of(summary: Summary, group: str | None, units: Units) -> tuple[_Series, list[Trend], str]:
    """A group's means in each period, its trends, and the axis's label. They are of catch rates if it has those."""
    rates = [row for row in summary.catch_rates if row.group == group and row.period]
    series: _Series = {}
    for rate in rates:
        series.setdefault(rate.habitat, []).append((str(rate.period), rate.lower, rate.per_100_trap_nights, rate.upper))
    for row in [] if rates else [row for row in summary.period_means if row.group == group]:
        lower, mean, upper = (units.hectares * one for one in (row.lower, row.density_per_ha, row.upper))
        series.setdefault(row.habitat, []).append((row.period, lower, mean, upper))
    if len(series) > 2:
        series.pop(None, None)
    elif None in series:
        series = {None: series[None]}
    of = "catch rate" if rates else "density"
    trends = [row for row in summary.monitoring.trends if (row.group, row.of) == (group, of)]
    return series, trends, "Captures per 100 trap nights (an index)" if rates else f"Animals per {units.name}"


def _figure_of_means(draw: Callable[[Axes], None], width: float, title: str | None) -> Figure:
    """With a width in inches, and any title and legend. A layout engine would take longer than the drawing does."""
    figure = Figure()
    draw(axes := figure.subplots())
    names = axes.get_legend_handles_labels()[1]
    columns = max(int(width / (_INCHES_FOR_A_KEY + _INCHES_FOR_A_LETTER * max(map(len, names)))), 1)
    above = 0.12 + (_INCHES_FOR_A_LINE * -(-len(names) // columns) + 0.1 if len(names) > 1 else 0)
    of_the_title = 0.3 if title else 0.0
    height = 3.3 + above + of_the_title
    figure.set_size_inches(width, height)
    figure.subplots_adjust(left=0.8 / width, right=1 - 0.3 / width, bottom=0.5 / height, top=3.3 / height)
    axes.yaxis.set_label_coords(-0.6 / (width - 1.1), 0.5)
    axes.xaxis.set_label_coords(0, 0)  # It has no label, but finding a place for one would measure every tick.
    figure.suptitle(label(title or ""), x=0.1 / width, y=1 - 0.08 / height, ha="left")
    if len(names) > 1:
        figure.legend(loc="upper left", bbox_to_anchor=(0, 1 - of_the_title / height), ncols=columns, fontsize=8.5)
    return figure


def means_through_time(
    sessions: list[Session], summary: Summary, units: Units, gallery: Gallery
) -> list[tuple[str | None, Image, Image]]:
    """Each habitat's mean in each period. One grid with one class and no trend has its own figure already.

    Each group has an image for a page, and one for a phone.
    """
    timeline, figures = Timeline(sessions, summary), []
    indexed = list(dict.fromkeys(row.group for row in summary.catch_rates))[:_MOST_GROUPS]
    for group in dict.fromkeys([*_largest_groups(summary), *indexed]):
        series, trends, y_label = series_of(summary, group, units)
        is_new = group in indexed or trends or len(series) > 1 or len(summary.models[group].model.grids) > 1
        if is_new and max(map(len, series.values()), default=0) > 1:
            draw = partial(draw_means, series=series, trends=trends, timeline=timeline, y_label=y_label)
            wide, narrow = (
                partial(_figure_of_means, draw, one, group) for one in (_INCHES_ON_A_PAGE, _INCHES_ON_A_PHONE)
            )
            figures.append(
                (group, gallery.add(wide, ["trend", group], is_cropped=False), gallery.add(narrow, is_cropped=False))
            )
    return figures
