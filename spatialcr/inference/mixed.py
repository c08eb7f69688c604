"""A Poisson model with random intercepts, by Laplace's approximation (docs/likelihood.md, eq. 21 and 22).

It knows only counts, areas and design matrices. The *parameters* are the fixed coefficients, then each term's random
intercepts, and then the standard normal errors of the areas.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.optimize import minimize
from scipy.special import gammaln

from spatialcr.arrays import Array
from spatialcr.errors import NoEstimate
from spatialcr.inference.variances import (
    FIRST_SD,
    Expansion,
    Factorisation,
    Matrix,
    MixedModel,
    Solution,
    plus_diagonal,
)

_MOST_DENSE_PARAMETERS = 200
_MOST_STEPS, _LONGEST_STEP, _CLOSE = 200, 3.0, 1e-9
_PENALTY_ON_LOG_DENSITY, _PENALTY_ON_A_COEFFICIENT = 1e-6, 1e-10
"""These keep a level that caught nothing, or two that cannot be told apart, finite with a huge standard error."""
NO_CONVERGENCE = "The model of density across grids and periods did not converge."


@dataclass(frozen=True, kw_only=True)
class Catch:
    """What was caught from some strata of ground. A stratum's expected catch is its density times its area.

    ``origins`` has the animals that may have lived in several strata. Each enters the likelihood as its row times
    the strata's expected catches.
    """

    log_area: Array  # strata
    counts: Array  # strata: the animals that surely lived there
    origins: sparse.csr_matrix  # animals × strata
    area_errors: sparse.csr_matrix  # strata × independent sources of error, on the log scale


def _crossed(matrix: Matrix, weights: Array) -> Matrix:
    """The transpose times the weights times the matrix."""
    if isinstance(matrix, np.ndarray):
        return (matrix.T * weights) @ matrix
    return (matrix.T @ (sparse.diags(weights) @ matrix)).tocsr()


def indicators(level: Array) -> sparse.csr_matrix:
    """Rows × levels, with a 1 at each row's level."""
    return sparse.csr_matrix((np.ones(len(level)), level, np.arange(len(level) + 1)), (len(level), level.max() + 1))


def is_spanned(columns: Array, design: sparse.csr_matrix) -> bool:
    """Whether a column is, but for rounding, a combination of a design's columns."""
    crossed = _crossed(design, np.ones(len(columns)))
    steadied = plus_diagonal(crossed, 1e-12 * crossed.diagonal() + 1e-30)
    residual = columns - design @ Factorisation(steadied).solve(design.T @ columns)
    return bool(np.linalg.norm(residual) <= 1e-5 * np.linalg.norm(columns))


@dataclass(frozen=True, kw_only=True)
class MaximumLikelihood:
    """The fixed coefficients, and each term's standard deviation."""

    coefficients: Array
    covariance: Array
    sds: Array  # terms
    log_likelihood: float


class PoissonMixedModel(MixedModel):
    """The log of a stratum's density is its row of ``fixed`` times the coefficients, plus an intercept for each term.

    Each of the ``terms`` gives every stratum's level, numbered from 0. A term's intercepts are normal about 0.
    """

    def __init__(self, catch: Catch, fixed: sparse.csr_matrix, terms: list[Array]) -> None:
        self.catch, self.terms, self._coefficients = catch, terms, fixed.shape[1]
        design = sparse.hstack([fixed, *map(indicators, terms), catch.area_errors], format="csr")
        self.starts = self._coefficients + np.append(0, np.cumsum([level.max() + 1 for level in terms], dtype=int))
        of_errors = (np.arange(design.shape[1]) >= self.starts[-1]).astype(float)
        super().__init__([np.arange(*ends) for ends in pairwise(self.starts)], of_errors)
        is_dense = design.shape[1] <= _MOST_DENSE_PARAMETERS and math.prod(design.shape) <= 1e6
        self._design: Matrix = design.toarray() if is_dense else design  # strata × parameters
        padded = sparse.hstack([fixed, sparse.csr_matrix((fixed.shape[0], design.shape[1] - fixed.shape[1]))], "csr")
        squares = _crossed(padded.toarray() if is_dense else padded, np.ones(fixed.shape[0]))
        tiny = _PENALTY_ON_A_COEFFICIENT * (squares.diagonal() + 1)
        self._penalty = plus_diagonal(_PENALTY_ON_LOG_DENSITY * squares, tiny)
        self._fixed, self._last = fixed, self._first_parameters(fixed)

    def _first_parameters(self, fixed: sparse.csr_matrix) -> Array:
        """The coefficients that come nearest to one density throughout."""
        catch, start = self.catch, np.zeros(self._design.shape[1])
        animals = max(catch.counts.sum() + catch.origins.shape[0], 0.5)
        level = np.full(fixed.shape[0], math.log(animals / np.exp(catch.log_area).sum()))
        own = slice(self._coefficients)
        if self._coefficients:
            start[own] = Factorisation(self._penalty[own, own]).solve(fixed.T @ level) * _PENALTY_ON_LOG_DENSITY
        return start

    def _value(self, parameters: Array) -> float:
        catch = self.catch
        log_expected = np.clip(catch.log_area + self._design @ parameters, -200, 50)
        expected = np.exp(log_expected)
        value = catch.counts @ log_expected + np.log(catch.origins @ expected).sum() - expected.sum()
        return float(value - parameters @ (self._penalty @ parameters) / 2)

    def _expansion(self, parameters: Array, is_exact: bool = True) -> Expansion:
        """Unless it ``is_exact``, the information is that of known origins, which is always positive."""
        catch, design = self.catch, self._design
        expected = np.exp(np.clip(catch.log_area + design @ parameters, -200, 50))  # strata
        residual, weights, of_origins = catch.counts - expected, expected, None
        if catch.origins.shape[0]:
            chances = sparse.diags(1 / (catch.origins @ expected)) @ catch.origins @ sparse.diags(expected)
            allotted = np.asarray(chances.sum(axis=0)).ravel()  # strata
            residual = residual + allotted
            if is_exact:
                weights, of_origins = expected - allotted, _crossed(chances @ design, np.ones(chances.shape[0]))
        information = _crossed(design, weights) + self._penalty
        return Expansion(
            at=parameters,
            value=self._value(parameters),
            gradient=design.T @ residual - self._penalty @ parameters,
            information=information if of_origins is None else information + of_origins,
        )

    def _at_the_mode(self, sds: Array) -> tuple[Expansion, Solution]:
        """Newton's method, from wherever it last ended."""
        parameters, precisions = self._last, self._precisions(sds)
        for _ in range(_MOST_STEPS):
            try:
                near = self._expansion(parameters)
                solution = self._solve(near, sds)
            except np.linalg.LinAlgError:
                near = self._expansion(parameters, is_exact=False)
                solution = self._solve(near, sds)
            step, height = solution.mode - parameters, near.value - precisions @ parameters**2 / 2
            if (near.gradient - precisions * parameters) @ step < _CLOSE * max(abs(height), 100):
                self._last = solution.mode
                return near, solution
            step *= min(1.0, _LONGEST_STEP / max(np.abs(self._design @ step).max(), 1e-12))
            for _ in range(20):
                if self._value(parameters + step) - precisions @ (parameters + step) ** 2 / 2 >= height:
                    break
                step /= 2
            parameters = parameters + step
        raise NoEstimate(NO_CONVERGENCE)

    def maximum_likelihood(self) -> MaximumLikelihood:
        """The coefficients and SDs at which Laplace's approximation is highest, as lme4 and glmmTMB find them."""
        sds = self._best_sds(self._laplace, np.full(len(self.terms), FIRST_SD))
        solution, count = self._at_the_mode(sds)[1], self._coefficients
        first, covariance = solution.mode[:count], self._block_of_the_inverse(solution, np.arange(count))
        root = root_of(covariance)
        at_fixed = PoissonMixedModel(self.catch, self._fixed[:, :0], self.terms)

        def deviance(scaled: Array) -> float:
            offset = self._fixed @ (first + root @ scaled[:count])
            at_fixed.catch = Catch(**{**vars(self.catch), "log_area": self.catch.log_area + offset})
            return -at_fixed._laplace(np.abs(scaled[count:]) * FIRST_SD)

        start = np.append(np.zeros(count), sds / FIRST_SD)
        found = minimize(deviance, start, method="L-BFGS-B", options={"eps": 1e-5, "ftol": 1e-9, "gtol": 1e-3})
        return MaximumLikelihood(
            coefficients=first + root @ found.x[:count],
            covariance=covariance,
            sds=np.abs(found.x[count:]) * FIRST_SD,
            log_likelihood=-float(found.fun + gammaln(self.catch.counts + 1).sum()),
        )


def root_of(covariance: Array) -> Array:
    """A matrix whose product with its transpose is the covariance."""
    scale = np.sqrt(np.abs(np.diag(covariance))) + 1e-300
    values, vectors = np.linalg.eigh(covariance / np.outer(scale, scale))
    return scale[:, None] * vectors * np.sqrt(np.maximum(values, 0))
