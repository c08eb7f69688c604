"""The landscape as a few thousand strata of ground, each of one class and narrow ranges of the covariates.

Maps and totals are both made from the density of each stratum, so they agree.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from spatialcr.arrays import Array
from spatialcr.errors import NoEstimate
from spatialcr.geometry.canvas import Canvas
from spatialcr.geometry.reserve import NO_REGION, Reserve

_MOST_STRATA = 12_000
_FEWEST_STEPS, _MOST_STEPS = 4, 1024
_SAMPLED_FOR_QUANTILES = 100_000
COORDINATES = ("x", "y")
Ranges = dict[str, tuple[float, float]]


@dataclass(frozen=True, kw_only=True)
class MapStrata:
    """A stratum that lacks some covariate has NaN for it. ``of_cells`` is None if nothing needed a canvas."""

    habitat: Array  # strata
    values: dict[str, Array]  # strata
    xy: Array  # strata × 2, in the reserve's ground metres
    is_beyond: Array  # strata: whether a covariate lies beyond its sampled range
    area_ha: Array  # each region and then the whole map × strata
    of_cells: Array | None  # rows × columns: each cell's stratum, or -1

    @property
    def is_complete(self) -> Array:
        """Whether each has every covariate."""
        numbers = [own for own in self.values.values() if own.dtype != object]
        return ~np.isnan(np.column_stack([np.zeros(len(self.habitat)), *numbers])).any(axis=1)


def of_classes(reserve: Reserve, canvas: Canvas | None) -> MapStrata:
    """Where only the class matters."""
    count = len(reserve.whole.classes)
    return MapStrata(
        habitat=np.array(reserve.whole.classes, object),
        values={},
        xy=np.zeros((count, 2)),
        is_beyond=np.zeros(count, bool),
        area_ha=reserve.areas_ha,
        of_cells=None if canvas is None else reserve.whole.class_numbers(canvas),
    )


def _steps(values: Array, count: int) -> Array:
    """Each value's step. A few distinct values each have one; else half are of even width, and half of even area."""
    known = values[~np.isnan(values)]
    some = known[:: len(known) // _SAMPLED_FOR_QUANTILES + 1]
    edges = np.sort(pd.unique(known))
    if len(edges) > count:
        edges = np.union1d(
            np.linspace(edges[0], edges[-1], count // 2), np.quantile(some, np.linspace(0, 1, count // 2))
        )
    return np.where(np.isnan(values), 0, np.searchsorted(edges, values, side="right"))


def _shared_out(areas_ha: Array, cells: Array, class_number: Array) -> Array:
    """Each class's exact area in each region, among its strata by their cells there or, if it has none, anywhere."""
    shared = np.zeros(cells.shape)
    for number in range(areas_ha.shape[1]):
        own = cells[:, class_number == number].astype(float)  # regions × its strata
        own[own.sum(axis=1) == 0] = own[-1] if own[-1].any() else 1.0
        shared[:, class_number == number] = areas_ha[:, [number]] * own / own.sum(axis=1, keepdims=True)
    return shared


def _covariates(reserve: Reserve, canvas: Canvas, names: list[str], is_land: Array) -> dict[str, Array]:
    """At each cell of the map. A name that is not the landscape's rests on the place, as x and y do."""
    values = {
        name: reserve.covariates[name](canvas)[is_land].astype(float) for name in names if name in reserve.covariates
    }
    if len(values) < len(names):
        values.update(zip(COORDINATES, canvas.ground_xy(*np.nonzero(is_land)).T))
    return values


def with_covariates(reserve: Reserve, canvas: Canvas, names: list[str], sampled: Ranges) -> MapStrata:
    """``sampled`` has each covariate's range on the ground that the traps sampled."""
    classes, numbers = reserve.whole.classes, reserve.whole.class_numbers(canvas)
    is_land = numbers >= 0
    if not is_land.any():
        raise NoEstimate("Its habitat is in pieces too small to draw.")
    values, key = _covariates(reserve, canvas, names, is_land), numbers[is_land].astype(np.int64)
    count = int(np.clip(math.floor((_MOST_STRATA / len(classes)) ** (1 / len(values))), _FEWEST_STEPS, _MOST_STEPS))
    is_beyond = np.zeros(len(key), bool)
    for name, own in values.items():
        key = pd.factorize(key * (_MOST_STEPS + 2) + _steps(own, count))[0]
        least, most = sampled.get(name, (-math.inf, math.inf))
        is_beyond |= (own < least) | (own > most)
    stratum = pd.factorize(2 * key + is_beyond)[0]  # cells of the map
    of_cells, cells = np.full(canvas.shape, -1, np.int32), np.bincount(stratum)
    of_cells[is_land] = stratum
    first = np.empty(len(cells), int)
    first[stratum] = np.arange(len(stratum))
    unseen = np.setdiff1d(np.arange(len(classes)), numbers[is_land][first])  # Classes too small for any cell.
    means = {
        name: np.append(np.bincount(stratum, own) / cells, np.full(len(unseen), np.nan)) for name, own in values.items()
    }
    for name, own in values.items():  # A mean of equal values may differ from them in its last digit.
        means[name][: len(first)] = np.where(
            np.isclose(means[name][: len(first)], own[first]), own[first], means[name][: len(first)]
        )
    class_number, strata = np.append(numbers[is_land][first], unseen), len(cells) + len(unseen)
    in_regions = np.zeros((len(reserve.regions) + 1, strata))
    if reserve.regions:
        region = canvas.painted(np.array([one.ground for one in reserve.regions]))[is_land]
        np.add.at(in_regions, (region[region >= 0], stratum[region >= 0]), 1)
    in_regions[-1, : len(cells)] = cells
    place = [
        means[name] if name in means and name not in reserve.covariates else np.zeros(strata) for name in COORDINATES
    ]
    return MapStrata(
        habitat=np.array(classes, object)[class_number],
        values={name: own for name, own in means.items() if name in reserve.covariates},
        xy=np.nan_to_num(np.column_stack(place)),
        is_beyond=np.append(is_beyond[first], np.zeros(len(unseen), bool)),
        area_ha=_shared_out(reserve.areas_ha, in_regions, class_number),
        of_cells=of_cells,
    )


def by_region(strata: MapStrata, reserve: Reserve, canvas: Canvas | None) -> MapStrata:
    """The strata cut by the named regions, each of which becomes a value. The rest of the map is in no region."""
    count, names = len(strata.habitat), np.array([*(region.name for region in reserve.regions), NO_REGION], object)
    area_ha = strata.area_ha.copy()  # each region and then the rest × strata
    area_ha[-1] = np.maximum(area_ha[-1] - area_ha[:-1].sum(axis=0), 0)
    is_there, of_cells = area_ha.ravel() > 0, None
    if canvas is not None and strata.of_cells is not None:
        painted = canvas.painted(np.array([region.ground for region in reserve.regions]))
        of_cells = np.where(strata.of_cells >= 0, (painted % len(names)) * count + strata.of_cells, len(is_there))
        is_there |= np.bincount(of_cells.ravel(), minlength=len(is_there) + 1)[:-1] > 0
        of_cells = np.append(np.cumsum(is_there) - 1, -1).astype(np.int32)[of_cells]
    region, stratum = np.divmod(np.flatnonzero(is_there), count)
    own_ha = area_ha[region, stratum]
    return MapStrata(
        habitat=strata.habitat[stratum],
        values={**{name: own[stratum] for name, own in strata.values.items()}, "region": names[region]},
        xy=strata.xy[stratum],
        is_beyond=strata.is_beyond[stratum],
        area_ha=np.vstack([(region == np.arange(len(reserve.regions))[:, None]) * own_ha, own_ha]),
        of_cells=of_cells,
    )
