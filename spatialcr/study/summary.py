"""A study in a few counts, by which a user can see that it was understood."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

from spatialcr.study.names import natural_key
from spatialcr.study.session import Session
from spatialcr.study.study import Study


@dataclass(frozen=True, kw_only=True)
class Tally:
    """Sums over some sessions. An animal counts once in each session that caught it."""

    sessions: int
    nights: int
    trap_nights: float
    animals: int
    recaptures: int


def tally(sessions: Sequence[Session]) -> Tally:
    """The groups of one session share its nights and its effort."""
    distinct = {session.name: session for session in sessions}.values()
    animals = sum(len(session.animals) for session in sessions)
    return Tally(
        sessions=len(distinct),
        nights=sum(int(session.effort.any(axis=0).sum()) for session in distinct),
        trap_nights=float(sum(session.effort.sum() for session in distinct)),
        animals=animals,
        recaptures=sum(len(session.captures) for session in sessions) - animals,
    )


def sessions_by(study: Study, label: str) -> dict[str, list[Session]]:
    """The sessions under each name, grid or group, in natural order. A grid has its own part of a shared session."""
    found: dict[str, list[Session]] = {}
    for session in study.sessions:
        for part in session.by_grid() if label == "grid" else [session]:
            found.setdefault(getattr(part, label) or "", []).append(part)
    return {name: found[name] for name in sorted(found, key=natural_key)}


def session_record(session: Session) -> dict[str, Any]:
    """A session's row in a JSON document."""
    return {
        "session": session.name,
        "group": session.group,
        "grid": session.grid,
        "period": session.period,
        "period_number": session.period_number,
        "start_date": session.start_date,
        "traps": len(session.traps),
        "occasions": session.occasions,
        "trap_nights": float(session.effort.sum()),
        "animals": len(session.animals),
        "captures": len(session.captures),
        "recaptures": len(session.captures) - len(session.animals),
        "lost": int(session.lost().sum()),
    }


def _grid_record(name: str, sessions: list[Session]) -> dict[str, Any]:
    return {
        "grid": name,
        "traps": max(len(session.traps) for session in sessions),
        "placed": all(session.is_placed for session in sessions),
        **asdict(tally(sessions)),
    }


def understood(study: Study) -> dict[str, Any]:
    """The keys of a JSON document that say how the study was read."""
    return {
        "study": {"grids": len(study.grids), "periods": len(study.periods), **asdict(tally(study.sessions))},
        "grids": [_grid_record(name, sessions) for name, sessions in sessions_by(study, "grid").items()],
        "columns": [asdict(use) for use in study.columns],
    }
