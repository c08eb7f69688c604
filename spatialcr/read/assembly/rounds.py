"""Which grid each session was on, and in which round of the grids."""

from __future__ import annotations

import datetime as dt
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from spatialcr.arrays import Array
from spatialcr.study.session import Session

_GRID_COLUMNS = ("plot", "grid", "site", "plotid")


@dataclass(frozen=True)
class _Place:
    """The box around an array of traps."""

    frame_key: str
    low: Array
    high: Array

    def holds(self, session: Session) -> bool:
        middle = session.traps.xy.mean(axis=0)
        return self.frame_key == session.frame.key and bool(((self.low <= middle) & (middle <= self.high)).all())


def _grids(sessions: list[Session]) -> dict[str, str]:
    """As a column of the traps names it, else by place. Arrays that overlap are one grid."""
    places: list[_Place] = []
    grids = {}
    for session in sessions:
        label = session.traps.commonest(*_GRID_COLUMNS)
        if label is None:
            number = next((number for number, place in enumerate(places) if place.holds(session)), len(places))
            if number == len(places):
                xy = session.traps.xy
                places.append(_Place(session.frame.key, low=xy.min(axis=0) - 1, high=xy.max(axis=0) + 1))
            label = f"Grid {number + 1}"
        grids[session.name] = label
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


def with_grids_and_periods(sessions: list[Session]) -> list[Session]:
    """The sessions, each knowing its grid and period."""
    distinct = list({session.name: session for session in sessions}.values())
    grids = _grids(distinct)
    days = {one.name: dt.date.fromisoformat(one.start_date).toordinal() for one in distinct if one.start_date}
    periods = _periods_by_date(grids, days) if len(days) == len(distinct) else _periods_by_order(grids)
    return [replace(session, grid=grids[session.name], period=str(periods[session.name])) for session in sessions]
