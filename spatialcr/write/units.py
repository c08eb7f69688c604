"""The units in which people are shown densities and areas. Data files always have hectares."""

from __future__ import annotations

from dataclasses import dataclass

from spatialcr.write.digits import DENSITY, Cell, limits, number


@dataclass(frozen=True, kw_only=True)
class Units:
    """Densities are per ``name``, which is ``hectares`` in size."""

    name: str
    hectares: float
    area_name: str
    hectares_in_an_area: float

    def _scaled(self, per_ha: float | None) -> float | None:
        return None if per_ha is None else per_ha * self.hectares

    def density(self, per_ha: float | None, se: float | None = None) -> Cell:
        """With the digits that a standard error warrants."""
        return number(self._scaled(per_ha), self._scaled(se), DENSITY)

    def interval(self, lower: float | None, upper: float | None, se: float | None = None) -> Cell:
        """The limits of a density."""
        return limits(self._scaled(lower), self._scaled(upper), self._scaled(se), DENSITY)

    def area(self, area_ha: float) -> Cell:
        """An area, without its unit."""
        return number(area_ha / self.hectares_in_an_area)


UNITS = {
    "ha": Units(name="ha", hectares=1, area_name="ha", hectares_in_an_area=1),
    "km2": Units(name="km²", hectares=100, area_name="km²", hectares_in_an_area=100),
    "100km2": Units(name="100 km²", hectares=10_000, area_name="km²", hectares_in_an_area=100),
}


@dataclass(frozen=True)
class Display:
    """How one result's numbers are shown."""

    units: Units
    confidence: float

    @property
    def level(self) -> str:
        """The intervals' level."""
        return f"{self.confidence * 100:g}%"

    @property
    def density_header(self) -> str:
        """For a column of densities."""
        return f"Per {self.units.name}"

    @property
    def interval_header(self) -> str:
        """For a column of limits."""
        return f"{self.level} interval"

    @property
    def area_header(self) -> str:
        """For a column of areas."""
        return f"Area {self.units.area_name}"
