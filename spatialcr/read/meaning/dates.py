"""Dates and time stamps as trap nights."""

from __future__ import annotations

import datetime as dt
import math
import re
from dataclasses import dataclass
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
import pandas as pd
from dateutil import parser

from spatialcr.arrays import Array
from spatialcr.errors import listing, refusal
from spatialcr.read.formats.table import Table
from spatialcr.read.formats.values import MISSING
from spatialcr.wording import named

_NUMERIC = re.compile(r"(\d{1,2})[-/. ]+(\d{1,2})[-/. ]+(\d{4}|\d{2})(?!\d)(.*)", re.ASCII)
_SPREADSHEET_DAY_0 = dt.datetime(1899, 12, 30)
_SHORTEST_PAUSE_H = 5.0
_MIDNIGHT_WITHIN_H = 3
_CLEARLY_CLOSER = 3
_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d)?)?", re.ASCII)
SECONDS_IN_A_DAY = 86_400
NO_YEAR = 1804
"""Stands in where a sheet has months and days alone. It is a leap year, and long before any study."""


@dataclass(frozen=True)
class Calendar:
    """What is needed to read dates: the order of their parts, and the site's local time.

    With ``whole_days`` a time stamp belongs to its calendar day, and otherwise to its trap night.
    """

    order: str | None = None
    zone: dt.tzinfo | None = None
    whole_days: bool = False


@dataclass(frozen=True)
class Moments:
    """Each row's night as a day number, 0 if unreadable; and its local time in seconds, NaN if it has only a date."""

    night: Array
    second: Array


def looks_like_dates(cells: Array) -> bool:
    """Whether the first cells that are filled have three parts, as dates have."""
    filled = [text for text in cells[:200] if text.casefold() not in MISSING][:20]
    return bool(filled) and all(re.match(r"\d+[-/. ]\w+[-/. ]\d|[A-Za-z]+ \d+, \d", text) for text in filled)


def local_zone(name: str | None, longitude: float | None) -> dt.tzinfo | None:
    """The named time zone, else sun time at the site's longitude."""
    if name is None:
        return None if longitude is None else dt.timezone(dt.timedelta(hours=round(longitude / 15)))
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        message = f'"{name[:60]}" is not a time zone. Give a name such as Australia/Brisbane.'
        raise refusal("bad-option", message) from None


def _usual_step_days(texts: list[str], order: str) -> float:
    """The median gap between the dates, if they can all be read in an order."""
    moments = [_moment(text, order) for text in texts]
    days = np.unique([moment.toordinal() for moment in moments if moment])
    return float(np.median(np.diff(days))) if all(moments) and len(days) > 1 else math.inf


def order_shown(cells: Array) -> str | None:
    """The order of a column's dates, if only one is possible or, for 24-05-29, only one makes a plausible trip."""
    parts = [found for text in pd.unique(cells) if (found := _NUMERIC.fullmatch(text))]
    if parts and all(len(found[1]) == len(found[3]) == 2 for found in parts):
        dates = list({f"{found[1]}-{found[2]}-{found[3]}" for found in parts})
        year_first = _usual_step_days(dates, "ymd")
        year_last = min(_usual_step_days(dates, order) for order in ("dmy", "mdy"))
        if year_first < math.inf and year_first <= _CLEARLY_CLOSER * year_last:
            return "ymd" if _CLEARLY_CLOSER * year_first < year_last else None
    if any(int(found[1]) > 12 for found in parts):
        return "dmy"
    return "mdy" if any(int(found[2]) > 12 for found in parts) else None


def _moment(text: str, order: str) -> dt.datetime | None:
    """A cell's date and time, if it gives a year, a month and a day."""
    if re.fullmatch(r"[2-6]\d{4}(\.\d+)?", text, re.ASCII):
        return _SPREADSHEET_DAY_0 + dt.timedelta(days=float(text))
    if found := _NUMERIC.fullmatch(text):
        is_year_first = order == "ymd" and len(found[3]) == 2
        part = dict(zip(order if is_year_first or order == "mdy" else "dmy", found.groups()))
        year = int(part["y"])
        if len(part["y"]) < 4:
            year += 2000 if year < 50 else 1900
        text = f"{year:04}-{int(part['m']):02}-{int(part['d']):02}{found[4]}"
    try:
        if _ISO.fullmatch(text):  # Far quicker than the parser, for a camera's many time stamps.
            return dt.datetime.fromisoformat(text) if "1800" < text[:4] < "2200" else None
        if len(text) > 60 or re.match(r"\d{4}\D(1[3-9]|[2-9]\d)\D", text):
            return None
        one, other = (
            parser.parse(text, default=dt.datetime(year, month, month), tzinfos=_offset)
            for year, month in ((1904, 1), (1908, 3))
        )
        one.utcoffset()
    except (ValueError, ArithmeticError):
        return None
    return one if one == other and 1800 < one.year < 2200 else None


def _offset(name: str | None, seconds: int | None) -> int | None:
    """Use a stamp's offset. A bare zone name, such as AEST, means that it is local already."""
    return seconds


def _night_begins_h(hours: Array) -> float:
    """The hour in the middle of the day's longest pause in checks; noon if there is none."""
    ordered = np.unique(hours)
    pauses = np.diff(ordered, append=ordered[0] + 24)
    around_noon = (12 - ordered) % 24 < pauses
    spans_noon = (around_noon & (pauses >= _SHORTEST_PAUSE_H)).any() and ordered[0] < 12 < ordered[-1]
    if pauses.max() < _SHORTEST_PAUSE_H or spans_noon:
        return 12.0
    return float(ordered[pauses.argmax()] + pauses.max() / 2) % 24


def _nights(days: Array, hours: Array) -> Array:
    """Each moment's night, named by the day on which its round of checks ends."""
    timed = hours > 0
    if timed.any():
        late = hours > _night_begins_h(hours[timed])
        if (timed & ~late).any():
            return days + late
    return days


def _is_utc(moment: dt.datetime | None) -> bool:
    return moment is not None and moment.utcoffset() == dt.timedelta(0)


def _as_dates(moments: list[dt.datetime | None], zone: dt.tzinfo | None) -> list[dt.datetime | None] | None:
    """The dates, if these are local midnights in UTC: one time of day, or two an hour apart across summer time."""
    stamps = [moment for moment in moments if moment]
    if not all(_is_utc(stamp) and not stamp.second and stamp.minute % 15 == 0 for stamp in stamps):
        return None
    minutes = sorted({60 * stamp.hour + stamp.minute for stamp in stamps})
    if len(minutes) > 2 or minutes[-1] - minutes[0] not in (0, 60, 23 * 60) or (zone is None and minutes[0]):
        return None
    local = [moment and moment.astimezone(zone or dt.timezone.utc) for moment in moments]
    if any(moment and _MIDNIGHT_WITHIN_H < moment.hour < 24 - _MIDNIGHT_WITHIN_H for moment in local):
        return None
    half_a_day = dt.timedelta(hours=12)
    return [dt.datetime.combine((moment + half_a_day).date(), dt.time()) if moment else None for moment in local]


def _in_local_time(table: Table, moments: list[dt.datetime | None], calendar: Calendar) -> list[dt.datetime | None]:
    zone = calendar.zone
    if (dates := _as_dates(moments, zone)) is not None:
        table.note("info", "trap-nights", "the time stamps are local midnights in UTC, and were read as dates.")
        return dates
    if zone is None and any(map(_is_utc, moments)):
        remedy = f"Give {named('timezone')}."
        message = f"the time stamps are in UTC, and the traps have no CRS to tell local time by. {remedy}"
        raise table.refusal("no-timezone", message)
    unit = "days" if calendar.whole_days else "trap nights"
    table.note("info", "trap-nights", f"time stamps were grouped into {unit} in {zone or 'local time'}.")
    return [moment.astimezone(zone) if moment and _is_utc(moment) else moment for moment in moments]


def doubt_about(cells: Array) -> tuple[str, str] | None:
    """The first date whose meaning depends on the order of its parts, and a message that asks for that."""
    for text in pd.unique(cells):
        if (part := _NUMERIC.fullmatch(text)) and part[1] != part[2]:
            orders = ["dmy", "mdy", "ymd"] if len(part[3]) == 2 else ["dmy", "mdy"]
            if remedy := " or ".join(named("date_order", one) for one in orders if _moment(text, one)):
                return text, f'"{text}" can be read as more than one date. Give {remedy}.'
    return None


def _settled_order(table: Table, cells: Array, calendar: Calendar) -> str:
    order = calendar.order or order_shown(cells)
    if order is None and (doubt := doubt_about(cells)):
        raise table.refusal("ambiguous-date", doubt[1], np.flatnonzero(cells == doubt[0])[:1])
    return order or "dmy"


def day_of(text: str, order: str) -> float:
    """A date's day number, or NaN if it cannot be read."""
    moment = _moment(text, order)
    return math.nan if moment is None else moment.toordinal()


def read_moments(table: Table, cells: Array, calendar: Calendar) -> Moments:
    """A column of dates or time stamps. A cell that cannot be read gets an error."""
    codes, distinct = pd.factorize(cells)
    order = _settled_order(table, cells, calendar)
    moments = [_moment(text, order) for text in distinct]
    if any(moment and moment.tzinfo and (moment.hour or moment.minute) for moment in moments):
        moments = _in_local_time(table, moments, calendar)
    days = np.array([moment.toordinal() if moment else 0 for moment in moments], dtype=int)
    seconds = np.array([3600 * one.hour + 60 * one.minute + one.second if one else 0 for one in moments], dtype=float)
    nights = days if calendar.whole_days else _nights(days, seconds // 60 / 60)
    message = f"the date {listing(distinct[days == 0], quoted=True)} cannot be read. Write it as 2024-04-03."
    table.note("error", "bad-date", message, days[codes] == 0)
    return Moments(nights[codes], np.where(seconds > 0, days * float(SECONDS_IN_A_DAY) + seconds, np.nan)[codes])


def has_year(day: int) -> bool:
    """False for a day from a sheet that gives only months and days."""
    return dt.date.fromordinal(day).year > NO_YEAR + 1


def iso(day: int) -> str:
    """A day number as a date."""
    date = dt.date.fromordinal(day).isoformat()
    return date if has_year(day) else date[5:]
