"""The mean of several models' estimates by their Akaike weights, with the variance between them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from spatialcr.arrays import Array
from spatialcr.estimators.interval import Value, z_for
from spatialcr.secr.fitting.maximum import Coefficients, LogDensity

Members = Sequence[tuple[float, Coefficients]]
"""Fitted models, with weights that add up to 1."""


def averaged(weights: Sequence[float], estimates: Array, variances: Array) -> tuple[Array, Array]:
    """The mean over the first axis, and its standard error (Burnham and Anderson 2004)."""
    if len(weights) == 1:
        return estimates[0], np.sqrt(variances[0])
    mean = np.asarray(weights) @ estimates
    return mean, np.sqrt(np.asarray(weights) @ (variances + (estimates - mean) ** 2))


def log_density(members: Members, found: Sequence[LogDensity]) -> tuple[Array, Array]:
    """The mean of what the models found at some places, and its standard error."""
    variances = np.array([one.variance(density.covariance) for one, (_, density) in zip(found, members)])
    with np.errstate(invalid="ignore"):
        return averaged([weight for weight, _ in members], np.array([one.value for one in found]), variances)


def means_over(members: Members, found: Sequence[LogDensity], area_ha: Array) -> list[LogDensity]:
    """Each model's mean over some cells, moved alike so that their average is the mean of the cells' averages.

    The animals on two pieces of ground then add up to those on both.
    """
    weights, means = np.array([weight for weight, _ in members]), [one.mean(area_ha) for one in found]
    if len(means) == 1 or not all(np.isfinite(mean.value[0]) for mean in means):
        return means
    of_the_cells = np.log(np.average(np.exp(weights @ [one.value for one in found]), weights=area_ha))
    shift = of_the_cells - weights @ [mean.value[0] for mean in means]
    return [replace(mean, value=mean.value + shift) for mean in means]


def shared_errors(members: Members, found: Sequence[LogDensity]) -> Array:
    """The error of the mean log density, as multiples of independent standard errors: places × sources.

    The sources are each model's coefficients, and each model's difference from the mean. Their squares add up to the
    variance, apart from that of a session's own catch.
    """
    mean = sum(weight * one.value for (weight, _), one in zip(members, found))
    each = [
        math.sqrt(weight) * np.column_stack([one.gradient @ density.root_of_covariance, one.value - mean])
        for (weight, density), one in zip(members, found)
    ]
    return np.hstack(each)


def lognormal(log_value: float, log_se: float, confidence: float) -> Value:
    """A value with limits on the log scale."""
    value, factor = math.exp(min(log_value, 50)), math.exp(min(z_for(confidence) * log_se, 50))
    return Value(value, value * math.sqrt(math.expm1(min(log_se, 10) ** 2)), value / factor, value * factor)
