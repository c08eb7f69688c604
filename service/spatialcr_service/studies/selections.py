"""The query parameters that select features: a box, a time, and a night."""

from __future__ import annotations

import datetime as dt
import json
import math
import re
from collections.abc import Mapping

from dateutil.parser import isoparse

from spatialcr_service.problems import Problem
from spatialcr_service.studies.fields import Unusable, date_of
from spatialcr_service.studies.records import Selection

_MOMENT = re.compile(
    r"(?P<date>\d{4}-\d\d-\d\d)[Tt ]?(?:([01]\d|2[0-3]):[0-5]\d(:([0-5]\d|60)(\.\d+)?)?)?([Zz]|[-+ ]\d\d:?\d\d)?",
    re.ASCII,
)
"""RFC 3339, and less: GDAL ends a date with a T. A plus that was not escaped arrives as a space."""


def meets(geometry: str, west: float, south: float, east: float, north: float) -> bool:
    """For SQL: whether a polygon touches a box."""
    import shapely

    return bool(shapely.geometry.shape(json.loads(geometry)).intersects(shapely.box(west, south, east, north)))


def in_box(text: str, are_points: bool) -> Selection:
    """A box may cross the antimeridian. A feature with no geometry is in every box."""
    try:
        numbers = [float(part) for part in text.split(",")]
    except ValueError:
        numbers = []
    if len(numbers) not in (4, 6) or not all(map(math.isfinite, numbers)):
        raise Problem("bad-request", "bbox is west,south,east,north, in degrees.")
    (west, south, *_), (east, north, *_) = numbers[: len(numbers) // 2], numbers[len(numbers) // 2 :]
    if south > north or max(abs(south), abs(north)) > 90 or max(abs(west), abs(east)) > 180:
        raise Problem("bad-request", "bbox is west,south,east,north, within 180 and 90 degrees.")
    boxes = [(west, south, east, north)] if west <= east else [(west, south, 180, north), (-180, south, east, north)]
    one_box = "east >= ? AND north >= ? AND west <= ? AND south <= ?" if are_points else "meets(geometry, ?, ?, ?, ?)"
    either = " OR ".join(f"({one_box})" for _ in boxes)
    return Selection(f"CASE WHEN geometry IS NULL THEN 1 ELSE {either} END", sum(boxes, ()))


def _date_at(end: str) -> str:
    """The date of one end of an interval, as it was written. Raises ValueError if it is no date or time."""
    found = _MOMENT.fullmatch(end)
    if found is None:
        raise ValueError(end)
    year, month, day = map(int, found["date"].split("-"))
    dt.date(2000 + year % 400, month, day)  # The calendar repeats, and Python's has no year 0.
    return found["date"]


def in_time(text: str) -> Selection:
    """A feature's time is its whole date, as it was written. One with no date is in every time."""
    ends = text.split("/")
    try:
        dates = [None if len(ends) == 2 and end in ("", "..") else _date_at(end) for end in ends]
    except ValueError:
        dates = []
    if not any(dates) or len(dates) > 2:
        raise Problem("bad-request", "datetime is a date or a time, or two with a slash between; one may be left open.")
    first, last = dates[0] or "0000-01-01", dates[-1] or "9999-12-31"
    if first > last and not _are_in_order(*ends):
        raise Problem("bad-request", "The interval of datetime ends before it starts. Exchange its ends.")
    return Selection("date IS NULL OR date BETWEEN ? AND ?", (min(first, last), max(first, last)))


def _are_in_order(start: str, end: str) -> bool:
    """Two times in different zones may be in order, although their dates are not."""
    try:
        return isoparse(start.upper().replace(" ", "+")) <= isoparse(end.upper().replace(" ", "+"))
    except (ValueError, TypeError):
        return False


def night_of(text: str, keys: Mapping[str, str]) -> dict[str, str | int]:
    """The properties that a night's features share: its date or occasion, and any grid, session or period asked for."""
    if re.fullmatch(r"\d{1,6}", text, re.ASCII):
        return {"occasion": int(text), **keys}
    try:
        return {"date": date_of(text)[:10], **keys}
    except Unusable:
        raise Problem("not-found", "A night is a date such as 2024-05-31, or the number of an occasion.") from None
