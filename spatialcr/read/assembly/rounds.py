"""Which grid each session was on, and in which round of the grids."""

from __future__ import annotations

import datetime as dt
from collections import Counter
from dataclasses import replace
from itertools import product

import numpy as np

from spatialcr.errors import Finding
from spatialcr.study.session import Session

_GRID_COLUMNS = ("plot", "site", "plotid", "siteid", "gridid", "array")
_MOST_NAMED = 3


class _Places:
    """Numbers the arrays of traps by place. One whose middle lies within an earlier one is the same grid."""

    def __init__(self, most: int) -> None:
        self._low, self._high = np.empty((most, 2)), np.empty((most, 2))  # places × 2
        self._is_local = np.empty(most, bool)
        self._count = 0

    def number(self, session: Session) -> int:
        """Places are compared in the user's CRS, since two sessions of one grid may differ in their frames."""
        xy, known, is_local = session.traps.xy, slice(self._count), session.frame.crs is None
        corners = product(*zip(xy.min(axis=0) - 1, xy.max(axis=0) + 1))
        middle, *placed = session.frame.xy_from_ground(np.array([xy.mean(axis=0), *corners]))
        holding = np.flatnonzero(((self._low[known] <= middle) & (middle <= self._high[known])).all(axis=1))
        for place in holding[self._is_local[holding] == is_local]:
            return int(place) + 1
        self._low[self._count], self._high[self._count] = np.min(placed, axis=0), np.max(placed, axis=0)
        self._is_local[self._count] = is_local
        self._count += 1
        return self._count


def _together(names: list[str]) -> str:
    """One name for the grids of a session."""
    return " + ".join(names if len(names) <= _MOST_NAMED else [names[0], f"{len(names) - 1} more"])


def _grids(sessions: list[Session]) -> dict[str, str]:
    """As the session or a column of its traps names it, else by place."""
    places = _Places(len(sessions))
    grids = {}
    for session in sessions:
        label = session.grid or _together(session.traps.grids) or session.traps.commonest("grid", *_GRID_COLUMNS)
        grids[session.name] = label or f"Grid {places.number(session)}"
    return grids


def _periods_by_order(grids: dict[str, str]) -> dict[str, int]:
    """Without dates, a grid's first session is in period 1, its second in period 2, and so on."""
    visits: Counter[str] = Counter()
    periods = {}
    for name, grid in grids.items():
        visits[grid] += 1
        periods[name] = visits[grid]
    return periods


def _periods_by_date(grids: dict[str, str], days: dict[str, int]) -> dict[str, int]:
    """When a grid is trapped again, a new period began at the longest pause since its last visit."""
    names = sorted(days, key=lambda name: days[name])
    pauses = np.diff([days[name] for name in names])
    begins = np.zeros(len(names), int)
    period_began = 0
    last_visit: dict[str, int] = {}
    for position, name in enumerate(names):
        before = last_visit.get(grids[name], -1)
        if before >= period_began:
            period_began = position - int(pauses[before:position][::-1].argmax())
            begins[period_began] = 1
        last_visit[grids[name]] = position
    return dict(zip(names, (1 + np.cumsum(begins)).tolist()))


def with_grids_and_periods(sessions: list[Session], findings: list[Finding]) -> list[Session]:
    """The sessions, each knowing its grid and period, which are worked out where they are blank."""
    distinct = list({session.name: session for session in sessions}.values())
    grids = _grids(distinct)
    days = {one.name: dt.date.fromisoformat(one.start_date).toordinal() for one in distinct if one.start_date}
    is_dated = len(days) == len(distinct)
    periods = _periods_by_date(grids, days) if is_dated else _periods_by_order(grids)
    if not is_dated and 1 < len({*grids.values()}) < len(grids) and not all(one.period for one in distinct):
        message = (
            "With no dates, each grid's sessions are taken as periods 1, 2 and so on, in the order of their names. "
            'If that is wrong, give the captures or the sessions table a "period" column.'
        )
        findings.append(Finding("info", "periods-by-order", message))
    return [replace(one, grid=grids[one.name], period=one.period or str(periods[one.name])) for one in sessions]
