"""The exact part of each square of a lattice that lies in a polygon, from the polygon's edges alone.

By Green's theorem an area is the integral of x dy around its outline. The outline is cut wherever it crosses a line of
the lattice. Each piece then adds its own integral to its square, and a strip of full width to each square west of it.
"""

from __future__ import annotations

import numpy as np
import shapely

from spatialcr.arrays import Array

_LEAST_SHARE = 1e-9
"""A smaller part of a square is rounding error."""


def keys_of(place: Array) -> Array:
    """One number for each pair of whole numbers, in the order of the first and then of the second."""
    return place[..., 0] * 2**31 + place[..., 1]


def edges_of(ground: shapely.Geometry | Array) -> tuple[Array, Array]:
    """The start and end of each edge, with the ground on its left."""
    rings = shapely.get_rings(shapely.get_parts(shapely.normalize(ground)))
    xy, ring = shapely.get_coordinates(rings, return_index=True)
    is_edge = ring[1:] == ring[:-1]
    return xy[1:][is_edge], xy[:-1][is_edge]


def _crossings(start: Array, end: Array) -> tuple[Array, Array]:
    """For each whole number that an edge passes on one axis: the edge, and the share of the way along it."""
    first = np.floor(np.minimum(start, end)) + 1
    counts = np.maximum(np.ceil(np.maximum(start, end)) - first, 0).astype(int)
    edge = np.repeat(np.arange(len(start)), counts)
    line = first[edge] + np.arange(len(edge)) - (np.cumsum(counts) - counts)[edge]
    return edge, (line - start[edge]) / (end - start)[edge]


def _cut_at_the_lines(start: Array, end: Array) -> tuple[Array, Array]:
    """The edges in pieces that each lie in one square."""
    every = np.arange(len(start))
    ends = [(every, np.zeros(len(every))), (every, np.ones(len(every)))]
    edge, along = map(np.concatenate, zip(*ends, *map(_crossings, start.T, end.T)))
    order = np.lexsort((along, edge))
    edge, along = edge[order], along[order]
    xy = start[edge] + along[:, None] * (end - start)[edge]
    is_piece = edge[1:] == edge[:-1]
    return xy[:-1][is_piece], xy[1:][is_piece]


def parts_within(place: Array, origin: Array, side_m: float, ground: shapely.Geometry) -> tuple[Array, Array]:
    """The area and the centroid of the ground in each square that has some. ``place`` is squares × (column, row).

    >>> area_m2, xy = parts_within(np.array([[0, 0], [1, 0], [2, 0]]), np.zeros(2), 10, shapely.box(0, 0, 15, 4))
    >>> area_m2.round(6).tolist(), xy.round(6).tolist()
    ([40.0, 20.0], [[5.0, 2.0], [12.5, 2.0]])
    """
    start, end = _cut_at_the_lines(*((xy - origin) / side_m for xy in edges_of(ground)))
    square = np.floor((start + end) / 2).astype(np.int64)
    key = keys_of(square[:, ::-1])
    order = np.argsort(key)
    (x0, y0), (x1, y1) = (start - square)[order].T, (end - square)[order].T

    def summed(*integrands: Array | float) -> Array:
        """Running sums of the integrals of 1, x and y: 1 + pieces × 3."""
        by_piece = np.column_stack([integrand * (y1 - y0) for integrand in integrands])
        return np.vstack([np.zeros(3), np.cumsum(by_piece, axis=0)])

    own = summed((x0 + x1) / 2, (x0**2 + x0 * x1 + x1**2) / 6, (2 * x0 * y0 + x0 * y1 + x1 * y0 + 2 * x1 * y1) / 6)
    strips = summed(1.0, 0.5, (y0 + y1) / 2)
    first, after = (np.searchsorted(key[order], keys_of(place[:, ::-1]), side) for side in ("left", "right"))
    # The strips of a whole row add up to nothing, so those east of a square are minus all that come before them.
    moments = own[after] - own[first] - strips[after]
    has_some = moments[:, 0] > _LEAST_SHARE
    share, moments = moments[has_some, 0], moments[has_some, 1:]
    middle = np.clip(moments / share[:, None], 0, 1)
    return np.minimum(share, 1) * side_m**2, origin + (place[has_some] + middle) * side_m
