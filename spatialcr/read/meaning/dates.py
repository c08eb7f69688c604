"""Dates and time stamps as trap nights."""

from __future__ import annotations

import datetime as dt
import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
import pandas as pd
from dateutil import parser

from spatialcr.arrays import Array
from spatialcr.errors import listing, refusal
from spatialcr.read.formats.table import ROWS_IN_A_FILE, Table, groups_of
from spatialcr.read.formats.values import MISSING
from spatialcr.read.inputs import USUAL_BOUT_GAP_DAYS
from spatialcr.wording import named

_NUMERIC = re.compile(r"(\d{1,2})[-/. ]+(\d{1,2})[-/. ]+(\d{4}|\d{2})(?!\d)(.*)", re.ASCII)
_SPREADSHEET_DAY_0 = dt.datetime(1899, 12, 30)
_SHORTEST_PAUSE_H = 5.0
_MIDNIGHT_WITHIN_H = 3
_CLEARLY_CLOSER = 3
_NEARLY_ALL = 0.9
_ALONE_DAYS, MOST_STRAY_DATES, STRAY_DATE = 30, 2, "stray-date"
_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d)?)?", re.ASCII)
Stamps = list[dt.datetime | None]
SECONDS_IN_A_DAY = 86_400
NO_YEAR = 1804
"""Stands in where a sheet has months and days alone. It is a leap year, and long before any study."""


@dataclass(frozen=True)
class Calendar:
    """What is needed to read dates: the order of their parts, and the site's local time.

    ``order`` is the user's. A column that does not show its own has the one that puts its dates among the
    ``known_days`` of the other columns, or else their ``usual_order``. With ``whole_days`` a time stamp belongs to its
    calendar day, and otherwise to its trap night.
    """

    order: str | None = None
    zone: dt.tzinfo | None = None
    whole_days: bool = False
    usual_order: str | None = None
    known_days: frozenset[int] = frozenset()

    def beside(self, columns: list[Array]) -> Calendar:
        """The calendar of a study that has some columns of dates."""
        every = [pd.unique(cells) for cells in columns]
        shown, known = [order_shown(cells) for cells in every], set[float]()
        if any(order is None and doubt_about(cells) for cells, order in zip(every, shown)):
            for cells, order in zip(every, shown):
                if order or not doubt_about(cells):
                    known.update(day_of(text, order or "dmy") for text in cells)
        orders = {*shown} - {None}
        usual = orders.pop() if len(orders) == 1 else None
        if not any(shown):
            usual = order_shown(np.concatenate([np.empty(0, object), *every]))
        return replace(self, usual_order=usual, known_days=frozenset(int(day) for day in known if not math.isnan(day)))


@dataclass(frozen=True)
class Moments:
    """Each row's night as a day number, 0 if unreadable; and its local time in seconds, NaN if it has only a date."""

    night: Array
    second: Array


def looks_like_dates(cells: Array) -> bool:
    """Whether most of the first cells that are filled have three parts, as dates have."""
    filled = [text for text in cells[:200] if text.casefold() not in MISSING][:20]
    dates = sum(bool(re.match(r"\d+[-/. ]\w+[-/. ]\d|[A-Za-z]+ \d+, \d", text)) for text in filled)
    return dates > len(filled) / 2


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
    day_first, day_second = (sum(int(found[at]) > 12 >= int(found[3 - at]) for found in parts) for at in (1, 2))
    if not day_first and not day_second:
        return None
    return "dmy" if day_first >= day_second else "mdy"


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


def _as_dates(moments: Stamps, zone: dt.tzinfo | None) -> Stamps | None:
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


def _in_local_time(table: Table, moments: Stamps, calendar: Calendar) -> Stamps:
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


def _order_that_fits(cells: Array, known_days: frozenset[int]) -> str | None:
    """The only order that puts nearly all of a column's dates at those of the other columns."""
    near = {day + shift for day in known_days for shift in (-1, 0, 1)}
    texts = [text for text in pd.unique(cells) if _NUMERIC.fullmatch(text)]
    shares = {order: np.mean([day_of(text, order) in near for text in texts]) for order in ("dmy", "mdy")}
    best, other = sorted(shares, key=lambda order: -shares[order])
    return best if shares[best] >= _NEARLY_ALL and shares[other] <= 0.5 else None


def _settled_order(table: Table, cells: Array, calendar: Calendar) -> str:
    shown, doubt = order_shown(cells), doubt_about(cells)
    if calendar.order and shown and shown != calendar.order:
        texts = [text for text in pd.unique(cells) if _NUMERIC.fullmatch(text)]
        unread = [text for text in texts if not _moment(text, calendar.order)]
        if len(unread) > 1 and all(_moment(text, shown) for text in texts):
            message = (
                f'"{unread[0]}" cannot be read with {named("date_order", calendar.order)}, so it was read as {shown}.'
            )
            table.note("warning", "option-not-used", message)
            return shown
    if calendar.order or shown or not doubt:
        return calendar.order or shown or "dmy"
    if order := _order_that_fits(cells, calendar.known_days) or calendar.usual_order:
        return order
    raise table.refusal("ambiguous-date", doubt[1], np.flatnonzero(cells == doubt[0])[:1])


def _trips(moments: Iterable[dt.datetime | None]) -> int:
    """How many runs of nights some dates make."""
    days = np.unique([moment.toordinal() for moment in moments if moment])
    return int((np.diff(days) > USUAL_BOUT_GAP_DAYS).sum()) + 1


def _with_swaps_mended(table: Table, cells: Array, texts: Array, moments: Stamps) -> Stamps:
    """A spreadsheet that expects the other order swaps day and month up to the 12th, and leaves later days as text."""
    is_text = np.array([bool(_NUMERIC.fullmatch(text)) for text in texts], bool)
    converted = [one for one, typed in zip(moments, is_text) if one and not typed]
    are_later = all(one.day > 12 for one, typed in zip(moments, is_text) if one and typed)
    if not (are_later and all(one.day <= 12 for one in converted) and any(one.day != one.month for one in converted)):
        return moments
    swapped = [
        one.replace(month=one.day, day=one.month) if one and not typed else one for one, typed in zip(moments, is_text)
    ]
    rows = np.isin(cells, [text for text, one, other in zip(texts, moments, swapped) if one != other])
    as_given, if_swapped = _trips(moments), _trips(swapped)
    cause = "a spreadsheet seems to have swapped day and month in the dates up to the 12th"
    remedy = "Format the column as text, and write every date as 2024-04-03."
    if not is_text.any():
        if as_given >= _CLEARLY_CLOSER * if_swapped and {one.day for one in converted} != {1}:
            message = (
                f"{cause}: they fall on one day of successive months. They were left so. If they were nights of one "
                "trip, correct them."
            )
            table.note("warning", "dates-swapped", message, rows)
        return moments
    if if_swapped < as_given:
        table.note("warning", "dates-swapped", f"{cause}, and they were swapped back. Check a few. {remedy}", rows)
        return swapped
    if if_swapped == as_given:
        message = (
            f"some dates are text and others are not, so a spreadsheet may have swapped day and month here. {remedy}"
        )
        raise table.refusal("ambiguous-date", message, rows)
    return moments


def _note_stray_years(table: Table, days: Array) -> None:
    """A date that stands alone, and in another year would be among the others, probably has the wrong one."""
    distinct, rows = np.unique(days[days > 0], return_counts=True)
    pauses = np.diff(distinct, prepend=-np.inf, append=np.inf)
    is_alone = (pauses[:-1] > _ALONE_DAYS) & (pauses[1:] > _ALONE_DAYS)
    if not is_alone.any() or is_alone.sum() > MOST_STRAY_DATES:
        return
    others = {
        (date.month, date.day)
        for day in distinct[~is_alone]
        for date in map(dt.date.fromordinal, (day - 1, day, day + 1))
    }
    for date in map(dt.date.fromordinal, distinct[is_alone & (rows <= MOST_STRAY_DATES)]):
        if (date.month, date.day) in others:
            message = (
                f"{date} is far from every other date, but another year has dates beside that day. Check its year."
            )
            table.note("warning", STRAY_DATE, message, days == date.toordinal())


def day_of(text: str, order: str) -> float:
    """A date's day number, or NaN if it cannot be read."""
    moment = _moment(text, order)
    return math.nan if moment is None else moment.toordinal()


def _in_one_order(table: Table, cells: Array) -> Array:
    """Where a pattern's files show different orders of day and month, each is read in its own."""
    rows = groups_of(table.rows // ROWS_IN_A_FILE).values()
    orders = [order_shown(cells[own]) for own in rows]
    if not {"dmy", "mdy"} <= {*orders}:
        return cells
    cells = cells.copy()
    for own, order in zip(rows, orders):
        if order is None and (doubt := doubt_about(cells[own])):
            message = (
                f'the files differ in the order of day and month, so "{doubt[0]}" is unclear. Write it as 2024-04-03.'
            )
            raise table.refusal("ambiguous-date", message, own[cells[own] == doubt[0]][:1])
        moments = {text: _moment(text, order or "dmy") for text in pd.unique(cells[own])}
        cells[own] = [str(moments[text] or text) for text in cells[own]]
    table.note("info", "date-order", "the files differ in the order of day and month, and each was read in its own.")
    return cells


def read_moments(table: Table, cells: Array, calendar: Calendar) -> Moments:
    """A column of dates or time stamps. A cell that cannot be read gets an error."""
    cells = _in_one_order(table, cells) if table.files else cells
    codes, distinct = pd.factorize(cells)
    order = _settled_order(table, cells, calendar)
    moments = _with_swaps_mended(table, cells, distinct, [_moment(text, order) for text in distinct])
    if any(moment and moment.tzinfo and (moment.hour or moment.minute) for moment in moments):
        moments = _in_local_time(table, moments, calendar)
    days = np.array([moment.toordinal() if moment else 0 for moment in moments], dtype=int)
    seconds = np.array([3600 * one.hour + 60 * one.minute + one.second if one else 0 for one in moments], dtype=float)
    nights = days if calendar.whole_days else _nights(days, seconds // 60 / 60)
    message = f"the date {listing(distinct[days == 0], quoted=True)} cannot be read. Write it as 2024-04-03."
    table.note("error", "bad-date", message, days[codes] == 0)
    _note_stray_years(table, days[codes])
    return Moments(nights[codes], np.where(seconds > 0, days * float(SECONDS_IN_A_DAY) + seconds, np.nan)[codes])


def has_year(day: int) -> bool:
    """False for a day from a sheet that gives only months and days."""
    return dt.date.fromordinal(day).year > NO_YEAR + 1


def iso(day: int) -> str:
    """A day number as a date."""
    date = dt.date.fromordinal(day).isoformat()
    return date if has_year(day) else date[5:]


def has_an_order(cells: Array) -> bool:
    """Whether some date is written so that the order of its parts could matter."""
    return any(_NUMERIC.fullmatch(text) for text in pd.unique(cells))


def has_utc_stamps(cells: Array) -> bool:
    """Whether some time stamp is in UTC."""
    return any(re.search(r"\d ?(Z|UTC|GMT|[+-]00(:?00)?)$", text) for text in pd.unique(cells))
