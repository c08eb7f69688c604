"""The realised number of animals on some ground: those that were caught and live there, and those that were not.

Efford and Fewster (2013) distinguish it from the expected number, which is density times area.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
import shapely

from spatialcr.arrays import Array, one_thread
from spatialcr.estimators.interval import Value, z_for
from spatialcr.geometry.mask import Mask
from spatialcr.secr.fitted import averaged
from spatialcr.secr.fitting.maximum import LikelihoodFit
from spatialcr.secr.fitting.selection import Selection
from spatialcr.secr.likelihood.block import Block, block_of
from spatialcr.secr.likelihood.closed import Integrals, gradients
from spatialcr.secr.likelihood.tiles import tile_block
from spatialcr.study.session import Session

_POINTS_ACROSS_A_CELL = 4


@dataclass(frozen=True, kw_only=True)
class _Catch:
    """Of the animals that live on some ground: how many were caught, and how many the model expects to have been."""

    caught: float
    caught_variance: float
    expected: float
    gradient: Array  # coefficients: of caught less expected


def _on_the_mask(fitted: LikelihoodFit, session: Session) -> _Catch:
    """Every animal that was caught lives on the mask. Where density comes from the catch, that is what is expected."""
    uncaught, caught = fitted.last_point.uncaught, len(session.animals)
    if fitted.terms.sums_sessions:
        return _Catch(caught=caught, caught_variance=0, expected=caught, gradient=np.zeros(len(fitted.beta)))
    (row,) = np.flatnonzero(uncaught.session == session.name)
    expected = math.exp(uncaught.log[row] + uncaught.gradient[row] @ (fitted.beta - fitted.last_point.beta))
    return _Catch(caught=caught, caught_variance=0, expected=expected, gradient=-expected * uncaught.gradient[row])


def _part_within(mask: Mask, ground: shapely.Geometry) -> Mask:
    """The cells that overlap some ground, each with its area there."""
    along = ((np.arange(_POINTS_ACROSS_A_CELL) + 0.5) / _POINTS_ACROSS_A_CELL - 0.5)[:, None]
    side_m = np.sqrt(mask.area_ha * 1e4)
    x, y = mask.xy[:, 0] + along * side_m, mask.xy[:, 1] + along * side_m  # points across × cells
    shapely.prepare(ground)
    share = shapely.contains_xy(ground, x[:, None], y[None]).mean(axis=(0, 1))
    is_cut = mask.area_ha * 1e4 < 0.99 * mask.cell_m**2  # Its shape is not known, so its centre decides.
    share[is_cut] = shapely.intersects_xy(ground, *mask.xy[is_cut].T)
    return replace(mask, area_ha=mask.area_ha * share).take(share > 0)


def _integrals(fitted: LikelihoodFit, block: Block, mask: Mask) -> tuple[Array, Array]:
    integrals = Integrals(tile_block(block, mask, fitted.terms, fitted.sigmas_m[1]), fitted.beta)
    return integrals.log, gradients(integrals)


def _on_some_ground(fitted: LikelihoodFit, session: Session, ground: shapely.Geometry) -> _Catch:
    """An animal lives there with the chance that the ground has of its history's integral."""
    session = next(one for one in fitted.sessions if one.name == session.name)
    mask = fitted.mask_of(session)
    within = _part_within(mask, ground)
    if not len(within):
        return _Catch(caught=0, caught_variance=0, expected=0, gradient=np.zeros(len(fitted.beta)))
    block = block_of([session], fitted.terms)
    (log, slopes), (log_there, slopes_there) = _integrals(fitted, block, mask), _integrals(fitted, block, within)
    share, share_slopes = np.minimum(np.exp(log_there - log), 1), slopes_there - slopes  # histories
    animals = block.histories.animals
    if fitted.terms.sums_sessions:
        expected, expected_slopes = block.histories.caught_alike * share[animals:], share_slopes[animals:]
    else:
        expected, expected_slopes = np.exp(log_there[animals:]), slopes_there[animals:]
    return _Catch(
        caught=float(share[:animals].sum()),
        caught_variance=float(share[:animals] @ (1 - share[:animals])),
        expected=float(expected.sum()),
        gradient=share[:animals] @ share_slopes[:animals] - expected @ expected_slopes,
    )


def _one_model(
    fitted: LikelihoodFit, session: Session, cells: Mask, ground: shapely.Geometry | None
) -> tuple[float, float, float]:
    """The realised number, its variance, and how many of it were caught."""
    catch = _on_the_mask(fitted, session) if ground is None else _on_some_ground(fitted, session, ground)
    mean = fitted.density.at(session, cells).mean(cells.area_ha)
    expected = math.exp(mean.value[0]) * float(cells.area_ha.sum())
    missed, gradient = max(expected - catch.expected, 0.0), expected * mean.gradient[0] + catch.gradient
    variance = gradient @ fitted.density.covariance @ gradient + missed**2 * mean.count_variance
    return catch.caught + missed, float(variance) + missed + catch.caught_variance, catch.caught


def realised(
    selection: Selection, session: Session, cells: Mask, ground: shapely.Geometry | None, confidence: float
) -> Value:
    """``cells`` stand for the ground or, if that is None, are the whole mask, where the animals caught are a floor."""
    with one_thread(), np.errstate(all="ignore"):
        sizes, variances, caught = np.array([_one_model(one, session, cells, ground) for _, one in selection.members]).T
    size, se = map(float, averaged([weight for weight, _ in selection.members], sizes, variances))
    floor = float(caught.min()) if ground is None else 0.0
    return _above(floor, size, se, confidence)


def _above(floor: float, size: float, se: float, confidence: float) -> Value:
    factor = math.exp(z_for(confidence) * math.sqrt(math.log1p((se / max(size - floor, 1e-9)) ** 2)))
    return Value(size, se, floor + (size - floor) / factor, floor + (size - floor) * factor)


def from_the_catch(expected: Value, caught: int, confidence: float) -> Value:
    """On a whole mask whose density is from its catch. It is the number expected, less that number's own chance."""
    se = math.sqrt(
        max(math.log1p((expected.se / expected.estimate) ** 2) * expected.estimate**2 - expected.estimate, 0)
    )
    return _above(caught, max(expected.estimate, caught), se, confidence)


def on_a_mask(density: Value, area_ha: float, realised: Value) -> dict[str, object]:
    """The numbers expected and realised, as they stand in a row's details."""
    return {"area_ha": area_ha, "expected": density.scaled(area_ha).numbers(), "realised": realised.numbers()}
