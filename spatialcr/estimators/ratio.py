"""Estimators from the share of marked animals in a sample."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from spatialcr.errors import NoEstimate
from spatialcr.estimators.histories import Histories
from spatialcr.estimators.interval import Day, Value, above_caught, lognormal, poisson_limits

Formula = Callable[[float, float, float], tuple[float, float]]
"""N and its variance from the animals marked (M), the sample (n) and the marked in it (m)."""


def _petersen(marked: float, sample: float, marked_in_sample: float) -> tuple[float, float]:
    size = marked * sample / marked_in_sample
    return size, size * (marked - marked_in_sample) * (sample - marked_in_sample) / marked_in_sample**2


def _chapman(marked: float, sample: float, marked_in_sample: float) -> tuple[float, float]:
    size = (marked + 1) * (sample + 1) / (marked_in_sample + 1)
    unmatched = (marked - marked_in_sample) * (sample - marked_in_sample)
    return size - 1, size * unmatched / ((marked_in_sample + 1) * (marked_in_sample + 2))


def _bailey(marked: float, sample: float, marked_in_sample: float) -> tuple[float, float]:
    size = marked * (sample + 1) / (marked_in_sample + 1)
    return size, size * marked * (sample - marked_in_sample) / ((marked_in_sample + 1) * (marked_in_sample + 2))


class TwoSample:
    """A two-sample formula (Smith et al. 1975, eq. 2.2), for a whole session or day by day."""

    def __init__(self, formula: Formula) -> None:
        self._formula = formula

    def _value(self, marked: int, sample: int, marked_in_sample: int, confidence: float) -> Value:
        if marked_in_sample == 0:
            raise NoEstimate("There are no recaptures in the later sample.")
        size, variance = self._formula(float(marked), float(sample), float(marked_in_sample))
        counts = {"marked": marked, "sample": sample, "marked_in_sample": marked_in_sample}
        return above_caught(size, math.sqrt(variance), marked + sample - marked_in_sample, confidence, **counts)

    def __call__(self, histories: Histories, confidence: float) -> Value:
        """The first half of the occasions marks, and the second half samples."""
        histories.require_recaptures()
        half = (histories.occasions + 1) // 2
        gone = histories.lost & (histories.last < half)
        early, late = histories.caught[:, :half].any(axis=1) & ~gone, histories.caught[:, half:].any(axis=1)
        return self._value(early.sum(), late.sum(), (early & late).sum(), confidence).plus(gone.sum())

    def series(self, histories: Histories, confidence: float) -> list[Day]:
        """Each day's sample against all the animals marked before it (Scott et al. 1978, eq. 1)."""
        histories.require_recaptures()
        days = []
        counts = zip(histories.marked_at_large, histories.catch, histories.marked_in_sample)
        for occasion, (marked, sample, marked_in_sample) in list(enumerate(counts, start=1))[1:]:
            try:
                days.append(Day(occasion, self._value(marked, sample, marked_in_sample, confidence)))
            except NoEstimate as reason:
                days.append(Day(occasion, None, {"reason": str(reason)}))
        return days


petersen, chapman, bailey = TwoSample(_petersen), TwoSample(_chapman), TwoSample(_bailey)
petersen_series, chapman_series, bailey_series = petersen.series, chapman.series, bailey.series


def _not_below_caught(value: Value, histories: Histories) -> Value:
    return replace(value, lower=max(value.lower, histories.animals), upper=max(value.upper, histories.animals))


def schnabel(histories: Histories, confidence: float) -> Value:
    """Schnabel's weighted mean of daily ratios (Smith et al. 1975, eq. 2.3), with Poisson limits."""
    histories.require_recaptures()
    pairs, recaptures = float(histories.catch @ histories.marked_at_large), int(histories.marked_in_sample.sum())
    fewest, most = poisson_limits(recaptures, confidence)
    size = pairs / recaptures
    return _not_below_caught(Value(size, size / math.sqrt(recaptures), pairs / most, pairs / fewest), histories)


def hayne_recapture(histories: Histories, confidence: float) -> Value:
    """Hayne's, or Schumacher and Eschmeyer's, regression (Scott et al. 1978, eq. 2).

    The variance is that about the line, or the binomial one where that is greater.
    """
    histories.require_recaptures()
    used = (histories.catch > 0) & (histories.marked_at_large > 0)
    sample, marked = histories.catch[used].astype(float), histories.marked_at_large[used].astype(float)
    weight = sample @ marked**2
    slope = histories.marked_in_sample[used] @ marked / weight
    residual = sample @ (histories.marked_in_sample[used] / sample - slope * marked) ** 2
    share = np.minimum(slope * marked, 1)
    binomial = (sample * marked**2) @ (share * (1 - share)) / weight**2
    se = math.sqrt(max(residual / max(used.sum() - 1, 1) / weight, binomial)) / slope**2
    return _not_below_caught(lognormal(float(1 / slope), se, confidence), histories)
