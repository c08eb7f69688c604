"""Many sessions taken together: which grid each was on, and the mean density by habitat across grids."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass
from statistics import fmean, stdev

from scipy.special import stdtrit

from spatialcr.study.results import SessionResult
from spatialcr.study.session import Session

_GRID_COLUMNS = ("plot", "grid", "site", "plotid")


@dataclass(frozen=True)
class HabitatMean:
    """The mean over grids of each grid's mean over its sessions. Its limits come from the spread between grids.

    There is none if most of the sessions with a catch have no estimate, since the rest would not stand for them.
    """

    group: str | None
    habitat: str | None
    density_per_ha: float | None
    se: float | None
    lower: float | None
    upper: float | None
    grids: int
    sessions: int
    sessions_without_catch: int
    sessions_left_out: int


def _trap_label(session: Session, names: tuple[str, ...]) -> str | None:
    """The commonest value in the first of the traps' columns that has one of the names."""
    columns = [values for header, values in session.traps.covariates.items() if header.casefold() in names]
    value = Counter(columns[0].tolist()).most_common(1)[0][0] if columns else ""
    return (value if isinstance(value, str) else "" if math.isnan(value) else f"{value:.15g}") or None


def grid_names(sessions: list[Session]) -> dict[str, str]:
    """Each session's grid: as a column of the traps names it, else by place. Arrays that overlap are one grid."""
    places: list[tuple[str, object, object]] = []
    names: dict[str, str] = {}
    for session in {one.name: one for one in sessions}.values():
        xy, label = session.traps.xy, _trap_label(session, _GRID_COLUMNS)
        middle = xy.mean(axis=0)
        near = (
            n
            for n, (key, low, high) in enumerate(places)
            if key == session.frame.key and ((low <= middle) & (middle <= high)).all()
        )
        if label is None and (number := next(near, len(places))) == len(places):
            places.append((session.frame.key, xy.min(axis=0) - 1, xy.max(axis=0) + 1))
        names[session.name] = label or f"Grid {number + 1}"
    return names


def _densities(session: Session, result: SessionResult) -> dict[str | None, float | None]:
    """A session's density in all and by class: 0 if its traps caught nothing, and None if it has no estimate."""
    rows = [row for method in result.methods for row in method.estimates if row.recommended]
    found = {row.habitat: row.density_per_ha for row in rows}
    otherwise = 0.0 if not len(session.animals) and session.effort.any() else None
    if session.habitat is None:
        return dict.fromkeys([None, _trap_label(session, ("habitat",))], found.get(None, otherwise))
    classes = sorted({*session.habitat.class_at(session.traps.xy), *filter(None, found)} - {""})
    return {name: found.get(name, otherwise) for name in [None, *classes]}


def _mean(
    key: tuple[str | None, str | None], by_grid: dict[str, list[float | None]], confidence: float
) -> HabitatMean | None:
    known = [kept for values in by_grid.values() if (kept := [value for value in values if value is not None])]
    means, every = [*map(fmean, known)], [value for values in by_grid.values() for value in values]
    if not any(means):
        return None
    counts = (len(means), sum(map(len, known)), every.count(0), every.count(None))
    if every.count(None) > sum(map(bool, every)):
        return HabitatMean(*key, None, None, None, None, *counts)
    mean, se, lower, upper = fmean(means), None, None, None
    if len(means) > 1:
        se = stdev(means) / math.sqrt(len(means))
        half = float(stdtrit(len(means) - 1, 0.5 + confidence / 2)) * se
        lower, upper = max(mean - half, 0.0), mean + half
    return HabitatMean(*key, mean, se, lower, upper, *counts)


def habitat_means(
    results: list[tuple[Session, SessionResult]], unusable: list[tuple[str, str | None]], confidence: float
) -> list[HabitatMean]:
    """For each group, the mean in all and in each class, from the recommended estimates."""
    sessions = {session.name: session for session, _ in results}
    grids, values = (
        grid_names([*sessions.values()]),
        dict[tuple[str | None, str | None], dict[str, list[float | None]]](),
    )
    entries = [(session.name, session.group, _densities(session, result)) for session, result in results]
    entries += [
        (name, group, dict.fromkeys(_densities(sessions[name], SessionResult())))
        for name, group in unusable
        if name in sessions
    ]
    for name, group, densities in entries if len(sessions) > 1 else []:
        for habitat, density in densities.items():
            values.setdefault((group, habitat), {}).setdefault(grids[name], []).append(density)
    in_order = sorted(values, key=lambda key: (key[0] or "", key[1] or ""))
    return [mean for key in in_order if (mean := _mean(key, values[key], confidence))]
