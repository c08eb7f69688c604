"""Tanton's estimator: a negative binomial fitted to capture frequencies and carried on to zero."""

from __future__ import annotations

import math

import numpy as np

from spatialcr.arrays import Array
from spatialcr.errors import NoEstimate
from spatialcr.estimators.closed import on_survivors
from spatialcr.estimators.histories import Histories
from spatialcr.estimators.interval import Value, above_caught

_MOST_DISPERSION = 20.0


def _chances(log_mean: float, dispersion: float, most: int) -> tuple[float, Array]:
    """The chance of any capture, and given one, the log chances of 1 to ``most`` captures.

    The dispersion is 1/k, so 0 is the Poisson distribution.
    """
    mean, times = math.exp(log_mean), np.arange(most)
    log_none = -math.log1p(dispersion * mean) / dispersion if dispersion > 0 else -mean
    steps = np.log(mean * (1 + dispersion * times) / ((times + 1) * (1 + dispersion * mean)))
    seen = -math.expm1(log_none)
    return seen, log_none + np.cumsum(steps) - math.log(seen)


def _variance_of_seen(fitted: Array, animals: int, most: int) -> float:
    """The delta method on the expected information. Dispersion counts even when it is fitted as 0."""
    seen, logs = _chances(fitted[0], fitted[1], most)
    moved = [_chances(log_mean, dispersion, most) for log_mean, dispersion in fitted + 1e-6 * np.eye(2)]
    slope = np.array([(other - seen) / 1e-6 for other, _ in moved])
    scores = np.array([(other - logs) / 1e-6 for _, other in moved])
    return float(slope @ np.linalg.pinv(animals * (scores * np.exp(logs)) @ scores.T) @ slope)


@on_survivors
def tanton(histories: Histories, confidence: float) -> Value:
    """The animals caught, over the fitted chance of being caught at all."""
    from scipy.optimize import minimize

    histories.require_occasions(3)
    frequencies, caught = histories.frequencies, histories.animals
    fit = minimize(
        lambda x: -frequencies @ _chances(x[0], x[1], len(frequencies))[1] / caught,
        [0.0, 0.3],
        method="L-BFGS-B",
        jac="3-point",
        bounds=[(-10, 8), (0, _MOST_DISPERSION)],
        options={"ftol": 1e-14, "gtol": 1e-9},
    )
    if fit.x[1] > 0.99 * _MOST_DISPERSION:
        raise NoEstimate("Capture frequencies vary so much that the number never caught has no bound.")
    seen = _chances(fit.x[0], fit.x[1], 1)[0]
    size = caught / seen
    variance = size * (1 - seen) / seen + (size / seen) ** 2 * _variance_of_seen(fit.x, caught, 20 * len(frequencies))
    details = {"mean_captures": math.exp(fit.x[0]), "k": 1 / fit.x[1] if fit.x[1] > 1e-6 else None}
    return above_caught(size, math.sqrt(variance), caught, confidence, **details)
