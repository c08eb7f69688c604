"""The period that each group's answer starts with, and what a period lacked beside the rest of its study."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from statistics import median_high

from spatialcr.errors import listing
from spatialcr.geometry.reserve import NO_REGION
from spatialcr.study.session import Session

_SHARE_OF_A_FULL_PERIOD = 0.5
"""A period with less of the usual trapping than this may be a trip that has only begun."""


def _leading_period(efforts: dict[str, float]) -> str:
    """The last, unless it had much less effort than usual and than the one before, as on a trip's first night.

    >>> _leading_period({"a": 6, "b": 6, "c": 1}), _leading_period({"a": 6, "b": 6, "c": 6, "d": 1, "e": 1})
    ('b', 'e')
    """
    *earlier, last = efforts
    usual = median_high(efforts.values())
    is_slight = earlier and efforts[last] < _SHARE_OF_A_FULL_PERIOD * min(efforts[earlier[-1]], usual)
    return earlier[-1] if is_slight else last


@dataclass(frozen=True, kw_only=True)
class Lead:
    """The period that a group's answer starts with, and any sentences on what that period lacked."""

    group: str | None
    period: str
    caveat: str


class Trapping:
    """How much was trapped in each period, beside the rest of the study."""

    def __init__(self, sessions: list[Session]) -> None:
        self._sessions: dict[tuple[str | None, str], list[Session]] = {}
        self._efforts: dict[str | None, dict[str, float]] = {}
        self._caught = Counter[str | None]()
        for session in sorted(sessions, key=lambda one: one.period_number):
            self._sessions.setdefault((session.group, session.period), []).append(session)
            own = self._efforts.setdefault(session.group, {})
            own[session.period] = own.get(session.period, 0.0) + float(session.effort.sum())
            self._caught[session.group] += len(session.animals)
        self._grids = _grids(sessions)

    def caveat(self, group: str | None, period: str) -> str:
        """Empty unless the period is only a part of the study."""
        grids, efforts = _grids(self._sessions[group, period]), self._efforts[group]
        effort, usual = efforts[period], median_high(efforts.values())
        on, sentences = f" on {listing(grids)}" if len(grids) < len(self._grids) else "", []
        if 0 < effort < _SHARE_OF_A_FULL_PERIOD * usual:
            share = max(effort / usual, 0.01)
            sentences.append(f"This period has had only {share:.0%} of the usual effort{f',{on}' if on else ''}")
        elif on and len(grids) == 1:
            sentences.append(f"This period was trapped only{on}")
        if missed := sorted({*self._grids.values()} - {*grids.values(), NO_REGION}):
            sentences.append(
                f"This period has no grid in {listing(missed)}, so any figure there rests on the other regions"
            )
        return ". ".join(sentences)

    def leads(self) -> list[Lead]:
        """The groups with the most animals come first."""
        periods = {group: _leading_period(self._efforts[group]) for group, _ in self._caught.most_common()}
        return [
            Lead(group=group, period=period, caveat=self.caveat(group, period)) for group, period in periods.items()
        ]


def _grids(sessions: list[Session]) -> dict[str, str]:
    """Those that were trapped, each with its region."""
    found = {session.grid: NO_REGION for session in sessions if not session.units and session.effort.any()}
    for session in sessions:
        found.update({unit.grid: unit.region for unit in session.units if session.effort[unit.traps].any()})
    return found
