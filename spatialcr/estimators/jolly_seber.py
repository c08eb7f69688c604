"""The Jolly-Seber model (Nichols and Pollock, eq. 1 to 4; Pollock et al. 1990)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from spatialcr.arrays import Array
from spatialcr.estimators.histories import Histories
from spatialcr.estimators.interval import Day, above_caught


def _next(values: Array) -> Array:
    return np.append(values[1:], np.nan)


@dataclass(frozen=True)
class JollySeber:
    """Estimates by occasion, NaN where there is none. Survival and recruitment run to the next one."""

    marked: Array
    size: Array
    size_se: Array
    capture_probability: Array
    survival: Array
    survival_se: Array
    recruitment: Array
    recruitment_se: Array


def fit(histories: Histories, small_sample: bool = True) -> JollySeber:
    """Every estimate and its standard error, in the papers' symbols."""
    n, m = histories.catch.astype(float), histories.marked_in_sample.astype(float)
    released, z = n - histories.losses, histories.missed.astype(float)
    r = np.where(histories.caught_again > 0, histories.caught_again, np.nan)
    one = float(small_sample)
    with np.errstate(divide="ignore", invalid="ignore"):
        marked = m + (released + one) * z / (r + one)
        marked[0] = 0
        size = np.where(m > 0, (n + one) * marked / (m + one), np.nan)
        at_large, noise = marked - m + released, 1 / r - 1 / released
        phi = _next(marked) / at_large
        recruits = _next(size) - phi * (size - n + released)

        unmarked_term = (size - n) * (size - marked) / m
        size_variance = size * (size - n) * at_large / marked * noise + unmarked_term
        next_term = _next((marked - m) * at_large / marked**2 * noise)
        own_term = (marked - m) / at_large * noise
        phi_variance = phi**2 * (next_term + own_term) + np.maximum(phi * (1 - phi), 0) / at_large
        recruit_variance = (
            recruits**2 * next_term
            + own_term * (phi * released * (size - marked) / marked) ** 2
            + (size - n) * (_next(size) - recruits) * (size - marked) * (1 - phi) / (size * at_large)
            + _next(unmarked_term)
            + phi**2 * unmarked_term
        )
        variances = (size_variance, phi_variance, recruit_variance)
        size_se, phi_se, recruit_se = (np.sqrt(np.maximum(variance, 0)) for variance in variances)
        return JollySeber(
            marked=marked,
            size=size,
            size_se=size_se,
            capture_probability=m / marked,
            survival=phi,
            survival_se=phi_se,
            recruitment=recruits,
            recruitment_se=recruit_se,
        )


def why_no_size(histories: Histories, index: int) -> str:
    """Why an occasion has no open-population estimate."""
    if index in (0, histories.occasions - 1):
        return "The first and last occasions have no estimate: it needs a sample before and one after."
    if histories.marked_in_sample[index] == 0:
        return "No marked animal was caught on this occasion."
    return "No animal released on this occasion was caught again."


def series(histories: Histories, confidence: float, small_sample: bool = True) -> list[Day]:
    """N on each occasion, with survival and recruitment to the next."""
    histories.require_occasions(3)
    histories.require_recaptures()
    model, alive, days = fit(histories, small_sample), histories.catch + histories.missed, []
    for index, (size, se) in enumerate(zip(model.size, model.size_se)):
        details = {name: values[index] for name, values in vars(model).items() if not name.startswith("size")}
        if np.isnan(size):
            days.append(Day(index + 1, None, {**details, "reason": why_no_size(histories, index)}))
        else:
            days.append(Day(index + 1, above_caught(float(size), float(se), alive[index], confidence), details))
    return days


def plain_series(histories: Histories, confidence: float) -> list[Day]:
    """The series without the correction for small samples."""
    return series(histories, confidence, small_sample=False)
