"""The figure that leads for each group and period: a total, else the grids' mean, else the one session's density."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from statistics import median_high

from spatialcr.errors import listing
from spatialcr.inference.sessions import SessionResult
from spatialcr.inference.summary import Summary
from spatialcr.results.landscape import LandscapeResult
from spatialcr.results.rows import Difference, Estimate, Headline, PeriodMean, RegionTotal
from spatialcr.study.session import Session
from spatialcr.study.study import Key
from spatialcr.wording import figure
from spatialcr.write.digits import aligned, ratio_with_limits
from spatialcr.write.units import Display

_NONE = "No estimate is recommended"
_SHARE_OF_A_FULL_PERIOD = 0.5
"""A period with less of the usual trapping than this may be a trip that has only begun."""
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
        if abs(row.ratio - 1) < 1e-9:
            return ""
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


def leading_period(sizes: Mapping[str, float]) -> str:
    """The last, unless much less was trapped in it than usual and than in the one before, as on a trip's first night.

    ``sizes`` has the periods in order, with any measure of how much was trapped.

    >>> leading_period({"a": 6, "b": 6, "c": 1}), leading_period({"a": 6, "b": 6, "c": 6, "d": 1, "e": 1})
    ('b', 'e')
    """
    *earlier, last = sizes
    is_slight = earlier and sizes[last] < _SHARE_OF_A_FULL_PERIOD * min(sizes[earlier[-1]], _usual(sizes))
    return earlier[-1] if is_slight else last


def _usual(sizes: Mapping[str, float]) -> float:
    return median_high(sizes.values())


def trap_nights(sessions: list[Session]) -> dict[str | None, dict[str, float]]:
    """For each group, those of each period in order."""
    found: dict[str | None, dict[str, float]] = {}
    for session in sorted(sessions, key=lambda one: one.period_number):
        own = found.setdefault(session.group, {})
        own[session.period] = own.get(session.period, 0.0) + float(session.effort.sum())
    return found


def _what_it_rests_on(sessions: list[Session], sizes: dict[str, float], grids_in_all: int) -> str:
    """A sentence, if one group's sessions in a period are only a small part of its study."""
    grids = [*dict.fromkeys(name for one in sessions for name in _grids(one))]
    size, usual = sizes[sessions[0].period], _usual(sizes)
    on = f" on {listing(grids)}" if len(grids) < grids_in_all else ""
    if 0 < size < _SHARE_OF_A_FULL_PERIOD * usual:
        return f"This period has had only {max(size / usual, 0.01):.0%} of the usual effort{f',{on}' if on else ''}"
    return f"This period was trapped only{on}" if on and len(grids) == 1 else ""


def _grids(session: Session) -> list[str]:
    """Those that were trapped."""
    if not session.units:
        return [session.grid] if session.effort.any() else []
    return [unit.grid for unit in session.units if session.effort[unit.traps].any()]


def _totals(landscape: LandscapeResult | None) -> dict[_Key, RegionTotal]:
    """That of the whole map, or of the only region."""
    found: dict[_Key, list[RegionTotal]] = {}
    for row in (landscape.whole_map or landscape.regions) if landscape else []:
        if row.habitat is None:
            found.setdefault((row.group, row.period), []).append(row)
    return {key: own[0] for key, own in found.items() if len(own) == 1 and own[0].abundance is not None}


def headlines(
    results: list[tuple[Session, SessionResult]], summary: Summary, display: Display, with_errors: Collection[Key]
) -> list[Headline]:
    """One for each group in each period in which it has a session.

    A session ``with_errors`` is named in each of its group's, since its period may be among what is wrong.
    """
    leading: dict[_Key, list[Estimate]] = {}
    of_the_period: dict[_Key, list[Session]] = {}
    sizes = trap_nights([session for session, _ in results])
    grids_in_all = len({name for session, _ in results for name in _grids(session)})
    for session, result in results:
        of_the_period.setdefault((session.group, session.period), []).append(session)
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
        if rests_on := _what_it_rests_on(of_the_period[key], sizes[key[0]], grids_in_all):
            detail = f"{detail.removesuffix('.')}. {rests_on}"
        if faulty := sorted(name for name, group in with_errors if group in (None, key[0])):
            left_out = "Session {} is left out for errors in its data"
            if len(faulty) > 1:
                left_out = "Sessions {} are left out for errors in their data"
            detail = f"{detail.removesuffix('.')}. {left_out.format(listing(faulty))}"
        found.append(Headline(group=key[0], period=key[1], text=text, detail=detail))
    return found


def predicted_headlines(
    landscape: LandscapeResult, differences: list[Difference], periods: dict[str | None, str], display: Display
) -> list[Headline]:
    """Each group's total in its one of the ``periods``, if it has only one, with its ratio to the fitted map's."""
    words, found = _Words(display), []
    ratios = {(row.group, row.period, row.region): row for row in differences}
    totals = _totals(landscape)
    for group, period in periods.items():
        if total := totals.get((group, period)):
            text, detail = words.of_a_total(total)
            if difference := ratios.get((group, period, total.region)):
                detail += words.of_a_difference(difference)
            found.append(Headline(group=group, period=period, text=text, detail=detail))
    return found
