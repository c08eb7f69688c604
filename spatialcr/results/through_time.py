"""What an open-population model gives for one group of animals."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

from spatialcr.errors import Finding
from spatialcr.results.rows import Contrast, Rate, Statement, Variation

RATES: tuple[Rate, ...] = ("survival", "recruitment", "growth")
PARAMETERS = (*RATES, "density")


@dataclass(frozen=True, kw_only=True)
class Row:
    """A density per ha in a session, or a rate for one ``time_unit`` in the ``interval`` that the session starts.

    ``given`` has the values of the covariates that a rate depends on, such as "season = summer".
    """

    parameter: str
    grid: str
    session: str
    group: str | None
    estimate: float
    se: float | None
    lower: float
    upper: float
    time_unit: str | None
    interval: float | None
    period: str
    start_date: str | None
    time: float
    given: str | None = None


@dataclass(frozen=True, kw_only=True)
class TypicalRate:
    """A rate where every random intercept is 0, as on the median grid in the median period."""

    parameter: str
    group: str | None
    given: str | None
    estimate: float
    se: float | None
    lower: float
    upper: float
    time_unit: str


@dataclass(frozen=True, kw_only=True)
class RateContrast(Contrast):
    """A ratio of typical rates, each for one ``time_unit``."""

    time_unit: str


@dataclass(frozen=True, kw_only=True)
class RateVariation(Variation):
    """The SD of a random term in one rate: on the logit scale for survival, and else on the log scale."""

    parameter: str


@dataclass(frozen=True, kw_only=True)
class Withheld:
    """Why there is no number. None stands for every parameter, grid or session."""

    parameter: str | None = None
    grid: str | None = None
    session: str | None = None
    group: str | None
    reason: str


@dataclass(frozen=True, kw_only=True)
class Count:
    """One session's catch, and what the methods that need no map make of it. Their rates are for one unit of time."""

    grid: str
    session: str
    group: str | None
    start_date: str | None
    time: float
    animals_caught: int
    losses: int
    expected_catch: float
    effective_area_ha: float
    grid_area_ha: float
    minimum_alive: int
    minimum_alive_survival: float | None
    jolly_seber: float | None
    jolly_seber_survival: float | None


@dataclass
class ThroughTime:
    """``details`` is empty if nothing was fitted."""

    group: str | None
    rows: list[Row] = field(default_factory=list)
    withheld: list[Withheld] = field(default_factory=list)
    counts: list[Count] = field(default_factory=list)
    typical_rates: list[TypicalRate] = field(default_factory=list)
    contrasts: list[RateContrast] = field(default_factory=list)
    variation: list[RateVariation] = field(default_factory=list)
    statements: list[Statement] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)
    details: dict[str, Any] = field(default_factory=dict)

    @property
    def animals(self) -> int:
        """The sum of the sessions' catches."""
        return sum(count.animals_caught for count in self.counts)

    def grids_by_catch(self) -> list[str]:
        """The grids, with the largest catch first."""
        caught: Counter[str] = Counter()
        for count in self.counts:
            caught[count.grid] += count.animals_caught
        return [grid for grid, _ in caught.most_common()]
