"""Other estimators for a population that changes between occasions."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from spatialcr.arrays import Array
from spatialcr.errors import NoEstimate
from spatialcr.estimators import closed, jolly_seber
from spatialcr.estimators.histories import Histories
from spatialcr.estimators.interval import Day, Value, above_caught, poisson_limits


def expected_enumeration_survival(survival: Array, capture_probability: Array) -> Array:
    """The chance that an animal released on each occasion is seen again (Nichols and Pollock, eq. 6).

    >>> expected_enumeration_survival(np.ones(3), np.full(3, 0.9)).round(2).tolist()
    [0.99, 0.9, 0.0]
    """
    seen_again = np.zeros(len(survival))
    for index in reversed(range(len(survival) - 1)):
        seen_again[index] = survival[index] * (1 - (1 - capture_probability[index + 1]) * (1 - seen_again[index + 1]))
    return seen_again


def enumeration_survival(histories: Histories) -> Array:
    """The share of those released on each occasion that were seen again (eq. 7). NaN where there is none."""
    released = histories.catch - histories.losses
    survival = np.where(released > 0, histories.caught_again / np.maximum(released, 1), np.nan)
    survival[-1] = np.nan
    return survival


def minimum_alive(histories: Histories, confidence: float) -> list[Day]:
    """Minimum number alive and enumeration survival (eq. 5 and 7), with their expected bias.

    The bias is from eq. 6 and 8 at the Jolly-Seber estimates.
    """
    histories.require_recaptures()
    model = jolly_seber.fit(histories, small_sample=False)
    survival = enumeration_survival(histories)
    # The last survival and capture probability are known only as their product.
    p = np.append(model.capture_probability[:-1], 1)
    seen_again = expected_enumeration_survival(np.append(model.survival[:-2], survival[-2:]), p)
    expected = model.size * p + model.marked * (1 - p) * seen_again
    days = []
    for index, alive in enumerate((histories.catch + histories.missed).tolist()):
        details = {
            "survival": survival[index],
            "expected_bias": expected[index] / model.size[index] - 1,
            "survival_expected_bias": seen_again[index] - model.survival[index],
        }
        upper = np.fmax(poisson_limits(alive, confidence)[1], model.size[index] + 2 * model.size_se[index])
        days.append(Day(index + 1, Value(alive, math.sqrt(alive), alive, float(upper)), details))
    return days


def manly_parr(histories: Histories, confidence: float) -> list[Day]:
    """N from the share caught among animals known to be alive (Smith et al. 1975, eq. 2.5)."""
    histories.require_occasions(3)
    histories.require_recaptures()
    missed, days = histories.missed, []
    between = histories.caught_again - np.bincount(histories.first, histories.last > histories.first, len(missed))
    for index, (sample, known, seen) in enumerate(zip(histories.catch, between + missed, between)):
        if seen == 0:
            reason = "No animal caught on this occasion was caught both before and after it."
            days.append(Day(index + 1, None, {"reason": reason}))
            continue
        size = float(sample * known / seen)
        se = math.sqrt(size * (known - seen) * (sample - seen)) / seen
        value = above_caught(size, se, sample + missed[index], confidence)
        days.append(Day(index + 1, value, {"capture_probability": seen / known}))
    return days


def _triple(histories: Histories, middle: int, confidence: float) -> Day:
    """Bailey's symbols: a is animals marked and released, and n21 is those of day 1 in sample 2."""
    kept = [histories.caught[:, day] & ~(histories.lost & (histories.last == day)) for day in (middle - 1, middle)]
    second, third = histories.caught[:, middle], histories.caught[:, middle + 1]
    old, new = kept[0], kept[1] & ~kept[0]
    counts = (old, new, second, third, old & second, old & third, new & third)
    a1, a2, n2, n3, n21, n31, n32 = (float(which.sum()) for which in counts)
    if min(n21, n31, n32) == 0:
        return Day(middle + 1, None, {"reason": "One of the three classes of recapture is empty."})
    size = a2 * (n2 + 1) * n31 / ((n21 + 1) * (n32 + 1))
    variance = size**2 - size * a2 * (n2 + 2) * (n31 - 1) / ((n21 + 2) * (n32 + 2))
    details = {"survival": a2 * n31 / (a1 * (n32 + 1)), "dilution": n21 * (n3 + 1) / (n2 * (n31 + 1))}
    return Day(middle + 1, above_caught(size, math.sqrt(max(variance, 0)), n2, confidence), details)


def triple_catch(histories: Histories, confidence: float) -> list[Day]:
    """Bailey's (1951) estimate for the middle of each three consecutive occasions."""
    histories.require_occasions(3)
    histories.require_recaptures()
    return [_triple(histories, middle, confidence) for middle in range(1, histories.occasions - 1)]


def robust_design(within: list[Histories], between: Histories, confidence: float) -> list[Day]:
    """The jackknife within each session, and Jolly-Seber survival from each to the next."""
    model, sizes = jolly_seber.fit(between), []
    for index, histories in enumerate(within):
        details = {"survival": model.survival[index], "survival_se": model.survival_se[index]}
        try:
            sizes.append(Day(index + 1, closed.jackknife(histories, confidence), details))
        except NoEstimate as reason:
            sizes.append(Day(index + 1, None, {**details, "reason": str(reason)}))
    size = np.array([day.value.estimate if day.value else np.nan for day in sizes])
    recruits = np.append(size[1:], np.nan) - model.survival * (size - between.losses)
    return [replace(day, details={**day.details, "recruitment": born}) for day, born in zip(sizes, recruits)]
