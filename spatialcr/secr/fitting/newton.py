"""Newton's method with exact curvature, kept safe far from the maximum."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from spatialcr.arrays import Array
from spatialcr.errors import NoEstimate
from spatialcr.secr.fitting.objective import Objective
from spatialcr.secr.likelihood.closed import Point

_MOST_STEPS = 60
_LONGEST_STEP, _LONGEST_STEP_WITH_Z = 1.2, 0.7
"""g0, sigma and z trade off along a curved ridge, which a long step leaves."""
_CLOSE = 1e-3
"""The squared length of a step, in standard errors, that is taken on trust as the last."""
_CLOSE_IN_A_LARGE_STUDY, _SLIGHT_CHANGE = 0.1, 0.003
"""So is a longer one that barely moves any parameter, as happens with many animals."""
_TRUSTED_CHANGE = 0.1
_LEVELLING_OFF, _CLOSE_ENOUGH_TO_COMPARE = 0.1, 0.025
NO_GAIN = "It fits the data hardly better than a simpler model."
NO_CONVERGENCE = "The fit did not converge, so these data cannot support this model. Try a simpler one."


@dataclass(frozen=True)
class Maximum:
    """Where Newton's method ended. It is the maximum if ``reached``; otherwise the search was called off."""

    beta: Array  # coefficients
    value: float
    last_point: Point
    reached: bool


def scaled_spectrum(information: Array) -> tuple[Array, Array, Array]:
    """The eigenvalues and eigenvectors of the information with a unit diagonal, and the scale that gives it one."""
    scale = 1 / np.sqrt(np.maximum(np.abs(np.diag(information)), 1e-30))
    values, vectors = np.linalg.eigh(information * np.outer(scale, scale))
    return values, vectors, scale


def _step(gradient: Array, hessian: Array) -> tuple[Array, bool]:
    """Newton's step, turned uphill where the surface curves the wrong way, and whether it does."""
    if not (np.isfinite(gradient).all() and np.isfinite(hessian).all()):
        raise NoEstimate(NO_CONVERGENCE)
    values, vectors, scale = scaled_spectrum(-hessian)
    along = vectors.T @ (gradient * scale) / np.maximum(np.abs(values), 1e-11)
    return scale * (vectors @ along), bool(values[0] < -1e-9)


def _uphill(objective: Objective, point: Point, step: Array) -> Point | None:
    longest = _LONGEST_STEP_WITH_Z if "z" in objective.rows.rows else _LONGEST_STEP
    step = objective.shortened(point, step, longest)
    for _ in range(10):
        trial = objective.at(point.beta + step)
        if trial.value > point.value:
            return trial
        step = step / 3
    return None


def distance_to_go(point: Point) -> float:
    """About how far a point is from the maximum, in standard errors."""
    step, is_saddle = _step(point.gradient, point.hessian)
    return math.inf if is_saddle else math.sqrt(max(float(point.gradient @ step), 0))


def maximise(
    objective: Objective, point: Point, strayed: Callable[[Array], bool], worth: float | None = None
) -> Maximum:
    """Maximise from a start. ``strayed`` is asked after each step whether to stop.

    With a value that is ``worth`` having, the aim is only to compare models. It then stops sooner, and raises
    NoEstimate if it levels off below that.
    """
    for _ in range(_MOST_STEPS):
        step, is_saddle = _step(point.gradient, point.hessian)
        gain, change = float(point.gradient @ step), objective.rows.largest_change(step)
        if worth is not None and gain < _LEVELLING_OFF and point.value + gain < worth:
            raise NoEstimate(NO_GAIN)
        close = _CLOSE if worth is None or change >= _TRUSTED_CHANGE else _CLOSE_ENOUGH_TO_COMPARE
        if gain < (_CLOSE_IN_A_LARGE_STUDY if change < _SLIGHT_CHANGE else close) and not is_saddle:
            if change < _TRUSTED_CHANGE:
                return Maximum(point.beta + step, point.value + gain / 2, point, reached=True)
            return Maximum(point.beta, point.value, point, reached=True)
        higher = _uphill(objective, point, step) if gain > 1e-7 else None
        if higher is None:
            if gain > 10 * _CLOSE:
                break
            return Maximum(point.beta, point.value, point, reached=True)
        point = higher
        if strayed(point.beta):
            return Maximum(point.beta, point.value, point, reached=False)
    raise NoEstimate(NO_CONVERGENCE)
