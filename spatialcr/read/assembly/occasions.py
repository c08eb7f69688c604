"""A session's occasions, and the effort of each trap on each."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from spatialcr import limits
from spatialcr.arrays import Array
from spatialcr.errors import listing, refusal
from spatialcr.read.formats.records import too_many
from spatialcr.read.formats.table import Table
from spatialcr.read.meaning.captures import When
from spatialcr.read.meaning.dates import iso
from spatialcr.study.session import Session

_LONGEST_CLOSED_DAYS = 60


def take(when: When, rows: Array) -> When:
    """The times of some rows."""
    occasion, night = (None if column is None else column[rows] for column in (when.occasion, when.night))
    return When(occasion, night)


def _check_dates(table: Table, nights: Array, from_effort: bool) -> None:
    span = int(nights[-1] - nights[0]) + 1
    if span > _LONGEST_CLOSED_DAYS:
        message = (
            f"the dates run from {iso(nights[0])} to {iso(nights[-1])}, too long for a population to stay "
            "closed. Check for a mistyped date, or split the trapping with a session column."
        )
        table.note("warning", "long-session", message)
    elif span > len(nights) and not from_effort:
        absent = [iso(day) for day in np.setdiff1d(np.arange(nights[0], nights[-1]), nights)]
        message = (
            f"nothing was caught on {listing(absent)}, so the traps are taken as closed then. "
            "If they were set, say so in an effort table."
        )
        table.note("warning", "night-without-catch", message)


def number_occasions(
    table: Table, captures: When, effort: When | None, planned: int
) -> tuple[Array, Array | None, int | None]:
    """Occasions from 1 for the capture rows and the effort rows, and the first night.

    Dates become occasions in order. With an effort table its dates are the occasions, and a
    capture on any other date is an error. Without one, dates that fit within the ``planned``
    nights of the traps' periods are consecutive nights, whether or not each had a catch.
    """
    known = [when.night for when in (captures, effort) if when and when.night is not None and when.night.any()]
    start = min((int(nights[nights > 0].min()) for nights in known), default=None)
    if captures.occasion is not None and (effort is None or effort.occasion is not None):
        return captures.occasion, effort.occasion if effort else None, start
    if captures.night is None or (effort is not None and effort.night is None):
        message = "one of the captures and the effort has dates and the other occasions. Use the same in both."
        raise refusal("mixed-times", message, table.source)
    effort_nights = effort.night if effort else None
    nights = np.setdiff1d(captures.night if effort_nights is None else effort_nights, [0])
    if effort is None and len(nights) and nights[-1] - nights[0] < planned:
        nights = np.arange(nights[0], nights[-1] + 1)
    if len(nights) > limits.OCCASIONS:
        raise too_many(table.source, "dates in one session", limits.OCCASIONS)
    if len(nights):
        _check_dates(table, nights, effort is not None)
    occasion = pd.Index(nights).get_indexer(captures.night) + 1
    message = "the effort table has no such date for this session. Correct the date, or add that night."
    table.note("error", "date-without-effort", message, (occasion == 0) & (captures.night > 0))
    return occasion, None if effort_nights is None else pd.Index(nights).get_indexer(effort_nights) + 1, start


def from_spans(first: Array, last: Array, occasions: int, source: str) -> Array:
    """Effort of 1 on each occasion in a trap's period."""
    if len(first) * occasions > limits.TRAP_OCCASIONS:
        raise too_many(source, "trap nights in one session", limits.TRAP_OCCASIONS)
    number = np.arange(1, occasions + 1)
    return ((number >= first[:, None]) & (number <= np.where(last > 0, last, occasions)[:, None])).astype(float)


def with_table(periods: Array, table: Table, trap: Array, occasion: Array, effort: Array) -> Array:
    """Effort as a table gives it.

    A table that holds nothing but reductions (every value under 1) and leaves most trap nights
    out lists the exceptions. Any other lists what was set, so what it leaves out was not.
    """
    table.note("error", "blank-trap", "the row names no trap. Fill it in.", trap < 0)
    cell = pd.DataFrame({"trap": trap, "occasion": occasion, "effort": effort})
    clash = cell.drop_duplicates().duplicated(["trap", "occasion"], keep=False)
    message = "the same trap and occasion have different efforts. Keep one row."
    table.note("error", "repeated-effort", message, clash.index[clash].to_numpy())
    listed = np.zeros(periods.shape, bool)
    listed[trap, occasion - 1] = True
    only_exceptions = effort.max() < 1 and listed.mean() <= 0.5
    result = periods.copy() if only_exceptions else np.zeros(periods.shape)
    result[trap, occasion - 1] = effort
    if unlisted := int((~listed & (periods > 0)).sum()):
        state = "set" if only_exceptions else "not set"
        message = f"{unlisted:,} trap nights are not listed, and are taken as {state}. List them if that is wrong."
        table.note("warning", "effort-not-listed", message)
    return result


def with_nights(first: Array, last: Array, nights: int) -> tuple[Array, Array]:
    """Periods in which the first traps run for ``nights``; those set after them follow as before."""
    early = first <= max(first.min(), 1)
    shift = nights - int(last[early].max() or nights)
    later_last = np.where(last > 0, np.maximum(last + shift, 1), 0)
    return np.where(early, 1, np.maximum(first + shift, 1)), np.where(early, nights, later_last)


def with_first_phase(design: Session, nights: int) -> Session:
    """A design whose first traps run for another number of nights."""
    first, last = with_nights(*design.trap_spans(), nights)
    return replace(design, effort=from_spans(first, last, int(last.max()), "traps"))
