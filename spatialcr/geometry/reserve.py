"""The whole landscape for which density is mapped and totalled, as against the ground around one grid."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Protocol

import numpy as np
import shapely

from spatialcr.arrays import Array
from spatialcr.geometry.canvas import Canvas
from spatialcr.geometry.frame import Frame
from spatialcr.geometry.habitat import without_overlaps
from spatialcr.geometry.zones import M2_PER_HA, polygons_of

_MOST_JOINED = 2000
NO_CLASS = ""
"""The one class of a landscape that has no map of classes."""
NO_REGION = ""
"""Stands for all the ground outside the named regions."""


class WholeMap(Protocol):
    """A map of classes, all of it. Regions are in the ground metres of the reserve's frame."""

    @property
    def classes(self) -> list[str]:
        """Their names."""

    def canvas(self, most_cells: int) -> Canvas:
        """Cells that cover it."""

    def areas_ha(self, regions: list[shapely.Geometry]) -> Array:
        """Each region, and last the whole map, × classes."""

    def class_numbers(self, canvas: Canvas) -> Array:
        """Each cell's place among the classes, or -1."""

    def outlines(self) -> list[shapely.Geometry] | None:
        """Each class's polygons in ground metres, if it has any."""


@dataclass(frozen=True)
class Patchwork:
    """Polygons in ground metres, each with a class."""

    patches: Array
    names: Array  # patches
    frame: Frame

    @cached_property
    def classes(self) -> list[str]:
        """Their names."""
        return sorted({*self.names})

    @cached_property
    def _numbers(self) -> Array:
        return np.unique(self.names, return_inverse=True)[1]

    @cached_property
    def _settled(self) -> Array:
        return without_overlaps(self.patches, np.arange(len(self.patches)))

    def overlap_ha(self) -> float:
        """The ground that patches lose to smaller ones of another class."""
        drawn = shapely.area(self.patches)
        if np.array_equal(drawn, shapely.area(self._settled)):
            return 0.0
        return float((drawn - shapely.area(without_overlaps(self.patches, self._numbers))).sum()) / M2_PER_HA

    def canvas(self, most_cells: int) -> Canvas:
        """Cells that cover it."""
        hull = shapely.linestrings(shapely.get_coordinates(self.patches)).convex_hull
        return Canvas.over(np.array(self.frame.from_ground(hull).bounds), self.frame, most_cells)

    def areas_ha(self, regions: list[shapely.Geometry]) -> Array:
        """Each region, and last the whole map, × classes."""
        patches, tree, rows = self._settled, shapely.STRtree(self._settled), []
        for region in regions:
            shapely.prepare(region)
            near = tree.query(region, predicate="intersects")
            parts, is_cut = patches[near], ~shapely.contains_properly(region, patches[near])
            parts[is_cut] = shapely.intersection(parts[is_cut], region)
            rows.append(np.bincount(self._numbers[near], shapely.area(parts), len(self.classes)))
        return np.array([*rows, np.bincount(self._numbers, shapely.area(patches))]) / M2_PER_HA

    @cached_property
    def _painted(self) -> dict[Canvas, Array]:
        return {}

    def patch_numbers(self, canvas: Canvas) -> Array:
        """The smallest patch at each cell, or -1."""
        if canvas not in self._painted:
            largest_first = np.argsort(-shapely.area(self.patches), kind="stable")
            self._painted[canvas] = np.append(largest_first, -1).astype(np.int32)[
                canvas.painted(self.patches[largest_first])
            ]
        return self._painted[canvas]

    def class_numbers(self, canvas: Canvas) -> Array:
        """Each cell's place among the classes, or -1."""
        return np.append(self._numbers, -1).astype(np.int32)[self.patch_numbers(canvas)]

    def outlines(self) -> list[shapely.Geometry]:
        """Each class's polygons, which are not joined where they touch if they are many."""
        by_class = (self._settled[self._numbers == number] for number in range(len(self.classes)))
        return [_together(patches) for patches in by_class]


def _together(patches: Array) -> shapely.Geometry:
    if len(patches) <= _MOST_JOINED:
        return polygons_of(shapely.union_all(patches))
    return shapely.multipolygons(shapely.get_parts(patches[~shapely.is_empty(patches)]))


@dataclass(frozen=True)
class Bounded:
    """The part of a map that lies within a boundary."""

    whole: WholeMap
    boundary: shapely.Geometry

    @property
    def classes(self) -> list[str]:
        """Their names."""
        return self.whole.classes

    def canvas(self, most_cells: int) -> Canvas:
        """Cells that cover it."""
        return self.whole.canvas(most_cells)

    def areas_ha(self, regions: list[shapely.Geometry]) -> Array:
        """Each region, and last the whole map, × classes."""
        inside = [polygons_of(region.intersection(self.boundary)) for region in regions]
        return self.whole.areas_ha([*inside, self.boundary])[:-1]

    def class_numbers(self, canvas: Canvas) -> Array:
        """Each cell's place among the classes, or -1."""
        return np.where(canvas.painted(np.array([self.boundary])) < 0, -1, self.whole.class_numbers(canvas))

    def outlines(self) -> list[shapely.Geometry] | None:
        """Each class's polygons in ground metres, if it has any."""
        outlines = self.whole.outlines()
        return outlines and [polygons_of(shapely.make_valid(one).intersection(self.boundary)) for one in outlines]


@dataclass(frozen=True)
class Region:
    """Ground to be totalled. It has no name if it is all that the user gave."""

    name: str | None
    ground: shapely.Geometry


@dataclass(frozen=True, kw_only=True)
class Reserve:
    """Each of the ``covariates`` gives its value at every cell of a canvas, or NaN."""

    frame: Frame
    whole: WholeMap
    regions: list[Region]
    areas_ha: Array  # each region and then the whole map × classes
    excluded: frozenset[str] = frozenset()
    covariates: dict[str, Callable[[Canvas], Array]] = field(default_factory=dict)

    @property
    def has_named_regions(self) -> bool:
        """Whether the user gave regions that each have a name."""
        return any(region.name for region in self.regions)

    @cached_property
    def region_tree(self) -> shapely.STRtree:
        """Finds the regions at some points."""
        return shapely.STRtree([region.ground for region in self.regions])
