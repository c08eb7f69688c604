"""Density through time, for a study of many sessions."""

from __future__ import annotations

import datetime as dt
from collections import Counter
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from spatialcr.arrays import Array
from spatialcr.inference.sessions import SessionResult
from spatialcr.results.rows import Estimate
from spatialcr.study.session import Session
from spatialcr.write.report.figures import PALETTE, embedded, label
from spatialcr.write.units import Units

_MOST_GROUPS, _MOST_PANELS, _ACROSS, _MOST_TICKS = 8, 24, 3, 12
Visit = tuple[Any, Session, Estimate | None]


def _panel(axes: Axes, visits: list[Visit], units: Units) -> None:
    rows = [(when, row) for when, _, row in visits if row is not None]
    for has_catch, face, name in ((True, PALETTE[0], "Estimate"), (False, "white", "No catch, with the upper limit")):
        if chosen := [(when, row) for when, row in rows if (row.density_per_ha > 0) == has_catch]:
            times = [when for when, _ in chosen]
            lower, density, upper = (
                units.hectares * np.array([(row.lower, row.density_per_ha, row.upper) for _, row in chosen]).T
            )
            axes.vlines(times, lower, upper, color=PALETTE[0], linewidth=1)
            _mark(axes, times, density, marker="o", color=PALETTE[0], markerfacecolor=face, label=name)
    for has_catch, marker, name in ((False, "o", "No catch"), (True, "x", "A catch, but no estimate")):
        without = [(when, session) for when, session, row in visits if row is None and session.effort.any()]
        if times := [when for when, session in without if (len(session.animals) > 0) == has_catch]:
            _mark(
                axes, times, np.zeros(len(times)), marker=marker, color=PALETTE[-1], markerfacecolor="white", label=name
            )


def _mark(axes: Axes, times: list[Any], densities: Array, **style: Any) -> None:
    axes.plot(times, densities, linestyle="", markersize=4, clip_on=False, in_layout=False, **style)


def _figure(by_grid: dict[str, list[Visit]], names: list[str] | None, units: Units) -> str:
    """A panel for each grid, on shared axes. ``names`` are the sessions, where they have no dates."""
    grids = sorted(by_grid)[:_MOST_PANELS]
    across, down = min(len(grids), _ACROSS), -(-len(grids) // _ACROSS)
    size = (9, 1.2 + 1.6 * down) if across > 1 else (7, 3.6)
    figure = Figure(figsize=size)
    # A layout engine would measure every label of every panel, which takes seconds.
    figure.subplots_adjust(
        left=0.08, right=0.99, bottom=0.75 / size[1], top=1 - 0.25 / size[1], hspace=0.5, wspace=0.06
    )
    panels = figure.subplots(down, across, sharex=True, sharey=True, squeeze=False).ravel()
    for axes, grid in zip(panels, grids):
        _panel(axes, by_grid[grid], units)
        if len(by_grid) > 1:
            axes.set_title(label(grid), fontsize=9, loc="left", y=1)
        axes.tick_params(labelsize=8, labelbottom=True)
    for axes in panels[len(grids) :]:
        axes.set_visible(False)
    rows = [row for visits in by_grid.values() for _, _, row in visits if row]
    panels[0].set_ylim(
        0,
        1.05 * units.hectares * min(max(row.upper for row in rows), 1.6 * max(row.density_per_ha for row in rows)) or 1,
    )
    if names is None:
        locator = AutoDateLocator(minticks=2, maxticks=6)
        panels[0].xaxis.set(
            major_locator=locator, major_formatter=ConciseDateFormatter(locator, show_offset=across == 1)
        )
    else:
        step = -(-len(names) * across // _MOST_TICKS)
        panels[0].set_xticks(range(0, len(names), step), [label(name)[-12:] for name in names[::step]])
    figure.supylabel(f"Animals per {units.name}", fontsize=9.5)
    marks = {line.get_label(): line for axes in panels for line in axes.lines}
    figure.legend(marks.values(), [*map(str, marks)], loc="lower center", ncols=4, fontsize=8)
    return embedded(figure, is_cropped=False)


def through_time(results: list[tuple[Session, SessionResult]], units: Units) -> list[tuple[str | None, str]]:
    """A figure for each of the groups that have the most animals in sessions with an estimate."""
    names = list(dict.fromkeys(session.name for session, _ in results))
    if len(names) < 2:
        return []
    position = {name: number for number, name in enumerate(names)}
    is_dated = all(session.start_date for session, _ in results)
    groups: dict[str | None, dict[str, list[Visit]]] = {}
    counts: Counter[str | None] = Counter()
    for session, result in results:
        when = dt.date.fromisoformat(session.start_date or "") if is_dated else position[session.name]
        row = result.recommended.estimates[0] if result.recommended else None
        groups.setdefault(session.group, {}).setdefault(session.grid, []).append((when, session, row))
        if row is not None:
            counts[session.group] += len(session.animals)
    chosen = [group for group, _ in counts.most_common(_MOST_GROUPS)]
    return [(group, _figure(groups[group], None if is_dated else names, units)) for group in chosen]
