"""The mean of several models' estimates by their Akaike weights, with the variance between them."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np

from spatialcr.arrays import Array
from spatialcr.estimators.interval import Value, z_for
from spatialcr.secr.fit.density import FittedDensity, LogDensity

Members = Sequence[tuple[float, FittedDensity]]
"""Fitted models, with weights that add up to 1."""


def averaged(weights: Sequence[float], estimates: Array, variances: Array) -> tuple[Array, Array]:
    """The mean over the first axis, and its standard error (Burnham and Anderson 2004)."""
    if len(weights) == 1:
        return estimates[0], np.sqrt(variances[0])
    mean = np.asarray(weights) @ estimates
    return mean, np.sqrt(np.asarray(weights) @ (variances + (estimates - mean) ** 2))


def log_density(members: Members, of: Callable[[FittedDensity], LogDensity]) -> tuple[Array, Array]:
    """The models' mean log density at some places, and its standard error."""
    found = [of(density) for _, density in members]
    variances = np.array([one.variance(density.covariance) for one, (_, density) in zip(found, members)])
    with np.errstate(invalid="ignore"):
        return averaged([weight for weight, _ in members], np.array([one.value for one in found]), variances)


def lognormal(log_value: float, log_se: float, confidence: float) -> Value:
    """A value with limits on the log scale."""
    value, factor = math.exp(min(log_value, 50)), math.exp(min(z_for(confidence) * log_se, 50))
    return Value(value, value * math.sqrt(math.expm1(min(log_se, 10) ** 2)), value / factor, value * factor)
