"""One grid of an open population, as a part of the objective."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy.special import log_softmax

from spatialcr.arrays import Array
from spatialcr.geometry.mask import Mask
from spatialcr.secr.likelihood.closed import Point, Uncaught
from spatialcr.secr.model.terms import Terms
from spatialcr.secr.open.curvature import Links, Neighbourhood
from spatialcr.secr.open.likelihood import PENALTY, Slope, TiledGrid
from spatialcr.secr.open.lives import lives_of
from spatialcr.secr.open.terms import rate_designs, share_design
from spatialcr.study.series import Series
from spatialcr.study.session import Session


@dataclass(frozen=True, kw_only=True)
class Sampling:
    """What a fit says of one grid's sessions. The gradients have a last axis for the coefficients."""

    log_area_ha: Array  # sessions: the effective area, for the classes in their shares
    log_area_gradient: Array
    log_share: Array  # sessions × classes
    log_share_gradient: Array
    expected_catch: Array  # sessions: the animals that the rates predict, given how many the grid caught in all
    expected_new: Array  # sessions: of those, the ones caught for the first time


def _log_share(slope: Slope) -> Array:
    return log_softmax(slope.population.log_density, axis=1)


def _log_area_ha(slope: Slope) -> Array:
    return np.log((np.exp(_log_share(slope)) * slope.population.area_ha).sum(axis=1))


@dataclass(frozen=True)
class GridOnAMask:
    """A grid's arrays, with its links for the rates and for detection."""

    grid: TiledGrid
    of_rates: Links
    of_detection: Links

    def around(self, beta: Array) -> Neighbourhood:
        """Its likelihood at and near a point."""
        return Neighbourhood(self.grid, self.of_rates, self.of_detection, beta)

    def point(self, beta: Array) -> Point:
        """Its log-likelihood, with each session's effective area."""
        near, series = self.around(beta), self.grid.series
        areas = Uncaught(
            session=np.array([session.name for session in series.sessions], object),
            caught_alike=series.histories.catch,
            log=_log_area_ha(near.centre),
            gradient=near.gradient_of(_log_area_ha),
        )
        value, gradient = near.centre.value, near.centre.gradient
        return Point(beta=beta, value=value, gradient=gradient, hessian=near.hessian(), uncaught=areas)

    def sampling(self, beta: Array) -> Sampling:
        """What it says of the grid's sessions."""
        near = self.around(beta)
        population, log_share, density = near.centre.population, _log_share(near.centre), near.centre.density
        return Sampling(
            log_area_ha=_log_area_ha(near.centre),
            log_area_gradient=near.gradient_of(_log_area_ha),
            log_share=log_share,
            log_share_gradient=near.gradient_of(_log_share).reshape(*log_share.shape, -1),
            expected_catch=(density * population.area_ha).sum(axis=1),
            expected_new=(density * population.area_for_new_ha).sum(axis=1),
        )


class OpenLikelihood:
    """Of one grid's sessions, in order of time. With few animals it has long ridges that are almost level."""

    least_curvature: ClassVar[float | None] = PENALTY / 10
    point: ClassVar[Any] = staticmethod(GridOnAMask.point)

    def __init__(self, sessions: list[Session], terms: Terms) -> None:
        self.series, self.terms = Series(sessions), terms
        self.lives = lives_of(self.series, terms)
        self.block = self.lives.block
        of_rates = [*rate_designs(terms, self.series).values(), share_design(terms, self.series)]
        self._links = [Links.of(own, len(terms.names)) for own in (of_rates, self.block.states.designs.values())]

    def tiled(self, mask: Mask, sigma_m: float) -> GridOnAMask:
        """Its arrays on a mask, which hold up to a sigma."""
        return GridOnAMask(TiledGrid(self.series, self.lives, mask, self.terms, sigma_m), *self._links)
