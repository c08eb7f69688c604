"""The mean density by habitat across grids, from each session's predictions."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from statistics import fmean, stdev

from scipy.special import stdtrit

from spatialcr.inference.sessions import MethodResult
from spatialcr.predict.between_grids import Grids, label_of, sample_of
from spatialcr.predict.cluster_means import across_clusters, has_clusters
from spatialcr.results.rows import HabitatMean
from spatialcr.study.session import Session
from spatialcr.study.study import Key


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
        for habitat in dict.fromkeys([None, label_of(session)]):
            yield _Visit(session.group, habitat, session.grid, found.get(None, otherwise))
        return
    classes = sorted({*session.habitat.class_at(session.traps.xy), *filter(None, found)} - {""})
    for habitat in [None, *classes]:
        yield _Visit(session.group, habitat, session.grid, found.get(habitat, otherwise))


def _mean(visits: list[_Visit], confidence: float) -> HabitatMean:
    """Of sessions that were analysed apart."""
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
        if len(grid_means) > 1:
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


def _from_the_fit(mean: HabitatMean, grids: Grids) -> HabitatMean:
    if mean.density_per_ha is None or not grids.grids_in(mean.habitat):
        return replace(mean, density_per_ha=None, se=None, lower=None, upper=None)
    value = grids.mean(mean.habitat)
    return replace(
        mean,
        density_per_ha=value.estimate,
        se=value.se,
        lower=value.lower,
        upper=value.upper,
        grids=grids.grids_in(mean.habitat),
        between_grids_cv=math.sqrt(grids.squared_cv) if grids.knows_variation_in(mean.habitat) else None,
    )


def _of_one_group(
    answers: list[tuple[Session, MethodResult | None]], unusable: list[_Visit], confidence: float
) -> list[HabitatMean]:
    alike: dict[str, list[_Visit]] = {}
    for visit in [visit for session, best in answers for visit in _visits(session, best)] + unusable:
        alike.setdefault(visit.habitat or "", []).append(visit)
    by_class = [visits for _, visits in sorted(alike.items())]
    spatial = [(session, best) for session, best in answers if best and best.reach and session.is_placed]
    if spatial and has_clusters([session for session, _ in spatial]):
        return across_clusters([_mean(visits, confidence) for visits in by_class], spatial, confidence)
    samples = [sample_of(session, best) for session, best in answers if best and best.whole.errors]
    if not samples:
        return [_mean(visits, confidence) for visits in by_class if any(visit.density_per_ha for visit in visits)]
    grids = Grids(samples, confidence)
    return [_from_the_fit(_mean(visits, confidence), grids) for visits in by_class]


def habitat_means(
    answers: list[tuple[Session, MethodResult | None]], unusable: Iterable[Key], confidence: float
) -> list[HabitatMean]:
    """For each group, the mean in all and in each class. A study of one grid in one session has none."""
    sessions = {session.name: session for session, _ in answers}
    is_spatial = any(best and best.reach for _, best in answers)
    if len(sessions) < 2 and not (is_spatial and has_clusters([*sessions.values()])):
        return []
    by_group: dict[str | None, list[tuple[Session, MethodResult | None]]] = {}
    for session, best in answers:
        by_group.setdefault(session.group, []).append((session, best))
    left_out: dict[str | None, list[_Visit]] = {}
    for name, group in unusable:
        for visit in _visits(sessions[name], None) if name in sessions else ():
            left_out.setdefault(group, []).append(replace(visit, group=group, density_per_ha=None))
    groups = sorted(by_group, key=lambda group: group or "")
    return [mean for group in groups for mean in _of_one_group(by_group[group], left_out.get(group, []), confidence)]
