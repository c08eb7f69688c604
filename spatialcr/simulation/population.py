"""Home-range centres, scattered at random with a density for each habitat class."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import shapely

from spatialcr.arrays import Array
from spatialcr.geometry.habitat import Habitat
from spatialcr.geometry.zones import hectares

Density = float | Mapping[str, float]


def arena_around(trap_xy: Array, reach_m: float) -> shapely.Geometry:
    """A rectangle beyond which no animal could meet a trap."""
    return shapely.box(*trap_xy.min(axis=0) - reach_m, *trap_xy.max(axis=0) + reach_m)


def density_at(xy: Array, density_per_ha: Density, habitat: Habitat | None) -> Array:
    """The true density at each point."""
    if habitat is None:
        assert not isinstance(density_per_ha, Mapping)
        return np.full(len(xy), density_per_ha)
    by_class = density_per_ha if isinstance(density_per_ha, Mapping) else dict.fromkeys(habitat.classes, density_per_ha)
    return np.array([by_class.get(name, 0.0) for name in habitat.class_at(xy)])


def peak(density_per_ha: Density) -> float:
    """The highest density of any class."""
    return max(density_per_ha.values()) if isinstance(density_per_ha, Mapping) else density_per_ha


def scatter(
    arena: shapely.Geometry,
    density_per_ha: Density,
    habitat: Habitat | None,
    rng: np.random.Generator,
    share: float = 1.0,
) -> Array:
    """A Poisson process on a rectangle, at ``share`` times the density."""
    most = peak(density_per_ha)
    xy = rng.uniform(arena.bounds[:2], arena.bounds[2:], (rng.poisson(share * most * hectares(arena)), 2))
    return xy[rng.random(len(xy)) * most < density_at(xy, density_per_ha, habitat)]
