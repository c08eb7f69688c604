"""Two or three straight lines fitted over all break points (Scott et al. 1978, eq. 8).

Each function fits many series at once, one in each row of ``y``, so that resampling is quick.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from spatialcr.arrays import Array


@dataclass(frozen=True)
class BrokenLine:
    """The lines' intercepts and slopes, and the points at which each after the first begins."""

    intercepts: Array  # series × lines
    slopes: Array  # series × lines
    breaks: Array  # series × (lines - 1)

    @property
    def crossings(self) -> Array:
        """The x at which each line meets the next; NaN where they are parallel."""
        bend = np.diff(self.slopes)
        return -np.diff(self.intercepts) / np.where(np.abs(bend) > 1e-9 * np.abs(self.slopes[:, 1:]), bend, np.nan)


def _every_stretch(x: Array, y: Array, fewest: int) -> tuple[Array, Array, Array]:
    """Intercept, slope and squared error of the line through points i to j, as [series, i, j]."""

    def sums(values: Array) -> Array:
        running = np.cumsum(values, axis=-1)
        return running[..., None, :] - (running - values)[..., :, None]

    count = sums(np.ones_like(x))
    usable = count >= fewest
    count = np.maximum(count, 1)
    mean_x, mean_y = sums(x) / count, sums(y) / count
    spread, together = sums(x * x) - count * mean_x**2, sums(x * y) - count * mean_x * mean_y
    slope = together / np.where(usable, spread, 1)
    error = sums(y * y) - count * mean_y**2 - slope * together
    return mean_y - slope * mean_x, slope, np.where(usable, error, np.inf)


def fit_lines(x: Array, y: Array, lines: int, fewest: int, shared: bool) -> BrokenLine:
    """The least-squares fit with at least ``fewest`` points a line. A break point may be ``shared``."""
    intercept, slope, error = _every_stretch(x, y, fewest)
    gap, last, series = 0 if shared else 1, len(x) - 1, np.arange(len(y))[:, None]
    ending_before = np.roll(error, gap, axis=2)
    ending_before[:, :, :gap] = np.inf
    head, tail = ending_before[:, 0, :], error[:, :, last]
    if lines == 2:
        breaks = (head + tail).argmin(axis=1)[:, None]
    else:
        total = head[:, :, None] + ending_before + tail[:, None, :]
        breaks = np.column_stack(np.divmod(total.reshape(len(y), -1).argmin(axis=1), len(x)))
    starts = np.column_stack([np.zeros(len(y), int), breaks])
    ends = np.column_stack([breaks - gap, np.full(len(y), last)])
    return BrokenLine(intercept[series, starts, ends], slope[series, starts, ends], breaks)
