"""A fitted model, and what follows from it for each session."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import cKDTree

from spatialcr.arrays import Array
from spatialcr.geometry.mask import Mask
from spatialcr.secr.fit.density import FittedDensity, SessionLevel
from spatialcr.secr.likelihood.block import Block, block_of
from spatialcr.secr.likelihood.integrals import Integrals
from spatialcr.secr.likelihood.total import grid_of, sigma_range
from spatialcr.secr.model.detection import Kernel
from spatialcr.secr.model.terms import Terms


@dataclass(kw_only=True)
class Fitted:
    """``classes`` maps each habitat class to the one whose density it has; ``mask_change`` is the last check's."""

    terms: Terms
    kernel: Kernel
    detector: str
    blocks: list[Block]
    masks: list[Mask]
    classes: dict[str, str]
    beta: Array
    covariance: Array
    log_likelihood: float
    buffer_m: float | None
    mask_change: float | None = None

    @property
    def animals(self) -> int:
        """The number caught, over all sessions."""
        return sum(block.ledger.animals for block in self.blocks)

    @property
    def aicc(self) -> float:
        """Akaike's criterion for small samples, with the animals as the sample."""
        count, spare = len(self.beta), self.animals - len(self.beta) - 1
        return -2 * self.log_likelihood + 2 * count + (2 * count * (count + 1) / spare if spare > 0 else math.inf)

    @cached_property
    def density(self) -> FittedDensity:
        """What the fit says of density, in each session that has one."""
        levels = {}
        for block, mask in zip(self.blocks, self.masks):
            levels.update(self._sessions(block, mask))
        return FittedDensity(
            terms=self.terms, beta=self.beta, covariance=self.covariance, classes=self.classes, sessions=levels
        )

    def _sessions(self, full: Block, mask: Mask) -> dict[str, SessionLevel]:
        conditional = self.terms.conditional
        if conditional and not full.ledger.animals:
            return {}
        block = block_of(full.sessions, self.terms, self.detector, by_occasion=True)
        grid = grid_of(block, mask, self.terms, self.kernel, sigma_range([block], self.beta)[1])
        integrals, ledger = Integrals(grid, self.beta), block.ledger
        scores = integrals.derivatives(np.zeros(len(ledger.kind)))[0] if conditional else None
        return {
            sample.name: self._session(integrals, index, scores)
            for index, sample in enumerate(block.sessions)
            if len(sample.animals) or not conditional
        }

    def _session(self, integrals: Integrals, index: int, scores: Array | None) -> SessionLevel:
        """The session's units form a table of kinds of animal by occasions."""
        ledger, session = integrals.grid.block.ledger, integrals.grid.block.sessions[index]
        units = np.flatnonzero(ledger.session == index).reshape(-1, session.occasions)
        expected, whole, slope = np.exp(integrals.log[units]), units[:, -1], self.terms.session_row(session.name)
        level, variance = float(slope @ self.beta), 0.0
        if scores is not None:
            density = ledger.caught[whole] / expected[:, -1]
            share, expected = density / density.sum(), expected * density[:, None]
            level, slope, variance = (
                math.log(density.sum()),
                -share @ scores[whole],
                share**2 @ (1 / ledger.caught[whole]),
            )
        by_cell = integrals.spread(np.bincount(whole, expected[:, -1], len(ledger.kind)))
        area_ha = float(by_cell @ np.exp(-level - integrals.log_relative))
        return SessionLevel(level, slope, float(variance), area_ha, np.diff(expected.sum(axis=0), prepend=0))

    def change_from(self, before: Fitted) -> float:
        """The largest relative change in density near the traps, in any class that is determined at all well."""
        changes = [0.0]
        for block, mask in zip(self.blocks, before.masks):
            distance = cKDTree(block.trap_xy).query(mask.xy)[0]
            near = mask.take(distance <= np.median(distance))
            classes = [near.take(near.values["habitat"] == name) for name in self.classes]
            for name in [sample.name for sample in block.sessions if len(sample.animals)]:
                for cells in [near, *filter(len, classes)]:
                    density, log_se = self.density.mean(name, cells)
                    if cells is near or log_se < 0.5:
                        changes.append(abs(density / before.density.mean(name, cells)[0] - 1))
        return max(changes)
