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
from spatialcr.secr.likelihood.derivatives import gradients
from spatialcr.secr.likelihood.integrals import Integrals
from spatialcr.secr.likelihood.tiles import tile_block
from spatialcr.secr.likelihood.total import sigma_range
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
    beta: Array  # coefficients
    covariance: Array  # coefficients × coefficients
    log_likelihood: float
    buffer_m: float | None
    mask_change: float | None = None

    @property
    def animals(self) -> int:
        """The number caught, over all sessions."""
        return sum(block.histories.animals for block in self.blocks)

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
            levels.update(self._levels(block, mask))
        return FittedDensity(
            terms=self.terms, beta=self.beta, covariance=self.covariance, classes=self.classes, sessions=levels
        )

    def _levels(self, fitted_block: Block, mask: Mask) -> dict[str, SessionLevel]:
        conditional = self.terms.conditional
        if conditional and not fitted_block.histories.animals:
            return {}
        block = block_of(fitted_block.sessions, self.terms, self.detector, by_occasion=True)
        sigma_m = sigma_range([block], self.beta)[1]
        integrals = Integrals(tile_block(block, mask, self.terms, self.kernel, sigma_m), self.beta)
        slopes = gradients(integrals) if conditional else None
        levels = {}
        for number, session in enumerate(block.sessions):
            if len(session.animals) or not conditional:
                own = np.flatnonzero(block.histories.session == number).reshape(-1, session.occasions)
                levels[session.name] = self._level(session.name, integrals, own, slopes)
        return levels

    def _level(self, session: str, integrals: Integrals, histories: Array, slopes: Array | None) -> SessionLevel:
        """docs/likelihood.md, eq. 13 and 14. ``histories`` are the session's: covariate classes × occasions."""
        to_the_end = histories[:, -1]
        expected = np.exp(integrals.log[histories])  # the animals caught up to each occasion
        if slopes is None:
            gradient = self.terms.session_row(session)
            log_density, count_variance = float(gradient @ self.beta), 0.0
        else:
            caught = integrals.tiled.block.histories.caught_alike[to_the_end]  # covariate classes
            density = caught / expected[:, -1]
            share = density / density.sum()
            expected = expected * density[:, None]
            gradient = -share @ slopes[to_the_end]
            log_density, count_variance = math.log(density.sum()), float(share**2 @ (1 / caught))
        by_cell = integrals.spread(np.bincount(to_the_end, expected[:, -1], len(integrals.log)))
        return SessionLevel(
            log_density=log_density,
            gradient=gradient,
            count_variance=count_variance,
            effective_area_ha=float(by_cell @ np.exp(-log_density - integrals.log_relative_density)),
            expected_new=np.diff(expected.sum(axis=0), prepend=0),
        )

    def change_from(self, before: Fitted) -> float:
        """The largest relative change in density near the traps, in any class that is determined at all well."""
        changes = [0.0]
        for block, mask in zip(self.blocks, before.masks):
            distance = cKDTree(block.trap_xy).query(mask.xy)[0]
            near = mask.take(distance <= np.median(distance))
            classes = [near.take(near.values["habitat"] == name) for name in self.classes]
            for name in [session.name for session in block.sessions if len(session.animals)]:
                for cells in [near, *filter(len, classes)]:
                    density, log_se = self.density.mean(name, cells)
                    if cells is near or log_se < 0.5:
                        changes.append(abs(density / before.density.mean(name, cells)[0] - 1))
        return max(changes)
