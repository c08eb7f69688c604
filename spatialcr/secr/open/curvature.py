"""Second derivatives of a grid's likelihood, as differences of its exact gradient (docs/likelihood.md, eq. 32)."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import qr

from spatialcr.arrays import Array
from spatialcr.secr.model.terms import Design
from spatialcr.secr.open.likelihood import Slope, TiledGrid

_STEP = 1e-5
_DEPENDENT = 1e-10


@dataclass(frozen=True)
class Links:
    """Some of a grid's own links, from which all its others follow. Each step moves one of them and no other.

    A grid has few, however many coefficients the other grids need, and their scale is that of the parameters.
    """

    rows: Array  # links × coefficients
    steps: Array  # links × coefficients

    @classmethod
    def of(cls, designs: Iterable[Design], coefficients: int) -> Links:
        """The links that span some designs."""
        rows, steps = [np.empty((0, coefficients))], [np.empty((0, coefficients))]
        for design in designs:
            if design.matrix.size:
                scale = np.abs(design.matrix).max(axis=0)
                triangle, order = qr((design.matrix / scale).T, mode="r", pivoting=True)
                own = design.matrix[order[: int((np.abs(np.diag(triangle)) > _DEPENDENT).sum())]]
                rows.append(Design(own, design.columns).in_full(coefficients))
                steps.append(Design(np.linalg.pinv(own / scale).T / scale, design.columns).in_full(coefficients))
        return cls(np.vstack(rows), np.vstack(steps))


class Neighbourhood:
    """A grid's likelihood at a point, and a short step from it along each link: first the rates', then detection's."""

    def __init__(self, grid: TiledGrid, of_rates: Links, of_detection: Links, beta: Array) -> None:
        catching = grid.catching(beta)
        self.centre = grid.at(beta, catching)
        self._around = [grid.at(beta + _STEP * step, catching, with_detection=False) for step in of_rates.steps]
        for step in of_detection.steps:
            self._around.append(grid.at(beta + _STEP * step, grid.catching(beta + _STEP * step)))
        self._rates = len(of_rates.rows)
        self._rows = np.vstack([of_rates.rows, of_detection.rows])
        self._steps = np.vstack([of_rates.steps, of_detection.steps])

    def _changes(self, quantity: Callable[[Slope], Array]) -> Array:
        """Values × links."""
        here = quantity(self.centre).ravel()
        return np.column_stack([quantity(near).ravel() - here for near in self._around]) / _STEP

    def gradient_of(self, quantity: Callable[[Slope], Array]) -> Array:
        """Values × coefficients."""
        return self._changes(quantity) @ self._rows

    def hessian(self) -> Array:
        """Coefficients × coefficients."""
        by_links = self._steps @ self._changes(lambda slope: slope.gradient)
        by_links[self._rates :, : self._rates] = by_links[: self._rates, self._rates :].T
        return self._rows.T @ ((by_links + by_links.T) / 2) @ self._rows
