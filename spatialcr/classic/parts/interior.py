"""Belts of stations from the grid's edge inward, and the density of the inner ones."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import shapely

from spatialcr.arrays import Array
from spatialcr.classic.parts.survey import Survey
from spatialcr.errors import NoEstimate
from spatialcr.estimators.interval import Value
from spatialcr.geometry.perimeter import signed_distance
from spatialcr.geometry.stations import voronoi_cells
from spatialcr.geometry.zones import polygons_of
from spatialcr.results.figures import Plot, PlotSeries


@lru_cache(maxsize=32)
def _nearest_to(chosen: tuple[int, ...], stations: shapely.Geometry, reach: shapely.Geometry) -> shapely.Geometry:
    """The ground within reach that is nearest to some of the stations. Every visit to a grid asks for the same."""
    cells = voronoi_cells(shapely.get_coordinates(stations), reach)[list(chosen)]
    return polygons_of(shapely.union_all(cells).simplify(1e-4).intersection(reach))


@lru_cache(maxsize=32)
def _depths_m(outline: shapely.Geometry, station_xy: bytes) -> Array:
    """How far within its outline each station is. Every method and every visit to a grid asks for the same."""
    return -signed_distance(outline, np.frombuffer(station_xy).reshape(-1, 2))


@dataclass(frozen=True)
class Belts:
    """Each trap's belt, from 0 at the edge; and each belt's depth, traps and animals.

    An animal belongs to the trap that first caught it, so live and removal trapping count alike.
    ``traps`` is in full-time traps: one set on half the occasions counts a half.
    """

    survey: Survey
    of_trap: Array  # traps
    of_animal: Array  # animals
    depth_m: Array  # belts
    traps: Array  # belts
    animals: Array  # belts

    @classmethod
    def of(cls, survey: Survey, fewest: int) -> Belts:
        """The belts of a grid, which must have at least ``fewest``."""
        grid, net = survey.grid, survey.network
        outline = survey.outline_of(grid.traps.xy)
        if outline.area == 0:
            raise NoEstimate("The traps stand in a line, which has no inner stations.")
        depth_m = _depths_m(outline, net.xy.tobytes())[net.station_of_trap]
        of_trap = np.unique(np.floor(np.maximum(depth_m, 0) / net.spacing_m + 0.5), return_inverse=True)[1]
        if of_trap.max() + 1 < fewest:
            raise NoEstimate(f"It needs {fewest} belts of stations, and the grid has {of_trap.max() + 1}.")
        located = grid.captures.located()
        animal, first = np.unique(located.animal, return_index=True)
        of_animal = np.full(len(grid.animals), -1)
        of_animal[animal] = of_trap[located.trap[first]]
        traps = np.bincount(of_trap, grid.effort.mean(axis=1))
        animals = np.bincount(of_animal[animal], minlength=len(traps))
        if not animals.any():
            raise NoEstimate("No capture on the grid has a known station.")
        return cls(
            survey=survey,
            of_trap=of_trap,
            of_animal=of_animal,
            depth_m=np.bincount(of_trap, depth_m) / np.bincount(of_trap),
            traps=traps,
            animals=animals,
        )

    def inner_area(self, outer_belts: int) -> shapely.Geometry:
        """The ground nearer to an inner station than to any other: half a spacing beyond them."""
        net = self.survey.network
        reach = self.survey.zone(net.spacing_m / 2, True, around=self.survey.outline_of(self.survey.grid.traps.xy))
        inner = np.unique(net.station_of_trap[self.of_trap >= outer_belts])
        return _nearest_to(tuple(inner.tolist()), shapely.multipoints(net.xy), reach)

    def inner_abundance(self, outer_belts: int) -> Value:
        """N for the inner stations, with the chance in which animals fell there."""
        grid = self.survey.grid
        inner = grid.with_captures((self.of_animal >= outer_belts)[grid.captures.animal])
        if not len(inner.animals):
            raise NoEstimate("No animal was first caught at an inner station.")
        return self.survey.as_a_sample(inner).scaled(len(grid.animals) / self.animals.sum())

    def plot(self, outer_belts: int) -> Plot:
        """Catch per trap by belt, and its mean over the inner belts."""
        belt = np.arange(len(self.traps)) + 1
        mean = self.animals[outer_belts:].sum() / self.traps[outer_belts:].sum()
        inner = belt[outer_belts:]
        series = [
            PlotSeries("Animals per trap", belt, self.animals / self.traps, "bars"),
            PlotSeries(
                "Mean of the inner belts", inner, np.full(len(inner), mean), "line" if len(inner) > 1 else "points"
            ),
        ]
        caption = "Outer belts also catch animals from beyond the grid; the inner ones should be level."
        return Plot("captures by belt", "Belt, from the edge", "Animals first caught per trap", series, caption)
