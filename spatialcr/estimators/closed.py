"""Closed-population estimators for live trapping (Otis et al. 1978; Chao 1987)."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import wraps

import numpy as np
from scipy.special import chndtr, digamma, ndtr

from spatialcr.arrays import Array
from spatialcr.errors import NoEstimate
from spatialcr.estimators.histories import Histories
from spatialcr.estimators.interval import Value, above_caught, poisson_limits, root_above

FEWEST_RECAPTURES = 3
_CRITICAL = 3.84
Estimator = Callable[[Histories, float], Value]


def on_survivors(estimator: Estimator) -> Estimator:
    """Set aside animals lost before the last occasion, estimate the rest, and add them back."""

    @wraps(estimator)
    def wrapped(histories: Histories, confidence: float) -> Value:
        histories.require_recaptures(FEWEST_RECAPTURES)
        survivors = histories.survivors()
        survivors.require_recaptures(FEWEST_RECAPTURES)
        return estimator(survivors, confidence).plus(histories.animals - survivors.animals)

    return wrapped


def count(histories: Histories, confidence: float) -> Value:
    """The distinct animals caught, with the error of a Poisson count above it."""
    histories.require_occasions(1)
    caught = histories.animals
    return Value(caught, math.sqrt(caught), caught, poisson_limits(caught, confidence)[1])


def _darroch(catch: Array, caught: int, confidence: float) -> Value:
    """Maximum likelihood N when occasion i catches ``catch[i]`` animals at random."""

    def score(size: float) -> float:
        missed = np.log(np.maximum(1 - catch / size, 1e-300)).sum()
        return float(digamma(size + 1) - digamma(size - caught + 1) + missed)

    size = root_above(score, caught, "There are too few recaptures to bound the population.")
    q = np.maximum(1 - catch / size, 1e-9)
    information = math.exp(min(-np.log(q).sum(), 600)) + len(q) - 1 - (1 / q).sum()
    se = math.sqrt(size / information) if information > 1e-6 else 0.0
    return above_caught(size, se, caught, confidence, capture_probability=float(1 - q.mean()))


@on_survivors
def m0(histories: Histories, confidence: float) -> Value:
    """Model M0: one capture probability for all animals and occasions."""
    return _darroch(np.full(histories.occasions, histories.catch.mean()), histories.animals, confidence)


@on_survivors
def mt(histories: Histories, confidence: float) -> Value:
    """Model Mt: capture probability differs between occasions."""
    return _darroch(histories.catch, histories.animals, confidence)


def _jackknife_weights(t: int, order: int) -> Array:
    """Weights of the capture frequencies in the jackknife of one order."""
    weights = np.ones(t)
    for times in range(1, order + 1):
        for left_out in range(times, order + 1):
            unseen = math.comb(left_out, times) / math.comb(t, times)
            term = (-1) ** left_out * math.comb(order, left_out) * (t - left_out) ** order
            weights[times - 1] -= term * unseen / math.factorial(order)
    return weights


def _order_statistic(step: Array, frequencies: Array) -> float:
    """Chi-squared for whether going up one order changes the estimate."""
    caught, change = frequencies.sum(), step @ frequencies
    variance = caught / max(caught - 1, 1) * (step**2 @ frequencies - change**2 / caught)
    if variance > 1e-12:
        return float(change**2 / variance)
    return 0.0 if abs(change) < 1e-6 else 1e6


def _variance_over_orders(sizes: Array, variances: Array, statistics: Array) -> float:
    """The variance within and between orders, each weighted by its chance of being chosen."""
    power = 1 - chndtr(_CRITICAL, 1, np.maximum(statistics - 1, 0))
    chance = np.append(1, np.cumprod(power)) * np.append(1 - power, 1)
    return float(chance @ (variances + (sizes - chance @ sizes) ** 2))


@on_survivors
def jackknife(histories: Histories, confidence: float) -> Value:
    """Model Mh by the interpolated jackknife (Burnham and Overton 1979).

    The order is the first that the next does not improve on. The estimate lies between it and
    the order below, where the test statistic would equal its critical value.
    """
    t, frequencies, caught = histories.occasions, histories.frequencies, histories.animals
    orders = np.array([_jackknife_weights(t, order) for order in range(1, min(5, t) + 1)])
    sizes = orders @ frequencies
    statistics = np.array([_order_statistic(step, frequencies) for step in np.diff(orders, axis=0)])
    variance = _variance_over_orders(sizes, orders**2 @ frequencies - sizes, statistics)
    # Order 0 is the count itself, and after the last order there is nothing left to gain.
    tests = [frequencies[0] * sizes[0] / max(sizes[0] - frequencies[0], 1e-9), *statistics, 0.0]
    order = next(order for order in range(1, len(tests)) if tests[order] < _CRITICAL)
    below, size = [caught, *sizes][order - 1 : order + 1]
    if tests[order - 1] > _CRITICAL:
        size = below + (size - below) * (tests[order - 1] - _CRITICAL) / (tests[order - 1] - tests[order])
    if size < caught - 1e-6:
        raise NoEstimate("The jackknife falls below the number caught. Choose another estimator, such as m0.")
    return above_caught(max(float(size), caught), math.sqrt(max(variance, 0)), caught, confidence, order=order)


@on_survivors
def chao(histories: Histories, confidence: float) -> Value:
    """Model Mh by Chao's (1987) lower bound, from the animals caught once and twice."""
    once, twice = (float(number) for number in histories.frequencies[:2])
    if twice == 0:
        raise NoEstimate("No animal was caught exactly twice, and Chao's estimator divides by that number.")
    ratio = once / twice
    se = math.sqrt(twice * (ratio**4 / 4 + ratio**3 + ratio**2 / 2))
    return above_caught(histories.animals + once * ratio / 2, se, histories.animals, confidence)


def _even_spans(times: Array, t: int) -> tuple[Array, Array]:
    """The mean and variance of the time from first to last capture, for animals caught on some of t occasions."""
    return (times - 1) * (t + 1) / (times + 1), 2 * (t - times) * (times - 1) * (t + 1) / (
        (times + 2) * (times + 1) ** 2
    )


def _uneven_spans(times: int, chances: Array) -> tuple[Array, Array]:
    """The same, where a set of occasions is as likely as the product of their ``chances`` (animals × occasions)."""
    chances, powers = chances * times / chances.sum(axis=1, keepdims=True), np.arange(3)[:, None]
    earlier = np.zeros((3, len(chances), times - 1))  # powers of the first occasion × animals × size of the set, less 1
    total, spans, squares = np.zeros((3, len(chances)))
    for t, chance in enumerate(chances.T):
        count, firsts, first_squares = earlier[:, :, -1] * chance
        total += count
        spans += t * count - firsts
        squares += t * t * count - 2 * t * firsts + first_squares
        earlier[:, :, 1:] += earlier[:, :, :-1] * chance[:, None]
        earlier[:, :, 0] += chance * t**powers
    with np.errstate(all="ignore"):
        return spans / total, squares / total - (spans / total) ** 2


def closure_test(histories: Histories, chances: Array | None = None) -> dict[str, float] | None:
    """Otis et al.'s (1978) test: a small p means that animals were present for only part of the time.

    ``chances`` (animals × occasions) are relative ones, for a study whose effort differed between occasions.
    """
    t, times = histories.occasions, histories.caught.sum(axis=1)
    usable = (times >= 2) & (times < t) & histories.is_survivor
    times, span = times[usable], (histories.last - histories.first)[usable]
    mean, variance = _even_spans(times, t)
    if chances is not None:
        for level in np.unique(times).tolist():
            mean[times == level], variance[times == level] = _uneven_spans(level, chances[usable][times == level])
    is_free = variance > 1e-6
    if not is_free.any():
        return None
    _, level, size = np.unique(times[is_free], return_inverse=True, return_counts=True)
    z = float(((span - mean)[is_free] / size[level]).sum() / np.sqrt((variance[is_free] / size[level] ** 2).sum()))
    return {"z": z, "p": float(ndtr(z))}
