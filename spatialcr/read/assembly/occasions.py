"""A session's occasions, and the effort of each trap on each."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from spatialcr import limits
from spatialcr.arrays import Array
from spatialcr.errors import InputError, listing
from spatialcr.read.assembly.plan import Tables
from spatialcr.read.formats.records import too_many
from spatialcr.read.formats.table import Table
from spatialcr.read.meaning.dates import iso
from spatialcr.read.meaning.deployments import LEAST_SHARE_OF_DAYS
from spatialcr.read.meaning.effort import EffortTable
from spatialcr.read.meaning.times import When
from spatialcr.study.session import Session
from spatialcr.wording import named

_LONGEST_CLOSED_DAYS = 60
_MOST_DAYS_WITH_ONE_CATCH, _ENOUGH_TO_SHOW_THE_END = 2, 10


@dataclass(frozen=True)
class Numbering:
    """Occasions from 1 for the capture rows and the effort rows; 0 for a row that is on none.

    ``days`` has each occasion's day number, if they were made from dates. The files call occasion 1 ``first``.
    If it ``sums_effort``, a trap has several rows of effort on one occasion.
    """

    of_capture: Array
    of_effort: Array | None
    days: Array | None = None
    first: int = 1
    sums_effort: bool = False


def check_span(table: Table, nights: Array, tables: Tables) -> None:
    """Warn of a session that is too long to be closed."""
    if len(nights) and nights.max() - nights.min() >= _LONGEST_CLOSED_DAYS:
        has_pauses = tables.holds_animals and not tables.inputs.bout_gap  # Cameras run on without one.
        remedy = f"a session column or {named('bout_gap')}" if has_pauses else "a session column"
        message = (
            f"the dates run from {iso(nights.min())} to {iso(nights.max())}, too long for most populations to stay "
            f"closed. Check for a mistyped date, or split the trapping with {remedy}."
        )
        table.note("warning", "long-session", message)


def _check_gaps(table: Table, days: Array) -> None:
    if len(days) and len(days) <= days[-1] - days[0] < _LONGEST_CLOSED_DAYS:
        absent = [iso(day) for day in np.setdiff1d(np.arange(days[0], days[-1]), days)]
        message = (
            f"nothing was caught on {listing(absent)}, so the traps are taken as closed then. "
            "If they were set, say so in an effort table."
        )
        table.note("warning", "night-without-catch", message)


def by_number(table: Table, captures: Array, effort: Array | None, latest_start: int | None) -> Numbering:
    """Numbered occasions. A session that starts after ``latest_start`` was numbered through the whole study."""
    every = captures if effort is None else np.append(captures, effort)
    first = int(every[every > 0].min(initial=limits.OCCASIONS + 1))
    if latest_start is None or not latest_start < first <= limits.OCCASIONS:
        return Numbering(captures, effort)
    if effort is None:
        message = (
            f"its first occasion is {first}, so the numbers are taken to run on through the study, and it to start "
            f"then. If the nights before were trapped and caught nothing, give {named('occasions')}."
        )
        table.note("warning" if first <= 10 else "info", "occasions-renumbered", message)
    of_effort = None if effort is None else np.maximum(effort - first + 1, 0)
    return Numbering(np.maximum(captures - first + 1, 0), of_effort, first=first)


def by_date(table: Table, captures: When, effort: When | None, planned: int, tables: Tables) -> Numbering:
    """Dates become occasions in order.

    With effort, its dates are the occasions. Without it, dates that fit within the ``planned`` nights of the traps are
    consecutive nights, whether or not each had a catch.
    """
    if captures.night is None or (effort is not None and effort.night is None):
        message = "one of the captures and the effort has dates and the other occasions. Use the same in both."
        raise table.refusal("mixed-times", message)
    effort_nights = effort.night if effort else None
    days = np.setdiff1d(captures.night if effort_nights is None else effort_nights, [0])
    pooled = tables.inputs.occasion_days or 1
    if effort is None and len(days) and (days[-1] - days[0] < planned or (pooled > 1 and not tables.holds_animals)):
        days = np.arange(days[0], days[-1] + 1)
    if len(days) > limits.OCCASIONS * pooled:
        remedy = f"Split it into sessions, or pool more days with {named('occasion_days')}."
        raise table.refusal("too-large", f"one session has over {limits.OCCASIONS:,} occasions, the limit. {remedy}")
    if effort is None:
        _check_gaps(table, days)
    occasion = pd.Index(days).get_indexer(captures.night) + 1
    is_outside = (occasion == 0) & (captures.night > 0)
    if tables.effort is not None and tables.effort.is_complete:
        occasion[is_outside] = len(days) + 1  # On no night of any trap, so it is a capture in a closed one.
    else:
        message = "the effort table has no such date for this session. Correct the date, or add that night."
        table.note("error", "date-without-effort", message, is_outside)
    return Numbering(occasion, None if effort_nights is None else pd.Index(days).get_indexer(effort_nights) + 1, days)


def by_days_of_effort(table: Table, captures: Array, effort: EffortTable, rows: Array, tables: Tables) -> Numbering:
    """Numbered occasions beside dated effort are its dates in turn, or the days from the first deployment.

    A single occasion is all of them.
    """
    assert effort.when.night is not None
    nights, last_caught = effort.when.night[rows], int(captures.max(initial=0))
    if not nights.all():
        raise InputError([finding for finding in effort.table.findings if finding.level == "error"])
    days = np.arange(nights.min(), nights.max() + 1) if effort.is_deployed else np.unique(nights)
    day = np.searchsorted(days, nights) + 1
    every = tables.sheet.when.occasion
    if every is not None and every.max(initial=0) == 1 and day.max() > _MOST_DAYS_WITH_ONE_CATCH:
        table.note("info", "day-numbers", "there is one occasion, so each trap's effort is its number of days.")
        return Numbering(captures, np.ones(len(rows), int), sums_effort=True)
    if len(captures) >= _ENOUGH_TO_SHOW_THE_END and last_caught < LEAST_SHARE_OF_DAYS * day.max():
        message = (
            f"the occasions end at {last_caught}, but the dates in {effort.table.source} span {day.max()} days, so "
            f"they are hardly days. Give the captures dates, or give {named('effort')} for each numbered occasion."
        )
        raise table.refusal("mixed-times", message)
    message = (
        f"the captures have no dates, so occasion 1 is taken as {iso(nights.min())}, the first day that any trap was "
        "out."
    )
    if effort.is_deployed and tables.holds_animals and last_caught < day.max():
        day[day == day.max()] = 0  # No night follows the date on which traps are taken in.
    table.note("info", "day-numbers", message)
    return Numbering(captures, day, days[: day.max()])


def pooling(occasions: int, days: Array | None, days_in_each: int) -> Array:
    """The pooled occasion of each occasion, from 0."""
    elapsed = np.arange(occasions) if days is None or len(days) != occasions else days - days[0]
    return np.unique(elapsed // days_in_each, return_inverse=True)[1]


def from_spans(first: Array, last: Array, occasions: int, source: str) -> Array:
    """Effort of 1 from each trap's first occasion to its last: traps × occasions."""
    if len(first) * occasions > limits.TRAP_OCCASIONS:
        raise too_many(source, "trap nights in one session", limits.TRAP_OCCASIONS)
    number = np.arange(1, occasions + 1)
    return ((number >= first[:, None]) & (number <= np.where(last > 0, last, occasions)[:, None])).astype(float)


def with_table(spans: Array, table: Table, trap: Array, occasion: Array, effort: Array, is_complete: bool) -> Array:
    """Effort as a table gives it.

    A table that holds nothing but reductions (every value under 1) and leaves most trap nights
    out lists the exceptions. Any other lists what was set, so what it leaves out was not.
    """
    table.note("error", "blank-trap", "the row names no trap. Fill it in.", trap < 0)
    given = np.full(spans.shape, np.nan)
    given[trap, occasion - 1] = effort
    cell = trap * spans.shape[1] + occasion
    clashing = cell[given[trap, occasion - 1] != effort]
    message = "the same trap and occasion have different efforts. Keep one row."
    table.note("error", "repeated-effort", message, np.isin(cell, clashing))
    is_listed = ~np.isnan(given)
    only_exceptions = not is_complete and effort.max() < 1 and is_listed.mean() <= 0.5
    if not is_complete and (unlisted := int((~is_listed & (spans > 0)).sum())):
        state = "set" if only_exceptions else "not set"
        message = f"{unlisted:,} trap nights are not listed, and are taken as {state}. List them if that is wrong."
        table.note("warning", "effort-not-listed", message)
    return np.where(is_listed, given, spans if only_exceptions else 0.0)


def with_nights(first: Array, last: Array, nights: int) -> tuple[Array, Array]:
    """Spans in which the first traps run for ``nights``; those set after them follow as before."""
    early = first <= max(first.min(), 1)
    shift = nights - int(last[early].max() or nights)
    later_last = np.where(last > 0, np.maximum(last + shift, 1), 0)
    return np.where(early, 1, np.maximum(first + shift, 1)), np.where(early, nights, later_last)


def with_first_phase(design: Session, nights: int) -> Session:
    """A design whose first traps run for another number of nights."""
    first, last = with_nights(*design.trap_spans(), nights)
    return replace(design, effort=from_spans(first, last, int(last.max()), "traps"))
