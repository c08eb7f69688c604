"""The figure that leads for each group and period: a total, else the grids' mean, else the one session's density."""

from __future__ import annotations

import math
from collections.abc import Collection

from spatialcr.errors import listing
from spatialcr.inference.sessions import SessionResult
from spatialcr.inference.summary import Summary
from spatialcr.results.landscape import LandscapeResult
from spatialcr.results.rows import Difference, Estimate, Headline, PeriodMean, RegionTotal
from spatialcr.study.session import Session
from spatialcr.study.study import Key
from spatialcr.wording import figure
from spatialcr.write.digits import aligned, ratio_with_limits
from spatialcr.write.leads import Lead, Trapping
from spatialcr.write.units import Display

_NONE = "No estimate is recommended"
_MOST_REGIONS = 3
_Key = tuple[str | None, str]


def _count(value: float | None) -> str:
    """To three significant digits."""
    if value is None or value < 100:
        return "no limit" if value is None else f"{value:.3g}"
    return f"{round(value, 2 - int(math.log10(value))):,.0f}" if math.isfinite(value) else "no limit"


class _Words:
    def __init__(self, display: Display) -> None:
        self._units, self._interval = display.units, display.interval_header

    def _number(self, per_ha: float) -> str:
        return figure(per_ha * self._units.hectares) if math.isfinite(per_ha) else "no limit"

    def _density(self, row: Estimate | PeriodMean) -> tuple[str, str]:
        limits = f"{self._interval} {self._number(row.lower)} to {self._number(row.upper)}"
        return f"{self._number(row.density_per_ha)} animals per {self._units.name}", limits

    def of_a_total(self, total: RegionTotal) -> tuple[str, str]:
        detail = f"{self._interval} {_count(total.lower)} to {_count(total.upper)}"
        detail += f"; {self._number(total.density_per_ha or 0)} per {self._units.name}"
        if total.unsampled_ha:
            detail += f". Another {_count(total.unsampled_ha)} ha was not sampled"
        return f"{_count(total.abundance)} animals on {_count(total.area_ha)} ha", detail

    def of_a_difference(self, row: Difference) -> str:
        ratio, interval = aligned([ratio_with_limits(row.ratio, row.lower, row.upper)])[0]
        return f". That is {ratio} times ({interval}) the {_count(row.fitted_abundance)} on the map that was fitted"

    def of_a_mean(self, mean: PeriodMean) -> tuple[str, str]:
        text, limits = self._density(mean)
        return text, f"{limits}, the mean of {mean.grids:,} grid{'s' * (mean.grids != 1)}"

    def of_a_session(self, row: Estimate) -> tuple[str, str]:
        text, limits = self._density(row)
        if row.recommended:
            return text, f"{limits}, by {row.method} ★"
        return _NONE, f"The map shows {row.method}: {text}, {limits}"


def _totals(landscape: LandscapeResult | None) -> dict[_Key, RegionTotal]:
    """That of the whole map, or of the only region."""
    found: dict[_Key, list[RegionTotal]] = {}
    for row in (landscape.whole_map or landscape.regions) if landscape else []:
        if row.habitat is None:
            found.setdefault((row.group, row.period), []).append(row)
    return {key: own[0] for key, own in found.items() if len(own) == 1 and own[0].abundance is not None}


def headlines(
    results: list[tuple[Session, SessionResult]],
    summary: Summary,
    display: Display,
    with_errors: Collection[Key],
    trapping: Trapping,
) -> list[Headline]:
    """One for each group in each period in which it has a session.

    A session ``with_errors`` is named in each of its group's, since its period may be among what is wrong.
    """
    leading: dict[_Key, list[Estimate]] = {}
    for session, result in results:
        own = leading.setdefault((session.group, session.period), [])
        own += result.headline.estimates[:1] if result.headline else []
    means = {(row.group, row.period): row for row in summary.period_means if row.habitat is None}
    words, totals, found = _Words(display), _totals(summary.landscape), []
    for key, rows in leading.items():
        if key in totals:
            text, detail = words.of_a_total(totals[key])
        elif key in means and (len(rows) > 1 or means[key].grids > 1):
            text, detail = words.of_a_mean(means[key])
        elif len(rows) == 1:
            text, detail = words.of_a_session(rows[0])
        else:
            text, detail = _NONE, "The warnings say why."
        if others := [row for row in rows if not row.recommended and len(rows) > 1]:
            methods, sessions = (
                listing(dict.fromkeys(getattr(row, key) for row in others)) for key in ("method", "session")
            )
            detail = f"{detail.removesuffix('.')}. For {sessions}, the map shows {methods}, which is not recommended."
        if caveat := trapping.caveat(*key):
            detail = f"{detail.removesuffix('.')}. {caveat}"
        if faulty := sorted(name for name, group in with_errors if group in (None, key[0])):
            left_out = "Session {} is left out for errors in its data"
            if len(faulty) > 1:
                left_out = "Sessions {} are left out for errors in their data"
            detail = f"{detail.removesuffix('.')}. {left_out.format(listing(faulty))}"
        found.append(Headline(group=key[0], period=key[1], text=text, detail=detail))
    return found


def predicted_headlines(
    landscape: LandscapeResult, differences: list[Difference], leads: list[Lead], display: Display
) -> list[Headline]:
    """Each group's total, or else those of the regions that change most, with their ratios to the fitted map's."""
    words, totals, found = _Words(display), _totals(landscape), []
    ratios = {(row.group, row.period, row.region): row for row in differences if abs(row.ratio - 1) > 1e-9}
    for lead in leads:
        key = (lead.group, lead.period)
        changed = [row for row in landscape.regions if (row.group, row.period) == key and (*key, row.region) in ratios]
        changed = [row for row in changed if row.habitat is None and row.given is None and row.session is None]
        changed.sort(key=lambda row: -abs(ratios[row.group, row.period, row.region].ratio - 1))
        for total in [totals[key]] if key in totals else changed[:_MOST_REGIONS]:
            text, detail = words.of_a_total(total)
            if difference := ratios.get((*key, total.region)):
                detail += words.of_a_difference(difference)
            text += f" in {total.region}" if total.region else ""
            detail = ". ".join(filter(None, [detail, lead.caveat]))
            found.append(Headline(group=lead.group, period=lead.period, text=text, detail=detail))
    return found
