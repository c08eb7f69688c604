"""Polynomials and regression splines. Each is learned once, and then serves the fit and every prediction."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.spatial.distance import cdist

from spatialcr.arrays import Array
from spatialcr.formula.grammar import Call

DAYS_IN_A_YEAR = 365.25
_MOST_KNOTS = 400
_POINTS_AT_ONCE = 5_000


class Basis(Protocol):
    """Turns values into columns."""

    def __call__(self, values: Array) -> Array:
        """From rows × arguments to rows × columns."""


@dataclass(frozen=True)
class _Powers:
    """Combinations of the powers of a value, once it is centred and scaled."""

    centre: float
    spread: float
    weights: Array  # powers from 0 × columns

    def __call__(self, values: Array) -> Array:
        return ((values - self.centre) / self.spread) ** np.arange(len(self.weights)) @ self.weights


def _polynomial(values: Array, degree: int, is_raw: bool) -> Basis:
    """As R's poly: unless raw, the columns are orthonormal over the data, and each has a positive highest power."""
    if is_raw:
        return _Powers(0.0, 1.0, np.eye(degree + 1)[:, 1:])
    centre, spread = float(values.mean()), float(values.std())
    triangle = np.linalg.qr(_Powers(centre, spread, np.eye(degree + 1))(values), mode="r")
    return _Powers(centre, spread, (np.linalg.inv(triangle) * np.sign(np.diag(triangle)))[:, 1:])


@dataclass(frozen=True)
class _Spline:
    """Combinations of B-splines. Beyond the outer knots it runs on straight, or as its last piece does."""

    knots: Array
    degree: int
    weights: Array  # B-splines × columns
    has_straight_ends: bool

    def derivative(self, values: Array, order: int) -> Array:
        from scipy.interpolate import BSpline

        return BSpline(self.knots, self.weights, self.degree)(values, nu=order)

    def __call__(self, values: Array) -> Array:
        if not self.has_straight_ends:
            return self.derivative(values[:, 0], 0)
        within = np.clip(values[:, 0], self.knots[0], self.knots[-1])
        return self.derivative(within, 0) + self.derivative(within, 1) * (values - within[:, None])


def _b_spline(values: Array, columns: int, degree: int) -> _Spline:
    """As R's bs: the inner knots are at quantiles."""
    quantiles = np.quantile(values, np.linspace(0, 1, columns - degree + 2))
    knots = np.concatenate([np.repeat(quantiles[0], degree), quantiles, np.repeat(quantiles[-1], degree)])
    return _Spline(knots, degree, np.eye(columns + 1)[:, 1:], has_straight_ends=False)


def _natural_spline(values: Array, columns: int) -> Basis:
    """As R's ns: the cubic B-splines in the combinations that have no curvature at either end."""
    cubic = _b_spline(values, columns + 2, 3)
    curvature = cubic.derivative(cubic.knots[[0, -1]], 2)  # ends × B-splines
    straight = np.linalg.qr(curvature.T, mode="complete")[0][:, 2:]
    return _Spline(cubic.knots, 3, cubic.weights @ straight, has_straight_ends=True)


def _bending(points: Array, knots: Array) -> Array:
    """A thin plate's response at points to a load at each knot: points × knots."""
    distance = cdist(points, knots)
    return distance**3 if knots.shape[1] == 1 else distance**2 * np.log(np.maximum(distance, 1e-300))


@dataclass(frozen=True)
class _ThinPlate:
    """Bends, and then the plane through the values."""

    centre: Array  # arguments
    spread: float
    knots: Array  # knots × arguments
    weights: Array  # knots × bends
    mean_bends: Array  # bends

    def __call__(self, values: Array) -> Array:
        points = values - self.centre
        pieces = np.array_split(points, len(points) // _POINTS_AT_ONCE + 1)
        bends = np.vstack([_bending(piece, self.knots) @ self.weights for piece in pieces])
        return np.column_stack([bends - self.mean_bends, points / self.spread])


def _thin_plate(values: Array, columns: int) -> Basis:
    """A thin plate regression spline (Wood 2003), with no penalty: the chief eigenvectors of the bending."""
    centre, spread = values.mean(axis=0), float(values.std(axis=0).max())
    knots = np.unique(values - centre, axis=0)
    if len(knots) > _MOST_KNOTS:
        knots = knots[np.random.default_rng(0).choice(len(knots), _MOST_KNOTS, replace=False)]
    bending, plane = _bending(knots, knots), np.column_stack([np.ones(len(knots)), knots])
    sizes, vectors = np.linalg.eigh(bending)
    chief = vectors[:, np.argsort(-np.abs(sizes))[: columns + 1]]
    weights = chief @ np.linalg.qr(chief.T @ plane, mode="complete")[0][:, plane.shape[1] :]
    bends = bending @ weights
    weights = weights / bends.std(axis=0)
    return _ThinPlate(centre, spread, knots, weights, mean_bends=(bending @ weights).mean(axis=0))


@dataclass(frozen=True)
class _Harmonics:
    """The cosine and the sine of a day's place in the year, of twice that, and so on."""

    count: int

    def __call__(self, values: Array) -> Array:
        angles = 2 * np.pi * values / DAYS_IN_A_YEAR * np.arange(1, self.count + 1)  # rows × harmonics
        return np.stack([np.cos(angles), np.sin(angles)], axis=2).reshape(len(values), -1)


KINDS: dict[str, type] = {"powers": _Powers, "spline": _Spline, "thin_plate": _ThinPlate, "harmonics": _Harmonics}
"""Each kind by its name in a saved model, which has its fields too."""


def learned(call: Call, values: Array) -> Basis:
    """The basis that a function makes of some data: rows × arguments."""
    if call.function == "poly":
        return _polynomial(values, call.degree, is_raw=bool(call.setting("raw", 0)))
    if call.function == "cyclic":
        return _Harmonics(call.width // 2)
    if call.function == "s":
        return _thin_plate(values, call.width)
    if call.function == "ns":
        return _natural_spline(values, call.width)
    return _b_spline(values, call.width, call.degree)
