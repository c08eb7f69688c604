"""Grids of one layout on blank ground, which can share their hazards however they are placed and turned."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from spatialcr.arrays import Array
from spatialcr.study.movement import spacing_m
from spatialcr.study.session import Session

_TOLERANCE_IN_SPACINGS = 0.002
_MOST_LAYOUTS_KEPT = 20


def _upright(xy: Array) -> Array:
    """Traps as complex numbers about their centre, turned so that the first lies to the east."""
    points = (xy - xy.mean(axis=0)) @ np.array([1, 1j])
    return points * np.exp(-1j * np.angle(points[0]))


def on_common_layouts(sessions: list[Session]) -> list[Session]:
    """The sessions, each with the coordinates of the first whose traps stand as its own do. For fitting only."""
    layouts: list[tuple[Array, float, Array]] = []
    moved = []
    for session in sessions:
        landscape, own, xy = session.landscape, _upright(session.traps.xy), session.traps.xy
        if landscape.habitat is None and landscape.given_mask is None and landscape.region is None:
            for upright, tolerance_m, first_xy in layouts:
                if len(upright) == len(own) and np.abs(upright - own).max() <= tolerance_m:
                    xy = first_xy
                    break
            else:
                layouts = [(own, _TOLERANCE_IN_SPACINGS * spacing_m(session), xy), *layouts][:_MOST_LAYOUTS_KEPT]
        moved.append(replace(session, traps=replace(session.traps, xy=xy)))
    return moved
