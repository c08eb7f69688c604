"""The ground beyond the edge of a habitat map. A hole within the map, such as a lake, is not beyond it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import shapely

from spatialcr.arrays import Array
from spatialcr.geometry.habitat import Habitat
from spatialcr.geometry.stations import voronoi_cells
from spatialcr.geometry.zones import polygons_of

_MOST_POINTS, _LEAST_STEP_M, _TOUCHING_M = 2000, 1.0, 0.01


def mapped(habitat: Habitat) -> shapely.Geometry:
    """All the ground within the map's outer edges."""
    parts = shapely.get_parts(polygons_of(habitat.cover.union(habitat.excluded)))
    return shapely.union_all(shapely.polygons(shapely.get_exterior_ring(parts)))


def _along_the_edge(edge: shapely.Geometry) -> Array:
    lines = shapely.get_parts(shapely.line_merge(edge))
    step_m = max(edge.length / _MOST_POINTS, _LEAST_STEP_M)
    points = [shapely.line_interpolate_point(line, np.arange(step_m / 2, line.length, step_m)) for line in lines]
    return np.unique(shapely.get_coordinates(np.concatenate([np.empty(0, object), *points])), axis=0)


def with_nearest_class_beyond(habitat: Habitat) -> Habitat:
    """The habitat with each class, and any excluded ground, running on from where it meets the map's edge."""
    within = mapped(habitat)
    beyond = polygons_of(habitat.window.difference(within))
    xy = _along_the_edge(within.boundary.intersection(beyond.buffer(_TOUCHING_M)))
    if not len(xy):
        return habitat
    grounds = [*habitat.classes.values(), habitat.excluded]
    owner = np.nanargmin([shapely.distance(ground, shapely.points(xy)) for ground in grounds], axis=0)
    cells = voronoi_cells(xy, habitat.window)
    grown = [
        polygons_of(ground.union(shapely.union_all(cells[owner == number]).intersection(beyond)))
        for number, ground in enumerate(grounds)
    ]
    return replace(habitat, classes=dict(zip(habitat.classes, grown)), excluded=grown[-1])


def share_beyond(habitat: Habitat, area: shapely.Geometry) -> float:
    """How much of an area, or of a line, lies beyond the map."""
    if habitat.cover.contains(area):
        return 0.0
    part = area.difference(mapped(habitat))
    return float(part.area / area.area if area.area else part.length / area.length)
