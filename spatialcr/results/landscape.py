"""What is found for the whole landscape: totals, their changes, and maps."""

from __future__ import annotations

from dataclasses import dataclass, field

from spatialcr.arrays import Array
from spatialcr.errors import Finding
from spatialcr.geometry.canvas import Canvas
from spatialcr.geometry.reserve import Reserve
from spatialcr.results.rows import Change, RegionTotal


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
