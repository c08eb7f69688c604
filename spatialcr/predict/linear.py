"""Numbers that are sums of predictions, with errors that add up as they do (likelihood.md, eq. 24 and 25)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from spatialcr.arrays import Array
from spatialcr.predict.between_grids import log_scale_factor, t_factor
from spatialcr.predict.samples import Samples


@dataclass(frozen=True, kw_only=True)
class Linear:
    """``own`` is how each number moves with a unit's log density, beside what comes through the ``shared`` errors.

    ``unseen`` is the upper limit of what lives in each class that was sampled and yielded nothing.
    """

    samples: Samples
    estimate: Array  # numbers
    shared: Array  # numbers × sources
    own: Array  # numbers × units
    unseen: Array  # numbers × classes

    def summed(self, weights: Array) -> Linear:
        """Some weighted sums of the numbers. ``weights`` is sums × numbers."""
        return Linear(
            samples=self.samples,
            estimate=weights @ self.estimate,
            shared=weights @ self.shared,
            own=weights @ self.own,
            unseen=weights @ self.unseen,
        )

    def _leverage(self) -> Array:
        return self.own + self.shared @ self.samples.pull.T  # numbers × units

    def _by_chance(self, leverage: Array) -> Array:
        return leverage**2 @ (1 / np.maximum(self.samples.expected, 1e-9))

    def variance_of_the_fit(self) -> Array:
        """As if all the grids of a class were alike."""
        variance = (self.shared**2).sum(axis=1)
        return variance + self._by_chance(self.own) if self.samples.counts_are_apart else variance

    def variance_between_grids(self) -> Array:
        """What their differences add."""
        return self.samples.squared_cv * ((self._leverage() @ self.samples.by_grid) ** 2).sum(axis=1)

    def with_limits(self, confidence: float) -> tuple[Array, Array, Array]:
        """Each number's standard error, and its lower and upper limits."""
        between = self.variance_between_grids()
        variance = self.variance_of_the_fit() + between
        squared = np.maximum(self.estimate, 1e-100) ** 2
        factor = log_scale_factor(variance / squared, between / squared, self.samples.freedom_of_cv, confidence)
        above = np.hypot(self.estimate * (factor - 1), np.linalg.norm(self.unseen, axis=1))
        return np.sqrt(variance), self.estimate / factor, self.estimate + above

    def over(self, earlier: Linear, confidence: float) -> tuple[Array, Array, Array]:
        """Each number's ratio to an earlier one, and its limits. Neither may be 0.

        What lasts of a grid's difference from the others cancels, so the rest is taken from how the grids changed.
        """
        samples, now, then = self.samples, self.estimate[:, None], earlier.estimate[:, None]
        change = Linear(
            samples=samples,
            estimate=self.estimate / earlier.estimate,
            shared=self.shared / now - earlier.shared / then,
            own=self.own / now - earlier.own / then,
            unseen=self.unseen,
        )
        variance, freedom = change.variance_of_the_fit(), np.full(len(now), np.inf)
        if samples.freedom:
            leverage = change._leverage()
            left = np.sqrt(np.maximum(1 - samples.leverage, 0.1))  # A residual is shrunk by its own leverage.
            residual = (samples.caught - samples.expected) / np.maximum(samples.expected, 1e-9) / left
            from_residuals = (((leverage * residual) @ samples.by_grid) ** 2).sum(axis=1)
            variance += np.maximum(from_residuals - self._by_chance(leverage), 0)
            freedom = _freedom_of(leverage**2 @ samples.by_grid, samples.freedom)
        factor = t_factor(variance, freedom, confidence)
        return change.estimate, change.estimate / factor, change.estimate * factor


def _freedom_of(weights: Array, of_all_grids: float) -> Array:
    """A variance that rests mostly on a few grids has the freedom of those few. ``weights`` is numbers × grids."""
    evenness = weights.sum(axis=1) ** 2 / np.maximum((weights**2).sum(axis=1), 1e-300) / weights.shape[1]
    return of_all_grids * evenness
