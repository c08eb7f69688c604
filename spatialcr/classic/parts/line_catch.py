"""The catch along assessment lines, and the zones of removal that it shows."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.spatial import cKDTree
from scipy.special import bdtr, xlogy

from spatialcr.arrays import Array
from spatialcr.classic.parts.broken_line import BrokenLine, fit_lines
from spatialcr.classic.parts.survey import Survey
from spatialcr.errors import NoEstimate
from spatialcr.geometry.perimeter import signed_distance

_MOST_BANDS = 60
_FEWEST_BANDS = 2
_END_BANDS = 2
"""Left out: a line's outermost stations also catch animals from beyond its end, as a grid's edge does."""
_THIRD_LINE_DEVIANCE = 8.0
"""What a zone of partial removal must gain: above chi-squared on 2 df, since its edges are searched for."""


def stations_of(survey: Survey) -> pd.DataFrame:
    """Each assessment station's line, distance from the perimeter, effort, and catch of new animals."""
    session = survey.session
    on_line = session.traps.with_role("assessment") & (session.effort.sum(axis=1) > 0)
    if on_line.sum() < 2:
        raise NoEstimate('No traps have the role "assessment".')
    grid_end = np.flatnonzero(session.effort[session.traps.with_role("grid", "census")].sum(axis=0)).max(initial=-1)
    if session.effort[on_line, : grid_end + 1].any():
        raise NoEstimate(
            "The lines must be trapped after the grid. Say when each trap was set, with first_occasion and "
            "last_occasion or an effort table."
        )
    first = session.captures.take(np.unique(session.captures.animal, return_index=True)[1]).located()
    xy = session.traps.xy[on_line]
    distance_m = signed_distance(survey.perimeter, xy)
    columns = {
        "line": session.name + "/" + session.traps.line[on_line].astype(object),
        "distance_m": distance_m,
        "step_m": np.abs(distance_m - distance_m[cKDTree(xy).query(xy, k=2)[1][:, 1]]),
        "effort": session.effort[on_line].sum(axis=1),
        "catch": np.bincount(first.trap, minlength=len(on_line))[on_line],
    }
    return pd.DataFrame(columns)


@dataclass(frozen=True)
class Bands:
    """Stations pooled by distance, from the outer end in."""

    edges_m: Array  # bands + 1
    catch: Array  # lines × bands
    effort: Array  # lines × bands

    @classmethod
    def of(cls, stations: pd.DataFrame) -> Bands:
        """Bands one station wide, centred on the distances at which most stations stand."""
        distance_m = stations["distance_m"].to_numpy()
        width_m = max(float(stations["step_m"].quantile(0.75)), np.ptp(distance_m) / _MOST_BANDS, 1e-6)
        phase = np.angle(np.exp(2j * np.pi * distance_m / width_m).sum()) / (2 * np.pi)
        band = np.unique(-np.round(distance_m / width_m - phase), return_inverse=True)[1]
        if band.max() + 1 < 2 * _FEWEST_BANDS + 1:
            raise NoEstimate("The assessment stations stand at too few distances from the perimeter.")
        middles = np.bincount(band, distance_m) / np.bincount(band)
        edges_m = np.concatenate(
            [middles[:1] + width_m / 2, (middles[1:] + middles[:-1]) / 2, middles[-1:] - width_m / 2]
        )
        line = pd.factorize(stations["line"])[0]
        shape = (line.max() + 1, len(middles))
        cell = line * len(middles) + band
        catch, effort = (
            np.bincount(cell, stations[name], np.prod(shape)).reshape(shape) for name in ("catch", "effort")
        )
        ends = min(_END_BANDS, len(middles) // 6)
        return cls(edges_m[ends:], catch[:, ends:], effort[:, ends:])

    def cumulative(self, catch: Array, effort: Array) -> Array:
        """Catch per trap night, summed over distance from the outer end; one row for each series."""
        pooled = self.catch.sum(axis=0) / self.effort.sum(axis=0)
        rate = np.where(effort > 0, catch / np.maximum(effort, 1e-12), pooled)
        return np.column_stack([np.zeros(len(rate)), np.cumsum(rate * -np.diff(self.edges_m), axis=1)])

    def fit(self, catch: Array, effort: Array, lines: int) -> Zones:
        """The zones in each row of catches."""
        along_m = self.edges_m[0] - self.edges_m
        fitted = fit_lines(along_m, self.cumulative(catch, effort), lines, _FEWEST_BANDS + 1, shared=True)
        crossings, slopes = fitted.crossings, fitted.slopes
        ordered = (np.diff(slopes) < 0).all(axis=1) & (np.diff(crossings) > 0).all(axis=1)
        valid = ordered & (crossings[:, 0] > 0) & (crossings[:, -1] < along_m[-1])
        removed = 1 - np.clip(slopes[:, [1, -1]] / np.where(valid, slopes[:, 0], 1)[:, None], 0, 1)
        complete_m, partial_m = self.edges_m[0] - crossings[:, -1], crossings[:, -1] - crossings[:, 0]
        return Zones(
            lines=fitted,
            valid=valid,
            complete_m=complete_m,
            partial_m=partial_m,
            removed=removed[:, 0],
            removed_inside=removed[:, 1],
        )

    def pooled_fit(self, lines: int | None) -> Zones:
        """The fit to all lines. Unless told, three lines are used only where they clearly fit better."""
        catch, effort = self.catch.sum(axis=0)[None], self.effort.sum(axis=0)[None]
        if lines == 3 and len(self.edges_m) <= 3 * _FEWEST_BANDS:
            raise NoEstimate("The assessment stations stand at too few distances for three lines.")
        if lines is not None or len(self.edges_m) <= 3 * _FEWEST_BANDS:
            return self.fit(catch, effort, lines or 2)
        two, three = self.fit(catch, effort, 2), self.fit(catch, effort, 3)
        gain = 2 * (self._log_likelihood(three) - self._log_likelihood(two))
        return three if three.valid[0] and three.complete_m[0] >= 0 and gain > _THIRD_LINE_DEVIANCE else two

    def totals(self, zones: Zones) -> tuple[Array, Array]:
        """The catch and the effort in each zone, from the outside in."""
        starts = np.append(0, zones.lines.breaks[0])
        return np.add.reduceat(self.catch.sum(axis=0), starts), np.add.reduceat(self.effort.sum(axis=0), starts)

    def _log_likelihood(self, zones: Zones) -> float:
        catch, effort = self.totals(zones)
        return float(xlogy(catch, catch / effort).sum())

    def drop_p(self, zones: Zones) -> float:
        """The chance of so small a catch per station in the innermost zone, were it like the outermost."""
        catch, effort = self.totals(zones)
        return float(bdtr(round(catch[-1]), round(catch[0] + catch[-1]), effort[-1] / (effort[0] + effort[-1])))


@dataclass(frozen=True)
class Zones:
    """For each series: W_c, W_p, and the shares removed from the partial and the inner zone (1 - B / B_u)."""

    lines: BrokenLine
    valid: Array
    complete_m: Array
    partial_m: Array
    removed: Array
    removed_inside: Array
