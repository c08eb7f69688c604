"""Positions from a layer's geometry, or from columns of coordinates."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import shapely
from pyproj import CRS

from spatialcr import limits
from spatialcr.arrays import Array
from spatialcr.errors import InputError, refusal
from spatialcr.geometry.frame import lon_lat
from spatialcr.read.formats.table import Table
from spatialcr.read.formats.values import numbers
from spatialcr.read.meaning.columns import Columns
from spatialcr.study.study import UNUSED


@dataclass(frozen=True)
class Points:
    """Positions, NaN where a row has none, and their CRS if one is known."""

    xy: Array
    crs: CRS | None


def _from_geometry(table: Table, geometry: Array, required: bool) -> Array:
    absent = shapely.is_missing(geometry) | shapely.is_empty(geometry)
    single = (shapely.get_dimensions(geometry) == 0) & (shapely.get_num_coordinates(geometry) == 1)
    message = "the feature is not a single point. Give a point layer with one point in each feature."
    table.note("error", "not-a-point", message, ~single & ~absent)
    table.note("error", "no-position", "the feature has no position. Place it.", absent & required)
    xy = np.full((len(table), 2), np.nan)
    xy[single] = shapely.get_coordinates(geometry[single])
    return xy


def _check_range(table: Table, points: Points) -> None:
    """Refuse coordinates that have no place in their CRS."""
    rows = np.flatnonzero(~np.isnan(points.xy).any(axis=1))
    xy, crs = points.xy[rows], points.crs
    bad = (np.abs(xy) > limits.COORDINATE).any(axis=1)
    remedy = "Correct the coordinates, or the CRS."
    if crs is not None and len(xy):
        place = lon_lat(xy, crs)
        bad |= ~((np.abs(place[:, 0]) <= 360) & (np.abs(place[:, 1]) <= 90))
        if crs.is_geographic and np.abs(xy[:, 0]).max() <= 90 and np.abs(xy[:, 1]).max() <= 180:
            remedy = "Latitude and longitude seem to be swapped: exchange them."
    if bad.any():
        x, y = xy[bad][0]
        message = f"({x:.10g}, {y:.10g}) is not a position in {crs.name if crs else 'a local grid'}. {remedy}"
        raise table.refusal("bad-position", message, rows[bad])


def read_points(columns: Columns, given_crs: CRS | None, required: bool = True) -> Points | None:
    """A table's positions, or None if it has no geometry and no columns of coordinates.

    A layer's own CRS wins over ``given_crs``. Longitude and latitude are WGS 84 unless
    ``given_crs`` is another geographic CRS.
    """
    table = columns.table
    has_degrees = columns.has("lon") and columns.has("lat")
    if table.geometry is not None and not shapely.is_missing(table.geometry).all():
        columns.use([header for name in ("x", "y", "lon", "lat") for header in columns.candidates(name)], UNUSED)
        points = Points(_from_geometry(table, table.geometry, required), table.crs or given_crs)
    elif columns.has("x") and columns.has("y") and (given_crs or not has_degrees):
        pair = [numbers(table, columns.or_blank(name), name, required) for name in ("x", "y")]
        columns.use(columns.candidates("lon") + columns.candidates("lat"), UNUSED)
        points = Points(np.column_stack(pair), table.crs or given_crs)
    elif has_degrees:
        pair = [numbers(table, columns.or_blank(name[:3]), name, required) for name in ("longitude", "latitude")]
        columns.use(columns.candidates("x") + columns.candidates("y"), UNUSED)
        in_degrees = given_crs is not None and given_crs.is_geographic
        points = Points(np.column_stack(pair), given_crs if in_degrees else CRS.from_epsg(4326))
    else:
        return None
    _check_range(table, points)
    return points


def check_position(xy: Array, crs: CRS | None, source: str) -> None:
    """Refuse coordinates, from an option or a drawing, that have no place in their CRS."""
    try:
        _check_range(Table(source, {}, np.zeros(len(xy), int)), Points(xy, crs))
    except InputError as error:
        raise refusal("bad-position", error.findings[0].message, source) from None
