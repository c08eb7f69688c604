"""Trap stations for each field design, in ground metres."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
import shapely

from spatialcr.arrays import Array


@dataclass(frozen=True)
class Stations:
    """Stations that share a role and a line, with a name each."""

    role: str
    line: str
    names: list[str]
    xy: Array


@dataclass
class Plan:
    """A design's stations, and the outlines that explain it, by result layer."""

    groups: list[Stations]
    outlines: dict[str, shapely.Geometry] = field(default_factory=dict)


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


def grid(rows: int, columns: int, spacing_m: float) -> Stations:
    """A grid about the origin. A1 is the north-west corner; letters run east and numbers south."""
    row, column = np.divmod(np.arange(rows * columns), columns)
    xy = np.column_stack([column - (columns - 1) / 2, (rows - 1) / 2 - row]) * spacing_m
    return Stations("grid", "", [f"{letters(c)}{r + 1}" for r, c in zip(row, column)], xy)
