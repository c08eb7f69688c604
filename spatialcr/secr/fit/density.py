"""The density that a fitted model gives, with its covariance. It holds no data, so it is small."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from spatialcr.arrays import Array
from spatialcr.geometry.mask import Mask
from spatialcr.secr.model.terms import Terms


@dataclass(frozen=True)
class SessionLevel:
    """A session's log density is ``log_density`` plus what varies over the ground.

    Under the conditional likelihood it is a Horvitz-Thompson sum, whose own variance is ``count_variance``.
    """

    log_density: float
    gradient: Array  # coefficients
    count_variance: float
    effective_area_ha: float
    expected_new: Array  # occasions


@dataclass(frozen=True)
class FittedDensity:
    """``classes`` maps each habitat class to the one whose density it has."""

    terms: Terms
    beta: Array  # coefficients
    covariance: Array  # coefficients × coefficients
    classes: dict[str, str]
    sessions: dict[str, SessionLevel]

    def at(self, session: str, values: Mapping[str, Array], places: int) -> tuple[Array, Array]:
        """Density at places with the given covariates, and the gradient of its logarithm (places × coefficients)."""
        level = self.sessions[session]
        design = self.terms.matrix("D", values, places)
        return np.exp(level.log_density + design @ self.beta), design + level.gradient

    def log_se(self, session: str, gradient: Array) -> Array:
        """The standard error of a log density, by the delta method."""
        variance = ((gradient @ self.covariance) * gradient).sum(axis=-1)
        return np.sqrt(np.maximum(variance, 0) + self.sessions[session].count_variance)

    def mean(self, session: str, cells: Mask) -> tuple[float, float]:
        """The mean over some cells, and the standard error of its logarithm."""
        density, gradient = self.at(session, cells.values, len(cells))
        animals = density * cells.area_ha  # cells
        total = animals.sum()
        if not 0 < total < math.inf:
            return 0.0, math.inf
        return float(total / cells.area_ha.sum()), float(self.log_se(session, animals @ gradient / total))
