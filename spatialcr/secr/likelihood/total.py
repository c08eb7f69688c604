"""The full and conditional log-likelihoods of a block, and their sum over blocks (docs/likelihood.md, eq. 7 and 8)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from spatialcr.arrays import Array
from spatialcr.secr.likelihood.derivatives import derivatives
from spatialcr.secr.likelihood.integrals import Integrals
from spatialcr.secr.likelihood.tiles import TiledBlock


@dataclass(frozen=True, kw_only=True)
class Uncaught:
    """The uncaught histories. The integral of each is the number expected to be caught."""

    session: Array  # uncaught histories: the session's name
    caught_alike: Array  # uncaught histories
    log: Array  # uncaught histories
    gradient: Array  # uncaught histories × coefficients


@dataclass(frozen=True, kw_only=True)
class Point:
    """The log-likelihood at one set of coefficients."""

    beta: Array  # coefficients
    value: float
    gradient: Array  # coefficients
    hessian: Array  # coefficients × coefficients
    uncaught: Uncaught


@dataclass(frozen=True)
class _Weights:
    """A log-likelihood, and its first and second derivatives by each history's log integral."""

    value: float
    slope: Array  # histories
    bend: Array  # histories


def _full(integrals: Integrals) -> _Weights:
    """Eq. 7."""
    animals = integrals.tiled.block.histories.animals
    expected = np.exp(np.minimum(integrals.log[animals:], 100))  # sessions
    return _Weights(
        value=float(integrals.log[:animals].sum() - expected.sum()),
        slope=np.append(np.ones(animals), -expected),
        bend=np.append(np.zeros(animals), -expected),
    )


def _conditional(integrals: Integrals) -> _Weights:
    """Eq. 8. With a constant added, it is also eq. 7 at its maximum over each session's own density."""
    histories = integrals.tiled.block.histories
    slope = np.append(np.ones(histories.animals), -histories.caught_alike)
    value = float(slope @ integrals.log)
    if not integrals.tiled.terms.plan.conditional:
        caught = histories.caught_alike[histories.caught_alike > 0]
        value += float(caught @ (np.log(caught) - 1))
    return _Weights(value=value, slope=slope, bend=np.zeros(len(slope)))


def point_of(tiled: TiledBlock, beta: Array) -> Point:
    """One block's log-likelihood."""
    integrals, histories = Integrals(tiled, beta), tiled.block.histories
    weights = _conditional(integrals) if tiled.terms.sums_sessions else _full(integrals)
    gradients, curvature = derivatives(integrals, weights.slope)
    names = np.array([session.name for session in tiled.block.sessions], object)
    uncaught = Uncaught(
        session=names[histories.session[histories.animals :]],
        caught_alike=histories.caught_alike,
        log=integrals.log[histories.animals :].copy(),
        gradient=gradients[histories.animals :].copy(),
    )
    hessian = curvature + (gradients.T * weights.bend) @ gradients
    return Point(beta=beta, value=weights.value, gradient=weights.slope @ gradients, hessian=hessian, uncaught=uncaught)


def summed(points: Sequence[Point]) -> Point:
    """The log-likelihood of several blocks together."""
    if len(points) == 1:
        return points[0]
    each = [vars(point.uncaught) for point in points]
    return Point(
        beta=points[0].beta,
        value=sum(point.value for point in points),
        gradient=np.sum([point.gradient for point in points], axis=0),
        hessian=np.sum([point.hessian for point in points], axis=0),
        uncaught=Uncaught(**{name: np.concatenate([one[name] for one in each]) for name in each[0]}),
    )
