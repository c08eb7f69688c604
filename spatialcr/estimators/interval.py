"""An estimate with its uncertainty, and the ways to put limits on one."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from scipy.special import gammaincinv, ndtri

from spatialcr.errors import NoEstimate


@dataclass(frozen=True)
class Value:
    """An estimate, its standard error and its confidence limits."""

    estimate: float
    se: float
    lower: float
    upper: float
    details: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def exact(cls, value: float) -> Value:
        """A quantity known without error."""
        return cls(value, 0.0, value, value)

    def scaled(self, factor: float) -> Value:
        """The value times a positive constant."""
        numbers = (self.estimate, self.se, self.lower, self.upper)
        estimate, se, lower, upper = (number * factor for number in numbers)
        return Value(estimate, se, lower, upper, self.details)

    def plus(self, count: float) -> Value:
        """The value with a known number added."""
        return Value(self.estimate + count, self.se, self.lower + count, self.upper + count, self.details)

    def inverse(self) -> Value:
        """One over the value."""
        upper = 1 / self.lower if self.lower > 0 else math.inf
        return Value(1 / self.estimate, self.se / self.estimate**2, 1 / self.upper, upper)

    def times(self, other: Value) -> Value:
        """The product of independent values. Their limits add in quadrature on the log scale."""
        product = self.estimate * other.estimate
        se = math.hypot(self.se * other.estimate, other.se * self.estimate)
        if product == 0:
            return Value(0.0, se, 0.0, self.upper * other.upper)
        down = [math.log(max(v.estimate / v.lower, 1)) if v.lower > 0 else math.inf for v in (self, other)]
        up = [math.log(v.upper / v.estimate) for v in (self, other)]
        return Value(product, se, product / math.exp(math.hypot(*down)), product * math.exp(math.hypot(*up)))

    def numbers(self) -> dict[str, float]:
        """The four numbers, for a result's details."""
        return {"estimate": self.estimate, "se": self.se, "lower": self.lower, "upper": self.upper}


def z_for(confidence: float) -> float:
    """The normal quantile for a two-sided interval.

    >>> round(z_for(0.95), 2)
    1.96
    """
    return float(ndtri(0.5 + confidence / 2))


def lognormal(estimate: float, se: float, confidence: float) -> Value:
    """Limits for a positive quantity."""
    factor = math.exp(z_for(confidence) * math.sqrt(math.log1p((se / estimate) ** 2)))
    return Value(estimate, se, estimate / factor, estimate * factor)


def above_caught(estimate: float, se: float, caught: float, confidence: float, **details: Any) -> Value:
    """Limits that take the number never caught as lognormal (Chao 1987).

    With almost none missed that form collapses, so the upper limit is never under the normal one.
    """
    missed = estimate - caught
    normal_upper = max(estimate, caught) + z_for(confidence) * se
    if missed < 1e-6:
        return Value(estimate, se, caught, normal_upper, details)
    limits = lognormal(missed, se, confidence).plus(caught)
    return Value(estimate, se, limits.lower, max(limits.upper, normal_upper), details)


def poisson_limits(count: float, confidence: float) -> tuple[float, float]:
    """Exact limits for the mean of a Poisson count."""
    tail = (1 - confidence) / 2
    return float(gammaincinv(count, tail)) if count else 0.0, float(gammaincinv(count + 1, 1 - tail))


def most_when_none_is_seen(squared_cv: float, confidence: float) -> float:
    """The upper limit for the mean of a count of 0, where a gamma factor with some CV multiplies that mean.

    >>> round(most_when_none_is_seen(0, 0.95), 2), round(most_when_none_is_seen(1, 0.95), 2)
    (3.69, 39.0)
    """
    exact = -math.log((1 - confidence) / 2)
    return math.expm1(min(exact * squared_cv, 50)) / squared_cv if squared_cv > 0 else exact


def wilson_limits(share: float, trials: float, confidence: float) -> tuple[float, float]:
    """Wilson's limits for a proportion."""
    pull = z_for(confidence) ** 2 / trials
    half = math.sqrt(pull * max(share * (1 - share), 0) + pull**2 / 4)
    middle = share + pull / 2
    return min(share, max(0.0, (middle - half) / (1 + pull))), max(share, (middle + half) / (1 + pull))


def root_above(function: Callable[[float], float], start: float, failure: str) -> float:
    """Where a function that is positive at ``start`` first falls to zero; ``start`` if it is not."""
    from scipy.optimize import brentq

    if function(start) <= 0:
        return start
    high = 2 * start + 1
    while function(high) > 0:
        high *= 2
        if high > 1e4 * (start + 1):
            raise NoEstimate(failure)
    return float(brentq(function, start, high, xtol=1e-9))


@dataclass(frozen=True)
class Day:
    """One occasion of a series. Where ``value`` is None, ``details["reason"]`` says why."""

    occasion: int
    value: Value | None
    details: dict[str, Any] = field(default_factory=dict)


def mean_of(days: list[Day]) -> Value:
    """The mean of the daily estimates. They share animals, so their errors are taken not to cancel."""
    values = [day.value for day in days if day.value is not None]
    if not values:
        reasons = [day.details["reason"] for day in days]
        raise NoEstimate(f"No occasion has an estimate. {reasons[len(reasons) // 2]}")
    columns = zip(*(value.numbers().values() for value in values))
    estimate, se, lower, upper = (math.fsum(column) / len(values) for column in columns)
    return Value(estimate, se, lower, upper, {"occasions_averaged": len(values)})


def chance_in(count: float, confidence: float) -> Value:
    """A factor of 1 that carries the Poisson variation in how many animals a piece of ground holds."""
    return Value(count, math.sqrt(count), *poisson_limits(count, confidence)).scaled(1 / count)
