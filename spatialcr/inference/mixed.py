"""A Poisson model with random intercepts, by Laplace's approximation (docs/likelihood.md, eq. 21 and 22).

It knows only counts, areas and design matrices. The *parameters* are the fixed coefficients, then each term's random
intercepts, and then the standard normal errors of the areas.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import TypeAlias

import numpy as np
from scipy import sparse
from scipy.linalg import cho_factor, cho_solve
from scipy.optimize import minimize
from scipy.sparse.linalg import splu
from scipy.special import gammaln, ndtri, softmax

from spatialcr import thresholds
from spatialcr.arrays import Array
from spatialcr.errors import NoEstimate

_MOST_DENSE_PARAMETERS = 200
_MOST_STEPS, _LONGEST_STEP, _CLOSE = 200, 3.0, 1e-9
_LEAST_SD, _FIRST_SD, _MOST_SD = 1e-4, 0.3, 8.0
_PENALTY_ON_LOG_DENSITY, _PENALTY_ON_A_COEFFICIENT = 1e-6, 1e-10
"""These keep a level that caught nothing, or two that cannot be told apart, finite with a huge standard error."""
_NODES_FOR_A_TERM, _MOST_NODES = 64, 192
_MOST_COLUMNS_AT_EACH_NODE = 100
"""With more, the inverse is taken once, at the mean variances. It is concave in them, so that errs on the wide side."""
NO_CONVERGENCE = "The model of density across grids and periods did not converge."

Matrix: TypeAlias = Array | sparse.csr_matrix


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


class Factorisation:
    """A positive definite matrix, ready to solve with. Raises LinAlgError if it is not one."""

    def __init__(self, matrix: Matrix) -> None:
        if isinstance(matrix, np.ndarray):
            self._cholesky = cho_factor(matrix, check_finite=False)
            self.log_determinant = 2 * float(np.log(np.diag(self._cholesky[0])).sum())
            self._sparse = None
            return
        # A unit's own parameters come first and those that all share last, so the factors stay as sparse.
        self._order = np.argsort(np.diff(matrix.indptr), kind="stable")
        in_order = matrix[self._order][:, self._order].tocsc()
        try:
            self._sparse = splu(in_order, "NATURAL", diag_pivot_thresh=0, options={"SymmetricMode": True})
        except RuntimeError as error:
            raise np.linalg.LinAlgError(str(error)) from None
        pivots = self._sparse.U.diagonal()
        if not (pivots > 0).all():
            raise np.linalg.LinAlgError("The matrix is not positive definite.")
        self.log_determinant = float(np.log(pivots).sum())

    def solve(self, right: Array) -> Array:
        """The inverse times a vector or matrix."""
        if self._sparse is None:
            return cho_solve(self._cholesky, right, check_finite=False)
        solution = np.empty(right.shape)
        solution[self._order] = self._sparse.solve(right[self._order])
        return solution


def _crossed(matrix: Matrix, weights: Array) -> Matrix:
    """The transpose times the weights times the matrix."""
    if isinstance(matrix, np.ndarray):
        return (matrix.T * weights) @ matrix
    return (matrix.T @ (sparse.diags(weights) @ matrix)).tocsr()


def _plus_diagonal(matrix: Matrix, diagonal: Array) -> Matrix:
    if isinstance(matrix, np.ndarray):
        return matrix + np.diag(diagonal)
    return (matrix + sparse.diags(diagonal)).tocsr()


def indicators(level: Array) -> sparse.csr_matrix:
    """Rows × levels, with a 1 at each row's level."""
    return sparse.csr_matrix((np.ones(len(level)), level, np.arange(len(level) + 1)), (len(level), level.max() + 1))


def is_spanned(columns: Array, design: sparse.csr_matrix) -> bool:
    """Whether a column is, but for rounding, a combination of a design's columns."""
    crossed = _crossed(design, np.ones(len(columns)))
    steadied = _plus_diagonal(crossed, 1e-12 * crossed.diagonal() + 1e-30)
    residual = columns - design @ Factorisation(steadied).solve(design.T @ columns)
    return bool(np.linalg.norm(residual) <= 1e-5 * np.linalg.norm(columns))


@dataclass(frozen=True, kw_only=True)
class _Expansion:
    """The log-likelihood of the catch near some parameters, as a quadratic."""

    at: Array  # parameters
    value: float
    gradient: Array  # parameters
    information: Matrix  # parameters × parameters


@dataclass(frozen=True, kw_only=True)
class _Solution:
    """Where a quadratic and the random effects' densities together are highest, and the logarithm of their height."""

    mode: Array  # parameters
    value: float
    factors: Factorisation

    @property
    def integral(self) -> float:
        """The logarithm of their integral over all the parameters, but for a constant."""
        return self.value - self.factors.log_determinant / 2


@dataclass(frozen=True, kw_only=True)
class MaximumLikelihood:
    """The fixed coefficients, and each term's standard deviation."""

    coefficients: Array
    covariance: Array
    sds: Array  # terms
    log_likelihood: float


@dataclass(frozen=True, kw_only=True)
class Posterior:
    """The parameters, with a covariance that allows for how poorly each term's SD is known.

    ``sds`` are by restricted maximum likelihood. An SD's cube root is close to normal, so its mean and its own SD
    give the limits.
    """

    mode: Array  # parameters
    covariance: Array  # the parameters that were asked for, twice
    sds: Array  # terms
    mean_variances: Array  # terms
    cube_roots: Array  # 2 × terms: the mean and the SD


def _lattice(count: int, dimensions: int) -> Array:
    """Standard normal points that are spread more evenly than random ones, by an additive recurrence."""
    ratio = 2.0
    for _ in range(30):
        ratio = (1 + ratio) ** (1 / (dimensions + 1))
    half = ndtri((0.5 + np.arange(1, count // 2 + 1)[:, None] / ratio ** np.arange(1, dimensions + 1)) % 1)
    return np.vstack([half, -half])


def _hessian(function: Callable[[Array], float], at: Array, step: float) -> Array:
    steps, hessian = step * np.eye(len(at)), np.empty((len(at), len(at)))
    centre = function(at)
    along = [function(at + one) + function(at - one) - 2 * centre for one in steps]
    for row, column in combinations_with_replacement(range(len(at)), 2):
        both = steps[row] + steps[column]
        if row == column:
            hessian[row, row] = along[row]
        else:
            together = function(at + both) + function(at - both) - 2 * centre
            hessian[row, column] = hessian[column, row] = (together - along[row] - along[column]) / 2
    return hessian / step**2


class PoissonMixedModel:
    """The log of a stratum's density is its row of ``fixed`` times the coefficients, plus an intercept for each term.

    Each of the ``terms`` gives every stratum's level, numbered from 0. A term's intercepts are normal about 0.
    """

    def __init__(self, catch: Catch, fixed: sparse.csr_matrix, terms: list[Array]) -> None:
        self.catch, self.terms, self._coefficients = catch, terms, fixed.shape[1]
        design = sparse.hstack([fixed, *map(indicators, terms), catch.area_errors], format="csr")
        self._levels = np.array([level.max() + 1 for level in terms], int)
        self.starts = self._coefficients + np.append(0, np.cumsum(self._levels))  # terms + 1
        is_dense = design.shape[1] <= _MOST_DENSE_PARAMETERS and math.prod(design.shape) <= 1e6
        self._design: Matrix = design.toarray() if is_dense else design  # strata × parameters
        padded = sparse.hstack([fixed, sparse.csr_matrix((fixed.shape[0], design.shape[1] - fixed.shape[1]))], "csr")
        squares = _crossed(padded.toarray() if is_dense else padded, np.ones(fixed.shape[0]))
        tiny = _PENALTY_ON_A_COEFFICIENT * (squares.diagonal() + 1)
        self._penalty = _plus_diagonal(_PENALTY_ON_LOG_DENSITY * squares, tiny)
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

    def _expansion(self, parameters: Array, is_exact: bool = True) -> _Expansion:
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
        return _Expansion(
            at=parameters,
            value=self._value(parameters),
            gradient=design.T @ residual - self._penalty @ parameters,
            information=information if of_origins is None else information + of_origins,
        )

    def _precisions(self, sds: Array) -> Array:
        of_terms = np.repeat(np.maximum(sds, _LEAST_SD) ** -2.0, self._levels)
        return np.concatenate([np.zeros(self._coefficients), of_terms, np.ones(self.catch.area_errors.shape[1])])

    def _solve(self, near: _Expansion, sds: Array) -> _Solution:
        precisions = self._precisions(sds)
        factors = Factorisation(_plus_diagonal(near.information, precisions))
        gradient = near.gradient - precisions * near.at
        step = factors.solve(gradient)
        of_priors = -precisions @ near.at**2 / 2 - self._levels @ np.log(np.maximum(sds, _LEAST_SD))
        return _Solution(mode=near.at + step, value=near.value + of_priors + gradient @ step / 2, factors=factors)

    def _at_the_mode(self, sds: Array) -> tuple[_Expansion, _Solution]:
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

    def _block_of_the_inverse(self, solution: _Solution, columns: Array) -> Array:
        chosen = np.zeros((len(solution.mode), len(columns)))
        chosen[columns, np.arange(len(columns))] = 1
        return solution.factors.solve(chosen)[columns]

    def _best_sds(self, value: Callable[[Array], float], start: Array) -> Array:
        """The search is over variances, in which the likelihood is not level at 0."""
        if not len(start):
            return start
        found = minimize(
            lambda scaled: -value(np.sqrt(scaled) * _FIRST_SD),
            (start / _FIRST_SD) ** 2,
            method="L-BFGS-B",
            bounds=[(0, (_MOST_SD / _FIRST_SD) ** 2)] * len(start),
            options={"eps": 1e-4, "ftol": 1e-8, "gtol": 1e-3},
        )
        return np.sqrt(found.x) * _FIRST_SD

    def _laplace(self, sds: Array) -> float:
        """The log-likelihood with the random effects integrated out, at the coefficients of the joint mode."""
        self._at_the_mode(sds)
        near, solution = self._at_the_mode(sds)  # The determinant must be that at the mode, not a short step before.
        own = slice(self._coefficients, None)
        random = _plus_diagonal(near.information[own, own], self._precisions(sds)[own])
        return solution.value - (Factorisation(random).log_determinant / 2 if random.shape[0] else 0.0)

    def rough_log_likelihood(self) -> float:
        """The highest over the SDs, but for a constant. It serves to compare random terms, however large the model."""
        return self._laplace(self._best_sds(self._laplace, np.full(len(self.terms), _FIRST_SD)))

    def maximum_likelihood(self) -> MaximumLikelihood:
        """The coefficients and SDs at which Laplace's approximation is highest, as lme4 and glmmTMB find them."""
        sds = self._best_sds(self._laplace, np.full(len(self.terms), _FIRST_SD))
        solution, count = self._at_the_mode(sds)[1], self._coefficients
        first, covariance = solution.mode[:count], self._block_of_the_inverse(solution, np.arange(count))
        root = root_of(covariance)
        at_fixed = PoissonMixedModel(self.catch, self._fixed[:, :0], self.terms)

        def deviance(scaled: Array) -> float:
            offset = self._fixed @ (first + root @ scaled[:count])
            at_fixed.catch = Catch(**{**vars(self.catch), "log_area": self.catch.log_area + offset})
            return -at_fixed._laplace(np.abs(scaled[count:]) * _FIRST_SD)

        start = np.append(np.zeros(count), sds / _FIRST_SD)
        found = minimize(deviance, start, method="L-BFGS-B", options={"eps": 1e-5, "ftol": 1e-9, "gtol": 1e-3})
        return MaximumLikelihood(
            coefficients=first + root @ found.x[:count],
            covariance=covariance,
            sds=np.abs(found.x[count:]) * _FIRST_SD,
            log_likelihood=-float(found.fun + gammaln(self.catch.counts + 1).sum()),
        )

    def _integral(self, near: _Expansion, sds: Array) -> float:
        try:
            return self._solve(near, sds).integral
        except np.linalg.LinAlgError:
            return -1e12

    def _log_posterior(self, near: _Expansion, roots: Array) -> float:
        """Of the cube roots of the SDs, each of which has an exponential prior."""
        of_prior = 2 * np.log(roots).sum() - (roots**3).sum() / thresholds.PRIOR_MEAN_OF_AN_SD
        return self._integral(near, roots**3) + float(of_prior)

    def _likeliest_roots(self, near: _Expansion, start: Array) -> Array:
        bounds = [(0.03, _MOST_SD ** (1 / 3))] * len(start)
        options = {"eps": 1e-5, "ftol": 1e-7, "gtol": 1e-2}
        top = self._log_posterior(near, start)
        return minimize(
            lambda roots: top - self._log_posterior(near, roots),
            start,
            method="L-BFGS-B",
            bounds=bounds,
            options=options,
        ).x

    def _nodes(self) -> tuple[_Expansion, Array, Array]:
        """Cube roots of the SDs (nodes × terms), with weights that make them a sample of their posterior."""
        roots = np.full(len(self.terms), _FIRST_SD ** (1 / 3))
        for _ in range(5):
            near, before = self._at_the_mode(roots**3)[0], roots
            roots = self._likeliest_roots(near, roots)
            if np.abs(roots - before).max() < 0.02:
                break
        curvatures, axes = np.linalg.eigh(-_hessian(lambda one: self._log_posterior(near, one), roots, 0.01))
        normal = _lattice(min(_NODES_FOR_A_TERM * len(roots), _MOST_NODES), len(roots))
        stretched = 2 * np.sinh(normal / 1.8)  # With few levels, the posterior's tail is longer than a normal's.
        nodes = roots + stretched @ (axes / np.sqrt(np.maximum(curvatures, 6.0))).T
        is_possible = (nodes > 0).all(axis=1)
        nodes, normal = nodes[is_possible], normal[is_possible]
        log_spacing = (normal**2 / 2 + np.log(np.cosh(normal / 1.8))).sum(axis=1)
        weights = softmax(np.array([self._log_posterior(near, node) for node in nodes]) + log_spacing)
        return near, nodes[weights > 1e-4], weights[weights > 1e-4] / weights[weights > 1e-4].sum()

    def posterior(self, columns: Array) -> Posterior:
        """The coefficients have a flat prior. ``columns`` are the parameters whose covariance is wanted."""
        if not self.terms:
            none, solution = np.empty(0), self._at_the_mode(np.empty(0))[1]
            covariance = self._block_of_the_inverse(solution, columns)
            return Posterior(
                mode=solution.mode, covariance=covariance, sds=none, mean_variances=none, cube_roots=np.empty((2, 0))
            )
        near, nodes, weights = self._nodes()
        mean_variances, mean_roots = weights @ nodes**6, weights @ nodes
        mode, centre = self._at_the_mode(np.sqrt(mean_variances))[1].mode, self._solve(near, np.sqrt(mean_variances))
        is_large, shifts = len(columns) > _MOST_COLUMNS_AT_EACH_NODE, []
        covariance = self._block_of_the_inverse(centre, columns) if is_large else np.zeros((len(columns), len(columns)))
        for node, weight in zip(nodes, weights):
            solution = self._solve(near, node**3)
            shifts.append((solution.mode - centre.mode)[columns])
            if not is_large:
                covariance += weight * self._block_of_the_inverse(solution, columns)
        covariance += (np.array(shifts).T * weights) @ np.array(shifts)
        top = self._integral(near, mean_roots**3)
        return Posterior(
            mode=mode,
            covariance=covariance,
            sds=self._best_sds(lambda sds: self._integral(near, sds) - top, mean_roots**3),
            mean_variances=mean_variances,
            cube_roots=np.array([mean_roots, np.sqrt(weights @ (nodes - mean_roots) ** 2)]),
        )


def root_of(covariance: Array) -> Array:
    """A matrix whose product with its transpose is the covariance."""
    scale = np.sqrt(np.abs(np.diag(covariance))) + 1e-300
    values, vectors = np.linalg.eigh(covariance / np.outer(scale, scale))
    return scale[:, None] * vectors * np.sqrt(np.maximum(values, 0))
