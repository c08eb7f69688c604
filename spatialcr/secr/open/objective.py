"""The open likelihood as a surface to climb. With few animals it has long ridges that are almost level."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from spatialcr.arrays import Array
from spatialcr.secr.fitting.objective import Objective
from spatialcr.secr.likelihood.closed import Point
from spatialcr.secr.open.likelihood import PENALTY

_DAMPINGS = np.geomspace(PENALTY, 1e6, 41)


class OpenLikelihood(Objective):
    """Curvature is judged along *axes*: changes of the coefficients that each move the links by 1 in all."""

    @cached_property
    def _to_links(self) -> Array:
        """A square matrix whose product with a step is as long as that step's change in the links."""
        return np.linalg.qr(np.vstack(list(self.rows.rows.values())))[1]

    def _axes(self, hessian: Array) -> tuple[Array, Array]:
        """The curvature along each principal axis, and the axes as columns."""
        from_links = np.linalg.inv(self._to_links)
        curvatures, axes = np.linalg.eigh(-from_links.T @ hessian @ from_links)
        return curvatures, from_links @ axes

    def at(self, beta: Array) -> Point:
        """Along a ridge that bends, the surface may curve slightly upward. That counts as a slight downward curve."""
        point = super().at(beta)
        if not np.isfinite(point.hessian).all():
            return replace(point, value=-np.inf)
        curvatures, axes = self._axes(point.hessian)
        along = np.linalg.inv(axes)
        return replace(point, hessian=-(along.T * np.maximum(np.abs(curvatures), PENALTY / 10)) @ along)

    def shortened(self, point: Point, step: Array, longest: float) -> Array:
        """Only the step's part along the level axes is cut (Levenberg 1944), so that they hold up no other."""
        curvatures, axes = self._axes(point.hessian)
        for damping in _DAMPINGS:
            if self.rows.largest_change(step) <= longest:
                break
            step = axes @ (point.gradient @ axes / (curvatures + damping))
        return super().shortened(point, step, longest)
