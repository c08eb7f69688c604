"""Rates that differ by chance between grids or periods: fitting them, and seeing that a model needs them.

docs/likelihood.md, eq. 35 and 36.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag
from scipy.special import chdtrc

from spatialcr.arrays import Array
from spatialcr.errors import NoEstimate
from spatialcr.inference.variances import FIRST_SD, Expansion, MixedModel, Solution
from spatialcr.secr.fitting.maximum import LikelihoodFit
from spatialcr.secr.fitting.newton import NO_CONVERGENCE
from spatialcr.secr.fitting.objective import pulled_toward_zero
from spatialcr.secr.fitting.search import Search
from spatialcr.secr.likelihood.open import Sampling
from spatialcr.secr.model.terms import Terms

_MOST_ROUNDS, _SETTLED = 5, 0.1
"""The SDs have settled once none changes by more than that share."""
_LEAST_INFORMATION = 0.5
"""On a difference between grids, on the link scale. One that is known less well is not tested."""


def _precisions(terms: Terms, variances: Array) -> Array:
    precisions = np.zeros(len(terms.names))
    for term, variance in zip(terms.random, variances):
        precisions[term.columns] = 1 / variance
    return precisions


class _NearAFit(MixedModel):
    """The open likelihood, as the quadratic that it is near a fit."""

    def __init__(self, fitted: LikelihoodFit, precisions: Array) -> None:
        super().__init__([term.columns for term in fitted.terms.random], np.zeros(len(fitted.beta)))
        point = pulled_toward_zero(fitted.last_point, -precisions)
        self._near = Expansion(at=point.beta, value=point.value, gradient=point.gradient, information=-point.hessian)

    def _at_the_mode(self, sds: Array) -> tuple[Expansion, Solution]:
        return self._near, self._solve(self._near, sds)


def with_intercepts(search: Search, start: Array) -> LikelihoodFit:
    """The mode at the SDs' mean variances, with a covariance that allows for how poorly they are known."""
    terms, sds = search.terms, np.full(len(search.terms.random), FIRST_SD)
    try:
        for _ in range(_MOST_ROUNDS):
            search.precisions = precisions = _precisions(terms, sds**2)
            fitted, before = search.rough(search.parts, start=start), sds
            posterior = _NearAFit(fitted, precisions).posterior(np.arange(0))
            start, sds = fitted.beta, np.sqrt(posterior.mean_variances)
            if np.abs(sds / before - 1).max() < _SETTLED:
                break
        search.precisions = precisions = _precisions(terms, sds**2)
        fitted = search.settled(search.rough(search.parts, start=start))
        near = _NearAFit(fitted, precisions)
        posterior = near.posterior(np.arange(len(terms.names)))
        density = replace(fitted.density, covariance=posterior.covariance)
        return replace(fitted, density=density, maximum=near.rough_log_likelihood(), posterior=posterior)
    except np.linalg.LinAlgError:
        raise NoEstimate(NO_CONVERGENCE) from None


def free_coefficients(fitted: LikelihoodFit, rate: str) -> float:
    """How many a rate has in effect. An intercept counts by the share of its variance that the data take away."""
    count = float(len(fitted.terms.columns_of(rate)))
    if (precisions := fitted.objective.precisions) is not None:
        left = np.diag(np.linalg.inv(-fitted.last_point.hessian)) * precisions
        count += sum(float((1 - left[term.columns]).sum()) for term in fitted.terms.random if term.rate == rate)
    return count


def grids_test(fitted: LikelihoodFit, grids: Iterable[Sampling], shifts: Array) -> float | None:
    """The score test of giving each grid rates of its own. Each of the ``shifts`` moves one rate's link by 1."""
    grids = [*grids]
    scores = np.concatenate([shifts @ grid.gradient for grid in grids])
    with_the_model = np.vstack([grid.information_on_shifts for grid in grids])  # grids × shifts, by coefficients
    covariance = np.linalg.inv(-fitted.last_point.hessian)
    information = block_diag(*(grid.information_on_shifts @ shifts.T for grid in grids))
    values, vectors = np.linalg.eigh(information - with_the_model @ covariance @ with_the_model.T)
    is_told = values > _LEAST_INFORMATION
    statistic = ((scores @ vectors[:, is_told]) ** 2 / values[is_told]).sum()
    return float(chdtrc(is_told.sum(), statistic)) if is_told.any() else None
