"""The report of a comparison of methods."""

from __future__ import annotations

from functools import partial
from typing import Any

from matplotlib.figure import Figure

from spatialcr.write.palette import MUTED, PALETTE
from spatialcr.write.report import words
from spatialcr.write.report.figures import label
from spatialcr.write.report.gallery import Gallery
from spatialcr.write.report.render import render

_PANELS = (
    ("percent_bias", "Bias, %", 1, 0),
    ("rmse_percent", "RMSE, %", 1, 0),
    ("coverage", "Coverage, %", 100, 95),
    ("no_estimate", "No estimate, %", 100, 0),
)
_MOST_PLOTS = 30


def _plot(rows: list[dict[str, Any]], colour: str) -> Figure:
    figure = Figure(figsize=(9.5, 0.6 + 0.22 * len(rows)))
    panels = figure.subplots(1, len(_PANELS), sharey=True)
    for axes, (key, title, scale, ideal) in zip(panels, _PANELS):
        known = [
            (place, scale * row[key], 2 * scale * (row[f"{key}_se"] or 0))
            for place, row in enumerate(rows)
            if row[key] is not None
        ]
        axes.axvline(ideal, color=MUTED, linewidth=0.8, linestyle="--")
        axes.errorbar(
            [x for _, x, _ in known],
            [y for y, _, _ in known],
            xerr=[e for *_, e in known],
            fmt="o",
            color=colour,
            markersize=3.5,
        )
        axes.set_title(title, fontsize=9.5)
        axes.grid(axis="y", color="#eef0f2")
        if scale == 100:
            axes.set_xlim(-3, 103)
    names = [label(", ".join(filter(None, [row["scenario"], row["habitat"]]))) for row in rows]
    panels[0].set_yticks(range(len(rows)), names)
    panels[0].set_ylim(len(rows) - 0.4, -0.6)
    return figure


def comparison_report(scores: list[dict[str, Any]], gallery: Gallery) -> str:
    """A figure for each method, and the whole table."""
    methods = list(dict.fromkeys(row["method"] for row in scores))[:_MOST_PLOTS]
    plots = [
        (name, gallery.add(partial(_plot, [row for row in scores if row["method"] == name], PALETTE[n % len(PALETTE)])))
        for n, name in enumerate(methods)
    ]
    gallery.draw()
    return render(
        "scores.html",
        plots=plots,
        headers=words.SCORE_HEADERS,
        rows=words.score_rows(scores),
        replicates=max((row["replicates"] for row in scores), default=0),
    )
