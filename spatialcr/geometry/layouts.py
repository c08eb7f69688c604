"""Trap stations for each field design, in ground metres."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import shapely

from spatialcr.arrays import Array
from spatialcr.geometry.zones import zone

_COMPASS = ("N", "NE", "E", "SE", "S", "SW", "W", "NW")


@dataclass(frozen=True)
class Stations:
    """Stations that share a role and a line, with a name each."""

    role: str
    line: str
    names: list[str]
    xy: Array


def letters(index: int) -> str:
    """Column names as in a spreadsheet.

    >>> [letters(index) for index in (0, 25, 26)]
    ['A', 'Z', 'AA']
    """
    return (letters(index // 26 - 1) if index >= 26 else "") + chr(ord("A") + index % 26)


def placed(xy: Array, centre: Array, rotation_degrees: float) -> Array:
    """Points about the origin, turned clockwise and moved to a centre."""
    angle = np.radians(rotation_degrees)
    return xy @ np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]]) + centre


def _named(role: str, line: str, xy: Array) -> Stations:
    """Stations named after their line. The underscore keeps them apart from the grid's, and from dates."""
    return Stations(role, line, [f"{line}_{number + 1}" for number in range(len(xy))], xy)


def grid(rows: int, columns: int, spacing_m: float) -> Stations:
    """A grid about the origin. A1 is the north-west corner; letters run east and numbers south."""
    row, column = np.divmod(np.arange(rows * columns), columns)
    xy = np.column_stack([column - (columns - 1) / 2, (rows - 1) / 2 - row]) * spacing_m
    return Stations("grid", "", [f"{letters(c)}{r + 1}" for r, c in zip(row, column)], xy)


def grid_size(area: shapely.Geometry, spacing_m: float) -> tuple[int, int]:
    """The rows and columns that span an area."""
    west, south, east, north = area.bounds
    return int((north - south) / spacing_m + 1e-6) + 1, int((east - west) / spacing_m + 1e-6) + 1


def filled(area: shapely.Geometry, spacing_m: float) -> Stations:
    """The stations of a grid that fall in an area."""
    whole = grid(*grid_size(area, spacing_m), spacing_m)
    xy = whole.xy + np.reshape(area.bounds, (2, 2)).mean(axis=0)
    inside = shapely.intersects_xy(area.buffer(1e-3), *xy.T)
    return Stations("grid", "", [name for name, keep in zip(whole.names, inside) if keep], xy[inside])


def along(line: shapely.Geometry, spacing_m: float) -> Array:
    """Points a spacing apart along a line. A ring is divided evenly, and its few corners get one each."""
    if not line.is_closed:
        return shapely.get_coordinates(
            shapely.line_interpolate_point(line, np.arange(0, line.length + 1e-6, spacing_m))
        )
    corners = shapely.get_coordinates(line.simplify(1e-3))
    sides = shapely.linestrings(np.stack([corners[:-1], corners[1:]], axis=1)) if len(corners) <= 10 else [line]
    shares = [np.linspace(0, 1, max(round(side.length / spacing_m), 1), endpoint=False) for side in sides]
    points = [shapely.line_interpolate_point(side, share, normalized=True) for side, share in zip(sides, shares)]
    return shapely.get_coordinates(np.concatenate(points))


def census(line: shapely.Geometry, spacing_m: float) -> list[Stations]:
    """A census line along each part of a line."""
    parts = shapely.get_parts(line)
    names = ["C"] if len(parts) == 1 else [f"C{number + 1}" for number in range(len(parts))]
    return [_named("census", name, along(part, spacing_m)) for name, part in zip(names, parts)]


def octagon(side_m: float) -> shapely.Geometry:
    """A regular octagon about the origin, with its sides facing the points of the compass."""
    angle = np.radians(np.arange(9) % 8 * 45 - 22.5)
    return shapely.LineString(np.column_stack([np.sin(angle), np.cos(angle)]) * side_m / (2 * np.sin(np.pi / 8)))


def _ray(name: str, start: Array, direction: Array, inside_m: float, outside_m: float, spacing_m: float) -> Stations:
    """An assessment line through ``start``, numbered from its outer end."""
    steps = np.arange(int(outside_m / spacing_m + 1e-6), -int(inside_m / spacing_m + 1e-6) - 1, -1)
    return _named("assessment", name, start + np.outer(steps * spacing_m, direction))


def radiating(perimeter: shapely.Geometry, inside_m: float, outside_m: float, spacing_m: float) -> list[Stations]:
    """Eight assessment lines: out from the middle of each side, and diagonally from each corner."""
    middle, half = (
        np.reshape(perimeter.bounds, (2, 2)).mean(axis=0),
        np.diff(np.reshape(perimeter.bounds, (2, 2)), axis=0)[0] / 2,
    )
    lines = []
    for index, name in enumerate(_COMPASS):
        direction = np.array([np.sin(index * np.pi / 4), np.cos(index * np.pi / 4)])
        anchor = middle + half * np.sign(np.round(direction, 6))
        met = shapely.LineString([anchor, anchor - direction * half.min()]).intersection(perimeter)
        start = shapely.get_coordinates(
            shapely.shortest_line(perimeter if met.is_empty else met, shapely.Point(anchor))
        )[0]
        lines.append(_ray(name, start, direction, inside_m, outside_m, spacing_m))
    return lines


def crossing(
    line: shapely.Geometry, count: int, angle_degrees: float, reach_m: tuple[float, float], spacing_m: float
) -> list[Stations]:
    """Assessment lines that cross a census line at even intervals, reaching so far to its right and left."""
    lines, slant = [], np.sin(np.radians(angle_degrees))
    for number, at_m in enumerate((np.arange(count) + 0.5) / count * line.length, start=1):
        before, start, after = shapely.get_coordinates(
            shapely.line_interpolate_point(line, at_m + np.array([-1e-3, 0, 1e-3]))
        )
        direction = placed((after - before) / np.hypot(*(after - before)), np.zeros(2), -angle_degrees)
        lines.append(_ray(f"L{number}", start, direction, reach_m[0] / slant, reach_m[1] / slant, spacing_m))
    return lines


def ring_around(perimeter: shapely.Geometry, distance_m: float) -> shapely.Geometry:
    """The outer line at a distance from a perimeter: square-cornered for a rectangle, else round."""
    is_rectangle = perimeter.area > 0.999 * perimeter.minimum_rotated_rectangle.area
    return shapely.multilinestrings(
        shapely.get_exterior_ring(shapely.get_parts(zone(perimeter, distance_m, is_rectangle)))
    )


def dense_lines(perimeter: shapely.Geometry, gap_m: float, spacing_m: float) -> list[Stations]:
    """X and Y at the grid's spacing, and Z half a spacing beyond Y with three times the stations."""
    rings = (("X", 0.0, 1.0), ("Y", 1.0, 1.0), ("Z", 1.5, 1 / 3))
    lines = []
    for name, beyond, step in rings:
        parts = shapely.get_parts(ring_around(perimeter, gap_m + beyond * spacing_m))
        xy = np.vstack([along(part, step * spacing_m) for part in parts])
        lines.append(_named(f"dense_{name.lower()}", name, xy))
    return lines


def line_through(xy: Array) -> shapely.Geometry:
    """A line through the stations of a roughly straight row, in their order along it."""
    if len(xy) < 2:
        return shapely.LineString()
    axis = np.linalg.svd(xy - xy.mean(axis=0), full_matrices=False)[2][0]
    return shapely.LineString(xy[np.argsort(xy @ axis)])
