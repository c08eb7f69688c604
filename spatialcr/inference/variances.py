"""The variances of random intercepts in any likelihood, and what their uncertainty adds to every parameter's.

Near its mode the likelihood is taken as a quadratic, so the parameters can be integrated out exactly. Each SD has an
exponential prior, and is integrated out on a lattice (docs/likelihood.md, eq. 22).
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import TypeAlias

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dpotrf, dpotrs
from scipy.optimize import minimize
from scipy.sparse.linalg import splu
from scipy.special import ndtri, softmax

from spatialcr import thresholds
from spatialcr.arrays import Array
from spatialcr.estimators.interval import z_for

_LEAST_SD, FIRST_SD, _MOST_SD = 1e-4, 0.3, 8.0
_NODES_FOR_A_TERM, _MOST_NODES = 64, 192
_MOST_COLUMNS_AT_EACH_NODE = 100
"""With more, the inverse is taken once, at the mean variances. It is concave in them, so that errs on the wide side."""

Matrix: TypeAlias = Array | sparse.csr_matrix


class Factorisation:
    """A positive definite matrix, ready to solve with. Raises LinAlgError if it is not one."""

    def __init__(self, matrix: Matrix) -> None:
        if isinstance(matrix, np.ndarray):
            # LAPACK is called directly, since SciPy's checks take longer than a small matrix does.
            self._cholesky, failed = dpotrf(matrix, clean=False)
            if failed:
                raise np.linalg.LinAlgError("The matrix is not positive definite.")
            self.log_determinant = 2 * float(np.log(self._cholesky.diagonal()).sum())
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
            return dpotrs(self._cholesky, right)[0] if right.size else right
        solution = np.empty(right.shape)
        solution[self._order] = self._sparse.solve(right[self._order])
        return solution


def plus_diagonal(matrix: Matrix, diagonal: Array) -> Matrix:
    if isinstance(matrix, np.ndarray):
        return matrix + np.diag(diagonal)
    return (matrix + sparse.diags(diagonal)).tocsr()


@dataclass(frozen=True, kw_only=True)
class Expansion:
    """A log-likelihood near some parameters, as a quadratic."""

    at: Array  # parameters
    value: float
    gradient: Array  # parameters
    information: Matrix  # parameters × parameters


@dataclass(frozen=True, kw_only=True)
class Solution:
    """Where a quadratic and the random effects' densities together are highest, and the logarithm of their height."""

    mode: Array  # parameters
    value: float
    factors: Factorisation

    @property
    def integral(self) -> float:
        """The logarithm of their integral over all the parameters, but for a constant."""
        return self.value - self.factors.log_determinant / 2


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


def limits_of_an_sd(sd: float, cube_root: tuple[float, float], confidence: float) -> dict[str, float]:
    """``cube_root`` has the mean and SD of the posterior of its cube root."""
    lower, upper = (max(cube_root[0] + side * z_for(confidence) * cube_root[1], 0) ** 3 for side in (-1, 1))
    return {"sd": sd, "lower": min(lower, sd), "upper": max(upper, sd)}


def normal_lattice(count: int, dimensions: int) -> Array:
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


class MixedModel(ABC):
    """Each of the ``intercepts`` has one term's places among the parameters. Others have their ``known_precisions``.

    The fixed coefficients come first, and their precision is 0.
    """

    def __init__(self, intercepts: list[Array], known_precisions: Array) -> None:
        self._intercepts, self._known_precisions = intercepts, known_precisions
        self._levels = np.array([len(own) for own in intercepts], int)

    @abstractmethod
    def _at_the_mode(self, sds: Array) -> tuple[Expansion, Solution]:
        """The likelihood near where it and the intercepts' densities together are highest."""

    def _precisions(self, sds: Array) -> Array:
        precisions = self._known_precisions.copy()
        for own, sd in zip(self._intercepts, sds):
            precisions[own] = max(sd, _LEAST_SD) ** -2.0
        return precisions

    def _solve(self, near: Expansion, sds: Array) -> Solution:
        precisions = self._precisions(sds)
        factors = Factorisation(plus_diagonal(near.information, precisions))
        gradient = near.gradient - precisions * near.at
        step = factors.solve(gradient)
        of_priors = -precisions @ near.at**2 / 2 - self._levels @ np.log(np.maximum(sds, _LEAST_SD))
        return Solution(mode=near.at + step, value=near.value + of_priors + gradient @ step / 2, factors=factors)

    def _block_of_the_inverse(self, solution: Solution, columns: Array) -> Array:
        chosen = np.zeros((len(solution.mode), len(columns)))
        chosen[columns, np.arange(len(columns))] = 1
        return solution.factors.solve(chosen)[columns]

    def _best_sds(self, value: Callable[[Array], float], start: Array) -> Array:
        """The search is over variances, in which the likelihood is not level at 0."""
        if not len(start):
            return start
        found = minimize(
            lambda scaled: -value(np.sqrt(scaled) * FIRST_SD),
            (start / FIRST_SD) ** 2,
            method="L-BFGS-B",
            bounds=[(0, (_MOST_SD / FIRST_SD) ** 2)] * len(start),
            options={"eps": 1e-4, "ftol": 1e-8, "gtol": 1e-3},
        )
        return np.sqrt(found.x) * FIRST_SD

    def _laplace(self, sds: Array) -> float:
        """The log-likelihood with the random effects integrated out, at the coefficients of the joint mode."""
        self._at_the_mode(sds)
        near, solution = self._at_the_mode(sds)  # The determinant must be that at the mode, not a short step before.
        own = slice(int((self._precisions(sds) == 0).sum()), None)
        random = plus_diagonal(near.information[own, own], self._precisions(sds)[own])
        return solution.value - (Factorisation(random).log_determinant / 2 if random.shape[0] else 0.0)

    def rough_log_likelihood(self) -> float:
        """The highest over the SDs, but for a constant. It serves to compare random terms, however large the model."""
        return self._laplace(self._best_sds(self._laplace, np.full(len(self._intercepts), FIRST_SD)))

    def _integral(self, near: Expansion, sds: Array) -> float:
        try:
            return self._solve(near, sds).integral
        except np.linalg.LinAlgError:
            return -1e12

    def _log_posterior(self, near: Expansion, roots: Array) -> float:
        """Of the cube roots of the SDs, each of which has an exponential prior."""
        of_prior = 2 * np.log(roots).sum() - (roots**3).sum() / thresholds.PRIOR_MEAN_OF_AN_SD
        return self._integral(near, roots**3) + float(of_prior)

    def _likeliest_roots(self, near: Expansion, start: Array) -> Array:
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

    def _nodes(self) -> tuple[Expansion, Array, Array]:
        """Cube roots of the SDs (nodes × terms), with weights that make them a sample of their posterior."""
        roots = np.full(len(self._intercepts), FIRST_SD ** (1 / 3))
        for _ in range(5):
            near, before = self._at_the_mode(roots**3)[0], roots
            roots = self._likeliest_roots(near, roots)
            if np.abs(roots - before).max() < 0.02:
                break
        curvatures, axes = np.linalg.eigh(-_hessian(lambda one: self._log_posterior(near, one), roots, 0.01))
        normal = normal_lattice(min(_NODES_FOR_A_TERM * len(roots), _MOST_NODES), len(roots))
        stretched = 2 * np.sinh(normal / 1.8)  # With few levels, the posterior's tail is longer than a normal's.
        nodes = roots + stretched @ (axes / np.sqrt(np.maximum(curvatures, 6.0))).T
        is_possible = (nodes > 0).all(axis=1)
        nodes, normal = nodes[is_possible], normal[is_possible]
        log_spacing = (normal**2 / 2 + np.log(np.cosh(normal / 1.8))).sum(axis=1)
        weights = softmax(np.array([self._log_posterior(near, node) for node in nodes]) + log_spacing)
        return near, nodes[weights > 1e-4], weights[weights > 1e-4] / weights[weights > 1e-4].sum()

    def posterior(self, columns: Array) -> Posterior:
        """The coefficients have a flat prior. ``columns`` are the parameters whose covariance is wanted."""
        if not self._intercepts:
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
