"""Density through time, and the mean by habitat, for a study of many sessions."""

from __future__ import annotations

import datetime as dt
from typing import Any

from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from spatialcr.predict.means import grid_names
from spatialcr.study.results import Estimate, SessionResult
from spatialcr.study.session import Session
from spatialcr.write.report.figures import PALETTE, embedded, label

_MOST_GROUPS, _MOST_PANELS, _ACROSS, _MOST_TICKS = 8, 24, 3, 12
Visit = tuple[Any, Session, Estimate | None]


def _panel(axes: Axes, visits: list[Visit]) -> None:
    rows = [(when, row) for when, _, row in visits if row is not None]
    for is_secr, colour, name in ((True, PALETTE[0], "By secr"), (False, PALETTE[1], "By another method")):
        chosen = [(when, row) for when, row in rows if (row.method == "secr") == is_secr]
        axes.plot(
            [when for when, _ in chosen],
            [row.density_per_ha for _, row in chosen],
            "o",
            color=colour,
            markersize=4,
            label=name,
        )
        for when, row in chosen:
            axes.plot([when, when], [row.lower, row.upper], color=colour, linewidth=1)
    for is_empty, marker, name in ((True, "o", "No catch"), (False, "x", "A catch, but no estimate")):
        times = [
            when
            for when, session, row in visits
            if row is None and session.effort.any() and is_empty == (not len(session.animals))
        ]
        axes.plot(
            times,
            [0] * len(times),
            marker,
            color=PALETTE[-1],
            markerfacecolor="white",
            markersize=4,
            clip_on=False,
            in_layout=False,
            label=name,
        )


def _figure(by_grid: dict[str, list[Visit]], names: list[str] | None) -> str:
    """A panel for each grid, on shared axes. ``names`` are the sessions, where they have no dates."""
    grids = sorted(by_grid)[:_MOST_PANELS]
    across, down = min(len(grids), _ACROSS), -(-len(grids) // _ACROSS)
    figure = Figure(figsize=(9 if across > 1 else 7, 1.2 + 1.6 * down + 0.8 * (across == 1)), layout="constrained")
    panels = figure.subplots(down, across, sharex=True, sharey=True, squeeze=False).ravel()
    for axes, grid in zip(panels, grids):
        _panel(axes, by_grid[grid])
        axes.set_title(label(grid) * (len(by_grid) > 1), fontsize=9, loc="left")
        axes.tick_params(labelsize=8, labelbottom=True)
    for axes in panels[len(grids) :]:
        axes.set_visible(False)
    rows = [row for visits in by_grid.values() for _, _, row in visits if row]
    panels[0].set_ylim(
        0, 1.05 * min(max(row.upper for row in rows), 1.6 * max(row.density_per_ha for row in rows)) or 1
    )
    if names is None:
        locator = AutoDateLocator(minticks=2, maxticks=6)
        panels[0].xaxis.set(
            major_locator=locator, major_formatter=ConciseDateFormatter(locator, show_offset=across == 1)
        )
    else:
        step = -(-len(names) * across // _MOST_TICKS)
        panels[0].set_xticks(range(0, len(names), step), [label(name)[-12:] for name in names[::step]])
    figure.supylabel("Animals per ha", fontsize=9.5)
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=4, fontsize=8)
    return embedded(figure)


def through_time(results: list[tuple[Session, SessionResult]]) -> list[tuple[str | None, str]]:
    """A figure for each of the groups that have the most estimates."""
    sessions = [session for session, _ in results]
    order, grids = {name: n for n, name in enumerate(dict.fromkeys(s.name for s in sessions))}, grid_names(sessions)
    is_dated = all(session.start_date for session in sessions)
    groups: dict[str | None, dict[str, list[Visit]]] = {}
    for session, result in results if len(order) > 1 else []:
        when = dt.date.fromisoformat(session.start_date) if session.start_date and is_dated else order[session.name]
        row = next((method.estimates[0] for method in result.methods if method.estimates[0].recommended), None)
        groups.setdefault(session.group, {}).setdefault(grids[session.name], []).append((when, session, row))
    counts = {
        group: sum(row is not None for visits in own.values() for *_, row in visits) for group, own in groups.items()
    }
    chosen = sorted(filter(counts.get, groups), key=lambda group: -counts[group])[:_MOST_GROUPS]
    return [(group, _figure(groups[group], None if is_dated else [*order])) for group in chosen]
