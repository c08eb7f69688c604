"""The query parameters that select features: a box, a time, and a night."""

from __future__ import annotations

import json
import math
import re
from collections.abc import Mapping

from spatialcr_service.problems import Problem
from spatialcr_service.studies.fields import Unusable, date_of
from spatialcr_service.studies.records import Selection

NIGHT_KEYS = ("grid", "session", "period")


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


def in_time(text: str) -> Selection:
    """A feature's time is its whole date, as it was written. One with no date is in every time."""
    ends = text.split("/")
    try:
        dates = [None if len(ends) == 2 and end in ("", "..") else date_of(end.upper())[:10] for end in ends]
    except Unusable:
        dates = []
    if not any(dates) or len(dates) > 2 or (dates[0] or "") > (dates[-1] or "9"):
        raise Problem("bad-request", "datetime is a date or a time, or two with a slash between; one may be left open.")
    return Selection("date IS NULL OR date BETWEEN ? AND ?", (dates[0] or "", dates[-1] or "9"))


def night_of(text: str, query: Mapping[str, str]) -> dict[str, str | int]:
    """The properties that a night's features share: its date or occasion, and any grid, session or period asked for."""
    keys = {name: query[name] for name in NIGHT_KEYS if name in query}
    if re.fullmatch(r"\d{1,6}", text, re.ASCII):
        return {"occasion": int(text), **keys}
    try:
        return {"date": date_of(text)[:10], **keys}
    except Unusable:
        raise Problem("not-found", "A night is a date such as 2024-05-31, or the number of an occasion.") from None


def on_night(night: dict[str, str | int]) -> Selection:
    """The features with those properties."""
    columns = [f"json_extract(properties, '$.{name}')" if name in NIGHT_KEYS else name for name in night]
    return Selection(" AND ".join(f"{column} = ?" for column in columns), tuple(night.values()))
