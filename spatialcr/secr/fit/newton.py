"""Newton's method with exact curvature, kept safe far from the maximum."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from spatialcr.arrays import Array
from spatialcr.errors import NoEstimate
from spatialcr.secr.likelihood.total import Likelihood, Point

_MOST_STEPS = 60
_LONGEST_STEP = 1.2
_CLOSE = 1e-3
"""The squared length of a step, in standard errors, that is taken on trust as the last."""
NO_CONVERGENCE = "The fit did not converge, so these data cannot support this model. Try a simpler one."


@dataclass(frozen=True)
class Peak:
    """Where a climb ended. It is a maximum if ``reached``; otherwise the climb was called off."""

    beta: Array  # coefficients
    value: float
    information: Array  # coefficients × coefficients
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


def _uphill(likelihood: Likelihood, point: Point, step: Array) -> Point | None:
    step = step * min(1.0, _LONGEST_STEP / max(likelihood.largest_change(step), 1e-12))
    for _ in range(10):
        trial = likelihood.at(point.beta + step)
        if trial.value > point.value:
            return trial
        step = step / 3
    return None


def climb(likelihood: Likelihood, beta: Array, strayed: Callable[[Array], bool]) -> Peak:
    """Maximise from a start. ``strayed`` is asked after each step whether to stop."""
    point = likelihood.at(beta)
    for _ in range(_MOST_STEPS):
        gradient, hessian = point.derivatives
        step, is_saddle = _step(gradient, hessian)
        gain = float(gradient @ step)
        if gain < _CLOSE and not is_saddle:
            if likelihood.largest_change(step) < 0.1:
                return Peak(point.beta + step, point.value + gain / 2, -hessian, reached=True)
            return Peak(point.beta, point.value, -hessian, reached=True)
        higher = _uphill(likelihood, point, step) if gain > 1e-7 else None
        if higher is None:
            if gain > 10 * _CLOSE:
                break
            return Peak(point.beta, point.value, -hessian, reached=True)
        point = higher
        if strayed(point.beta):
            return Peak(point.beta, point.value, -hessian, reached=False)
    raise NoEstimate(NO_CONVERGENCE)
