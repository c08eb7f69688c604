"""The full and conditional log-likelihoods of some sessions on their masks."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from spatialcr.arrays import Array
from spatialcr.geometry.mask import Mask
from spatialcr.secr.likelihood.block import Block
from spatialcr.secr.likelihood.integrals import Grid, Integrals
from spatialcr.secr.likelihood.tiles import tiles_of
from spatialcr.secr.model.detection import Kernel
from spatialcr.secr.model.terms import Terms


def sigma_range(blocks: list[Block], beta: Array) -> tuple[float, float]:
    """The smallest and largest sigma of any animal at any trap."""
    log_sigma = np.concatenate([block.sigma_design @ beta for block in blocks])
    return float(np.exp(log_sigma.min())), float(np.exp(log_sigma.max()))


def grid_of(block: Block, mask: Mask, terms: Terms, kernel: Kernel, sigma_m: float) -> Grid:
    """A block on a mask, for any sigma up to the one given."""
    cell_terms = [term for term in terms.terms if term.scope == "cell"]
    used = {
        column for term in cell_terms for column in ([term.column] if term.levels is None else term.levels.values())
    }
    columns = np.array(sorted(used), dtype=int)
    design = terms.matrix("D", mask.values, len(mask))[:, columns] if used else np.empty((len(mask), 0))
    return Grid(block, terms, kernel, tiles_of(block, mask.xy, kernel, sigma_m), np.log(mask.area_ha), columns, design)


class Point:
    """The log-likelihood at one set of coefficients. Its derivatives are worked out when first asked for."""

    def __init__(self, grids: list[Grid], beta: Array) -> None:
        self.beta, self.value, self.expected_animals = beta, 0.0, 0.0
        self._parts: list[tuple[Integrals, Array, Array]] = []
        for grid in grids:
            self._add(Integrals(grid, beta))

    def _add(self, integrals: Integrals) -> None:
        """Each unit enters as some function of its log integral, which has a slope and a bend."""
        ledger, terms = integrals.grid.block.ledger, integrals.grid.terms
        animals, naive = integrals.log[: ledger.animals], integrals.log[ledger.animals :]
        if terms.conditional:
            slope, bend, value = -ledger.caught, np.zeros(len(naive)), -ledger.caught @ naive
        else:
            # An empty session with a density of its own is at its maximum, 0, and adds nothing.
            counts = (ledger.caught > 0) | ("session" not in terms.model.terms("D"))
            slope = bend = -np.exp(np.minimum(naive, 100)) * counts
            value = slope.sum()
        self.value += float(animals.sum() + value)
        self.expected_animals -= float(slope.sum())
        self._parts.append((integrals, np.append(np.ones(len(animals)), slope), np.append(0 * animals, bend)))

    @cached_property
    def derivatives(self) -> tuple[Array, Array]:
        """The gradient and the Hessian."""
        gradient, hessian = np.zeros(len(self.beta)), np.zeros((len(self.beta),) * 2)
        while self._parts:
            integrals, slope, bend = self._parts.pop()
            scores, curvature = integrals.derivatives(slope)
            gradient += slope @ scores
            hessian += curvature + (scores.T * bend) @ scores
        return gradient, hessian


class Likelihood:
    """The likelihood on fixed masks, one for each block."""

    def __init__(self, blocks: list[Block], masks: list[Mask], terms: Terms, kernel: Kernel) -> None:
        self.blocks, self.masks, self.terms, self.kernel = blocks, masks, terms, kernel
        self._grids: list[Grid] = []
        self._tiled_for_m = 0.0

    def at(self, beta: Array) -> Point:
        """Evaluate it. The tiles are made again if sigma has outgrown them."""
        sigma_m = sigma_range(self.blocks, beta)[1]
        if sigma_m > 1.1 * self._tiled_for_m:
            self._tiled_for_m, self._grids = sigma_m, []
            self._grids = [grid_of(*pair, self.terms, self.kernel, sigma_m) for pair in zip(self.blocks, self.masks)]
        return Point(self._grids, beta)

    def largest_change(self, step: Array) -> float:
        """How far a step moves any linear predictor, with sigma's counted double."""
        changes = [0.0 if self.terms.mixture is None else abs(step[self.terms.mixture])]
        for grid in self._grids:
            block, by_cell = grid.block, grid.cell_design @ step[grid.cell_columns]
            by_session = block.session_design @ step
            changes += [np.abs(block.peak_design @ step).max(), 2 * np.abs(block.sigma_design @ step).max()]
            changes += [by_cell.max() + by_session.max(), -by_cell.min() - by_session.min()]
        return float(max(changes))
