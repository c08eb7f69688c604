"""The cells in which a whole landscape is drawn, in the traps' CRS."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import shapely

from spatialcr.arrays import Array
from spatialcr.geometry.frame import Frame

if TYPE_CHECKING:
    from affine import Affine

_CELLS_ACROSS = 1500
_COARSEST_BY_CHOICE_M = 10.0


@dataclass(frozen=True, kw_only=True)
class Canvas:
    """``step`` is a cell's width and height in the CRS's units. One that ``is_coarsened`` had to keep to a limit."""

    frame: Frame
    west: float
    north: float
    step: tuple[float, float]
    shape: tuple[int, int]  # rows and columns
    cell_m: float
    is_coarsened: bool

    @classmethod
    def over(cls, bounds: Array, frame: Frame, most_cells: int, own_step: tuple[float, float] | None = None) -> Canvas:
        """Cells that are square on the ground or, for a map with its ``own_step``, whole parts or blocks of its own."""
        west, south, east, north = bounds
        extent, middle = np.array([east - west, north - south]), np.array([(west + east) / 2, (south + north) / 2])
        ends = frame.xy_to_ground(middle + np.array([[0, 0], [1, 0], [0, 1]]) * extent / 100)
        metres = np.hypot(*(ends[1:] - ends[0]).T) / (extent / 100)  # in a unit of x, and of y
        fine_m = float((extent * metres).max()) / _CELLS_ACROSS
        if own_step is None:
            step = min(float(f"{fine_m:.1g}"), _COARSEST_BY_CHOICE_M) / metres
            step = np.array([float(f"{side:.2g}") for side in step])
        else:
            step = np.array(own_step) / max(math.floor(float((own_step * metres).max()) / fine_m), 1)
        block = math.ceil(math.sqrt(float(np.prod(extent / step)) / most_cells))
        step = step * block
        columns, rows = np.ceil(extent / step - 1e-6).astype(int).tolist()
        return cls(
            frame=frame,
            west=float(west),
            north=float(north),
            step=(float(step[0]), float(step[1])),
            shape=(rows, columns),
            cell_m=float((step * metres).max()),
            is_coarsened=block > 1,
        )

    @property
    def transform(self) -> Affine:
        """From column and row to x and y."""
        from affine import Affine

        return Affine(self.step[0], 0, self.west, 0, -self.step[1], self.north)

    @property
    def bounds(self) -> tuple[float, float, float, float]:
        """West, south, east and north."""
        return (
            self.west,
            self.north - self.shape[0] * self.step[1],
            self.west + self.shape[1] * self.step[0],
            self.north,
        )

    def ground_xy(self, row: Array, column: Array) -> Array:
        """The centres of some cells, in ground metres."""
        return self.frame.xy_to_ground(
            np.column_stack([self.west + (column + 0.5) * self.step[0], self.north - (row + 0.5) * self.step[1]])
        )

    def painted(self, shapes: Array) -> Array:
        """For each cell, which of some polygons in ground metres holds its centre: the last of several, or -1."""
        from rasterio.features import rasterize

        if self.frame.crs is not self.frame.ground_crs:
            shapes = shapely.transform(shapely.segmentize(shapes, 50 * self.cell_m), self.frame.xy_from_ground)
        return rasterize(_as_geojson(shapes), self.shape, fill=-1, transform=self.transform, dtype="int32")


def _as_geojson(shapes: Array) -> list[tuple[dict[str, object], int]]:
    """Each polygon, with the number of the shape that it is part of. Shapely's own conversion is far slower."""
    polygons, shape = shapely.get_parts(shapes, return_index=True)
    rings, polygon = shapely.get_rings(polygons, return_index=True)
    points = [*zip(*shapely.get_coordinates(rings).T.tolist())]
    ends = np.cumsum(shapely.get_num_coordinates(rings)).tolist()
    outlines: dict[int, list[object]] = {}
    for number, start, end in zip(polygon.tolist(), [0, *ends], ends):
        outlines.setdefault(number, []).append(points[start:end])
    return [({"type": "Polygon", "coordinates": own}, int(shape[number])) for number, own in outlines.items()]
