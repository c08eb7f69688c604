"""Places for replicate grids: within each class, spread evenly, and apart from one another."""

from __future__ import annotations

import numpy as np
from scipy.ndimage import distance_transform_edt
from scipy.stats.qmc import Halton

from spatialcr.arrays import Array
from spatialcr.geometry.canvas import Canvas

_MOST_TRIES = 50_000


def room_for_a_grid(is_class: Array, canvas: Canvas, radius_m: float) -> Array:
    """The cells around which a circle lies wholly in the class."""
    return distance_transform_edt(np.pad(is_class, 1))[1:-1, 1:-1] * canvas.cell_m >= radius_m + canvas.cell_m / 2


def balanced_places(
    has_room: Array, canvas: Canvas, count: int, *, taken: Array, apart_m: float, rng: np.random.Generator
) -> Array:
    """Up to ``count`` centres in ground metres, by balanced acceptance sampling (Robertson et al. 2013).

    They are the first points of a scrambled Halton sequence that have room, and are apart from those ``taken``.
    """
    rows, columns = np.nonzero(has_room)
    places = taken
    if len(rows):
        corner, extent = np.array([rows.min(), columns.min()]), np.array([np.ptp(rows), np.ptp(columns)]) + 1
        row, column = (corner + Halton(2, seed=rng).random(_MOST_TRIES) * extent).astype(int).T
        for xy in canvas.ground_xy(row[has_room[row, column]], column[has_room[row, column]]):
            if len(places) == len(taken) + count:
                break
            if (np.hypot(*(places - xy).T) >= apart_m).all():
                places = np.vstack([places, xy])
    return places[len(taken) :]
