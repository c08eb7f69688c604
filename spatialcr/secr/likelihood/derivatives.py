"""Exact first and second derivatives of the integrals, by the coefficients (docs/likelihood.md, eq. 9 to 12).

y is the logarithm of the detection curve. A *score* is a derivative of a log integrand.
"""

from __future__ import annotations

import copy
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from spatialcr.arrays import Array
from spatialcr.secr.likelihood.integrals import Detection, Integrals
from spatialcr.secr.likelihood.tiles import Tile


@dataclass(frozen=True)
class _Slopes:
    """Derivatives by y, or by log sigma."""

    of_hazard: Array  # trap states × cells
    of_log_hazard: Array  # trap states × cells


@dataclass(frozen=True)
class _Score:
    """The derivatives by one coefficient."""

    column: int
    of_log_chance: Array  # latent histories × cells
    of_exposure: Array  # exposures × cells


def _row_dots(one: Array, other: Array) -> Array:
    return np.einsum("ij,ij->i", one, other)


def _slopes_by_y(detection: Detection, on_hazard: bool) -> _Slopes:
    if on_hazard:
        return _Slopes(detection.hazard, np.ones_like(detection.hazard))
    of_hazard = detection.curve / (1 - detection.curve)
    return _Slopes(of_hazard, of_hazard / detection.hazard)


class _Sums:
    """Sums over the cells, gathered tile by tile. Each latent history enters ``second`` times its weight."""

    def __init__(self, integrals: Integrals, weights: Array) -> None:
        self.tiled, self.weights = integrals.tiled, weights
        states, coefficients = self.tiled.block.states, len(integrals.beta)
        self.peak_slope, self.peak_bend = self.tiled.kernel.peak_slopes(states.g0_design @ integrals.beta)
        self.g0_columns = self.tiled.terms.columns_of("g0")
        self.sigma_columns = self.tiled.terms.columns_of("sigma")
        self.design = states.g0_design * self.peak_slope[:, None] + states.sigma_design  # trap states × coefficients
        self.first = np.zeros((len(weights), coefficients))  # latent histories × coefficients
        self.second = np.zeros((coefficients, coefficients))  # the lower triangle
        self.moments = np.zeros((5, len(states.trap)))  # the five sums of eq. 12 × trap states

    def add(self, tile: Tile, detection: Detection, integrand: Array) -> None:
        """Add a tile's part."""
        by_y = _slopes_by_y(detection, self.tiled.kernel.on_hazard)
        by_log_sigma = _Slopes(by_y.of_hazard * detection.q, by_y.of_log_hazard * detection.q)
        # The catch term's first and second derivatives by H: exposures × cells.
        odds, inverse = (1 - detection.caught) / detection.caught, tile.is_nightly / detection.exposure
        catch_slope, catch_bend = odds - inverse, inverse**2 - odds * (1 + odds)
        weighted = integrand * self.weights[tile.latent, None]  # latent histories × cells
        on_log_hazard, on_catch, on_exposure = tile.split(tile.counts.T @ weighted)
        self._add_moments(tile, detection, by_y, on_log_hazard, on_catch * catch_slope + on_exposure)
        scores = self._scores(tile, self.g0_columns, by_y, catch_slope)
        scores += self._scores(tile, self.sigma_columns, by_log_sigma, catch_slope)
        self._add_detection(tile, integrand, weighted, scores, on_catch * catch_bend)
        self._add_density(tile, integrand, weighted)

    def _add_moments(
        self, tile: Tile, detection: Detection, by_y: _Slopes, on_log_hazard: Array, on_exposure: Array
    ) -> None:
        """Eq. 12: the weighted log chances' first and second derivatives by each trap state's y."""
        once = tile.effort.T @ on_exposure  # trap states × cells
        once *= by_y.of_hazard
        if self.tiled.kernel.on_hazard:
            twice = once.copy()
            once += on_log_hazard
        else:
            on_log_hazard *= by_y.of_log_hazard
            once += on_log_hazard
            twice = once * (1 + by_y.of_hazard) - on_log_hazard * by_y.of_log_hazard
        q = detection.q
        sums = [once.sum(axis=1), _row_dots(once, q), twice.sum(axis=1), _row_dots(twice, q), _row_dots(twice * q, q)]
        self.moments[:, tile.states] += sums

    def _scores(self, tile: Tile, columns: Array, slopes: _Slopes, catch_slope: Array) -> list[_Score]:
        """Eq. 11, for each of one parameter's coefficients that acts on this tile."""
        changes, of_log_hazard, of_catch, of_exposure = tile.new_summands()
        of_log_hazard[:] = slopes.of_log_hazard
        scale, counts = np.ones(len(changes)), copy.copy(tile.counts)
        scores = []
        for column in columns:
            design = self.design[tile.states, column]
            if design.any():
                exposure = (tile.effort * design) @ slopes.of_hazard
                np.multiply(catch_slope, exposure, out=of_catch)
                of_exposure[:] = exposure
                # Scaling the few counts is quicker than scaling every cell of each log hazard.
                scale[: len(design)] = design
                counts.data = tile.counts.data * scale[counts.indices]
                scores.append(_Score(column, of_log_chance=counts @ changes, of_exposure=exposure))
        return scores

    def _add_detection(self, tile: Tile, integrand: Array, weighted: Array, scores: list[_Score], bend: Array) -> None:
        """The scores of g0 and sigma, their products, and their products with those of density."""
        columns, design = self.tiled.cell_columns, self.tiled.cell_design[tile.cells]
        for index, score in enumerate(scores):
            self.first[tile.latent, score.column] += _row_dots(integrand, score.of_log_chance)
            weighted_score, bent = weighted * score.of_log_chance, bend * score.of_exposure
            for other in scores[: index + 1]:
                product = np.vdot(weighted_score, other.of_log_chance) + np.vdot(bent, other.of_exposure)
                self.second[score.column, other.column] += product
            if len(columns):
                self.second[score.column, columns] += weighted_score.sum(axis=0) @ design

    def _add_density(self, tile: Tile, integrand: Array, weighted: Array) -> None:
        """The scores of density's coefficients are just the cells' design."""
        columns, design = self.tiled.cell_columns, self.tiled.cell_design[tile.cells]
        if len(columns):
            self.first[np.ix_(tile.latent, columns)] += integrand @ design
            self.second[np.ix_(columns, columns)] += np.tril((design.T * weighted.sum(axis=0)) @ design)

    def hessian(self) -> Array:
        """The weighted sum of the log integrands' second derivatives and of the scores' products."""
        g0, sigma = self.tiled.block.states.g0_design, self.tiled.block.states.sigma_design
        once, once_q, twice, twice_q, twice_qq = self.moments
        of_g0 = (g0.T * (twice * self.peak_slope**2 + once * self.peak_bend)) @ g0
        of_sigma = (sigma.T * (twice_qq - self.tiled.kernel.power * once_q)) @ sigma
        cross = (g0.T * (self.peak_slope * twice_q)) @ sigma + np.tril(self.second, -1)
        return cross + cross.T + of_g0 + np.diag(np.diag(self.second)) + of_sigma


def derivatives(integrals: Integrals, weights: Array) -> tuple[Array, Array]:
    """Eq. 9 and 10: each log integral's gradient (histories × coefficients), and the weighted sum of their Hessians."""
    tiled, beta = integrals.tiled, integrals.beta
    latent, mixture = tiled.block.latent, tiled.terms.mixture
    total = integrals.total[latent.history]  # latent histories
    sums = _Sums(integrals, weights[latent.history] / total)
    for tile, detection, integrand in zip(tiled.tiles, integrals.detections, integrals.integrands):
        sums.add(tile, detection, integrand)
    hessian = sums.hessian()
    # The scores of a session's density and of the mixture are the same at every cell.
    constant = latent.density_design.copy()  # latent histories × coefficients
    if mixture is not None:
        share = expit(beta[mixture])
        constant[:, mixture] = latent.latent_class - share
        hessian[mixture, mixture] -= weights.sum() * share * (1 - share)
    class_chance = integrals.by_latent_history / total  # latent histories
    varying = sums.first / total[:, None]  # latent histories × coefficients
    weighted = constant.T * weights[latent.history]
    cross = weighted @ varying
    hessian += cross + cross.T + (weighted * class_chance) @ constant
    by_class = (varying + constant * class_chance[:, None]).reshape(-1, len(weights), len(beta))
    gradient = by_class.sum(axis=0)
    return gradient, hessian - (gradient.T * weights) @ gradient


def gradients(integrals: Integrals) -> Array:
    """Eq. 9 alone: histories × coefficients."""
    return derivatives(integrals, np.zeros(len(integrals.log)))[0]
