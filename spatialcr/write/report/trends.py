"""Density through time, and the mean by habitat, for a study of many sessions."""

from __future__ import annotations

import datetime as dt
from collections import Counter
from typing import Any

from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from spatialcr.methods.catalogue import most_trusted_first
from spatialcr.study.results import Estimate, SessionResult
from spatialcr.study.session import Session
from spatialcr.write.report.figures import PALETTE, embedded, label

_MOST_GROUPS, _MOST_PANELS, _ACROSS, _MOST_TICKS = 8, 24, 3, 12
Visit = tuple[Any, Session, Estimate | None]


def _panel(axes: Axes, visits: list[Visit]) -> None:
    rows = [(when, row) for when, _, row in visits if row is not None]
    best = most_trusted_first()[0].name
    for is_best, colour, name in ((True, PALETTE[0], f"By {best}"), (False, PALETTE[1], "By another method")):
        chosen = [(when, row) for when, row in rows if (row.method == best) == is_best]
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
    size = (9, 1.2 + 1.6 * down) if across > 1 else (7, 3.6)
    figure = Figure(figsize=size, layout="constrained")
    panels = figure.subplots(down, across, sharex=True, sharey=True, squeeze=False).ravel()
    for axes, grid in zip(panels, grids):
        _panel(axes, by_grid[grid])
        if len(by_grid) > 1:
            axes.set_title(label(grid), fontsize=9, loc="left")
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
            counts[session.group] += 1
    chosen = [group for group, _ in counts.most_common(_MOST_GROUPS)]
    return [(group, _figure(groups[group], None if is_dated else names)) for group in chosen]
