"""Each unit's integral over the mask, with exact first and second derivatives by the coefficients.

With y the logarithm of the detection curve and q = (d / sigma)^power, dy/dlog(sigma) is q.
Scores go forward through the features; second derivatives come back through their adjoints.
"""

from __future__ import annotations

import copy
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, log_expit

from spatialcr.arrays import Array
from spatialcr.secr.likelihood.block import Block
from spatialcr.secr.likelihood.tiles import Tile
from spatialcr.secr.model.detection import Kernel
from spatialcr.secr.model.terms import Terms

_LOWEST_LOG = -150.0
_LEAST_EXPOSURE = 1e-100


@dataclass(frozen=True)
class Grid:
    """A block on a mask. ``cell_design`` has only the ``cell_columns`` of the coefficients."""

    block: Block
    terms: Terms
    kernel: Kernel
    tiles: list[Tile]
    log_area: Array
    cell_columns: Array
    cell_design: Array


@dataclass
class _Sheet:
    """A tile's values at one set of coefficients. ``weight`` is the integrand of each history."""

    q: Array
    curve: Array
    hazard: Array
    exposure: Array
    caught: Array
    weight: Array


def _forward(tile: Tile, kernel: Kernel, log_peak: Array, scale: Array) -> _Sheet:
    rows, profiles = len(tile.rows), len(tile.kappa)
    features = np.empty((rows + 2 * profiles, len(tile.cells)))
    q = tile.distance[tile.row_trap]
    q *= scale[tile.rows, None]
    y = np.multiply(q, -1 / kernel.power, out=features[:rows])
    y += log_peak[tile.rows, None]
    curve = hazard = np.exp(np.maximum(y, _LOWEST_LOG))
    if not kernel.on_hazard:
        hazard = -np.log1p(-curve)
        y += np.log(hazard / curve)
    exposure = tile.exposure @ hazard + _LEAST_EXPOSURE
    caught = -np.expm1(-exposure)
    features[rows : rows + profiles] = np.log(np.where(tile.kappa > 0, caught / exposure, caught))
    features[rows + profiles :] = exposure
    return _Sheet(q, curve, hazard, exposure, caught, tile.features @ features)


def _along(one: Array, other: Array) -> Array:
    return np.einsum("ij,ij->i", one, other)


class Integrals:
    """``log`` is the logarithm of each unit's integral of Pr(history | x) D(x)."""

    def __init__(self, grid: Grid, beta: Array) -> None:
        self.grid, self.beta = grid, beta
        block, kernel, mixture = grid.block, grid.kernel, grid.terms.mixture
        log_peak = np.log(kernel.peak(block.peak_design @ beta))
        scale = np.exp(-kernel.power * (block.sigma_design @ beta))
        self.log_relative = grid.cell_design @ beta[grid.cell_columns]
        offset = block.session_design @ beta
        if mixture is not None:
            offset = offset + log_expit(beta[mixture] * (2 * block.mixture_class - 1))
        self.sheets = [_forward(tile, kernel, log_peak, scale) for tile in grid.tiles]
        highest, self._sums = np.full(len(block.ledger.kind), -np.inf), np.zeros(len(block.unit))
        for tile, sheet in zip(grid.tiles, self.sheets):
            sheet.weight += (grid.log_area[tile.cells] + self.log_relative[tile.cells])[None]
            np.maximum.at(highest, block.unit[tile.histories], sheet.weight.max(axis=1) + offset[tile.histories])
        shift = offset - highest[block.unit]
        for tile, sheet in zip(grid.tiles, self.sheets):
            sheet.weight += shift[tile.histories, None]
            np.exp(np.maximum(sheet.weight, _LOWEST_LOG, out=sheet.weight), out=sheet.weight)
            self._sums[tile.histories] += sheet.weight.sum(axis=1)
        self._total = np.bincount(block.unit, self._sums)
        self.log = highest + np.log(self._total)

    def spread(self, amounts: Array) -> Array:
        """An amount for each unit, shared among the cells as that unit's integrand is."""
        by_history, result = (amounts / self._total)[self.grid.block.unit], np.zeros(len(self.log_relative))
        for tile, sheet in zip(self.grid.tiles, self.sheets):
            result[tile.cells] = by_history[tile.histories] @ sheet.weight
        return result

    def derivatives(self, factor: Array) -> tuple[Array, Array]:
        """Each unit's gradient of ``log``, and the sum of their Hessians, each times its factor."""
        block, mixture = self.grid.block, self.grid.terms.mixture
        total = self._total[block.unit]
        sums = _Sums(self.grid, self.beta, factor[block.unit] / total)
        for tile, sheet in zip(self.grid.tiles, self.sheets):
            sums.add(tile, sheet)
        hessian, own = sums.hessian(), block.session_design.copy()
        if mixture is not None:
            share = expit(self.beta[mixture])
            own[:, mixture] = block.mixture_class - share
            hessian[mixture, mixture] -= factor.sum() * share * (1 - share)
        mass, first, weighted = self._sums / total, sums.first / total[:, None], own.T * factor[block.unit]
        cross = weighted @ first
        hessian += cross + cross.T + (weighted * mass) @ own
        gradient = (first + own * mass[:, None]).reshape(-1, len(factor), len(self.beta)).sum(axis=0)
        return gradient, hessian - (gradient.T * factor) @ gradient


class _Sums:
    """Moments of the scores that vary over the cells, gathered tile by tile."""

    def __init__(self, grid: Grid, beta: Array, factor: Array) -> None:
        self.grid, self.factor, block = grid, factor, grid.block
        self.slope, self.bend = grid.kernel.peak_slopes(block.peak_design @ beta)
        self.peak_columns, self.sigma_columns = grid.terms.columns_of("g0"), grid.terms.columns_of("sigma")
        self.by_row = block.peak_design * self.slope[:, None] + block.sigma_design
        self.first = np.zeros((len(block.unit), len(beta)))
        self.second = np.zeros((len(beta), len(beta)))
        self.row_moments = np.zeros((5, len(block.row_trap)))

    def add(self, tile: Tile, sheet: _Sheet) -> None:
        """Add a tile's part."""
        on_hazard, rows, profiles = self.grid.kernel.on_hazard, len(tile.rows), len(tile.kappa)
        rise = sheet.hazard if on_hazard else sheet.curve / (1 - sheet.curve)
        log_rise = np.ones_like(rise) if on_hazard else rise / sheet.hazard
        odds, inverse = (1 - sheet.caught) / sheet.caught, tile.kappa / sheet.exposure
        saturation = odds - inverse
        weight = sheet.weight * self.factor[tile.histories, None]
        adjoint = tile.features.T @ weight
        of_log, of_saturating = adjoint[:rows], adjoint[rows : rows + profiles]
        by_y = tile.exposure.T @ (of_saturating * saturation + adjoint[rows + profiles :])
        by_y *= rise
        twice = by_y.copy() if on_hazard else None
        of_log *= log_rise
        by_y += of_log
        twice = by_y * (1 + rise) - of_log * log_rise if twice is None else twice
        moments = by_y.sum(axis=1), _along(by_y, sheet.q), twice.sum(axis=1), _along(twice, sheet.q)
        self.row_moments[:, tile.rows] += [*moments, _along(twice * sheet.q, sheet.q)]
        scores = self._scores(tile, self.peak_columns, rise, log_rise, saturation)
        scores += self._scores(tile, self.sigma_columns, rise * sheet.q, log_rise * sheet.q, saturation)
        self._add_products(tile, sheet, weight, scores, of_saturating * (inverse**2 - odds * (1 + odds)))

    def _scores(
        self, tile: Tile, columns: Array, rise: Array, log_rise: Array, saturation: Array
    ) -> list[tuple[int, Array, Array]]:
        """For each coefficient: the derivative of each history's log chance, and of each exposure."""
        rows, profiles = len(tile.rows), len(tile.kappa)
        changes, scale, scores = np.empty((rows + 2 * profiles, len(tile.cells))), np.ones(rows + 2 * profiles), []
        changes[:rows], features = log_rise, copy.copy(tile.features)
        for column in columns:
            scale[:rows] = self.by_row[tile.rows, column]
            if scale[:rows].any():
                exposure = (tile.exposure * scale[:rows]) @ rise
                np.multiply(saturation, exposure, out=changes[rows : rows + profiles])
                changes[rows + profiles :] = exposure
                features.data = tile.features.data * scale[features.indices]
                scores.append((column, features @ changes, exposure))
        return scores

    def _add_products(
        self, tile: Tile, sheet: _Sheet, weight: Array, scores: list[tuple[int, Array, Array]], bend: Array
    ) -> None:
        columns, design = self.grid.cell_columns, self.grid.cell_design[tile.cells]
        for index, (column, score, exposure) in enumerate(scores):
            self.first[tile.histories, column] += _along(sheet.weight, score)
            weighted, bent = weight * score, bend * exposure
            for other, other_score, other_exposure in scores[: index + 1]:
                self.second[column, other] += np.vdot(weighted, other_score) + np.vdot(bent, other_exposure)
            if len(columns):
                self.second[column, columns] += weighted.sum(axis=0) @ design
        if len(columns):
            self.first[np.ix_(tile.histories, columns)] += sheet.weight @ design
            self.second[np.ix_(columns, columns)] += np.tril((design.T * weight.sum(axis=0)) @ design)

    def hessian(self) -> Array:
        """The weighted sum of the second derivatives and of the scores' products."""
        peak, sigma = self.grid.block.peak_design, self.grid.block.sigma_design
        once, once_q, twice, twice_q, twice_qq = self.row_moments
        cross = (peak.T * (self.slope * twice_q)) @ sigma + np.tril(self.second, -1)
        own = (peak.T * (twice * self.slope**2 + once * self.bend)) @ peak + np.diag(np.diag(self.second))
        return cross + cross.T + own + (sigma.T * (twice_qq - self.grid.kernel.power * once_q)) @ sigma
