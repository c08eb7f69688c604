"""The full and conditional log-likelihoods of some sessions on their masks (docs/likelihood.md, eq. 7 and 8)."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spatialcr.arrays import Array
from spatialcr.geometry.mask import Mask
from spatialcr.secr.likelihood.block import Block
from spatialcr.secr.likelihood.derivatives import derivatives
from spatialcr.secr.likelihood.integrals import Integrals
from spatialcr.secr.likelihood.tiles import TiledBlock, tile_block
from spatialcr.secr.model.detection import Kernel
from spatialcr.secr.model.terms import Terms


def sigma_range(blocks: list[Block], beta: Array) -> tuple[float, float]:
    """The smallest and largest sigma of any animal at any trap."""
    log_sigma = np.concatenate([block.states.sigma_design @ beta for block in blocks])
    return float(np.exp(log_sigma.min())), float(np.exp(log_sigma.max()))


@dataclass(frozen=True)
class _BlockPart:
    """One block's log-likelihood, and its first and second derivatives by each history's log integral."""

    integrals: Integrals
    value: float
    slope: Array  # histories
    bend: Array  # histories


def _full(integrals: Integrals) -> _BlockPart:
    """Eq. 7."""
    histories, model = integrals.tiled.block.histories, integrals.tiled.terms.model
    expected = np.exp(np.minimum(integrals.log[histories.animals :], 100))  # sessions
    if "session" in model.terms("D"):
        # An empty session with a density of its own is at its maximum, 0, and adds nothing.
        expected[histories.caught_alike == 0] = 0
    return _BlockPart(
        integrals,
        value=float(integrals.log[: histories.animals].sum() - expected.sum()),
        slope=np.append(np.ones(histories.animals), -expected),
        bend=np.append(np.zeros(histories.animals), -expected),
    )


def _conditional(integrals: Integrals) -> _BlockPart:
    """Eq. 8."""
    histories = integrals.tiled.block.histories
    slope = np.append(np.ones(histories.animals), -histories.caught_alike)
    return _BlockPart(integrals, value=float(slope @ integrals.log), slope=slope, bend=np.zeros(len(slope)))


class Point:
    """The log-likelihood at one set of coefficients. Its derivatives are worked out when first asked for."""

    def __init__(self, tiled_blocks: list[TiledBlock], beta: Array) -> None:
        part_of = _conditional if tiled_blocks[0].terms.conditional else _full
        self._parts = [part_of(Integrals(tiled, beta)) for tiled in tiled_blocks]
        self.beta = beta
        self.value = sum(part.value for part in self._parts)
        self.expected_animals = -sum(float(part.bend.sum()) for part in self._parts)

    @cached_property
    def derivatives(self) -> tuple[Array, Array]:
        """The gradient and the Hessian. Each block's integrands are let go once they have served."""
        gradient, hessian = np.zeros(len(self.beta)), np.zeros((len(self.beta), len(self.beta)))
        while self._parts:
            part = self._parts.pop()
            gradients, curvature = derivatives(part.integrals, part.slope)
            gradient += part.slope @ gradients
            hessian += curvature + (gradients.T * part.bend) @ gradients
        return gradient, hessian


class Likelihood:
    """The likelihood on fixed masks, one for each block."""

    def __init__(self, blocks: list[Block], masks: list[Mask], terms: Terms, kernel: Kernel) -> None:
        self.blocks, self.masks, self.terms, self.kernel = blocks, masks, terms, kernel
        self._tiled: list[TiledBlock] = []
        self._tiled_for_m = 0.0

    def at(self, beta: Array) -> Point:
        """Evaluate it. The tiles are made again if sigma has outgrown them."""
        sigma_m = sigma_range(self.blocks, beta)[1]
        if sigma_m > 1.1 * self._tiled_for_m:
            self._tiled, self._tiled_for_m = [], sigma_m
            for block, mask in zip(self.blocks, self.masks):
                self._tiled.append(tile_block(block, mask, self.terms, self.kernel, sigma_m))
        return Point(self._tiled, beta)

    def largest_change(self, step: Array) -> float:
        """How far a step moves any linear predictor, with sigma's counted double."""
        changes = [0.0 if self.terms.mixture is None else abs(step[self.terms.mixture])]
        for tiled in self._tiled:
            states = tiled.block.states
            by_cell = tiled.cell_design @ step[tiled.cell_columns]
            by_session = tiled.block.latent.density_design @ step
            changes += [np.abs(states.g0_design @ step).max(), 2 * np.abs(states.sigma_design @ step).max()]
            changes += [by_cell.max() + by_session.max(), -by_cell.min() - by_session.min()]
        return float(max(changes))
