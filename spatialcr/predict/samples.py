"""One group's grids as a sample of the landscape, and how they differ (likelihood.md, eq. 23)."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely
from scipy.sparse import csr_matrix
from scipy.spatial import cKDTree

from spatialcr.arrays import Array
from spatialcr.geometry.reserve import NO_CLASS
from spatialcr.geometry.stations import components
from spatialcr.inference.sessions import MethodResult
from spatialcr.predict.between_grids import sample_of, share_that_tells, squared_cv_of
from spatialcr.study.movement import scatter, spacing_m
from spatialcr.study.prediction import Reach
from spatialcr.study.session import Session

_APART_IN_SPACINGS, _APART_IN_SPREADS = 4.0, 6.0
"""The second keeps together traps that stand in pairs, far closer than the animals range."""
_SAME_PLACE_M = 100.0


def clusters_of(session: Session) -> tuple[Array, list[str]]:
    """Each trap's cluster, and each cluster's name as a grid. Distant clusters within a session count as grids."""
    xy = session.traps.xy
    if len(session.traps.grids) > 1:
        names, cluster = np.unique(session.traps.covariates["grid"], return_inverse=True)
        return cluster, [*map(str, names)]
    squares, freedom, _ = scatter(session)
    apart_m = max(_APART_IN_SPACINGS * spacing_m(session), _APART_IN_SPREADS * math.sqrt(squares / max(freedom, 1)))
    if (xy.max(axis=0) - xy.min(axis=0)).max() < apart_m:
        return np.zeros(len(xy), int), [session.grid]
    cluster = components(cKDTree(xy).query_pairs(apart_m, output_type="ndarray"), len(xy))
    count = int(cluster.max()) + 1
    if count == 1:
        return cluster, [session.grid]
    places = (np.round(xy[cluster == number].mean(axis=0) / _SAME_PLACE_M) for number in range(count))
    return cluster, [f"{session.grid} at {x:.0f}, {y:.0f}" for x, y in places]


@dataclass(frozen=True, kw_only=True)
class Visit:
    """A session with an estimate. ``sources`` are its fit's among those of all the fits."""

    session: Session
    result: MethodResult
    reach: Reach
    sources: slice
    has_classes: bool

    @cached_property
    def clusters(self) -> tuple[Array, list[str]]:
        """As ``clusters_of`` gives them."""
        return clusters_of(self.session)

    @cached_property
    def classes(self) -> dict[str, tuple[float, float]]:
        """For each class whose density it tells: its share of the sampled ground, and that density."""
        parts = sample_of(self.session, self.result).parts
        own = {name: part for name, part in parts.items() if name} if self.has_classes else {NO_CLASS: parts[None]}
        return {name: (part.share, part.prediction.density_per_ha.estimate) for name, part in own.items()}

    def caught_by_cluster(self) -> Array:
        """Each animal counts where it was first caught."""
        captures, (cluster, names) = self.session.captures.located(), self.clusters
        first = np.bincount(cluster[captures.trap[np.diff(captures.animal, prepend=-1) > 0]], minlength=len(names))
        return len(self.session.animals) * (first / first.sum() if first.any() else np.full(len(names), 1 / len(names)))

    def _animals_near(self, xy: Array) -> tuple[float, Array]:
        """Those on the part of the sampled ground that is around some traps, with their errors."""
        ground, width_m = self.result.whole.ground, self.result.estimates[0].border_width_m or 0.0
        near = shapely.multipoints(xy).convex_hull.buffer(max(width_m, 0) + spacing_m(self.session))
        return self.animals_on({name: part.intersection(near) for name, part in ground.parts.items()})

    def animals_on(self, parts: dict[str, shapely.Geometry]) -> tuple[float, Array]:
        """Those on some ground by class, with their errors."""
        parts = {name: part for name, part in parts.items() if part.area > 0}
        if not parts:
            return 0.0, np.zeros(self.reach.sources)
        cells = self.session.landscape.over(parts, self.reach.covariates)
        density, errors = self.reach.at(self.session, cells)
        return float(cells.area_ha @ density), cells.area_ha @ errors

    def shares_of_clusters(self) -> tuple[Array, Array]:
        """The share of its catch that the fit expects of each cluster, and their errors: clusters × sources."""
        cluster, names = self.clusters
        each = range(len(names)) if len(names) > 1 else []
        found = [self._animals_near(self.session.traps.xy[cluster == number]) for number in each]
        if not any(animals for animals, _ in found):
            return np.bincount(cluster) / len(cluster), np.zeros((len(names), self.reach.sources))
        animals, errors = map(np.array, zip(*found))
        shares = animals / animals.sum()
        return shares, (errors - np.outer(shares, errors.sum(axis=0))) / animals.sum()


class Samples:
    """A *unit* is one cluster in one session. Its ``pull`` is how the sources of error move with its log density.

    Where ``levels_are_free``, each session has a density of its own, and a class's is their weighted mean.
    """

    def __init__(self, answers: list[tuple[Session, MethodResult]], has_classes: bool) -> None:
        self.visits: list[Visit] = []
        self.sources = 0
        fits: dict[int, slice] = {}
        for session, result in answers:
            assert result.reach is not None
            if id(result.reach) not in fits:
                fits[id(result.reach)] = slice(self.sources, self.sources + result.reach.sources)
                self.sources += result.reach.sources
            own = fits[id(result.reach)]
            self.visits.append(
                Visit(session=session, result=result, reach=result.reach, sources=own, has_classes=has_classes)
            )
        self.counts_are_apart = any(one.reach.catch(one.session) is None for one in self.visits)
        self.levels_are_free = self.counts_are_apart or len(fits) > 1
        self.differs_by_session = len(fits) > 1 or self.visits[0].reach.differs_by_session
        self.periods: dict[str, list[int]] = {}
        for number, visit in sorted(
            enumerate(self.visits), key=lambda pair: (pair[1].session.start_date or "", pair[1].session.number)
        ):
            self.periods.setdefault(visit.session.period, []).append(number)
        self.visit = np.repeat(np.arange(len(self.visits)), [len(one.clusters[1]) for one in self.visits])  # units
        grid = np.unique([name for one in self.visits for name in one.clusters[1]], return_inverse=True)[1]  # units
        self.by_grid = csr_matrix((np.ones(len(grid)), (np.arange(len(grid)), grid)))  # units × grids
        self.caught = np.concatenate([one.caught_by_cluster() for one in self.visits])  # units
        self.share, self.expected, self.leverage = np.zeros((3, len(self.visit)))  # units
        self.pull = np.zeros((len(self.visit), self.sources))
        for members in self.periods.values():
            self._expect(members)
        self.squared_cv, self.freedom, self.freedom_of_cv = self._variation_between_grids()

    def weights(self, members: list[int]) -> dict[str, dict[int, float]]:
        """For each class, how much each of some visits counts. A grid counts once, by its share of the class."""
        visits_to = Counter(self.visits[number].session.grid for number in members)
        weights: dict[str, dict[int, float]] = {}
        for number in members:
            visit = self.visits[number]
            for name, (share, _) in visit.classes.items():
                weights.setdefault(name, {})[number] = share * len(visit.clusters[1]) / visits_to[visit.session.grid]
        if not self.levels_are_free:  # The model carries a class over from other periods.
            others = {name for visit in self.visits for name in visit.classes} - {*weights}
            weights.update({name: dict.fromkeys(members, 1.0) for name in others})
        return {name: {number: one / sum(own.values()) for number, one in own.items()} for name, own in weights.items()}

    def _catch_by_the_means(self, number: int, weights: dict[str, dict[int, float]]) -> tuple[float, float]:
        """What a visit should catch if each class had its period's mean, and its own leverage on that."""
        visit = self.visits[number]
        known = sum(share for share, _ in visit.classes.values())
        density = leverage = 0.0
        for name, (share, _) in visit.classes.items():
            density += (
                share / known * sum(one * self.visits[other].classes[name][1] for other, one in weights[name].items())
            )
            leverage += share / known * weights[name][number]
        return density * visit.result.whole.ground.area_ha, leverage

    def _expect(self, members: list[int]) -> None:
        weights = self.weights(members)
        for number in members:
            visit, own = self.visits[number], np.flatnonzero(self.visit == number)
            self.share[own], of_shares = visit.shares_of_clusters()
            by_the_model = None if self.levels_are_free else visit.reach.catch(visit.session)
            if by_the_model is None:
                (catch, leverage), of_the_catch = (
                    self._catch_by_the_means(number, weights),
                    np.zeros(visit.reach.sources),
                )
            else:
                (catch, of_the_catch), leverage = by_the_model, 0.0
            self.expected[own] = catch * self.share[own]
            self.pull[own, visit.sources] = catch * of_shares + np.outer(self.share[own], of_the_catch)
            self.leverage[own] = leverage * self.share[own] + (self.pull[own] ** 2).sum(axis=1) / np.maximum(
                self.expected[own], 1e-9
            )

    def _variation_between_grids(self) -> tuple[float, float, float]:
        """From each grid in each period. The same grids come again, so the freedom is that of one period."""
        caught, expected, freedoms = [], [], []
        for members in self.periods.values():
            own = np.isin(self.visit, members) & (self.expected > 0)
            of_grids = self.expected[own] @ self.by_grid[own]
            caught.append((self.caught[own] @ self.by_grid[own])[of_grids > 0])
            expected.append(of_grids[of_grids > 0])
            freedoms.append(max(len(expected[-1]) - self.leverage[own].sum(), 0.0))
        if max(freedoms) < 0.9:
            return 0.0, 0.0, 0.0
        seen, mean = np.concatenate(caught), np.concatenate(expected)
        squared_cv = squared_cv_of(seen, mean, from_counts=mean, freedom=sum(freedoms))
        return squared_cv, max(freedoms), max(freedoms) * share_that_tells(squared_cv, mean, mean)

    def grids_in(self, name: str, members: list[int]) -> int:
        """How many grids, among some visits, have traps in a class."""
        grids: set[str] = set()
        for visit in (self.visits[number] for number in members):
            cluster, names = visit.clusters
            there = cluster if name == NO_CLASS else cluster[visit.session.habitat_of_traps() == name]
            grids.update(names[number] for number in np.unique(there))
        return len(grids)
