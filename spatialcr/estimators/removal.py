"""Estimators from the falling catch of new animals."""

from __future__ import annotations

import math

import numpy as np
from scipy.special import digamma

from spatialcr.arrays import Array
from spatialcr.errors import NoEstimate
from spatialcr.estimators.histories import Histories
from spatialcr.estimators.interval import Value, above_caught, root_above

_NOT_FALLING = "The catches of new animals do not fall, so there is no finite estimate."


def _mean_day(counts: Array) -> float:
    """The mean day of first capture, from 0, which must lie in the first half of the days."""
    if counts.sum() == 0:
        raise NoEstimate("No new animal was caught on these days.")
    mean = float(np.arange(len(counts)) @ counts / counts.sum())
    if mean >= (len(counts) - 1) / 2:
        raise NoEstimate(_NOT_FALLING)
    return mean


def _removal_se(size: float, p: float, days: int) -> float:
    """Zippin's (1956) large-sample standard error."""
    q = 1 - p
    denominator = (1 - q**days) ** 2 - (days * p) ** 2 * q ** (days - 1)
    if denominator <= 0:
        raise NoEstimate(_NOT_FALLING)
    return math.sqrt(size * (1 - q**days) * q**days / denominator)


def zippin(histories: Histories, confidence: float) -> Value:
    """Model Mb: maximum likelihood from first captures alone (Zippin 1956; Otis et al. 1978)."""
    histories.require_occasions(2)
    new, caught, days = histories.new, histories.animals, histories.occasions
    _mean_day(new)
    taken_before = float((np.cumsum(new) - new).sum())

    def p_at(size: float) -> float:
        return caught / (days * size - taken_before)

    def score(size: float) -> float:
        missed = days * math.log(max(1 - p_at(size), 1e-300))
        return float(digamma(size + 1) - digamma(size - caught + 1) + missed)

    size = root_above(score, caught, _NOT_FALLING)
    se = _removal_se(size, p_at(size), days)
    return above_caught(size, se, caught, confidence, capture_probability=p_at(size))
