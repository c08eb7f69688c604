"""The plan operation for trapping that is under way: the precision so far, and the nights still needed."""

from __future__ import annotations

from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from spatialcr.errors import Finding, NoEstimate
from spatialcr.operations import estimate
from spatialcr.operations.models import EstimateOptions
from spatialcr.operations.outcome import Outcome
from spatialcr.operations.trials import PlanOptions
from spatialcr.progress import Progress, part_of
from spatialcr.read.inputs import StudyInputs
from spatialcr.results.rows import Estimate
from spatialcr.simulation.forecast import Expected
from spatialcr.simulation.more_nights import MoreNights
from spatialcr.simulation.planning import MOST_NIGHTS
from spatialcr.simulation.scenario import Ranging
from spatialcr.study.session import Session
from spatialcr.wording import Wording, figure
from spatialcr.write.listings import Listing
from spatialcr.write.report.words import session_title
from spatialcr.write.tables import write_csv


@dataclass(frozen=True, kw_only=True)
class SoFar:
    """One session of the latest period. ``nights_needed`` counts those done. With none, there is a ``reason``."""

    session: str
    group: str | None
    grid: str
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
        session=session.name,
        group=session.group,
        grid=session.grid,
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
    """``so_far`` has each session and group of the latest period. ``expected`` has the one with the largest catch."""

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

    def _summary(self) -> list[str]:
        row, target = self._leading, f"{self.options.target_cv:.0%}"
        which = f"{session_title(row.session, row.group)}: " if len(self.so_far) > 1 else ""
        lines = [f"{which}{row.animals} animals and {row.recaptures} recaptures by night {row.nights}."]
        if row.cv is not None:
            lines.append(f"The CV of density is now {row.cv:.1%}.")
        if row.nights_needed is None:
            return [*lines, self.wording.of(row.reason or "")]
        if row.nights_needed == row.nights:
            return [*lines, f"That meets the target of {target}."]
        return [
            *lines,
            f"Nights for a CV of {target}: {row.nights_needed}, which is {row.nights_needed - row.nights} more.",
        ]

    def _contents(self) -> dict[str, Any]:
        lists = {"expected": [*map(asdict, self.expected)], "so_far": [*map(asdict, self.so_far)]}
        return {**lists, **self.advice, "summary": self._summary()}

    def listings(self) -> list[Listing]:
        """A row for each session."""
        rows = [
            [
                ", ".join(filter(None, [row.session, row.group])),
                *map(str, (row.nights, row.animals, row.recaptures)),
                "" if row.density_per_ha is None else figure(row.density_per_ha),
                "" if row.cv is None else f"{row.cv:.1%}",
                str(row.nights_needed or ("unknown" if row.cv is None else "too many")),
            ]
            for row in self.so_far
        ]
        headers = ["Session", "Nights", "Animals", "Recaptures", "Per ha", "CV", "Nights needed"]
        return [Listing("So far", headers, rows, notes=tuple(self._summary()))]

    def _write_files(self, folder: Path) -> None:
        write_csv(pd.DataFrame(map(vars, self.so_far)), folder / "so_far.csv")


def _latest(sessions: list[Session]) -> list[Session]:
    """Each grid's last session, for each group, if it is in the last period."""
    in_order = sorted(sessions, key=lambda session: (session.start_date or "", session.number))
    last = {(session.grid, session.group): session for session in in_order if session.period == in_order[-1].period}
    return list(last.values())


def plan_so_far(options: PlanOptions, progress: Progress) -> PlanSoFar:
    """Estimate by the default analysis, and forecast from what it fitted."""
    values = {name: getattr(options, name) for name in StudyInputs.model_fields}
    if isinstance(options.captures, str | Path) and str(options.captures) == str(options.traps):
        values["captures"] = None
    by_default = EstimateOptions.checked({**values, "under_way": True, "method": "secr-auto", "workers": 1})
    analysis = estimate.run(by_default, part_of(progress, 0, 0.7))
    whole = (row for row in analysis.estimates if row.recommended and row.habitat is None)
    rows = {(row.session, row.group): row for row in whole}
    reasons = {(row.session, row.group): row.reason for row in analysis.skipped}
    sessions = analysis.sessions
    if not sessions:
        raise NoEstimate(next(iter(reasons.values()), ""))
    progress(0.7, "Trying more nights")
    found = [_so_far(one, rows.get(one.key), reasons.get(one.key, ""), options) for one in _latest(sessions)]
    plan = PlanSoFar(options, found, [finding for finding in analysis.findings if not finding.aside])
    plan.checkpoints = analysis.checkpoints
    return plan
