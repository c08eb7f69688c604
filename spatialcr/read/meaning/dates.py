"""Dates and time stamps as trap nights."""

from __future__ import annotations

import datetime as dt
import re
from dataclasses import dataclass
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
import pandas as pd
from dateutil import parser

from spatialcr.arrays import Array
from spatialcr.errors import listing, refusal
from spatialcr.read.formats.table import Table
from spatialcr.wording import named

_NUMERIC = re.compile(r"(\d{1,2})[-/. ]+(\d{1,2})[-/. ]+(\d{4}|\d{2})(?!\d)(.*)", re.ASCII)
_SPREADSHEET_DAY_0 = dt.datetime(1899, 12, 30)
_SHORTEST_PAUSE_H = 5.0


@dataclass(frozen=True)
class Calendar:
    """What is needed to read dates: the order of day and month, and the site's local time."""

    order: str | None = None
    zone: dt.tzinfo | None = None


def local_zone(name: str | None, longitude: float | None) -> dt.tzinfo | None:
    """The named time zone, else sun time at the site's longitude."""
    if name is None:
        return None if longitude is None else dt.timezone(dt.timedelta(hours=round(longitude / 15)))
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        message = f'"{name[:60]}" is not a time zone. Give a name such as Australia/Brisbane.'
        raise refusal("bad-option", message) from None


def order_shown(values: Array) -> str | None:
    """ "dmy" or "mdy" if some date in the column can only be read that way."""
    parts = [found for text in pd.unique(values) if (found := _NUMERIC.fullmatch(text))]
    if any(int(found[1]) > 12 for found in parts):
        return "dmy"
    return "mdy" if any(int(found[2]) > 12 for found in parts) else None


def _moment(text: str, order: str) -> dt.datetime | None:
    """A cell's date and time, if it gives a year, a month and a day."""
    if re.fullmatch(r"[2-6]\d{4}(\.\d+)?", text, re.ASCII):
        return _SPREADSHEET_DAY_0 + dt.timedelta(days=float(text))
    if found := _NUMERIC.fullmatch(text):
        day, month = (found[1], found[2]) if order == "dmy" else (found[2], found[1])
        year = int(found[3]) + (0 if len(found[3]) == 4 else 2000 if int(found[3]) < 50 else 1900)
        text = f"{year:04}-{int(month):02}-{int(day):02}{found[4]}"
    try:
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


def _nights(moments: list[dt.datetime | None]) -> Array:
    """Each moment's night, named by the day on which its round of checks ends."""
    days = np.array([moment.toordinal() if moment else 0 for moment in moments], dtype=int)
    hours = np.array([moment.hour + moment.minute / 60 if moment else 0 for moment in moments])
    timed = hours > 0
    if timed.any():
        late = hours > _night_begins_h(hours[timed])
        if (timed & ~late).any():
            days += late
    return days


def read_nights(table: Table, values: Array, calendar: Calendar) -> Array:
    """Each row's night as a day number; 0, with an error, where it cannot be read."""
    codes, distinct = pd.factorize(values)
    order = calendar.order or order_shown(distinct)
    either_way = [text for text in distinct if (part := _NUMERIC.fullmatch(text)) and part[1] != part[2]]
    if order is None and either_way:
        remedy = f"Give {named('date_order', 'dmy')} or {named('date_order', 'mdy')}."
        message = f'"{either_way[0]}" could be day/month or month/day. {remedy}'
        raise refusal("ambiguous-date", message, table.source, table.rows[values == either_way[0]][:1])
    moments = [_moment(text, order or "dmy") for text in distinct]
    if any(moment and moment.tzinfo and (moment.hour or moment.minute) for moment in moments):
        moments = _in_local_time(table, moments, calendar.zone)
    nights = _nights(moments)[codes]
    message = f"the date {listing(pd.unique(values[nights == 0]), True)} cannot be read. Write it as 2024-04-03."
    table.note("error", "bad-date", message, nights == 0)
    return nights


def _in_local_time(table: Table, moments: list[dt.datetime | None], zone: dt.tzinfo | None) -> list[dt.datetime | None]:
    if zone is None and any(moment and moment.utcoffset() == dt.timedelta(0) for moment in moments):
        message = (
            f"the time stamps are in UTC, and the traps have no CRS to tell local time by. Give {named('timezone')}."
        )
        raise refusal("no-timezone", message, table.source)
    table.note("info", "trap-nights", f"time stamps were grouped into trap nights in {zone or 'local time'}.")
    return [
        moment.astimezone(zone) if moment and moment.utcoffset() == dt.timedelta(0) else moment for moment in moments
    ]


def iso(day: int) -> str:
    """A day number as a date."""
    return dt.date.fromordinal(day).isoformat()
