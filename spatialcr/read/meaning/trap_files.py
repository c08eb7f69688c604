"""What the names of several trap files stand for: grids, or times at which one array was set."""

from __future__ import annotations

import calendar
import re
from dataclasses import dataclass

import numpy as np

from spatialcr.arrays import Array
from spatialcr.read.formats.table import groups_of

_TIME_WORDS = ["spring", "summer", "autumn", "fall", "winter", *calendar.month_name[1:], *calendar.month_abbr[1:]]
_TIME = re.compile(
    rf"(?<!\d)(?:19|20)\d\d(?:[-_](?:(?:19|20)?\d\d))?(?!\d)|(?<![a-z])(?:{'|'.join(_TIME_WORDS)})(?![a-z])",
    re.IGNORECASE,
)
_FAR_FROM_ANY_ORIGIN = 20_000
"""Larger coordinates are on a map. Smaller ones may be a layout that grids at different places share."""


@dataclass(frozen=True)
class Visit:
    """A grid, which is "" if only its place tells it, in a period."""

    grid: str
    period: str


def _split(name: str) -> Visit:
    """The words for a time in a file's name, and the rest.

    >>> _split("north_Spring-2019"), _split("2019")
    (Visit(grid='north', period='Spring 2019'), Visit(grid='', period='2019'))
    """
    return Visit(re.sub(r"^[\W_]+|[\W_]+$", "", _TIME.sub("", name)), " ".join(_TIME.findall(name)))


def names_a_time(name: str) -> bool:
    """Whether a name is nothing but years, seasons and months."""
    return bool(name) and not _split(name).grid


def visits_of_files(file: Array, xy: Array, is_on_the_map: bool) -> dict[str, Visit]:
    """Each file's grid and period, or nothing if each file is a grid of its own.

    The files are times if their names differ by years, seasons or months, or if they all cover one place on a map.
    """
    rows = groups_of(file)
    visits = {name: _split(name) for name in rows}
    if all(visit.period for visit in visits.values()) and len({visit.grid for visit in visits.values()}) < len(rows):
        return visits
    low, high = (np.array([extreme(xy[own], axis=0) for own in rows.values()]) for extreme in (np.min, np.max))
    middles = (low + high) / 2
    is_one_place = bool(((low.max(axis=0) <= middles) & (middles <= high.min(axis=0))).all())
    if len(rows) > 1 and is_one_place and (is_on_the_map or np.abs(xy).max() > _FAR_FROM_ANY_ORIGIN):
        return {name: Visit("", name) for name in rows}
    return {}
