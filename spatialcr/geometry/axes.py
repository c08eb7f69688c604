"""Position as a covariate."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from pyproj import CRS

from spatialcr.arrays import Array
from spatialcr.geometry.frame import Frame, transform_xy

COORDINATES = ("x", "y", "x2", "y2", "xy")


@dataclass(frozen=True)
class Axes:
    """x and y in a formula are the ground's, in one CRS, less their mean over the mask and divided by their SD."""

    crs: CRS | None = None
    centre_m: tuple[float, float] = (0.0, 0.0)
    spread_m: tuple[float, float] = (1.0, 1.0)

    @classmethod
    def over(cls, ground: list[tuple[Frame, Array]]) -> Axes:
        """The axes for some sets of points, each in its own frame."""
        unscaled = cls(ground[0][0].ground_crs)
        xy = np.vstack([unscaled._placed(frame, xy) for frame, xy in ground])
        spread_m = np.where(np.ptp(xy, axis=0) > 0, xy.std(axis=0, ddof=1), 1.0)
        return cls(unscaled.crs, tuple(xy.mean(axis=0).tolist()), tuple(spread_m.tolist()))

    def _placed(self, frame: Frame, xy: Array) -> Array:
        own = frame.ground_crs
        return xy if own is None or self.crs is None else transform_xy(xy, own, self.crs)

    def at(self, frame: Frame, xy: Array) -> dict[str, Array]:
        """Each of the COORDINATES at some points of a frame's ground."""
        x, y = ((self._placed(frame, xy) - self.centre_m) / self.spread_m).T
        return {"x": x, "y": y, "x2": x**2, "y2": y**2, "xy": x * y}
