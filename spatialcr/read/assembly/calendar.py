"""When in the calendar each session was: by its dates, by the sessions table, or by a year in its period's name."""

from __future__ import annotations

import datetime as dt
import re
from contextlib import suppress
from dataclasses import replace
from typing import Any

from spatialcr.read.formats.headers import plain
from spatialcr.study.names import term_name
from spatialcr.study.session import Session

_YEAR = re.compile(r"(?<!\d)(?:19|20|21)\d\d(?!\d)")
_MIDDLE_OF_A_MONTH = 15


def _of_a_date(date: dt.date) -> tuple[float, dict[str, float]]:
    day, days = date.timetuple().tm_yday, dt.date(date.year, 12, 31).timetuple().tm_yday
    return date.year + (day - 1) / days, {"year": date.year, "month": date.month, "day_of_year": day}


def _when(session: Session) -> tuple[float, dict[str, float]] | None:
    """Its decimal year, and the parts of its date that are known."""
    given = {plain(header): value for header, value in session.covariates.items()}
    for text in (session.start_date, *(given.get(word) for word in ("date", "startdate", "start"))):
        with suppress(ValueError):
            return _of_a_date(dt.date.fromisoformat(str(text)[:10]))
    for text in (str(given.get("year")).removesuffix(".0"), session.period, session.name):
        if years := _YEAR.findall(text):
            with suppress(ValueError):
                return _of_a_date(dt.date(int(years[0]), int(float(given.get("month", ""))), _MIDDLE_OF_A_MONTH))
            return float(years[0]), {"year": int(years[0])}
    return None


def with_calendar(sessions: list[Session]) -> list[Session]:
    """The sessions with what is known of them all. A column of the user's keeps its name, and so does its meaning."""
    distinct = {session.name: session for session in sessions}
    found = {name: when for name, session in distinct.items() if (when := _when(session))}
    if not found or len(found) < len(distinct):
        return sessions
    if any("month" not in parts for _, parts in found.values()):
        found = {name: (parts["year"], {"year": parts["year"]}) for name, (_, parts) in found.items()}
    first = min(year for year, _ in found.values())
    taken = {term_name(header) for one in distinct.values() for header in [*one.covariates, *one.traps.covariates]}
    changes: dict[str, dict[str, Any]] = {
        name: {
            "decimal_year": float(year),
            "calendar": {
                word: float(one) for word, one in {**parts, "time": year - first}.items() if word not in taken
            },
        }
        for name, (year, parts) in found.items()
    }
    return [replace(session, **changes[session.name]) for session in sessions]
