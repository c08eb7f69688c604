"""Each history's integral over the mask (docs/likelihood.md, eq. 1, 4 and 6)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import log_expit

from spatialcr.arrays import Array
from spatialcr.secr.likelihood.tiles import Tile, TiledBlock
from spatialcr.secr.model.detection import Kernel

_LOWEST_LOG = -150.0
_LEAST_EXPOSURE = 1e-100


@dataclass(frozen=True)
class Detection:
    """Detection on one tile, at one set of coefficients."""

    q: Array  # trap states × cells: (d / sigma)^power
    curve: Array  # trap states × cells
    hazard: Array  # trap states × cells
    exposure: Array  # exposures × cells
    caught: Array  # exposures × cells: 1 - exp(-H)


def _log_chances(tile: Tile, kernel: Kernel, log_peak: Array, per_distance: Array) -> tuple[Detection, Array]:
    """Eq. 1 and 4: detection, and the log chance of each latent history at each cell.

    ``log_peak`` and ``per_distance``, which is sigma^-power, have a value for each of the block's trap states.
    """
    summands, log_hazard, catch_term, exposure = tile.new_summands()
    q = tile.distance[tile.state_trap]
    q *= per_distance[tile.states, None]
    np.multiply(q, -1 / kernel.power, out=log_hazard)
    log_hazard += log_peak[tile.states, None]
    curve = hazard = np.exp(np.maximum(log_hazard, _LOWEST_LOG))
    if not kernel.on_hazard:
        hazard = -np.log1p(-curve)
        log_hazard += np.log(hazard / curve)
    total = tile.effort @ hazard + _LEAST_EXPOSURE
    caught = -np.expm1(-total)
    exposure[:] = total
    catch_term[:] = np.log(np.where(tile.is_nightly, caught / total, caught))
    return Detection(q=q, curve=curve, hazard=hazard, exposure=total, caught=caught), tile.counts @ summands


class Integrals:
    """Eq. 6. ``log`` has the logarithm of each history's integral of Pr(history | x) D(x).

    Each history's ``integrands`` are scaled so that the largest is 1, and ``total`` is their sum.
    """

    def __init__(self, tiled: TiledBlock, beta: Array) -> None:
        self.tiled, self.beta = tiled, beta
        states, kernel = tiled.block.states, tiled.kernel
        log_peak = np.log(kernel.peak(states.g0_design @ beta))
        per_distance = np.exp(-kernel.power * (states.sigma_design @ beta))
        self.log_relative_density = tiled.cell_design @ beta[tiled.cell_columns]  # cells
        self.detections: list[Detection] = []
        self.integrands: list[Array] = []  # for each tile: latent histories × cells
        for tile in tiled.tiles:
            detection, log_integrand = _log_chances(tile, kernel, log_peak, per_distance)
            log_integrand += tiled.log_area[tile.cells] + self.log_relative_density[tile.cells]
            self.detections.append(detection)
            self.integrands.append(log_integrand)
        log_scale = self._exponentiate()  # histories
        self.by_latent_history = np.zeros(len(tiled.block.latent.history))
        for tile, integrand in zip(tiled.tiles, self.integrands):
            self.by_latent_history[tile.latent] += integrand.sum(axis=1)
        self.total = np.bincount(tiled.block.latent.history, self.by_latent_history)  # histories
        self.log = log_scale + np.log(self.total)  # histories

    def _log_weights(self) -> Array:
        """For each latent history: its session's log density, plus the log share of its class."""
        latent, mixture = self.tiled.block.latent, self.tiled.terms.mixture
        log_density = latent.density_design @ self.beta
        if mixture is None:
            return log_density
        return log_density + log_expit(np.where(latent.latent_class == 1, self.beta[mixture], -self.beta[mixture]))

    def _exponentiate(self) -> Array:
        """Turn the log integrands into scaled ones, in place, and return the logarithm of each history's scale."""
        block, log_weight = self.tiled.block, self._log_weights()
        highest = np.full(len(block.histories), -np.inf)
        for tile, values in zip(self.tiled.tiles, self.integrands):
            np.maximum.at(highest, block.latent.history[tile.latent], values.max(axis=1) + log_weight[tile.latent])
        shift = log_weight - highest[block.latent.history]
        for tile, values in zip(self.tiled.tiles, self.integrands):
            values += shift[tile.latent, None]
            np.exp(np.maximum(values, _LOWEST_LOG, out=values), out=values)
        return highest

    def spread(self, amounts: Array) -> Array:
        """An amount for each history, shared among the cells as that history's integrand is."""
        by_latent_history = (amounts / self.total)[self.tiled.block.latent.history]
        by_cell = np.zeros(len(self.log_relative_density))
        for tile, integrand in zip(self.tiled.tiles, self.integrands):
            by_cell[tile.cells] = by_latent_history[tile.latent] @ integrand
        return by_cell
