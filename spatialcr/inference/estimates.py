"""Sums and ratios of a model's densities, and the one function that gives them their intervals.

Rows, means, maps, totals and changes differ only in their weights (docs/likelihood.md, eq. 25).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from spatialcr.arrays import Array
from spatialcr.estimators.interval import Value, most_when_none_is_seen, z_for


def _norms(matrix: sparse.csr_matrix) -> Array:
    matrix = matrix.tocsr()
    matrix.sum_duplicates()
    row = np.arange(matrix.shape[0]).repeat(np.diff(matrix.indptr))
    return np.sqrt(np.bincount(row, matrix.data**2, matrix.shape[0]))


@dataclass(frozen=True)
class Estimates:
    """Some numbers that a model gives, such as densities or totals, with errors that add up as they do.

    The errors are multiples of independent standard normal sources, so the covariance of two numbers is the dot
    product of their rows. Ground that was trapped and yielded nothing adds 0 to a number. Its ``unseen`` is what it
    would add for each animal that might have been expected there.
    """

    value: Array  # numbers
    errors: sparse.csr_matrix  # numbers × sources
    unseen: sparse.csr_matrix | None = None  # numbers × pieces of ground

    @classmethod
    def from_logs(cls, log_value: Array, log_errors: Array | sparse.csr_matrix) -> Estimates:
        """From the numbers' logarithms, and the errors of those."""
        value = np.exp(np.minimum(log_value, 50))
        errors = sparse.csr_matrix(log_errors, dtype=float, copy=True)
        errors.data *= value.repeat(np.diff(errors.indptr))
        return cls(value, errors)

    @classmethod
    def zeros(cls, count: int, sources: int) -> Estimates:
        """Numbers that are all 0."""
        return cls(np.zeros(count), sparse.csr_matrix((count, sources)))

    @classmethod
    def stacked(cls, every: Sequence[Estimates]) -> Estimates:
        """The numbers of several, one after another."""
        unseen = None if every[0].unseen is None else sparse.vstack([one.unseen for one in every], "csr")
        errors = sparse.vstack([one.errors for one in every], "csr")
        return cls(np.concatenate([one.value for one in every]), errors, unseen)

    @property
    def log_se(self) -> Array:
        """The standard error of each one's logarithm. It is 0 for a number that is 0."""
        return _norms(self.errors) / np.maximum(self.value, 1e-150)

    @property
    def se(self) -> Array:
        """Each one's standard error, as that of a lognormal number."""
        return self.value * np.sqrt(np.expm1(np.minimum(self.log_se, 10) ** 2))

    def summed(self, weights: Array | sparse.spmatrix) -> Estimates:
        """Some weighted sums of the numbers. ``weights`` is sums × numbers."""
        weights = sparse.csr_matrix(weights)
        return Estimates(
            weights @ self.value, weights @ self.errors, self.unseen if self.unseen is None else weights @ self.unseen
        )

    def plus(self, other: Estimates) -> Estimates:
        """Each number added to its like. Neither has ground that is unseen."""
        return Estimates(self.value + other.value, self.errors + other.errors)

    def over(self, earlier: Estimates) -> Estimates:
        """Each number's ratio to an earlier one, which is not 0. What their errors share cancels."""
        scaled = self.summed(sparse.diags(1 / earlier.value))
        of_the_earlier = sparse.diags(scaled.value / earlier.value) @ earlier.errors
        return Estimates(scaled.value, scaled.errors - of_the_earlier, scaled.unseen)

    def limits(self, confidence: float, variance_of_log_area: float = 0.0) -> tuple[Array, Array, Array]:
        """Each number's standard error, and its lower and upper limits, which are symmetric on the log scale.

        Unseen ground raises the upper limit as far as a count of 0 allows, with any doubt about the area trapped.
        """
        factor = np.exp(np.minimum(z_for(confidence) * self.log_se, 50))
        above = self.value * (factor - 1)
        if self.unseen is not None:
            above = np.hypot(above, most_when_none_is_seen(variance_of_log_area, confidence) * _norms(self.unseen))
        return self.se, self.value / factor, self.value + above

    def values(self, confidence: float, variance_of_log_area: float = 0.0) -> list[Value]:
        """Each number with its standard error and limits."""
        columns = (self.value, *self.limits(confidence, variance_of_log_area))
        return [Value(*numbers) for numbers in zip(*(column.tolist() for column in columns))]


def none_seen(area_ha: float, variance_of_log_area: float, confidence: float) -> Value:
    """The density where some effective area was trapped and yielded nothing."""
    nothing = Estimates(np.zeros(1), sparse.csr_matrix((1, 0)), sparse.csr_matrix([[1 / area_ha]]))
    return nothing.values(confidence, variance_of_log_area)[0]
