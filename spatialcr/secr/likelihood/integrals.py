"""Each history's integral over the mask (docs/likelihood.md, eq. 1, 4 and 6)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from spatialcr.arrays import Array
from spatialcr.secr.likelihood.tiles import Tile, TiledBlock
from spatialcr.secr.model.detection import LOWEST_LOG, Fall, Kernel

_LEAST_EXPOSURE = 1e-100


@dataclass(frozen=True)
class Detection:
    """Detection on one tile, at one set of coefficients."""

    fall: Fall
    curve: Array  # trap states × cells
    hazard: Array  # trap states × cells
    exposure: Array  # exposures × cells
    caught: Array  # exposures × cells: 1 - exp(-H)


def log_chances(tile: Tile, kernel: Kernel, peak: Array, links: dict[str, Array]) -> tuple[Detection, Array]:
    """Eq. 1 and 4: detection, and the log chance of each latent history at each cell.

    ``peak`` and ``links`` have a value for each of the block's trap states.
    """
    summands, log_hazard, catch_term, exposure = tile.new_summands()
    fall = kernel.fall(tile.distance, {name: link[tile.fall_states, None] for name, link in links.items()})
    if tile.state_fall is not None:
        fall = fall.take(tile.state_fall)
    own_peak, captured = peak[tile.states, None], slice(tile.captured)
    curve = hazard = fall.curve * own_peak
    if not kernel.on_hazard:
        hazard = -np.log1p(-curve)
    if fall.log is None:
        np.log(hazard[captured], out=log_hazard)
    else:
        np.add(fall.log[captured], np.log(own_peak[captured]), out=log_hazard)
        if not kernel.on_hazard:
            log_hazard += np.log(hazard[captured] / curve[captured])
    total = tile.effort @ hazard + _LEAST_EXPOSURE
    caught = -np.expm1(-total)
    exposure[:] = total
    catch_term[:] = np.log(np.where(tile.is_nightly, caught / total, caught))
    return Detection(fall=fall, curve=curve, hazard=hazard, exposure=total, caught=caught), tile.counts @ summands


class Integrals:
    """Eq. 6. ``log`` has the logarithm of each history's integral of Pr(history | x) D(x).

    Each history's ``integrands`` are scaled so that the largest is 1, and ``total`` is their sum.
    """

    def __init__(self, tiled: TiledBlock, beta: Array) -> None:
        self.tiled, self.beta = tiled, beta
        states, kernel = tiled.block.states, tiled.kernel
        self.links = states.links(beta)
        peak = kernel.peak(self.links["g0"])
        self.log_relative_density = tiled.cell_design @ beta[tiled.cell_columns]  # surfaces × cells
        self.detections: list[Detection] = []
        self.integrands: list[Array] = []  # for each tile: latent histories × cells
        for tile in tiled.tiles:
            detection, log_integrand = log_chances(tile, kernel, peak, self.links)
            for surface, rows in tile.surfaces.items():
                log_integrand[rows] += tiled.log_area[tile.cells] + self.log_relative_density[surface, tile.cells]
            self.detections.append(detection)
            self.integrands.append(log_integrand)
        log_scale = self._exponentiate()  # histories
        self.by_latent_history = np.zeros(len(tiled.block.latent.history))
        for tile, integrand in zip(tiled.tiles, self.integrands):
            self.by_latent_history[tile.latent] += integrand.sum(axis=1)
        self.total = np.bincount(tiled.block.latent.history, self.by_latent_history)  # histories
        self.log = log_scale + np.log(self.total)  # histories

    def _exponentiate(self) -> Array:
        """Turn the log integrands into scaled ones, in place, and return the logarithm of each history's scale."""
        block = self.tiled.block
        log_weight = block.latent.populations.log_density(self.beta)[block.latent.population]  # latent histories
        highest = np.full(len(block.histories), -np.inf)
        for tile, values in zip(self.tiled.tiles, self.integrands):
            np.maximum.at(highest, block.latent.history[tile.latent], values.max(axis=1) + log_weight[tile.latent])
        shift = log_weight - highest[block.latent.history]
        for tile, values in zip(self.tiled.tiles, self.integrands):
            values += shift[tile.latent, None]
            np.exp(np.maximum(values, LOWEST_LOG, out=values), out=values)
        return highest

    def effective_areas_ha(self) -> Array:
        """Each history's integral with the density of all classes together taken out, cell by cell."""
        block = self.tiled.block
        populations, session = block.latent.populations, block.histories.session[block.latent.history]
        level = np.exp(populations.log_density(self.beta))[:, None]  # populations × 1
        areas = np.zeros(len(block.latent.history))
        for tile, integrand in zip(self.tiled.tiles, self.integrands):
            by_class = level * np.exp(self.log_relative_density[:, tile.cells])[populations.surface]
            density = by_class.reshape(-1, populations.classes, len(tile.cells)).sum(axis=1)  # sessions × cells
            areas[tile.latent] += (integrand / density[session[tile.latent]]).sum(axis=1)
        return np.bincount(block.latent.history, areas) * np.exp(self.log) / self.total
