"""The mean density by habitat across grids, from each session's recommended predictions."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from statistics import fmean, stdev

from scipy.special import stdtrit

from spatialcr.study.results import MethodResult, SessionResult
from spatialcr.study.session import Session
from spatialcr.study.study import Key


@dataclass(frozen=True)
class HabitatMean:
    """The mean over grids of each grid's mean over its sessions. Its limits come from the spread between grids.

    There is none if most of the sessions with a catch have no estimate, since the rest would not stand for them.
    There are no limits if a model ties the grids' densities together, since their spread then says nothing.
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


@dataclass(frozen=True)
class _Visit:
    """One session's density in one class, or (``habitat`` is None) in all. None if it has no estimate."""

    group: str | None
    habitat: str | None
    grid: str
    density_per_ha: float | None


def _visits(session: Session, best: MethodResult | None) -> Iterator[_Visit]:
    """A session whose traps caught nothing has a density of 0."""
    found = {one.ground.habitat: one.density_per_ha.estimate for one in best.predictions} if best else {}
    otherwise = 0.0 if not len(session.animals) and session.effort.any() else None
    if session.habitat is None:
        for habitat in dict.fromkeys([None, session.traps.commonest("habitat")]):
            yield _Visit(session.group, habitat, session.grid, found.get(None, otherwise))
        return
    classes = sorted({*session.habitat.class_at(session.traps.xy), *filter(None, found)} - {""})
    for habitat in [None, *classes]:
        yield _Visit(session.group, habitat, session.grid, found.get(habitat, otherwise))


def _mean(visits: list[_Visit], confidence: float, are_tied: bool) -> HabitatMean:
    by_grid: dict[str, list[float]] = {}
    for visit in visits:
        if visit.density_per_ha is not None:
            by_grid.setdefault(visit.grid, []).append(visit.density_per_ha)
    grid_means = [fmean(densities) for densities in by_grid.values()]
    densities = [visit.density_per_ha for visit in visits]
    left_out, without_catch = densities.count(None), densities.count(0)
    mean = se = lower = upper = None
    if left_out <= len(visits) - left_out - without_catch:
        mean = fmean(grid_means)
        if len(grid_means) > 1 and not are_tied:
            se = stdev(grid_means) / math.sqrt(len(grid_means))
            half_width = float(stdtrit(len(grid_means) - 1, 0.5 + confidence / 2)) * se
            lower, upper = max(mean - half_width, 0.0), mean + half_width
    return HabitatMean(
        group=visits[0].group,
        habitat=visits[0].habitat,
        density_per_ha=mean,
        se=se,
        lower=lower,
        upper=upper,
        grids=len(grid_means),
        sessions=len(visits) - left_out,
        sessions_without_catch=without_catch,
        sessions_left_out=left_out,
    )


def habitat_means(
    results: list[tuple[Session, SessionResult]], unusable: Iterable[Key], confidence: float
) -> list[HabitatMean]:
    """For each group, the mean in all and in each class. A study of one session has none."""
    sessions = {session.name: session for session, _ in results}
    if len(sessions) < 2:
        return []
    visits = [visit for session, result in results for visit in _visits(session, result.recommended)]
    for name, group in unusable:
        if name in sessions:
            visits += [_Visit(group, one.habitat, one.grid, None) for one in _visits(sessions[name], None)]
    alike: dict[tuple[str, str], list[_Visit]] = {}
    for visit in visits:
        alike.setdefault((visit.group or "", visit.habitat or ""), []).append(visit)
    with_animals = [own for _, own in sorted(alike.items()) if any(visit.density_per_ha for visit in own)]
    tied = {session.group for session, result in results if result.recommended and result.recommended.shares_density}
    return [_mean(own, confidence, are_tied=own[0].group in tied) for own in with_animals]
