"""Positions from a layer's geometry, or from columns of coordinates."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass

import numpy as np
import shapely
from pyproj import CRS

from spatialcr import limits
from spatialcr.arrays import Array
from spatialcr.errors import InputError, listing, refusal
from spatialcr.geometry.frame import lon_lat
from spatialcr.read.formats.headers import length_unit
from spatialcr.read.formats.table import Table
from spatialcr.read.formats.values import numbers
from spatialcr.read.meaning.columns import Columns
from spatialcr.study.study import UNUSED
from spatialcr.wording import named

METRES_IN = {"m": 1.0, "km": 1000.0, "ft": 0.3048, "cm": 0.01, "mi": 1609.344, "yd": 0.9144}
_BETWEEN_KINDS_OF_FOOT = 1e-4


@dataclass(frozen=True)
class Points:
    """Positions, NaN where a row has none, and their CRS if one is known.

    They are in the unit of that, or in metres. ``given_in`` is the unit that the file had, if anything stated it.
    """

    xy: Array
    crs: CRS | None
    given_in: str | None = None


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


def _unit_of(columns: Columns, given: str | None) -> str | None:
    """The unit of x and y: as the user gave it, else as their headers or the row under those do."""
    table, headers = columns.table, columns.headers("x") + columns.headers("y")
    stated = {length_unit(header) or length_unit(table.units.get(header, "")) for header in headers} - {None}
    if given is None and len(stated) > 1:
        message = (
            f"{listing(headers, quoted=True)} are in different units. Convert one or, if a header is wrong, give "
            f"{named('coordinate_unit')}."
        )
        raise table.refusal("unit-needed", message)
    if given is not None and stated - {given}:
        message = f"{listing(headers, quoted=True)} name another unit, but {named('coordinate_unit', given)} was used."
        table.note("warning", "coordinate-unit", message)
    return given or next(iter(stated), None)


def _question_other_units(columns: Columns) -> None:
    """A title or a column of units may be about the positions, or about something else."""
    table = columns.table
    texts = {"the title": " ".join(re.findall(r"\b(?:in|units?\W*) (\w+)", table.title, re.IGNORECASE))}
    for header in columns.free("unit", "units", "coordinateunit", "coordinateunits", "xyunits")[:1]:
        texts[f'column "{header}"'] = " ".join({*table.columns[header]})
    for where, text in texts.items():
        if others := sorted(filter(None, {length_unit(word) for word in text.split()} - {"m"})):
            choices = f"{named('coordinate_unit', others[0])}; if in metres, {named('coordinate_unit', 'm')}"
            raise table.refusal(
                "unit-needed", f"{where} speaks of {others[0]}. If x and y are in that, give {choices}."
            )


def _in_the_unit_of_the_crs(table: Table, xy: Array, unit: str | None, crs: CRS | None) -> Points:
    """With no CRS, that is the metre."""
    if unit is None:
        return Points(xy, crs)
    if crs is not None and crs.is_geographic:
        message = f"x and y are said to be in {unit}, but {crs.name} is in degrees. Give their own with {named('crs')}."
        raise table.refusal("crs-needed", message)
    factor = METRES_IN[unit] / (1.0 if crs is None else crs.axis_info[0].unit_conversion_factor)
    if math.isclose(factor, 1, rel_tol=_BETWEEN_KINDS_OF_FOOT):
        return Points(xy, crs, unit)
    table.note("info", "coordinate-unit", f"x and y are in {unit}, and were converted.")
    return Points(xy * factor, crs, unit)


def read_points(
    columns: Columns, given_crs: CRS | None, required: bool = True, given_unit: str | None = None
) -> Points | None:
    """A table's positions, or None if it has no geometry and no columns of coordinates.

    A layer's own CRS wins over ``given_crs`` and ``given_unit``. Longitude and latitude are WGS 84 unless
    ``given_crs`` is another geographic CRS.
    """
    table, crs = columns.table, columns.table.crs or given_crs
    has_degrees = columns.has("lon") and columns.has("lat")
    prefers_x = bool(columns.chosen("x") or given_unit or given_crs) and not columns.chosen("lon")
    if table.geometry is not None and not shapely.is_missing(table.geometry).all():
        columns.use([header for name in ("x", "y", "lon", "lat") for header in columns.candidates(name)], UNUSED)
        xy = _from_geometry(table, table.geometry, required)
        points = _in_the_unit_of_the_crs(table, xy, None if table.crs else given_unit, crs)
    elif columns.has("x") and columns.has("y") and (prefers_x or not has_degrees):
        pair = [numbers(table, columns.or_blank(name), columns.called(name), required) for name in ("x", "y")]
        columns.use(columns.candidates("lon") + columns.candidates("lat"), UNUSED)
        unit = _unit_of(columns, given_unit)
        if unit is None and crs is None and required:
            _question_other_units(columns)
        points = _in_the_unit_of_the_crs(table, np.column_stack(pair), unit, crs)
    elif has_degrees:
        pair = [numbers(table, columns.or_blank(name), columns.called(name), required) for name in ("lon", "lat")]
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
