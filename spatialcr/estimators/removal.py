"""Estimators from the falling catch of new animals."""

from __future__ import annotations

import math

import numpy as np
from scipy.special import chdtrc, digamma, expit, gammaln, stdtr

from spatialcr.arrays import Array
from spatialcr.errors import NoEstimate
from spatialcr.estimators.histories import Histories
from spatialcr.estimators.interval import Value, above_caught, root_above, z_for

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


def removal_line(counts: Array) -> tuple[float, float, float, float]:
    """Catch against the catch before it: p, N, the standard error of N, and the fit's p-value."""
    before = (np.cumsum(counts) - counts).astype(float)
    spread = float(((before - before.mean()) ** 2).sum())
    p = -float((before - before.mean()) @ counts) / spread if spread else 0.0
    if p <= 0:
        raise NoEstimate(_NOT_FALLING)
    size, freedom = float(before.mean() + counts.mean() / p), len(counts) - 2
    residual = float(((counts - p * (size - before)) ** 2).sum()) / freedom
    se = math.sqrt(residual * (1 / len(counts) + (size - before.mean()) ** 2 / spread)) / p
    return p, size, se, float(2 * stdtr(freedom, -p / math.sqrt(max(residual, 1e-300) / spread)))


def hayne_removal(histories: Histories, confidence: float) -> Value:
    """Hayne's removal regression (Smith et al. 1975, eq. 2.6), which must be significant at 0.05."""
    histories.require_occasions(3)
    p, size, se, p_value = removal_line(histories.new)
    if p_value > 0.05:
        raise NoEstimate(
            f"The regression of catch on cumulative catch is not significant (p = {p_value:.2f}), which rules "
            f"out its intercept of {size:.2f}. Try janion or zippin."
        )
    if p < 1:  # A few points can lie on a line by luck, so the sampling error of the catches is a floor.
        se = max(se, _removal_se(size, p, histories.occasions))
    return above_caught(size, se, histories.animals, confidence, capture_probability=p, p_value=p_value)


def expected_day(p: float, days: int) -> float:
    """The mean day of first capture, from 0, within a window (Janion et al. 1968, eq. 6 and 11).

    >>> round(expected_day(0.15, 5), 3)
    1.679
    """
    return float(np.average(np.arange(days), weights=(1 - p) ** np.arange(days)))


def _profile_limits(counts: Array, skipped_days: int, size: float, confidence: float) -> tuple[float, float]:
    """The sizes whose likelihood, at their best p, is not significantly below the highest."""
    from scipy.optimize import brentq, minimize_scalar

    caught, waited = int(counts.sum()), float((np.arange(len(counts)) + skipped_days) @ counts)
    p = expit(np.linspace(-16, 12, 2800))
    seen = (1 - p) ** skipped_days * -np.expm1(len(counts) * np.log1p(-p))
    timing, missed = caught * np.log(p) + waited * np.log1p(-p), np.log(np.maximum(1 - seen, 1e-300))

    def height(total: float) -> float:
        return float(gammaln(total + 1) - gammaln(total - caught + 1) + (timing + (total - caught) * missed).max())

    top = minimize_scalar(lambda total: -height(total), bounds=(caught, 2 * size + 1), method="bounded")
    cut = -top.fun - z_for(confidence) ** 2 / 2
    lower = caught if height(caught) >= cut else brentq(lambda total: height(total) - cut, caught, top.x)
    try:
        return lower, root_above(lambda total: height(total) - cut, top.x, "")
    except NoEstimate:
        return lower, math.inf


def _geometric_fit(counts: Array, p: float) -> dict[str, float] | None:
    """Chi-squared for the daily catches against the fitted geometric series."""
    expected = (1 - p) ** np.arange(len(counts))
    expected *= counts.sum() / expected.sum()
    if len(counts) < 3 or expected.min() < 1e-12:
        return None
    statistic = float(((counts - expected) ** 2 / expected).sum())
    return {"chi_squared": statistic, "df": len(counts) - 2, "p": float(chdtrc(len(counts) - 2, statistic))}


def janion(histories: Histories, confidence: float, window: list[int] | None = None) -> Value:
    """Janion et al.'s (1968) estimate from the mean day of first capture, in any window of days."""
    from scipy.optimize import brentq

    histories.require_occasions(2)
    first, last = window or (1, histories.occasions)
    if not 1 <= first < last <= histories.occasions:
        raise NoEstimate(f"The window must be two or more of the days from 1 to {histories.occasions}.")
    counts = histories.new[first - 1 : last]
    mean, days = _mean_day(counts), len(counts)
    if mean == 0 and first > 1:
        raise NoEstimate("Only the window's first day caught anything, which says nothing of earlier days.")
    p = float(brentq(lambda p: expected_day(p, days) - mean, 0, 1, xtol=1e-14))
    at_start = counts.sum() / (1 - (1 - p) ** days)
    size = float(at_start / (1 - p) ** (first - 1))
    lower, upper = _profile_limits(counts, first - 1, size, confidence)
    details = {
        "capture_probability": p,
        "mean_day": mean + first - 1,
        "days_to_catch_99_percent": math.log(0.01) / math.log1p(-p) - 1 if p < 1 else 0.0,
        "window": [first, last],
        "fit": _geometric_fit(counts, p),
    }
    caught = int(histories.new[:last].sum())
    se = _window_se(size, p, first - 1, days)
    return Value(size, se, max(min(lower, size), caught), max(upper, size, caught), details)


def _window_se(size: float, p: float, skipped_days: int, days: int) -> float:
    """The error of N = n / P from the number caught, and from p through P."""
    if p >= 1:
        return 0.0
    q, day = 1 - p, np.arange(days)
    seen = q**skipped_days * (1 - q**days)
    day_variance = np.average((day - expected_day(p, days)) ** 2, weights=q**day)
    log_seen_by_log_q = skipped_days - days * q**days / (1 - q**days)
    return math.sqrt(size / seen * (1 - seen + log_seen_by_log_q**2 / day_variance))
