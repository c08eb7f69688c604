"""The rows of an estimate's lists."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Estimate:
    """Density by one method, in one habitat class or (``habitat`` is None) the whole area.

    ``se``, ``lower`` and ``upper`` are of density; ``density_per_ha * area_ha == abundance``.
    """

    session: str
    group: str | None
    method: str
    habitat: str | None
    recommended: bool
    density_per_ha: float
    se: float
    lower: float
    upper: float
    abundance: float
    area_ha: float
    border_width_m: float | None
    details: dict[str, Any]


@dataclass(frozen=True)
class Skipped:
    """Why a method gave no estimate for a session, or for one habitat class of it."""

    session: str
    group: str | None
    method: str
    reason: str
    habitat: str | None = None

    def in_words(self) -> tuple[str, str | None, str, str]:
        """The session, the group, what was skipped, and why."""
        what = self.method if self.habitat is None else f"{self.method} in {self.habitat}"
        return self.session, self.group, what, self.reason


@dataclass(frozen=True)
class HabitatMean:
    """The mean over grids of each grid's mean over its sessions.

    ``between_grids_cv`` is the variation between grids that its interval includes. It is None where that is unknown,
    or where the sessions were analysed apart, so that the grids' spread is all there is to go by. There is no mean
    if most of the sessions with a catch have no estimate, since the rest would not stand for them.
    """

    group: str | None
    habitat: str | None
    density_per_ha: float | None
    se: float | None
    lower: float | None
    upper: float | None
    grids: int
    sessions: int
    sessions_without_catch: int
    sessions_left_out: int
    between_grids_cv: float | None = None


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
