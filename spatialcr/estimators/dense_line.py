"""Daily N within a dense line, and the parts of its change (Smith et al. 1972; Scott et al. 1978).

Arrays run over occasions and are NaN where a quantity is undefined.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import betaincinv

from spatialcr.arrays import Array
from spatialcr.estimators import jolly_seber
from spatialcr.estimators.histories import Histories
from spatialcr.estimators.interval import Day, Value, above_caught, z_for

FEWEST_CROSSINGS = 5
"""With fewer, the paper finds the binomial interval too wide to use and turns to Jolly."""


def crossing_estimate(sample: int, crossed: int, recaught: int, confidence: float, exact: bool = True) -> Value:
    """N = n / Φ, where Φ is the share of ``crossed`` (pk) caught on the grid the next day (eq. 6, 16).

    >>> value = crossing_estimate(40, 5, 4, 0.95, exact=False)
    >>> round(value.lower, 1), value.estimate, round(value.upper, 1)
    (34.8, 50.0, 89.0)
    """
    phi, tail = recaught / crossed, (1 - confidence) / 2
    se = math.sqrt(phi * (1 - phi) / crossed)
    if exact:
        low = float(betaincinv(recaught, crossed - recaught + 1, tail))
        high = float(betaincinv(recaught + 1, crossed - recaught, 1 - tail)) if recaught < crossed else 1.0
    else:
        low, high = phi - z_for(confidence) * se, phi + z_for(confidence) * se
    return Value(sample / phi, sample * se / phi**2, sample / high, sample / low if low > 0 else math.inf)


def undetected_bound(p: Array) -> Array:
    """The most animals that could all cross unseen: the largest l with (1 - p)^l > 0.05.

    >>> undetected_bound(np.array([0.5, 0.2])).tolist()
    [4.0, 13.0]
    """
    return np.ceil(math.log(0.05) / np.log1p(-np.minimum(p, 1 - 1e-12))) - 1


@dataclass(frozen=True)
class Crossings:
    """By day: arrivals last seen on the dense line (pk), those of them on the grid the next day (k_t),
    and animals from the grid first seen on the dense line that never came back (l_t)."""

    arriving: Array
    recaught: Array
    leaving: Array

    @classmethod
    def of(cls, on_grid: Array, on_dense: Array, resident: Array) -> Crossings:
        """A crossing is one-way: every capture on one side comes before every capture on the other."""
        both, days = on_grid.any(axis=1) & on_dense.any(axis=1), on_grid.shape[1]
        grid, dense = (Histories(table[both], resident[both]) for table in (on_grid, on_dense))
        inward, outward = (dense.last < grid.first) & resident[both], grid.last < dense.first
        next_day = inward & (grid.first == dense.last + 1)
        return cls(
            arriving=np.bincount(dense.last[inward], minlength=days),
            recaught=np.bincount(dense.last[next_day], minlength=days),
            leaving=np.bincount(dense.first[outward], minlength=days),
        )


def _previous(values: Array) -> Array:
    return np.append(np.nan, values[:-1])


def _sizes(residents: Histories, sample: Array, crossings: Crossings, confidence: float, exact: bool) -> list[Day]:
    days = []
    for day in jolly_seber.series(residents, confidence):
        before = day.occasion - 2
        if before >= 0 and crossings.arriving[before] >= FEWEST_CROSSINGS and crossings.recaught[before]:
            counts = sample[before + 1], crossings.arriving[before], crossings.recaught[before]
            days.append(Day(day.occasion, crossing_estimate(*counts, confidence, exact), {"source": "crossings"}))
        elif day.value is not None:
            days.append(Day(day.occasion, day.value, {"source": "jolly"}))
        else:
            days.append(Day(day.occasion, None, {"source": None, "reason": day.details["reason"]}))
    return days


def partition(size: Array, phi: Array, psi: Array, newly_marked: Array, crossings: Crossings) -> dict[str, Array]:
    """Eq. 3 to 12: split each day's change in N. A negative count is noise, and becomes NaN."""

    def count(values: Array) -> Array:
        return np.where(np.isfinite(values) & (values > -1e-9), np.maximum(values, 0), np.nan)

    with np.errstate(divide="ignore", invalid="ignore"):
        change, delta = size - _previous(size), _previous(psi + newly_marked / size)
        arrivals = count((_previous(psi * size + newly_marked) - psi * size) / delta + change)
        seen = crossings.arriving / arrivals
        seen = np.where((seen > 0) & (seen <= 1), seen, np.nan)
        known = np.isfinite(phi / seen)
        efficiency = (phi / seen)[known].mean() if known.any() else np.nan
        p = np.where(np.isnan(seen), np.minimum(phi / efficiency, 1), seen)
        departures = np.where(crossings.leaving > 0, count(crossings.leaving / psi / p), 0 * size)
        unseen = np.nan_to_num((1 - p) * departures / _previous(size))
        left = np.minimum(np.cumsum(unseen[::-1])[::-1] - unseen, 1)
        missed = 1 - np.where(np.isnan(phi), phi[~np.isnan(phi)].sum() / (~np.isnan(phi)).sum(), phi)
        avoided = np.append(np.cumprod(missed[:0:-1])[::-1], np.nan) * (1 - left)
        return {
            "change": change,
            "arrivals": arrivals,
            "departures": departures,
            "deaths": count(arrivals - change - departures),
            "dense_line_capture_probability": p,
            "most_undetected_movers": undetected_bound(p),
            "left_undetected": left,
            "trap_avoidance": avoided,
            "death_probability": 1 - avoided - left,
        }


def fewest_deaths(losses: Array, most_undetected: Array, crossings: Crossings) -> Array:
    """The 95% lower bound after eq. 12: the losses that unseen departures cannot explain.

    It holds only for a day on which no departure was seen.
    """
    return np.where(crossings.leaving == 0, np.maximum(losses - most_undetected, 0), np.nan)


def _losses_since_the_day_before(residents: Histories) -> Array:
    """Deaths and departures together, by Jolly's survival. Deaths in traps are not among them."""
    model = jolly_seber.fit(residents)
    return _previous(np.maximum(1 - model.survival, 0) * (model.size - residents.losses))


def daily_table(
    on_grid: Array, on_dense: Array, resident: Array, residents: Histories, confidence: float, exact: bool
) -> list[Day]:
    """N on each day, from crossings where there are enough and else from Jolly, with its partition."""
    sample, crossings = on_grid[resident].sum(axis=0), Crossings.of(on_grid, on_dense, resident)
    days = _sizes(residents, sample, crossings, confidence, exact)
    size = np.array([day.value.estimate if day.value and day.value.estimate else np.nan for day in days])
    psi = residents.marked_in_sample / np.where(residents.catch > 0, residents.catch, np.nan)
    columns = {"caught_on_grid": sample, "phi": sample / size, "psi": psi, "crossed_in": crossings.arriving}
    columns.update(crossed_out=crossings.leaving, **partition(size, sample / size, psi, residents.new, crossings))
    columns["losses"] = _losses_since_the_day_before(residents)
    columns["fewest_deaths"] = fewest_deaths(columns["losses"], columns["most_undetected_movers"], crossings)
    for index, day in enumerate(days):
        row: dict[str, Any] = {name: values[index] for name, values in columns.items()}
        if day.value is not None and np.isnan([row["arrivals"], row["departures"], row["deaths"]]).any():
            row["reason"] = (
                "There is no N for the day before, so its change cannot be split."
                if np.isnan(row["change"])
                else "The change is within the noise, or too few crossings were seen to split it."
            )
        day.details.update(row)
    return days


def em2(on_grid: Array, on_dense: Array, residents: Histories, confidence: float) -> list[Day]:
    """EM-2 (1978, eq. 12) for residents, reconstructed.

    n and m are the next day's sample on the grid and those in it that were caught there before; k is
    arrivals in it that were marked on the dense line; and M is the marked residents still present,
    by Jolly-Seber, carried on at the last known share where that has no estimate.
    """
    before = np.cumsum(on_grid, axis=1) > on_grid
    arrived = (on_grid & ~before & (np.cumsum(on_dense, axis=1) > on_dense)).sum(axis=0)
    sample, marked_in_sample = on_grid.sum(axis=0) - arrived, (on_grid & before).sum(axis=0)
    present, ever, share, days = jolly_seber.fit(residents).marked, residents.marked_at_large, 1.0, []
    for day in range(1, residents.occasions):
        if ever[day] and np.isfinite(present[day]):
            share = min(present[day] / ever[day], 1)
        caught, known = sample[day] + arrived[day], marked_in_sample[day] + arrived[day]
        if known == 0:
            days.append(Day(day, None, {"reason": "No marked animal was caught on the grid the next day."}))
            continue
        size = max(share * ever[day], known) * caught / known
        days.append(Day(day, above_caught(size, size * math.sqrt(1 / known - 1 / caught), caught, confidence)))
    return days
