"""A fitted model, and what follows from it for each session."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import cKDTree

from spatialcr.arrays import Array
from spatialcr.geometry.mask import Mask
from spatialcr.secr.likelihood.block import Block, block_of
from spatialcr.secr.likelihood.integrals import Integrals
from spatialcr.secr.likelihood.total import grid_of, sigma_range
from spatialcr.secr.model.detection import Kernel
from spatialcr.secr.model.terms import Terms


@dataclass(frozen=True)
class SessionFit:
    """Log density is ``level`` plus what varies over the ground.

    ``slope`` is the level's gradient by the coefficients. Under the conditional likelihood the level is
    a Horvitz-Thompson sum, whose own variance is ``count_variance``.
    """

    level: float
    slope: Array
    count_variance: float
    effective_area_ha: float
    expected_new: Array


@dataclass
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
    def sessions(self) -> dict[str, SessionFit]:
        """The fit of each session that has one."""
        return {name: fit for pair in zip(self.blocks, self.masks) for name, fit in self._sessions(*pair).items()}

    def _sessions(self, full: Block, mask: Mask) -> dict[str, SessionFit]:
        conditional = self.terms.conditional
        if conditional and not full.ledger.animals:
            return {}
        block = block_of(full.samples, self.terms, self.detector, by_occasion=True)
        grid = grid_of(block, mask, self.terms, self.kernel, sigma_range([block], self.beta)[1])
        integrals, ledger = Integrals(grid, self.beta), block.ledger
        scores = integrals.derivatives(np.zeros(len(ledger.kind)))[0] if conditional else None
        return {
            sample.session.name: self._session(integrals, index, scores)
            for index, sample in enumerate(block.samples)
            if len(sample.session.animals) or not conditional
        }

    def _session(self, integrals: Integrals, index: int, scores: Array | None) -> SessionFit:
        """The session's units form a table of kinds of animal by occasions."""
        ledger, session = integrals.grid.block.ledger, integrals.grid.block.samples[index].session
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
        return SessionFit(level, slope, float(variance), area_ha, np.diff(expected.sum(axis=0), prepend=0))

    def surface(self, session: str, cells: Mask) -> tuple[Array, Array]:
        """Density at some cells, and the gradient of its logarithm at each."""
        own, design = self.sessions[session], self.terms.matrix("D", cells.values, len(cells))
        return np.exp(own.level + design @ self.beta), design + own.slope

    def log_se(self, session: str, gradient: Array) -> Array:
        """The standard error of a log density, from its gradient."""
        variance = ((gradient @ self.covariance) * gradient).sum(axis=-1)
        return np.sqrt(np.maximum(variance, 0) + self.sessions[session].count_variance)

    def mean_density(self, session: str, cells: Mask) -> tuple[float, float]:
        """The mean over some cells, and the standard error of its logarithm."""
        density, gradient = self.surface(session, cells)
        animals = density * cells.area_ha
        if not 0 < animals.sum() < math.inf:
            return 0.0, math.inf
        return float(animals.sum() / cells.area_ha.sum()), float(
            self.log_se(session, animals @ gradient / animals.sum())
        )

    def change_from(self, before: Fitted) -> float:
        """The largest relative change in density near the traps, in any class that is determined at all well."""
        changes = [0.0]
        for block, mask in zip(self.blocks, before.masks):
            distance = cKDTree(block.trap_xy).query(mask.xy)[0]
            near = mask.take(distance <= np.median(distance))
            classes = [near.take(near.values["habitat"] == name) for name in self.classes]
            for name in [sample.session.name for sample in block.samples if len(sample.session.animals)]:
                for cells in [near, *filter(len, classes)]:
                    density, log_se = self.mean_density(name, cells)
                    if cells is near or log_se < 0.5:
                        changes.append(abs(density / before.mean_density(name, cells)[0] - 1))
        return max(changes)
