"""An estimate's document, by species and period, and its numbers as text."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

Row = Any
_UNITS = {"ha": ("ha", 1), "km2": ("km²", 100), "100km2": ("100 km²", 10_000)}


def figure(value: float | None) -> str:
    """Two decimals, or three significant digits for a small number."""
    return "" if value is None else f"{value:.2f}" if value >= 1 or value == 0 else f"{value:.3g}"


def count(value: float | None) -> str:
    """A number of animals, to three significant digits."""
    if value is None or value < 100:
        return "" if value is None else f"{value:.3g}"
    return f"{round(value, 2 - int(math.log10(value))):,.0f}"


def counted(number: int, noun: str) -> str:
    """Such as "1 grid" or "12 grids"."""
    return f"{number:,} {noun}" if number == 1 else f"{number:,} {noun}s"


def headlines(document: dict[str, Any]) -> list[Row]:
    """For each session and group, the whole area's estimate by the recommended method, else by its stand-in.

    A class of animal within a group has rows, but no map of its own.
    """
    best: dict[tuple[str, str | None], Row] = {}
    for row in document["estimates"]:
        key = (row["session"], row["group"])
        leads = row["recommended"] or "stands_in" in row["details"]
        if row["habitat"] is None and "class" not in row["details"] and (key not in best or leads):
            best[key] = row
    return list(best.values())


def session_title(row: Row) -> str:
    """A session, or one group in it."""
    return ", ".join(filter(None, [f"Session {row['session']}", row["group"]]))


@dataclass(frozen=True)
class View:
    """What the map shows."""

    group: str | None
    period: str

    @property
    def title(self) -> str:
        """Such as "vole, period 2"."""
        return ", ".join(filter(None, [self.group, f"period {self.period}"]))


class Answer:
    """``options`` are those that the estimate was given. ``caveats`` name any rows that were kept from it."""

    def __init__(self, document: dict[str, Any], options: dict[str, Any], caveats: list[str] | None = None) -> None:
        self.document, self.options, self.caveats = document, options, caveats or []
        self.unit, self._hectares = _UNITS[options.get("units", "ha")]
        self.interval_name = f"{100 * float(options.get('confidence', 0.95)):g}% interval"
        self._best = {(row["session"], row["group"]): row for row in headlines(document)}
        self._sessions = sorted(
            document["sessions"], key=lambda session: (session.get("period_number", 0), session["start_date"] or "")
        )
        self.groups = list(dict.fromkeys(row["group"] for row in self._best.values()))
        self.periods = list(dict.fromkeys(session["period"] for session in self._sessions))

    def density(self, per_ha: float | None) -> str:
        """In the user's units."""
        return figure(per_ha and self.in_units(per_ha))

    def in_units(self, per_ha: float) -> float:
        """A density as a number in the user's units."""
        return per_ha * self._hectares

    def interval(self, row: Row) -> str:
        """A row's limits of density."""
        return f"{self.density(row['lower'])} to {self.density(row['upper']) or 'no limit'}"

    def sessions(self, group: str | None, period: str | None = None) -> list[Row]:
        """A group's sessions, in one period or in all."""
        return [one for one in self._sessions if one["group"] == group and period in (None, one["period"])]

    def best(self, session: Row) -> Row | None:
        """A session's leading estimate."""
        return self._best.get((session["session"], session["group"]))

    def estimates(self, view: View) -> list[Row]:
        """The leading estimates of a view's sessions."""
        return [*filter(None, map(self.best, self.sessions(view.group, view.period)))]

    def views(self) -> list[View]:
        """Those that have an estimate."""
        every = (View(group, period) for group in self.groups for period in self.periods)
        return [view for view in every if self.estimates(view)]

    def totals(self, view: View, key: str) -> list[Row]:
        """A view's rows of ``regions`` or of ``landscape``."""
        return [row for row in self.document[key] if (row["group"], row["period"]) == (view.group, view.period)]

    def rows(self, key: str, group: str | None) -> list[Row]:
        """A group's rows of a list, which a result that an earlier release stored may lack."""
        return [row for row in self.document.get(key, []) if row["group"] == group]

    def findings(self, view: View) -> list[Row]:
        """Those that bear on a view's recommended estimates, the most serious first. An error shows in every view.

        A kind that several of its sessions have is said once, in the words of the core's notice.
        """
        names = {None, *(session["session"] for session in self.sessions(view.group, view.period))}
        by_kind: dict[tuple[str, str], list[Row]] = {}
        for finding in self.document["findings"]:
            bears = not finding["aside"] and finding["group"] in (None, view.group) and finding["session"] in names
            if bears or finding["level"] == "error":
                by_kind.setdefault((finding["level"], finding["code"]), []).append(finding)
        notices: dict[tuple[str, str], list[Row]] = {}
        for notice in self.document.get("notices", []):
            if not notice["aside"]:
                notices.setdefault((notice["level"], notice["code"]), []).append(notice)
        shown = []
        for kind in dict.fromkeys([*notices, *by_kind]):
            own, merged = by_kind.get(kind, []), notices.get(kind, [])
            shown += merged if 0 < len(merged) < len(own) else own
        return shown

    def headline(self, view: View) -> tuple[str, str]:
        """The answer and what it is of, in the core's words."""
        from .earlier import headline

        own = [row for row in self.rows("headlines", view.group) if row["period"] == view.period]
        if "headlines" not in self.document:
            return headline(self, view)
        return (own[0]["text"], own[0]["detail"]) if own else ("No estimate", "The warnings say why.")

    def first_check(self, period: str) -> str | None:
        """A period's first date, if it has one."""
        return min(
            (one["start_date"] for one in self._sessions if one["period"] == period and one["start_date"]), default=None
        )

    def dated(self, period: str, title: str) -> str:
        """A title, with the period's first date."""
        return f"{title} ({self.first_check(period)})" if self.first_check(period) else title
