"""Knowing an array of traps again by its place."""

from __future__ import annotations

from itertools import product

import numpy as np

from spatialcr.arrays import Array
from spatialcr.geometry.frame import Frame


class Places:
    """Numbers arrays of traps from 1. One whose middle lies within an earlier one is at the same place."""

    def __init__(self, most: int) -> None:
        self._low, self._high = np.empty((most, 2)), np.empty((most, 2))  # places × 2
        self._is_local = np.empty(most, bool)
        self._count = 0

    def find(self, xy: Array, frame: Frame) -> int | None:
        """Places are compared in the user's CRS, since two sessions of one grid may differ in their frames."""
        (middle,), known = frame.xy_from_ground(xy.mean(axis=0, keepdims=True)), slice(self._count)
        holds = ((self._low[known] <= middle) & (middle <= self._high[known])).all(axis=1)
        holding = np.flatnonzero(holds & (self._is_local[known] == (frame.crs is None)))
        return int(holding[0]) + 1 if len(holding) else None

    def number(self, xy: Array, frame: Frame) -> int:
        """The number of an earlier place, or else a new one."""
        if found := self.find(xy, frame):
            return found
        corners = frame.xy_from_ground(np.array([*product(*zip(xy.min(axis=0) - 1, xy.max(axis=0) + 1))]))
        self._low[self._count], self._high[self._count] = corners.min(axis=0), corners.max(axis=0)
        self._is_local[self._count] = frame.crs is None
        self._count += 1
        return self._count
