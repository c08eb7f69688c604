"""The outline through the outermost stations of any array (Smith et al. 1975)."""

from __future__ import annotations

import numpy as np
import shapely

from spatialcr.arrays import Array
from spatialcr.geometry.stations import Network, components

_GAP = 1.3
"""A gap this many cell diagonals wide is outside the array: more than one, less than two sides."""
_WIDEST_CELL = 5.5
_HOLE = 3.0
"""An enclosed stretch without stations is filled unless it is this many gaps across."""


def _sides(net: Network) -> Array:
    """For each triangle, the length of the side opposite each corner."""
    corners = net.xy[net.triangles]
    return np.linalg.norm(corners[:, [1, 2, 0]] - corners[:, [2, 0, 1]], axis=2)


def _gap_m(net: Network, sides: Array) -> float:
    """The longest step between stations that still runs within the array."""
    short, middle, long = np.sort(sides, axis=1).T
    half_cell = (long**2 < 1.4 * (short**2 + middle**2)) & (long < _WIDEST_CELL * net.spacing_m)
    half_cell &= long < 0.93 * (short + middle) + np.where(short < 0.4 * long, 0.06 * long, 0)
    diagonal = np.sqrt(2) * net.spacing_m
    if half_cell.sum() >= 0.5 * len(net.xy):
        diagonal = max(diagonal, float(np.median(long[half_cell])))
    return _GAP * diagonal


def _inside(net: Network, sides: Array, gap_m: float) -> Array:
    """Keep the triangles that cannot be reached through a gap from outside or from a hole."""
    outside = len(sides)
    # A side only a little too long is a misplaced station's, unless its triangle is a sliver.
    sliver = sides**2 > 0.54 * (sides**2).sum(axis=1, keepdims=True)
    triangle, side = np.nonzero((sides > gap_m) & sliver | (sides > 1.3 * gap_m))
    other = net.neighbours[triangle, side]
    holes = np.flatnonzero(sides.max(axis=1) > _HOLE * gap_m)
    pairs = np.vstack(
        [
            np.column_stack([triangle, np.where(other < 0, outside, other)]),
            np.column_stack([holes, np.full(len(holes), outside)]),
        ]
    )
    label = components(pairs, outside + 1)
    return label[:-1] != label[-1]


def _area_of(net: Network, keep: Array) -> shapely.Geometry:
    """The union of the kept triangles, built from their outer sides."""
    triangle, side = np.nonzero(keep[:, None] & ~np.append(keep, False)[net.neighbours])
    ends = np.column_stack([net.triangles[triangle, (side + step) % 3] for step in (1, 2)])
    return shapely.build_area(shapely.multilinestrings(shapely.linestrings(net.xy[ends])))


def _with_loose_stations(net: Network, area: shapely.Geometry, gap_m: float) -> shapely.Geometry:
    """Add the stations outside the area: as lines where they form a row, else as points."""
    shapely.prepare(area)
    loose = ~shapely.dwithin(area, shapely.points(net.xy), 1e-6)
    links = net.links[loose[net.links].any(axis=1) & (net.link_lengths <= 2 * gap_m)]
    if area.is_empty:
        links = np.vstack([links, _closing_link(net, gap_m)])
    loose[links.ravel()] = False
    lines = shapely.line_merge(shapely.multilinestrings(shapely.linestrings(net.xy[links])))
    parts = [part for part in (area, lines, shapely.multipoints(net.xy[loose])) if not part.is_empty]
    return parts[0] if len(parts) == 1 else shapely.union_all(parts)


def _closing_link(net: Network, gap_m: float) -> Array:
    """The link that closes a ring of stations, which the shortest tree leaves open."""
    ends = np.flatnonzero(np.bincount(net.links.ravel(), minlength=1) == 1)
    is_ring = len(ends) == 2 and len(net.xy) > 5 and np.hypot(*np.subtract(*net.xy[ends])) <= gap_m
    return ends[None] if is_ring else np.empty((0, 2), int)


def as_line(net: Network) -> shapely.Geometry:
    """The line or ring along which the stations stand."""
    return _with_loose_stations(net, shapely.Polygon(), _GAP * np.sqrt(2) * net.spacing_m)


def outline(net: Network) -> shapely.Geometry:
    """A polygon for a grid, one for each distant cluster, and a line for a transect.

    >>> from spatialcr.geometry.stations import network
    >>> outline(network(np.mgrid[0:40:10, 0:30:10].reshape(2, -1).T)).area
    600.0
    """
    if not len(net.triangles):
        return as_line(net)
    sides = _sides(net)
    gap_m = _gap_m(net, sides)
    keep = _inside(net, sides, gap_m)
    area = _area_of(net, keep) if keep.any() else shapely.Polygon()
    if area.area < 0.15 * len(net.xy) * net.spacing_m**2:
        return as_line(net)
    return _with_loose_stations(net, area, gap_m)


def convex(net: Network) -> shapely.Geometry:
    """The convex hull of the stations."""
    hull = shapely.multipoints(net.xy).convex_hull
    return hull if hull.area > 1e-4 * hull.length else as_line(net)


def edge(perimeter: shapely.Geometry) -> shapely.Geometry:
    """The perimeter as lines: the boundary of its polygons, with its lines and points."""
    parts = shapely.get_parts(perimeter)
    return shapely.union_all([part.boundary if part.area > 0 else part for part in parts])


def signed_distance(perimeter: shapely.Geometry, xy: Array) -> Array:
    """Each point's distance from the perimeter: positive outside it, negative within."""
    line = edge(perimeter)
    shapely.prepare([line, perimeter])
    distance = shapely.length(shapely.shortest_line(line, shapely.points(xy)))
    return np.where(shapely.intersects_xy(perimeter, *xy.T), -distance, distance)
