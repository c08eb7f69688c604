"""When each row of a table was: its occasion, its night, or both."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace

import numpy as np

from spatialcr import limits
from spatialcr.arrays import Array
from spatialcr.errors import InputError
from spatialcr.read.formats import values
from spatialcr.read.formats.table import each_distinct
from spatialcr.read.meaning.columns import Columns
from spatialcr.read.meaning.dates import SECONDS_IN_A_DAY, Calendar, Moments, looks_like_dates, read_moments

_CLOCK = re.compile(r"(?:.*[T ])?(\d{1,2}):(\d\d)(?::(\d\d)(?:\.\d+)?)? ?([ap]m)?", re.IGNORECASE | re.ASCII)


@dataclass(frozen=True)
class When:
    """Occasions from 1, or nights as day numbers, or both; 0 is unknown. ``second`` is NaN with no time of day."""

    occasion: Array | None = None
    night: Array | None = None
    second: Array | None = None

    def take(self, rows: Array) -> When:
        """The times of some rows."""
        return When(*(None if column is None else column[rows] for column in (self.occasion, self.night, self.second)))


def date_texts(columns: Columns) -> Array:
    """The cells that are dates, whichever header they are under."""
    dates, occasions = columns.get("date"), columns.get("occasion")
    if dates is not None:
        return dates
    return occasions if occasions is not None and looks_like_dates(occasions) else np.empty(0, object)


def _seconds_of_day(text: str) -> float:
    if not (found := _CLOCK.fullmatch(text)):
        return np.nan
    hour = int(found[1])
    if found[4]:
        hour = hour % 12 + (12 if found[4].casefold() == "pm" else 0)
    return 3600 * hour + 60 * int(found[2]) + int(found[3] or 0)


def _with_clock(columns: Columns, when: When) -> When:
    """A column of times tells the pictures of a visit apart. The date beside it stays the row's night."""
    day = when.occasion if when.night is None else when.night
    has_stamps = when.second is not None and not np.isnan(when.second).all()
    headers = columns.chosen("time") or columns.candidates("time")[:1]
    if has_stamps or day is None or not headers:
        return when
    clock = each_distinct(columns.table.columns[headers[0]], _seconds_of_day, float)
    if np.isnan(clock).all():
        return when
    columns.use(headers, "time")
    return replace(when, second=day * float(SECONDS_IN_A_DAY) + clock)


def _moments_if_clear(columns: Columns, dates: Array, calendar: Calendar) -> Moments | None:
    """Dates that stand beside occasions are optional, so faults in them stop nothing."""
    try:
        moments = read_moments(columns.table.apart(np.arange(len(dates)), []), dates, calendar)
    except InputError:
        return None
    return moments if moments.night.all() else None


def read_when(columns: Columns, calendar: Calendar) -> When:
    """A table's times. A table with neither occasions nor dates gets an error."""
    table, occasions, dates = columns.table, columns.get("occasion"), columns.get("date")
    if dates is not None and len(table) and not any(dates):
        dates = None
    if occasions is not None and (looks_like_dates(occasions) or (dates is not None and not any(occasions))):
        occasions, dates = None, occasions if dates is None else dates
    if occasions is None and dates is None:
        columns.missing("occasion", ' or "date" column')
        return When()
    if occasions is None:
        assert dates is not None
        moments = read_moments(table, dates, calendar)
        return _with_clock(columns, When(night=moments.night, second=moments.second))
    numbered = values.whole_numbers(table, occasions, columns.called("occasion"), limits.OCCASIONS)
    clear = None if dates is None else _moments_if_clear(columns, dates, calendar)
    return _with_clock(columns, When(numbered, clear.night, clear.second) if clear else When(numbered))
