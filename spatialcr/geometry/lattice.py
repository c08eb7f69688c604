"""The square lattice on which some cell centres lie, at any rotation."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import shapely
from scipy.spatial import cKDTree

from spatialcr.arrays import Array

_LEVEL_WITHIN_CELLS = 0.02
_TURNED_WITHIN_CELLS = 0.15


@dataclass(frozen=True)
class Lattice:
    """A cell's centre is ``origin + place @ steps``."""

    origin: Array  # 2
    steps: Array  # 2 × 2: from one column to the next, and from one row to the next
    place: Array  # cells × 2: each one's column and row

    def outline(self, place: Array) -> shapely.Geometry:
        """The union of some cells, from their runs along each row."""
        place = place[np.lexsort(place.T)]
        starts = np.flatnonzero(np.append(True, (np.diff(place, axis=0) != [1, 0]).any(axis=1)))
        runs = shapely.box(*place[starts].T, *(place[np.append(starts[1:], len(place)) - 1] + 1).T)
        return shapely.transform(shapely.union_all(runs), lambda xy: self.origin + (xy - 0.5) @ self.steps)


def _turned(xy: Array, step: float, angle: float) -> Lattice | None:
    """Fit the lattice near the middle, and then to ever more cells, so that a small error in it never adds up."""
    origin = xy[np.hypot(*(xy - np.median(xy, axis=0)).T).argmin()]
    steps = step * np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    distance, radius = np.hypot(*(xy - origin).T), 4 * step
    while radius < 4 * distance.max():
        near = xy[distance <= radius]
        design = np.column_stack([np.ones(len(near)), np.round((near - origin) @ np.linalg.inv(steps))])
        fitted, _, rank, _ = np.linalg.lstsq(design, near, rcond=None)
        if rank == 3 and abs(np.linalg.det(fitted[1:]) / step**2 - 1) < 0.2:
            origin, steps = fitted[0], fitted[1:]
        radius *= 2
    place = (xy - origin) @ np.linalg.inv(steps)
    is_on = np.abs(place - np.round(place)).max() <= _TURNED_WITHIN_CELLS
    return Lattice(origin, steps, np.round(place)) if is_on else None


def lattice_of(xy: Array) -> Lattice | None:
    """The lattice of some distinct points, or None if they lie on none."""
    sample = xy[:: len(xy) // 500 + 1]
    gaps, nearest = cKDTree(xy).query(sample, k=2)
    step = float(np.median(gaps[:, 1]))
    place = (xy - xy.min(axis=0)) / step
    if np.abs(place - np.round(place)).max() <= min(_LEVEL_WITHIN_CELLS * max(place.max() / 100, 1), 0.3):
        return Lattice(xy.min(axis=0), step * np.eye(2), np.round(place))
    to_neighbour = (xy[nearest[:, 1]] - sample)[gaps[:, 1] < 1.2 * step] @ np.array([1, 1j])
    return _turned(xy, step, float(np.angle((to_neighbour**4).sum())) / 4)
