"""The log-likelihood of all the blocks on masks of one size, as a function of the coefficients."""

from __future__ import annotations

import math
from dataclasses import replace

from spatialcr.arrays import Array
from spatialcr.secr.fit.design_rows import DesignRows
from spatialcr.secr.fit.masks import MaskSize
from spatialcr.secr.fit.parts import Parts
from spatialcr.secr.likelihood.total import Point
from spatialcr.secr.model.detection import USUAL_Z

_PULL_ON_LOG_Z = 2.0


class Likelihood:
    """``rows`` tell how far a step moves the parameters."""

    def __init__(self, parts: Parts, rows: DesignRows, size: MaskSize) -> None:
        self.parts, self.rows, self.size = parts, rows, size
        self.tiled_for_m = 0.0

    def at(self, beta: Array) -> Point:
        """Evaluate it. The tiles are made again if sigma has outgrown them."""
        sigma_m = self.rows.sigmas_m(beta)[1]
        if sigma_m > 1.1 * self.tiled_for_m:
            self.tiled_for_m = sigma_m
        point = self.parts.point(self.size, self.tiled_for_m, beta)
        return self._with_z_held(point) if self.size.is_coarse and "z" in self.rows.rows else point

    def shortened(self, point: Point, step: Array, longest: float) -> Array:
        """A step from a point that moves no parameter by more than some length, on its link scale."""
        return step * min(1.0, longest / max(self.rows.largest_change(step), 1e-12))

    def _with_z_held(self, point: Point) -> Point:
        """Coarse cells cannot show a steep shoulder, and would let z run away. The last mask has no such pull."""
        rows = self.rows.rows["z"]
        excess, pull = rows @ point.beta - math.log(USUAL_Z), _PULL_ON_LOG_Z / len(rows)
        return replace(
            point,
            value=point.value - pull * float(excess @ excess) / 2,
            gradient=point.gradient - pull * excess @ rows,
            hessian=point.hessian - pull * rows.T @ rows,
        )


class Corrected(Likelihood):
    """A coarse likelihood, plus the quadratic by which a fine one differs from it at one point.

    Near that point it stands in for the fine one, at a small part of the cost.
    """

    def __init__(self, coarse: Likelihood, on_coarse: Point, on_fine: Point) -> None:
        super().__init__(coarse.parts, coarse.rows, coarse.size)
        self._coarse, self._on_coarse, self._on_fine = coarse, on_coarse, on_fine

    def at(self, beta: Array) -> Point:
        """Evaluate it."""
        coarse, fine = self._on_coarse, self._on_fine
        point, step = self._coarse.at(beta), beta - fine.beta
        gradient, hessian = fine.gradient - coarse.gradient, fine.hessian - coarse.hessian
        of_uncaught = fine.uncaught.gradient - coarse.uncaught.gradient
        log = point.uncaught.log + fine.uncaught.log - coarse.uncaught.log + of_uncaught @ step
        return Point(
            beta=beta,
            value=point.value + fine.value - coarse.value + float(step @ (gradient + hessian @ step / 2)),
            gradient=point.gradient + gradient + hessian @ step,
            hessian=point.hessian + hessian,
            uncaught=replace(point.uncaught, log=log, gradient=point.uncaught.gradient + of_uncaught),
        )
