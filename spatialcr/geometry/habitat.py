"""Habitat classes as polygons that do not overlap."""

from __future__ import annotations

import math
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd
import shapely

from spatialcr.arrays import Array
from spatialcr.errors import NoEstimate
from spatialcr.geometry.squares import edges_of
from spatialcr.geometry.zones import polygons_of
from spatialcr.wording import named

_MANY_PATCHES = 1000


@dataclass(frozen=True, eq=False)
class Habitat:
    """The ground of each class, in metres, within the ``window`` that was read around the traps.

    ``patches`` and ``fields`` keep the layer's own polygons and their numeric attributes. ``excluded`` is the
    ground that is known to hold no animals. One that is only a boundary does not have classes.
    """

    classes: dict[str, shapely.Geometry]
    window: shapely.Geometry
    patches: Array = field(default_factory=lambda: np.empty(0, object))
    fields: dict[str, Array] = field(default_factory=dict)
    excluded: shapely.Geometry = field(default_factory=shapely.Polygon)
    has_classes: bool = True

    @cached_property
    def cover(self) -> shapely.Geometry:
        """All the ground that can hold animals."""
        return shapely.union_all(list(self.classes.values()))

    def without(self, names: Collection[str]) -> Habitat:
        """The habitat with some classes excluded."""
        left_out = [ground for name, ground in self.classes.items() if name in names]
        if not left_out:
            return self
        kept = {name: ground for name, ground in self.classes.items() if name not in names}
        return replace(self, classes=kept, excluded=shapely.union_all(left_out))

    def within(self, boundary: shapely.Geometry) -> Habitat:
        """The habitat with all the ground outside a boundary excluded."""
        parts = {name: polygons_of(ground.intersection(boundary)) for name, ground in self.classes.items()}
        excluded = polygons_of(self.excluded.union(self.window.difference(boundary)))
        return replace(self, classes={name: part for name, part in parts.items() if part.area > 0}, excluded=excluded)

    def require(self, area: shapely.Geometry) -> None:
        """Decline an area that the window does not hold."""
        if not area.is_empty and not self.window.covers(area.envelope):
            raise NoEstimate(
                "The sampled area reaches farther than the habitat that was read around the traps. "
                f"Set {named('buffer')} to the distance from the traps that it needs."
            )

    def clip(self, area: shapely.Geometry) -> shapely.Geometry:
        """The part of an area that can hold animals."""
        self.require(area)
        return polygons_of(self.cover.intersection(area))

    def cut(self, area: shapely.Geometry) -> dict[str, shapely.Geometry]:
        """The part of an area in each class that occurs in it."""
        self.require(area)
        parts = {name: polygons_of(ground.intersection(area)) for name, ground in self.classes.items()}
        return {name: part for name, part in parts.items() if part.area > 1e-9 * area.area}

    def class_at(self, xy: Array) -> Array:
        """The class at each point, or "" for none. A point on an edge takes the first by name."""
        names = np.full(len(xy), "", dtype=object)
        for name, ground in reversed(self.classes.items()):
            shapely.prepare(ground)
            names[shapely.intersects_xy(ground, *xy.T)] = name
        return names


def _fit_together(patches: Array) -> bool:
    """A quick proof that none overlap: the edges that no two share enclose as much ground as the patches add up to."""
    ends = np.sort(np.column_stack([xy @ [1, 1j] for xy in edges_of(patches)]), axis=1)  # edges × 2, as complex numbers
    unshared = ends[~pd.DataFrame(ends.view(float)).duplicated(keep=False).to_numpy()]
    if not 0 < len(unshared) < len(ends) / 4:
        return False
    outline = shapely.node(shapely.multilinestrings(shapely.linestrings(unshared.view(float).reshape(-1, 2, 2))))
    return math.isclose(shapely.build_area(outline).area, shapely.area(patches).sum(), rel_tol=1e-10)


def without_overlaps(patches: Array, names: Array) -> Array:
    """Where patches of different names overlap, the smaller wins: it is the detail drawn on top."""
    if len(patches) > _MANY_PATCHES and _fit_together(patches):
        return patches
    rank, bounds = np.argsort(np.argsort(shapely.area(patches), kind="stable")), shapely.bounds(patches)
    loser, winner = shapely.STRtree(patches).query(patches)
    in_common = np.minimum(bounds[loser, 2:], bounds[winner, 2:]) > np.maximum(bounds[loser, :2], bounds[winner, :2])
    rivals = (rank[winner] < rank[loser]) & (names[winner] != names[loser]) & in_common.all(axis=1)
    loser, winner = loser[rivals], winner[rivals]
    real = shapely.relate_pattern(patches[loser], patches[winner], "T********")
    settled = patches.copy()
    for index, other in zip(loser[real], winner[real]):
        settled[index] = polygons_of(settled[index].difference(patches[other]))
    return settled


def dissolve(patches: Array, names: Array) -> tuple[dict[str, shapely.Geometry], float]:
    """Join patches by class, and return the area of overlap between classes as well."""
    settled = without_overlaps(patches, names)
    overlap_m2 = float(shapely.area(patches).sum() - shapely.area(settled).sum())
    classes = {name: shapely.union_all(settled[names == name]) for name in sorted(set(names))}
    return {name: ground for name, ground in classes.items() if ground.area > 0}, overlap_m2
