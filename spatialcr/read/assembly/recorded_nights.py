"""The nights on which each grid of a session has a record, where nothing states on which it was set."""

from __future__ import annotations

import numpy as np

from spatialcr.arrays import Array
from spatialcr.errors import listing
from spatialcr.read.formats.table import Table
from spatialcr.wording import named

_UNLIKELY = 0.01
"""The chance that any of a session's grids, trapped throughout, would have so long a run of nights with no catch."""

Spans = dict[str, tuple[int, int]]
"""Each grid's first and last occasion with a record, from 0."""


def spans_of(grid: Array, night: Array, are_dated: bool) -> Spans:
    """From each row's grid and night. A row that names no grid counts for all, and numbered nights start together."""
    spans = {}
    for name in sorted({*grid[night >= 0]} - {""}):
        own = night[((grid == name) | (grid == "")) & (night >= 0)]
        spans[name] = (int(own.min()) if are_dated else 0, int(own.max()))
    return spans


def cut_short(spans: Spans, grid: Array, night: Array, is_set: dict[str, Array]) -> list[str]:
    """The grids whose captures keep to their span more than chance allows, to judge by the other grids' nights.

    ``grid`` and ``night`` are those of the captures. ``is_set`` has the nights on which each grid is taken as set.
    """
    found = []
    for name, (first, last) in spans.items():
        of_others = night[(grid != name) & (night >= 0)]
        of_others = of_others[is_set[name][np.minimum(of_others, len(is_set[name]) - 1)]]
        outside, own = np.arange(((of_others < first) | (of_others > last)).sum()), (grid == name).sum()
        # Fisher's exact test: were the captures dealt out at random, this is the chance that it got none of those.
        chance = np.prod((len(of_others) - outside) / (len(of_others) + own - outside))
        if len(spans) * chance < _UNLIKELY:
            found.append(name)
    return found


def note_cut_short(table: Table, names: list[str], is_under_way: bool) -> None:
    """Say how those grids' other nights were taken."""
    seen = f"grid {listing(names, quoted=True)} has no record on some of the nights on which the others caught animals"
    if is_under_way:
        message = f"{seen}, and is taken as not set then. If it was, record those nights as having no catch."
    else:
        message = (
            f"{seen}, yet is taken as set throughout. If it was not, its density is too low and the others' too high: "
            f"give the nights in {named('effort')}, or give {named('under_way')}."
        )
    table.note("warning", "grid-cut-short", message)
