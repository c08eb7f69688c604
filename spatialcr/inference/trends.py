"""The change per year, for a whole study and for each of its habitats and regions."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from spatialcr import thresholds
from spatialcr.arrays import Array
from spatialcr.inference.across import Names
from spatialcr.inference.effects import Effects, fit_effects, levels_as_columns, seasons_as_columns, strata_with
from spatialcr.inference.units import Unit
from spatialcr.results.rows import Measure, Trend

_OF_YEARS: tuple[Names, ...] = (("year",), ("period",))
_OF_VISITS: tuple[Names, ...] = (("grid", "year"), ("grid", "period"))


def years_of(units: list[Unit], when: Mapping[str, float]) -> set[int]:
    """The calendar years in which some units were trapped. ``when`` has each session's decimal year, or NaN."""
    return {int(when[unit.session]) for unit in units if not math.isnan(when[unit.session])}


class _Trends:
    """One group's units, with their times."""

    def __init__(self, units: list[Unit], when: Mapping[str, float]) -> None:
        times = [when[unit.session] for unit in units]
        self.strata = strata = strata_with(units, [{"when": time, "year": float(int(time))} for time in times])
        self.time, self.seasons = strata.values["when"] - np.mean(times), seasons_as_columns(strata, spare=3)
        self.caught = strata.share * np.array([unit.animals for unit in units])[strata.unit]  # strata

    def _years_in(self, is_own: Array) -> int:
        return len({*self.strata.values["year"][is_own & self.strata.is_sampled].tolist()})

    def parts(self, name: str) -> dict[str, Array]:
        """The strata of each habitat or region that has years and animals enough for a slope of its own."""
        values = self.strata.values[name]
        every = {level: values == level for level in sorted({*values.tolist()} - {""})}
        return {
            level: is_own
            for level, is_own in every.items()
            if self._years_in(is_own) >= thresholds.FEWEST_YEARS_FOR_A_TREND
            and self.caught[is_own].sum() >= thresholds.FEWEST_ANIMALS_FOR_A_TREND
        }

    def slopes(self, parts: list[Array], name: str, visits_differ: bool = True) -> Effects:
        """A slope for each of some sets of strata. Any other strata share one more."""
        strata, rest = self.strata, ~np.any(parts, axis=0)
        levels = [levels_as_columns(strata, one) for one in dict.fromkeys(["habitat", name])]
        others = np.column_stack([*levels, self.seasons, self.time * rest])
        terms = [*_OF_YEARS, ("grid",), *([*_OF_VISITS, (name, "year")] if visits_differ else [])]
        return fit_effects(strata, self.time[:, None] * np.column_stack(parts), others, terms)

    def rows(self, effects: Effects, weights: Array, is_own: Array, confidence: float, **labels: Any) -> list[Trend]:
        """The row of one weighted mean of the slopes, unless that is unbounded."""
        ratio = effects.ratios(weights[None])
        if ratio.log_se[0] * np.ptp(self.time) > 2 * thresholds.LARGEST_LOG_SE_OF_AN_EFFECT:
            return []
        (value,) = ratio.values(confidence)
        of_years, of_visits = (sum(effects.variances.get(one, 0.0) for one in own) for own in (_OF_YEARS, _OF_VISITS))
        place: dict[str, Any] = {"habitat": None, "region": None, **labels}
        trend = Trend(
            ratio_per_year=value.estimate,
            lower=value.lower,
            upper=value.upper,
            years=self._years_in(is_own),
            is_seasonal=self.seasons.shape[1] > 0,
            sd_of_years=math.sqrt(of_years),
            sd_of_visits=math.sqrt(of_visits),
            **place,
        )
        return [trend]


def of_the_total(units: list[Unit], when: Mapping[str, float], whole: Trend) -> float | None:
    """The ratio a year of all the grids' animals together, if grids change so unlike that it is far from the trend.

    With a factor for each visit, every grid counts alike on the log scale. Without, each counts by its animals.
    """
    if whole.sd_of_visits < thresholds.SD_OF_GRIDS_THAT_DIVERGE:
        return None
    study = _Trends(units, when)
    slope = float(study.slopes([np.ones(len(study.time), bool)], "habitat", visits_differ=False).coefficients[0])
    least = thresholds.SHARE_OF_AN_INTERVAL_THAT_MATTERS * math.log(whole.upper / whole.lower)
    return math.exp(slope) if abs(slope - math.log(whole.ratio_per_year)) > least else None


def trends(
    units: list[Unit], when: Mapping[str, float], group: str | None, of: Measure, confidence: float
) -> list[Trend]:
    """None with too few years or animals. The whole study's is the mean of its habitats', weighted by their catch."""
    animals = sum(unit.animals for unit in units)
    if (
        len(years_of(units, when)) < thresholds.FEWEST_YEARS_FOR_A_TREND
        or animals < thresholds.FEWEST_ANIMALS_FOR_A_TREND
    ):
        return []
    study, labels = _Trends(units, when), {"group": group, "of": of}
    everywhere, rows = np.ones(len(study.time), bool), list[Trend]()
    for name in ("habitat", "region"):
        parts = study.parts(name)
        has_several = len(parts) > 1
        if not has_several and name == "region":
            break
        own = [*parts.values()] if has_several else [everywhere]
        effects = study.slopes(own, name)
        if name == "habitat":
            caught = np.array([study.caught[is_own].sum() for is_own in own])
            rows += study.rows(effects, caught / caught.sum(), everywhere, confidence, **labels)
        for level, is_own, weights in zip(parts if has_several else (), own, np.eye(len(own))):
            rows += study.rows(effects, weights, is_own, confidence, **labels, **{name: level})
    return rows
