"""The rows of an estimate's lists."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Literal

from spatialcr.results.fits import SpatialFit


@dataclass(frozen=True)
class Estimate:
    """Density by one method, in one habitat class or (``habitat`` is None) the whole area.

    ``se``, ``lower`` and ``upper`` are of density; ``density_per_ha * area_ha == abundance``. A spatial ``fit`` is
    given by its place in the list of fits, from 0.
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
    fit: int | None = None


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
    """The mean over the grids and the periods, in one class or (``habitat`` is None) in all.

    ``between_grids_cv`` is None where it is unknown. There is no mean if most of the sessions with a catch have no
    estimate, since the rest would not stand for them.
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
    ``unsampled_ha`` is habitat whose density is unknown. There is no ``abundance`` if that is all of it. Where
    density depends on a covariate that no map has, ``given`` has the value that the total is for, as in "site = A".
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
    given: str | None = None


@dataclass(frozen=True, kw_only=True)
class Change:
    """A total or a mean over that of an earlier period, on the ground that is counted in both."""

    region: str | None
    group: str | None
    habitat: str | None
    earlier_period: str
    period: str
    ratio: float
    lower: float
    upper: float
    given: str | None = None


@dataclass(frozen=True, kw_only=True)
class GridEstimate:
    """One grid's own density in one period: its catch over its effective area. ``habitat`` is its main class."""

    group: str | None
    grid: str
    period: str
    animals: int
    density_per_ha: float
    se: float
    lower: float
    upper: float
    session: str
    habitat: str | None


@dataclass(frozen=True, kw_only=True)
class PeriodMean:
    """The mean density in one period, of one class or (``habitat`` is None) of all. ``grids`` were trapped in it."""

    group: str | None
    habitat: str | None
    period: str
    density_per_ha: float
    se: float
    lower: float
    upper: float
    grids: int


@dataclass(frozen=True, kw_only=True)
class Variation:
    """The standard deviation of a random term, on the log scale."""

    group: str | None
    term: str
    sd: float
    lower: float
    upper: float


@dataclass(frozen=True, kw_only=True)
class Difference:
    """A region's total, or (None) the whole map's, over that on the map that was fitted."""

    region: str | None
    group: str | None
    period: str
    session: str | None
    given: str | None
    ratio: float
    lower: float
    upper: float
    abundance: float
    fitted_abundance: float


Rate = Literal["survival", "recruitment", "growth"]
Measure = Literal["density", "catch rate"]
"""What a trend or a contrast is of. A catch rate is an index, and never a density."""


@dataclass(frozen=True, kw_only=True)
class Trend:
    """The factor by which density changes in a year, in one habitat, one region or (both None) the whole study.

    ``years`` are the calendar years that were trapped. ``sd_of_years`` is how far they lie from the trend on the log
    scale, and ``sd_of_visits`` how far one grid's visit does besides.
    """

    group: str | None
    habitat: str | None
    region: str | None
    ratio_per_year: float
    lower: float
    upper: float
    years: int
    of: Measure
    is_seasonal: bool
    sd_of_years: float
    sd_of_visits: float


@dataclass(frozen=True, kw_only=True)
class Contrast:
    """Density at a level over that at the reference. For an interaction it is a ratio of such ratios.

    It has no limits if some arm has one grid.
    """

    group: str | None
    term: str
    level: str
    reference: str
    ratio: float
    lower: float | None
    upper: float | None
    of: Measure | Rate


@dataclass(frozen=True, kw_only=True)
class CatchRate:
    """Captures, tagged or not, in one class or (None) all, and in one period or (None) all. It is an index."""

    group: str | None
    habitat: str | None
    period: str | None
    per_100_trap_nights: float
    lower: float
    upper: float


@dataclass(frozen=True, kw_only=True)
class Statement:
    """An answer in a sentence. That of the whole study's trend comes first in each group."""

    group: str | None
    topic: Literal["trend", "contrast"]
    text: str


@dataclass(frozen=True, kw_only=True)
class Headline:
    """The one figure to show for a group in a period, and what it is of."""

    group: str | None
    period: str
    text: str
    detail: str


LISTS: dict[str, type] = {
    "estimates": Estimate,
    "skipped": Skipped,
    "habitat_means": HabitatMean,
    "regions": RegionTotal,
    "landscape": RegionTotal,
    "changes": Change,
    "grid_estimates": GridEstimate,
    "period_means": PeriodMean,
    "variation": Variation,
    "trends": Trend,
    "contrasts": Contrast,
    "catch_rates": CatchRate,
    "statements": Statement,
    "headlines": Headline,
    "fits": SpatialFit,
}
"""The lists of an estimate. Its JSON, its tables and the service's schemas all come from these."""

PREDICTED_LISTS: dict[str, type] = {"regions": RegionTotal, "landscape": RegionTotal, "differences": Difference}
