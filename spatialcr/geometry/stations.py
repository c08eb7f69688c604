"""How an array of trap stations hangs together: neighbours, spacing and cells."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import shapely
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components, minimum_spanning_tree
from scipy.spatial import Delaunay, QhullError, cKDTree

from spatialcr import thresholds
from spatialcr.arrays import Array

_SAME_STATION = 0.2
"""Traps nearer to each other than this share of the usual gap stand at one station."""


@dataclass(frozen=True)
class Network:
    """Stations, their Delaunay triangles, and the shortest links that join them all."""

    xy: Array
    station_of_trap: Array
    triangles: Array
    neighbours: Array
    links: Array

    @property
    def link_lengths(self) -> Array:
        """The length of each link."""
        return np.hypot(*(self.xy[self.links[:, 0]] - self.xy[self.links[:, 1]]).T)

    @property
    def spacing_m(self) -> float:
        """The usual distance between neighbouring stations; 0 for a single station."""
        return float(np.median(self.link_lengths)) if len(self.links) else 0.0


def nearest_gaps(trap_xy: Array) -> tuple[Array, Array]:
    """From each distinct place to the nearest other, or 0 if there is none; and each trap's place."""
    places, place = np.unique(trap_xy[:, 0] + 1j * trap_xy[:, 1], return_inverse=True)
    xy = np.column_stack([places.real, places.imag])
    return cKDTree(xy).query(xy, k=2)[0][:, 1] if len(xy) > 1 else np.zeros(len(xy)), place


def components(pairs: Array, count: int) -> Array:
    """A label for each of ``count`` nodes, equal for nodes that the pairs connect."""
    graph = coo_matrix((np.ones(len(pairs)), (pairs[:, 0], pairs[:, 1])), shape=(count, count))
    return connected_components(graph, directed=False)[1]


def _triangulate(xy: Array) -> tuple[Array, Array]:
    try:
        mesh = Delaunay(xy - xy.mean(axis=0))
    except (QhullError, ValueError):
        return np.empty((0, 3), int), np.empty((0, 3), int)
    if len(mesh.coplanar) or mesh.simplices.max() >= len(xy):
        return np.empty((0, 3), int), np.empty((0, 3), int)
    return mesh.simplices, mesh.neighbors


def _connect(xy: Array, station_of_trap: Array) -> Network:
    triangles, neighbours = _triangulate(xy)
    if len(triangles):
        pairs = np.sort(triangles[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2), axis=1).astype(np.int64)
        pairs = np.column_stack(np.divmod(np.unique(pairs[:, 0] * len(xy) + pairs[:, 1]), len(xy)))
    else:
        order = np.argsort(xy[:, np.ptp(xy, axis=0).argmax()])
        pairs = np.column_stack([order[:-1], order[1:]])
    lengths = np.hypot(*(xy[pairs[:, 0]] - xy[pairs[:, 1]]).T)
    ends = (pairs[:, 0].astype(np.int32), pairs[:, 1].astype(np.int32))
    tree = minimum_spanning_tree(coo_matrix((lengths, ends), shape=(len(xy), len(xy))))
    return Network(xy, station_of_trap, triangles, neighbours, np.column_stack(tree.nonzero()))


def _merged(trap_xy: Array, station: Array) -> Network:
    count = np.bincount(station)
    xy = np.column_stack([np.bincount(station, trap_xy[:, axis]) / count for axis in (0, 1)])
    return _connect(xy, station)


def network(trap_xy: Array) -> Network:
    """Join traps into a network. Traps set side by side count as one station.

    >>> network(np.array([[0, 0], [0.5, 0], [10, 0], [10.5, 0], [20, 0], [20.5, 0]])).spacing_m
    10.0
    """
    millimetres = np.round(trap_xy - trap_xy.min(axis=0), 3)
    station = np.unique(millimetres[:, 0] + 1j * millimetres[:, 1], return_inverse=True)[1]
    result = _merged(trap_xy, station)
    if len(result.links) < 4:
        return result
    lengths = result.link_lengths
    close = lengths < _SAME_STATION * np.quantile(lengths, 0.8, method="lower")
    if not close.any():
        return result
    label = components(result.links[close], len(result.xy))
    return result if np.bincount(label).max() > 4 else _merged(trap_xy, label[station])


def voronoi_cells(xy: Array, covering: shapely.Geometry) -> Array:
    """Each station's cell, in the stations' order. Together they cover ``covering``."""
    extent = shapely.box(*covering.bounds).union(shapely.box(*xy.min(axis=0) - 1, *xy.max(axis=0) + 1))
    if len(xy) == 1:
        return np.array([extent])
    # Exactly co-circular stations, as on a rotated grid, can give faulty cells: shake them a micron.
    origin = xy.mean(axis=0)
    shaken = xy - origin + np.random.default_rng(0).uniform(-1e-6, 1e-6, xy.shape)
    frame = shapely.transform(extent, lambda points: points - origin)
    cells = shapely.voronoi_polygons(shapely.multipoints(shaken), extend_to=frame, ordered=True)
    parts = shapely.transform(shapely.get_parts(cells), lambda points: points + origin)
    return shapely.convex_hull(parts)


def sizeable_clusters(xy: Array, cluster: Array) -> Array:
    """Clusters numbered from 0, with each that has too few traps to be a grid joined to the nearest that has enough.

    Where most are that small, they are the stations of one array.
    """
    sizes, fewest = np.bincount(cluster), thresholds.FEWEST_TRAPS_IN_A_GRID
    if np.median(sizes) < fewest:
        return np.zeros(len(xy), int)
    is_outlying, joined = sizes[cluster] < fewest, cluster.copy()
    if is_outlying.any():
        joined[is_outlying] = cluster[~is_outlying][cKDTree(xy[~is_outlying]).query(xy[is_outlying])[1]]
    return np.unique(joined, return_inverse=True)[1]
