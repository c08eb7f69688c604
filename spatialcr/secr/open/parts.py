"""Some grids of an open fit, as a part that the closed population's search can climb on."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import log_softmax

from spatialcr.arrays import Array
from spatialcr.secr.fitting.blocks import Part
from spatialcr.secr.fitting.masks import MaskSize
from spatialcr.secr.likelihood.block import Block
from spatialcr.secr.likelihood.closed import Point, Uncaught, summed
from spatialcr.secr.open.curvature import Links, Neighbourhood
from spatialcr.secr.open.likelihood import GridLikelihood, Slope
from spatialcr.secr.open.lives import Lives, lives_of
from spatialcr.secr.open.terms import OpenTerms
from spatialcr.study.series import Series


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


class OpenPart(Part):
    """Each of its groups is one grid's sessions, in order of time."""

    terms: OpenTerms

    @cached_property
    def every_series(self) -> list[Series]:
        """Its grids."""
        return [Series(sessions) for sessions in self.groups]

    @cached_property
    def _lives(self) -> list[Lives]:
        return [lives_of(series, self.terms) for series in self.every_series]

    @cached_property
    def _links(self) -> list[tuple[Links, Links]]:
        """Each grid's, for the rates and for detection."""
        terms, found = self.terms, []
        for series, lives in zip(self.every_series, self._lives):
            of_rates = Links.of([*terms.rate_designs(series).values(), terms.share_design(series)], len(terms.names))
            found.append((of_rates, Links.of(lives.block.states.designs.values(), len(terms.names))))
        return found

    def blocks(self) -> list[Block]:
        """Each grid's trap states."""
        return [lives.block for lives in self._lives]

    def _grids(self, size: MaskSize, sigma_m: float) -> Iterable[GridLikelihood]:
        def make() -> Iterator[GridLikelihood]:
            for series, lives, mask in zip(self.every_series, self._lives, self.masks(size)):
                yield GridLikelihood(series, lives, mask, self.terms, sigma_m)

        return self._kept(size, sigma_m, make)

    def _around(self, size: MaskSize, sigma_m: float, beta: Array) -> Iterable[tuple[Series, Neighbourhood]]:
        for grid, links in zip(self._grids(size, sigma_m), self._links):
            yield grid.series, Neighbourhood(grid, *links, beta)

    def point(self, size: MaskSize, sigma_m: float, beta: Array) -> Point:
        """Its log-likelihood, with each session's effective area."""
        points = []
        for series, near in self._around(size, sigma_m, beta):
            areas = Uncaught(
                session=np.array([session.name for session in series.sessions], object),
                caught_alike=series.histories.catch,
                log=_log_area_ha(near.centre),
                gradient=near.gradient_of(_log_area_ha),
            )
            value, gradient = near.centre.value, near.centre.gradient
            points.append(Point(beta=beta, value=value, gradient=gradient, hessian=near.hessian(), uncaught=areas))
        return summed(points)

    def slope(self, size: MaskSize, sigma_m: float, beta: Array) -> tuple[float, Array]:
        """Its log-likelihood and gradient alone."""
        slopes = [grid.at(beta, grid.catching(beta)) for grid in self._grids(size, sigma_m)]
        return sum(slope.value for slope in slopes), np.sum([slope.gradient for slope in slopes], axis=0)

    def sampling(self, size: MaskSize, sigma_m: float, beta: Array) -> dict[str, Sampling]:
        """By the name of each grid."""
        found = {}
        for series, near in self._around(size, sigma_m, beta):
            population, log_share = near.centre.population, _log_share(near.centre)
            density = near.centre.density
            found[series.grid] = Sampling(
                log_area_ha=_log_area_ha(near.centre),
                log_area_gradient=near.gradient_of(_log_area_ha),
                log_share=log_share,
                log_share_gradient=near.gradient_of(_log_share).reshape(*log_share.shape, -1),
                expected_catch=(density * population.area_ha).sum(axis=1),
                expected_new=(density * population.area_for_new_ha).sum(axis=1),
            )
        return found
