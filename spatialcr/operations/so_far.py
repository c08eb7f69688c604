"""The plan operation for trapping that is under way: the precision so far, and the nights still needed."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from spatialcr.errors import Finding, NoEstimate, listing, refusal
from spatialcr.methods.support import require_trapping
from spatialcr.operations import estimate
from spatialcr.operations.analysis import Analysis
from spatialcr.operations.models import EstimateOptions
from spatialcr.operations.outcome import Outcome
from spatialcr.operations.trials import PlanOptions
from spatialcr.progress import Progress, part_of
from spatialcr.read.assembly.idle_options import NOTHING_TO_CUT_SHORT
from spatialcr.read.assembly.landscape import read_study_in_landscape
from spatialcr.read.inputs import StudyInputs
from spatialcr.results.rows import Estimate
from spatialcr.simulation.forecast import Expected
from spatialcr.simulation.more_nights import MoreNights
from spatialcr.simulation.planning import MOST_NIGHTS
from spatialcr.simulation.scenario import Ranging
from spatialcr.study.session import Session
from spatialcr.study.units import units_of
from spatialcr.wording import Wording, named
from spatialcr.write.digits import number
from spatialcr.write.listings import Listing
from spatialcr.write.report.words import session_title
from spatialcr.write.tables import write_csv

_DATE = re.compile(r"\d{4}-\d\d-\d\d")


@dataclass(frozen=True, kw_only=True)
class SoFar:
    """One grid on the trip. ``nights_needed`` counts those done. With none, there is a ``reason``."""

    session: str
    group: str | None
    grid: str
    period: str
    start_date: str | None
    nights: int
    animals: int
    recaptures: int
    density_per_ha: float | None = None
    lower: float | None = None
    upper: float | None = None
    cv: float | None = None
    nights_needed: int | None = None
    reason: str | None = None


def _ranging(session: Session, row: Estimate, options: PlanOptions) -> Ranging:
    g0, sigma_m = (row.details[name]["estimate"] for name in ("g0", "sigma_m"))
    is_removal = bool(session.lost().mean() > 0.5)
    return Ranging(g0=min(max(g0, 0.001), 0.99), sigma=sigma_m, removal=is_removal, detector=options.detector)


def _so_far(session: Session, row: Estimate | None, why_none: str, options: PlanOptions) -> SoFar:
    counts = SoFar(
        session=session.label,
        group=session.group,
        grid=session.grid,
        period=session.period,
        start_date=session.start_date,
        nights=session.occasions,
        animals=len(session.animals),
        recaptures=len(session.captures) - len(session.animals),
    )
    if row is None or not len(session.animals):
        return replace(counts, reason=f"It is too early to tell. {why_none}".strip())
    cv = row.se / row.density_per_ha
    known = replace(counts, density_per_ha=row.density_per_ha, lower=row.lower, upper=row.upper, cv=cv)
    try:
        more = MoreNights(session, density_per_ha=row.density_per_ha, cv=cv, ranging=_ranging(session, row, options))
        needed = more.nights_for(options.target_cv)
    except NoEstimate as reason:
        return replace(known, reason=str(reason))
    beyond_reach = f"Even {MOST_NIGHTS} more nights would not reach the target: cover more ground."
    return replace(known, nights_needed=needed, reason=beyond_reach if needed is None else None)


class PlanSoFar(Outcome):
    """``so_far`` has each grid and group on the trip. ``expected`` has the one with the largest catch."""

    operation = "plan"
    options: PlanOptions

    def __init__(self, options: PlanOptions, so_far: list[SoFar], findings: list[Finding]) -> None:
        super().__init__(options, findings)
        self.so_far, self._leading = so_far, max(so_far, key=lambda row: row.animals)
        first = self._leading
        self.expected = [Expected(None, first.animals, first.animals + first.recaptures, first.recaptures, first.cv)]
        self.advice: dict[str, Any] = {"nights": first.nights, "nights_needed": first.nights_needed, "spacings": []}

    def word(self, wording: Wording) -> None:
        """Word the reasons too."""
        super().word(wording)
        self.so_far = [replace(row, reason=row.reason and wording.of(row.reason)) for row in self.so_far]

    def _name(self, row: SoFar) -> str:
        """A row's session, with its grid if the session has several."""
        has_others = any(other.session == row.session and other.grid != row.grid for other in self.so_far)
        return f"{row.session}, {row.grid}" if has_others else row.session

    def _summary(self) -> list[str]:
        row, target = self._leading, f"{self.options.target_cv:.0%}"
        which = f"{session_title(self._name(row), row.group)}: " if len(self.so_far) > 1 else ""
        lines = [f"{which}{row.animals} animals and {row.recaptures} recaptures by night {row.nights}."]
        if row.cv is not None:
            lines.append(f"The CV of density is now {row.cv:.1%}.")
        if row.nights_needed is None:
            return [*lines, self.wording.of(row.reason or "")]
        if row.nights_needed == row.nights:
            short = sum(other.nights_needed != other.nights for other in self.so_far)
            others = f", but {short} of the other rows {'does' if short == 1 else 'do'} not" if short else ""
            return [*lines, f"That meets the target of {target}{others}."]
        return [
            *lines,
            f"Nights for a CV of {target}: {row.nights_needed}, which is {row.nights_needed - row.nights} more.",
        ]

    def _contents(self) -> dict[str, Any]:
        lists = {"expected": [*map(asdict, self.expected)], "so_far": [*map(asdict, self.so_far)]}
        return {**lists, "power": [], **self.advice, "summary": self._summary()}

    def listings(self) -> list[Listing]:
        """A row for each grid and group."""
        rows = [
            [
                ", ".join(filter(None, [self._name(row), row.group])),
                *map(str, (row.nights, row.animals, row.recaptures)),
                number(row.density_per_ha),
                "" if row.cv is None else f"{row.cv:.1%}",
                str(row.nights_needed or ("unknown" if row.cv is None else f"over {row.nights + MOST_NIGHTS}")),
            ]
            for row in self.so_far
        ]
        headers = ["Session", "Nights", "Animals", "Recaptures", "Per ha", "CV", "Nights needed"]
        return [Listing("So far", headers, rows, notes=tuple(self._summary()))]

    def _write_files(self, folder: Path) -> None:
        write_csv(pd.DataFrame(map(vars, self.so_far)), folder / "so_far.csv")
        self._write_listings(folder / "plan.html", "The trapping so far")


def _is_named(session: Session, trip: str) -> bool:
    """Where each grid has sessions of its own, their names start with the grid's."""
    return trip in (session.name, session.name.removeprefix(f"{session.grid} "))


def _on_the_trip(sessions: list[Session], trip: str | None) -> list[Session]:
    """Each grid's last session on a trip, for each group. By default the trip is the last period."""
    in_order = sorted(sessions, key=lambda session: (session.start_date or "", session.period_number, session.number))
    if trip is None:
        chosen = [session for session in in_order if session.period == in_order[-1].period]
    else:
        chosen = [session for session in in_order if _is_named(session, trip)]
        chosen = chosen or [session for session in in_order if session.period == trip]
    if not chosen and _DATE.fullmatch(trip or ""):
        begun = [session for session in in_order if session.start_date and session.start_date <= (trip or "")]
        chosen = [session for session in begun if session.period == begun[-1].period]
    if not chosen:
        periods = listing(dict.fromkeys(session.period for session in in_order), quoted=True)
        message = f"{named('trip', (trip or '')[:60])} is no period, session or date of the captures. "
        raise refusal("unknown-session", f"{message}The periods are {periods}.")
    return list({(session.grid, session.group): session for session in chosen}.values())


def _as_far_as_each_grid_is(session: Session) -> Session:
    """A crew goes from grid to grid, so on a trip that is under way each has had only the nights that it records."""
    if session.recorded_nights is None:
        return session
    effort = np.zeros_like(session.effort)
    for grid, (first, last) in session.recorded_nights.items():
        own = session.traps.covariates["grid"] == grid
        effort[own, first : last + 1] = session.effort[own, first : last + 1]
    return replace(session, effort=effort)


def _estimates_of_grids(analysis: Analysis, session: Session) -> Iterator[tuple[Session, Estimate | None]]:
    """Each of a session's grids, with the session's row as that grid alone would have it."""
    whole = (row for row in analysis.estimates if row.recommended and row.habitat is None)
    row, units = next((one for one in whole if (one.session, one.group) == session.key), None), units_of(session)
    of_grids = {one.grid: one for one in analysis.grid_estimates if (one.session, one.group) == session.key}
    for unit in units:
        if row is None or len(units) == 1:
            yield unit, row
        elif (own := of_grids.get(unit.grid)) is None:
            yield unit, None
        else:
            yield unit, replace(row, density_per_ha=own.density_per_ha, se=own.se, lower=own.lower, upper=own.upper)


def plan_so_far(options: PlanOptions, progress: Progress) -> PlanSoFar:
    """Estimate by the default analysis, and forecast from what it fitted."""
    values = {name: getattr(options, name) for name in StudyInputs.model_fields}
    if isinstance(options.captures, str | Path) and str(options.captures) == str(options.traps):
        values["captures"] = None
    by_default = EstimateOptions.checked({**values, "under_way": True, "method": "secr-auto", "workers": 1})
    progress(0.0, "Reading the study")
    study = read_study_in_landscape(by_default, by_default.reach_m)
    require_trapping(study.sessions, "plan")
    study = replace(study, findings=[one for one in study.findings if one != NOTHING_TO_CUT_SHORT])
    if not study.sessions:
        raise NoEstimate(next(iter(study.unusable.values()), ""))
    on_the_trip = {session.key for session in _on_the_trip(study.sessions, options.trip)}
    sessions = [_as_far_as_each_grid_is(one) if one.key in on_the_trip else one for one in study.sessions]
    analysis = estimate.analysis_of(replace(study, sessions=sessions), by_default, part_of(progress, 0, 0.7))
    reasons = {(row.session, row.group): row.reason for row in analysis.skipped}
    progress(0.7, "Trying more nights")
    found = [
        _so_far(unit, row, reasons.get(session.key, ""), options)
        for session in analysis.sessions
        if session.key in on_the_trip
        for unit, row in _estimates_of_grids(analysis, session)
    ]
    plan = PlanSoFar(options, found, [finding for finding in analysis.findings if not finding.aside])
    plan.workers = analysis.workers
    return plan
