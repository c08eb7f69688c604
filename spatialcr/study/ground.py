"""The ground that a density is for."""

from __future__ import annotations

from dataclasses import dataclass, field

import shapely

from spatialcr.geometry.zones import hectares


@dataclass(frozen=True)
class Ground:
    """Habitable ground, in a session's metres.

    ``by_class`` has its parts, where there is a map of classes. ``habitat`` is set if it stands for one class.
    """

    polygon: shapely.Geometry
    by_class: dict[str, shapely.Geometry] = field(default_factory=dict)
    habitat: str | None = None

    @property
    def area_ha(self) -> float:
        """Its area."""
        return hectares(self.polygon)

    @property
    def parts(self) -> dict[str, shapely.Geometry]:
        """Its parts by class or, with no classes, all of it under an empty name."""
        return self.by_class or {"": self.polygon}

    @property
    def class_areas_ha(self) -> dict[str, float]:
        """The area of each class's part."""
        return {name: hectares(part) for name, part in self.by_class.items()}

    def of_class(self, name: str) -> Ground:
        """Its part in one class, which may be empty."""
        part = self.by_class.get(name, shapely.Polygon())
        return Ground(part, {name: part}, habitat=name)


@dataclass(frozen=True)
class SampledArea:
    """The area that a session sampled, by one method's reckoning.

    ``uncut`` is its polygon before the cut to habitat, and None if there is no habitat to cut to. Each of the
    ``classes`` gets a row or a reason, whether or not the area reaches it.
    """

    ground: Ground
    uncut: shapely.Geometry | None
    classes: tuple[str, ...]
    perimeter: shapely.Geometry
    border_width_m: float | None
