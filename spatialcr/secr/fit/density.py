"""The density that a fitted model gives, with its covariance. It holds no data, so it is small."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spatialcr.arrays import Array
from spatialcr.geometry.mask import Mask
from spatialcr.secr.likelihood.latent import Populations
from spatialcr.secr.likelihood.total import Point
from spatialcr.secr.model.terms import Terms
from spatialcr.study.session import Session


@dataclass(frozen=True)
class SessionLevel:
    """What is added to a session's log density when it is worked out from the catch, whose variance that adds."""

    log_density: float
    gradient: Array  # coefficients
    count_variance: float


def levels_at(point: Point, beta: Array) -> dict[str, SessionLevel]:
    """docs/likelihood.md, eq. 14, for each session with a catch. ``beta`` may be a short step from the point."""
    uncaught = point.uncaught
    rows = np.flatnonzero(uncaught.caught_alike > 0)
    names, session = np.unique(uncaught.session[rows], return_inverse=True)
    caught, gradient = uncaught.caught_alike[rows], uncaught.gradient[rows]
    density = caught * np.exp(-uncaught.log[rows] - gradient @ (beta - point.beta))
    total = np.bincount(session, density)  # sessions
    share = density / total[session]
    slopes = np.zeros((len(names), len(beta)))
    np.add.at(slopes, session, -share[:, None] * gradient)
    each = zip(np.log(total).tolist(), slopes, np.bincount(session, share**2 / caught).tolist())
    return {name: SessionLevel(*level) for name, level in zip(names.tolist(), each)}


@dataclass(frozen=True)
class LogDensity:
    """Log density at some places, its gradient by the coefficients, and the variance that the catch adds."""

    value: Array  # places
    gradient: Array  # places × coefficients
    count_variance: float

    def mean(self, area_ha: Array) -> LogDensity:
        """Eq. 15: the mean density over the places, as one place."""
        animals = np.exp(self.value) * area_ha
        total = animals.sum()
        if not 0 < total < math.inf:
            return LogDensity(np.array([-math.inf]), np.zeros((1, self.gradient.shape[1])), math.inf)
        return LogDensity(np.log([total / area_ha.sum()]), (animals @ self.gradient / total)[None], self.count_variance)

    def variance(self, covariance: Array) -> Array:
        """At each place, by the delta method."""
        return np.maximum(((self.gradient @ covariance) * self.gradient).sum(axis=1), 0) + self.count_variance


@dataclass(frozen=True, kw_only=True)
class FittedDensity:
    """``levels`` has each session with a catch, if the terms sum sessions."""

    terms: Terms
    beta: Array  # coefficients
    covariance: Array  # coefficients × coefficients
    levels: dict[str, SessionLevel]

    @cached_property
    def root_of_covariance(self) -> Array:
        """A matrix whose product with its transpose is the covariance."""
        scale = np.sqrt(np.abs(np.diag(self.covariance))) + 1e-300
        values, vectors = np.linalg.eigh(self.covariance / np.outer(scale, scale))
        return scale[:, None] * vectors * np.sqrt(np.maximum(values, 0))

    def knows(self, session: Session) -> bool:
        """False for a session that has a density of its own, and caught nothing."""
        return session.name in self.levels or not self.terms.sums_sessions

    def level(self, session: Session) -> SessionLevel:
        """What a session's catch adds."""
        return (
            self.levels[session.name] if self.terms.sums_sessions else SessionLevel(0.0, np.zeros(len(self.beta)), 0.0)
        )

    def given(
        self,
        level: SessionLevel,
        of_session: dict[str, Array],
        of_cells: Mapping[str, Array],
        places: int,
        animal_class: int | None,
    ) -> LogDensity:
        """The density of one class of animal, or of all, where the covariates have some values."""
        populations, beta = Populations.of(self.terms, of_session, 1), self.beta
        ground = populations.ground(self.terms, dict(of_cells), places)
        members = range(populations.classes) if animal_class is None else [animal_class]
        logs, slopes = populations.log_density(beta), populations.slopes(beta)
        by_class = np.array([logs[member] + ground[populations.surface[member]].link(beta) for member in members])
        value = np.logaddexp.reduce(by_class, axis=0)
        gradient = np.tile(level.gradient, (places, 1))
        for member, share in zip(members, np.exp(by_class - value)):
            gradient += share[:, None] * (slopes[member] + ground[populations.surface[member]].in_full(len(beta)))
        return LogDensity(level.log_density + value, gradient, level.count_variance)

    def at(self, session: Session, cells: Mask, animal_class: int | None = None) -> LogDensity:
        """The density at each of some cells, in one session."""
        covariates = self.terms.covariates
        of_session, of_cells = covariates.of_sessions([session], "D", "pmix"), covariates.of_cells(session, cells)
        return self.given(self.level(session), of_session, of_cells, len(cells), animal_class)

    def mean(self, session: Session, cells: Mask) -> tuple[float, float]:
        """The mean over some cells, and the standard error of its logarithm."""
        mean = self.at(session, cells).mean(cells.area_ha)
        return math.exp(mean.value[0]), math.sqrt(mean.variance(self.covariance)[0])
