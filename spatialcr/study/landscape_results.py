"""What is found for the whole landscape: totals, their changes, and maps."""

from __future__ import annotations

from dataclasses import dataclass, field

from spatialcr.arrays import Array
from spatialcr.errors import Finding
from spatialcr.geometry.canvas import Canvas
from spatialcr.geometry.reserve import Reserve


@dataclass(frozen=True, kw_only=True)
class RegionTotal:
    """The animals expected in one class of a region, or (``habitat`` is None) in all.

    ``area_ha`` is the ground that is counted, of which ``extrapolated_ha`` has covariates beyond their sampled range.
    ``unsampled_ha`` is habitat whose density is unknown. There is no ``abundance`` if that is all of it.
    """

    region: str | None
    group: str | None
    period: str
    session: str | None
    habitat: str | None
    abundance: float | None
    se: float | None
    lower: float | None
    upper: float | None
    area_ha: float
    unsampled_ha: float
    extrapolated_ha: float
    density_per_ha: float | None


@dataclass(frozen=True, kw_only=True)
class Change:
    """A total over that of the period before, on the ground that is counted in both."""

    region: str | None
    group: str | None
    habitat: str | None
    earlier_period: str
    period: str
    ratio: float
    lower: float
    upper: float


@dataclass(frozen=True, kw_only=True)
class DensityMap:
    """One group in one period, per ha. NaN is unknown."""

    group: str | None
    period: str
    density: Array  # kinds
    se: Array  # kinds


@dataclass(frozen=True, kw_only=True)
class Drawn:
    """Each cell's kind of ground, or -1 for none, and what is known of the kinds."""

    canvas: Canvas
    kind: Array  # rows × columns
    habitat: Array  # kinds
    is_beyond: Array  # kinds
    has_covariates: bool


@dataclass(kw_only=True)
class LandscapeResult:
    """``regions`` are the user's or, if there are none, the whole map, which ``whole_map`` has if it is drawn."""

    reserve: Reserve
    drawn: Drawn | None = None
    regions: list[RegionTotal] = field(default_factory=list)
    whole_map: list[RegionTotal] = field(default_factory=list)
    changes: list[Change] = field(default_factory=list)
    maps: list[DensityMap] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)
