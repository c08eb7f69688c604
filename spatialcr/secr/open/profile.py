"""Limits for a rate that is poorly known or at its bound, where an SE misleads (docs/likelihood.md, eq. 34)."""

from __future__ import annotations

import math
from functools import cached_property, partial

import numpy as np
from scipy.optimize import brentq

from spatialcr.arrays import Array
from spatialcr.estimators.interval import z_for
from spatialcr.secr.fitting.blocks import Part
from spatialcr.secr.fitting.masks import MaskRule, MaskSize
from spatialcr.secr.fitting.maximum import LikelihoodFit

_REACHES = (1.0, 2.0, 4.0, 6.0, 9.0, 13.0, 18.0)
"""On the link scale."""
_FAR_BELOW = 50.0


def _slopes_of(part: Part, *, size: MaskSize, sigma_m: float, beta: Array) -> list[tuple[float, Array]]:
    slopes = (tiled.grid.at(beta, tiled.grid.catching(beta)) for tiled in part.tiled(size, sigma_m))
    return [(slope.value, slope.gradient) for slope in slopes]


class Profiles:
    """The profile likelihoods of one fit. Only differences matter, so a coarse mask serves."""

    def __init__(self, fitted: LikelihoodFit, confidence: float) -> None:
        self.fitted, self._z = fitted, z_for(confidence)
        self._size = MaskRule(fitted.terms.plan, fitted.sigmas_m[0]).coarse(*fitted.sigmas_m)
        self._found: dict[bytes, list[Array | None]] = {}

    def _at(self, beta: Array) -> tuple[float, Array]:
        work = partial(_slopes_of, size=self._size, sigma_m=self.fitted.sigmas_m[1], beta=beta)
        found = [slope for own in self.fitted.objective.parts.each(work) for slope in own]
        return sum(value for value, _ in found), np.sum([gradient for _, gradient in found], axis=0)

    @cached_property
    def _at_the_maximum(self) -> tuple[float, Array]:
        return self._at(self.fitted.beta)

    def _beyond(self, step: Array, of_the_others: Array) -> float:
        """By how many SEs a step is past the limit, once Newton's method has moved the other coefficients."""
        (top, tilt), (value, gradient) = self._at_the_maximum, self._at(self.fitted.beta + step)
        drop = top + tilt @ step - value - (gradient - tilt) @ of_the_others @ (gradient - tilt) / 2
        return (math.sqrt(2 * max(drop, 0)) if math.isfinite(drop) else _FAR_BELOW) - self._z

    def _limit(self, direction: Array, of_the_others: Array) -> Array | None:
        known = {0.0: -self._z}

        def beyond(reach: float) -> float:
            if reach not in known:
                known[reach] = self._beyond(reach * direction, of_the_others)
            return known[reach]

        within = 0.0
        for reach in _REACHES:
            if beyond(reach) > 0:
                return self.fitted.beta + direction * brentq(beyond, within, reach, xtol=1e-5, rtol=0.005)
            within = reach
        return None

    def limits(self, gradient: Array) -> list[Array | None]:
        """The coefficients at the lower and upper limits of what has some gradient. None is for no limit."""
        key = (np.round(gradient / np.abs(gradient).max(), 4) + 0.0).tobytes()
        if key not in self._found:
            covariance = self.fitted.density.covariance
            along = covariance @ gradient
            of_the_others = covariance - np.outer(along, along) / (gradient @ along)
            direction = along / self.fitted.objective.rows.largest_change(along)
            self._found[key] = [self._limit(sign * direction, of_the_others) for sign in (-1, 1)]
        return self._found[key]
