"""When each session was: by its dates, by the sessions table, or else by its name."""

from __future__ import annotations

import datetime as dt
import math
import re
from dataclasses import dataclass, replace

import numpy as np

from spatialcr.arrays import Array
from spatialcr.errors import Finding, InputError, listing, refusal
from spatialcr.read.formats import sources
from spatialcr.read.formats.headers import plain
from spatialcr.read.formats.table import groups_of
from spatialcr.read.inputs import TimedInputs
from spatialcr.read.meaning.dates import day_of, doubt_about, order_shown
from spatialcr.study.names import natural_key
from spatialcr.study.study import Study
from spatialcr.wording import named

DAYS_IN = {"year": 365.25, "month": 365.25 / 12, "week": 7.0, "day": 1.0}
STEP = "session interval"
_DATES = ("date", "startdate", "start")
_YEARS = range(1900, 2200)
_LONGEST_GAP_IN_NUMBERS = 4


@dataclass(frozen=True)
class _Clock:
    """Each session's time, in ``unit`` if that is known, and where it is from."""

    times: Array  # sessions
    origin: str
    unit: str | None = None
    are_dates: bool = False
    is_assumed: bool = False


def _check_order(names: list[str]) -> None:
    """The names of a grid's sessions must differ only in their numbers, since words have no order in time."""
    if len({re.sub(r"\d+", "0", name).casefold() for name in names}) > 1:
        message = (
            f"The order in time of sessions {listing(names, quoted=True)} cannot be told from their names. "
            f'Give the captures dates, or give {named("session_covariates")} with a "date" for each session.'
        )
        raise refusal("no-times", message)


class _Times:
    """The ways to tell the time of some sessions."""

    def __init__(self, study: Study, inputs: TimedInputs) -> None:
        self.inputs = inputs
        self.sessions = sorted(study.sessions, key=lambda session: natural_key(session.name))
        self.grids = list(groups_of(np.array([repr((one.grid, one.group)) for one in self.sessions], object)).values())
        self.headers = {plain(header): header for header in self.sessions[0].covariates}
        self.is_whole = not (study.unusable or inputs.session) and len({len(own) for own in self.grids}) == 1
        self.has_periods = any(column.use == "period" for column in study.columns)

    def _fault(self, code: str, message: str) -> InputError:
        table = self.inputs.session_covariates
        return refusal(code, message, "sessions" if table is None else sources.label(table, "sessions"))

    def _column(self, header: str) -> Array:
        cells = [session.covariates[header] for session in self.sessions]
        return np.array(cells, object if isinstance(cells[0], str) else float)

    def _gaps(self, times: Array) -> Array:
        return np.concatenate([np.diff(np.sort(times[own])) for own in self.grids])

    def _days(self, cells: Array) -> Array:
        texts = cells if cells.dtype == object else np.array([f"{cell:.15g}" for cell in cells], object)
        order = self.inputs.date_order or order_shown(texts)
        if order is None and (doubt := doubt_about(texts)):
            raise self._fault("ambiguous-date", doubt[1])
        return np.array([day_of(text, order or "dmy") for text in texts])

    def _summed(self, intervals: Array) -> Array:
        """An interval runs to the next session, unless it is the first session that has none."""
        if not self.is_whole:
            message = 'some sessions are missing, so the intervals do not add up. Give each a "date" or a "time".'
            raise self._fault("bad-time", message)
        for own in self.grids:
            _check_order([self.sessions[place].name for place in own])
        times = np.zeros(len(intervals))
        is_since = all(math.isnan(intervals[own[0]]) or not intervals[own[0]] for own in self.grids)
        for own in self.grids:
            times[own[1:]] = np.cumsum(intervals[own[1:] if is_since else own[:-1]])
        return times

    def _of_column(self, header: str) -> _Clock:
        cells, word, origin = self._column(header), plain(header).removesuffix("s"), f'the column "{header}"'
        if word in _DATES or cells.dtype == object:
            clock = _Clock(self._days(cells), origin, "day", are_dates=True)
        else:
            times = self._summed(cells) if word == "interval" else cells
            clock = _Clock(times, origin, word if word in DAYS_IN else None)
        if (is_missing := np.isnan(clock.times)).any():
            names = dict.fromkeys(one.name for one, missing in zip(self.sessions, is_missing) if missing)
            message = (
                f'"{header}" gives no time for session {listing(names, quoted=True)}. Give each session a date such '
                "as 2024-04-03, or each a number."
            )
            raise self._fault("bad-time", message)
        return clock

    def _chosen(self, wanted: str) -> _Clock:
        if plain(wanted) not in self.headers:
            there = listing(self.headers.values(), quoted=True)
            remedy = f"It has {there}." if there else f"Give {named('session_covariates')}, with that column."
            raise self._fault("missing-column", f'there is no column "{wanted}" for {named("time_column")}. {remedy}')
        return self._of_column(self.headers[plain(wanted)])

    def _by_calendar(self) -> _Clock | None:
        """Years serve if they tell a grid's sessions apart. Months, weeks or days must rise with the names."""
        found = {word.removesuffix("s"): header for word, header in self.headers.items()}
        numbers = {unit: self._column(found[unit]) for unit in DAYS_IN if unit in found}
        numbers = {unit: cells for unit, cells in numbers.items() if cells.dtype != object}
        clocks = [_Clock(cells, f'the column "{found[unit]}"', unit) for unit, cells in numbers.items()]
        if "year" not in numbers:
            rising = (clock for clock in clocks if all((np.diff(clock.times[own]) > 0).all() for own in self.grids))
            return next(rising, None)
        clock = clocks[0]
        if "month" in numbers:
            clock = _Clock(12 * numbers["year"] + numbers["month"], "the years and months", "month")
        return clock if (self._gaps(clock.times) > 0).all() else None

    def _labels(self) -> list[str]:
        periods = [session.period for session in self.sessions]
        if self.has_periods and all(len({periods[place] for place in own}) == len(own) for own in self.grids):
            return periods
        return [session.name for session in self.sessions]

    def _by_name(self) -> _Clock:
        """Years, or numbers that count the trips, or else just their order."""
        labels = self._labels()
        by_grid: dict[str, set[str]] = {}
        for session, label in zip(self.sessions, labels):
            by_grid.setdefault(session.grid, set()).add(label)
        ranks, numbers = np.zeros(len(labels)), np.full(len(labels), np.nan)
        for own in self.grids:
            names = [labels[place] for place in own]
            _check_order(names)
            every = sorted(by_grid[self.sessions[own[0]].grid], key=natural_key)  # A group may lack some.
            ranks[own] = [every.index(name) for name in names]
            parts = np.array([[float(part) for part in re.findall(r"\d+", name)] for name in names])
            if len(own) > 1 and (varies := np.ptp(parts, axis=0) > 0).sum() == 1:
                numbers[own] = parts[:, varies][:, 0]
        gaps = self._gaps(numbers)
        if len(gaps) and np.isfinite(gaps).all():
            known = numbers[np.isfinite(numbers)]
            numbers = np.nan_to_num(numbers, nan=known.min())
            if all(number in _YEARS for number in known):
                return _Clock(numbers, "the years in the sessions' names", "year")
            if gaps.min() == 1 and gaps.max() <= _LONGEST_GAP_IN_NUMBERS:
                return _Clock(numbers, "the numbers in the sessions' names", is_assumed=True)
        return _Clock(ranks, "the order of the sessions' names", is_assumed=True)

    def clock(self) -> _Clock:
        """The first way that works."""
        if self.inputs.time_column is not None:
            return self._chosen(self.inputs.time_column)
        undated = dict.fromkeys(session.name for session in self.sessions if session.start_date is None)
        if not undated:
            days = [dt.date.fromisoformat(session.start_date or "").toordinal() for session in self.sessions]
            return _Clock(np.array(days, float), "each session's first date", "day", are_dates=True)
        for word in (*_DATES, "time", "interval", "intervals"):
            if word in self.headers:
                return self._of_column(self.headers[word])
        if any(session.start_date for session in self.sessions):
            message = (
                f"Session {listing(undated, quoted=True)} has no date, and the others have. Give its nights in "
                f'{named("effort")}, or give {named("session_covariates")} with a "date" for each session.'
            )
            raise refusal("no-times", message)
        return self._by_calendar() or self._by_name()

    def intervals(self, clock: _Clock) -> Array:
        """From each session of a grid to its next. Raises InputError if two are at one time."""
        found = []
        for own in self.grids:
            in_order = own[np.argsort(clock.times[own], kind="stable")]
            found.append(np.diff(clock.times[in_order]))
            for place in np.flatnonzero(found[-1] <= 0)[:1]:
                one, other = (self.sessions[number] for number in in_order[place : place + 2])
                message = (
                    f'By {clock.origin}, sessions "{one.name}" and "{other.name}" of {one.grid} are at the same time. '
                    'Correct that or, if they are on different grids, give the traps a "grid" column.'
                )
                raise refusal("same-time", message)
        return np.concatenate(found)


def _nearest_unit(days: float) -> str:
    return min(DAYS_IN, key=lambda unit: abs(math.log(days / DAYS_IN[unit])))


def _finding(clock: _Clock, intervals: Array, unit: str) -> Finding:
    if clock.is_assumed:
        message = (
            f"The sessions have no dates, so their times are taken from {clock.origin}, with one {unit} for each step. "
            f'If they were not evenly spaced, give dates, or {named("session_covariates")} with a "date" column.'
        )
        return Finding("warning", "times-assumed", message)
    lengths = " to ".join(dict.fromkeys(f"{length:.3g}" for length in (intervals.min(), intervals.max())))
    return Finding("info", "intervals", f"Rates are per {unit}. By {clock.origin}, intervals are {lengths} of those.")


def with_times(study: Study, inputs: TimedInputs) -> tuple[Study, str]:
    """The study with each session's time and in that order, and the unit of those times."""
    times = _Times(study, inputs)
    clock = times.clock()
    intervals = times.intervals(clock)
    unit: str = inputs.time_unit or clock.unit or (STEP if clock.is_assumed else f"unit of {clock.origin}")
    if clock.are_dates and inputs.time_unit is None and len(intervals):
        unit = _nearest_unit(float(np.median(intervals)))
    scale = 1.0 if clock.unit is None else DAYS_IN[clock.unit] / DAYS_IN[unit]
    sessions, first = [], float(clock.times.min())
    for session, time in zip(times.sessions, clock.times.tolist()):
        date = dt.date.fromordinal(int(time)).isoformat() if clock.are_dates else session.start_date
        sessions.append(replace(session, time=(time - first) * scale, start_date=date))
    findings = [_finding(clock, intervals * scale, unit)] if len(intervals) else []
    in_order = sorted(sessions, key=lambda session: session.time)
    return replace(study, sessions=in_order, findings=study.findings + findings), unit
