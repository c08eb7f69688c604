"""The abundance operation: numbers of animals, with no map."""

from __future__ import annotations

from dataclasses import asdict, dataclass, fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from spatialcr.errors import Finding, NoEstimate
from spatialcr.estimators.catalogue import ESTIMATORS
from spatialcr.estimators.cautions import cautions
from spatialcr.estimators.histories import Histories
from spatialcr.estimators.interval import Value, mean_of
from spatialcr.estimators.open import robust_design
from spatialcr.operations.models import AbundanceOptions
from spatialcr.operations.outcome import Outcome
from spatialcr.progress import Progress
from spatialcr.read.assembly.labels import DEFAULT_SESSION
from spatialcr.read.assembly.study import read_histories
from spatialcr.results.document import strict
from spatialcr.study.series import Series
from spatialcr.study.session import Session
from spatialcr.study.study import Key
from spatialcr.wording import Wording
from spatialcr.write.digits import Cell, limits, number
from spatialcr.write.listings import Listing
from spatialcr.write.report.words import session_title, skipped_notes
from spatialcr.write.tables import write_csv

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ROBUST = "robust-design"
_RATES = ("survival", "recruitment", "capture_probability")


@dataclass(frozen=True)
class Count:
    """N by one estimator, for a session or (with ``occasion``) one day of it."""

    session: str
    group: str | None
    estimator: str
    occasion: int | None
    abundance: float | None
    se: float | None
    lower: float | None
    upper: float | None
    details: dict[str, Any]


@dataclass(frozen=True)
class Uncounted:
    """Why an estimator gave nothing for a session."""

    session: str
    group: str | None
    estimator: str
    reason: str


class Abundance(Outcome):
    """Estimates of N, the estimators that were skipped and why, and findings."""

    operation = "abundance"
    options: AbundanceOptions

    def __init__(self, options: AbundanceOptions, findings: list[Finding]) -> None:
        super().__init__(options, findings)
        self.estimates: list[Count] = []
        self.skipped: list[Uncounted] = []

    def word(self, wording: Wording) -> None:
        """Word the reasons too."""
        super().word(wording)
        self.skipped = [replace(row, reason=wording.of(row.reason)) for row in self.skipped]

    @property
    def exit_status(self) -> int:
        """0 with an estimate, else 3."""
        return 0 if any(row.abundance is not None for row in self.estimates) else 3

    def _contents(self) -> dict[str, Any]:
        skipped = [{**asdict(row), "method": row.estimator} for row in self.skipped]
        return {"estimates": [*map(asdict, self.estimates)], "skipped": skipped}

    def to_frame(self, name: str | None = None) -> pd.DataFrame:
        """A list as a tidy table. The estimates have survival, recruitment and capture probability."""
        if name not in (None, "estimates"):
            return super().to_frame(name)
        columns = [field.name for field in fields(Count) if field.name != "details"]
        rows = [{**row.details, **vars(row)} for row in self.estimates]
        extra = [*_RATES, "survival_se", "recruitment_se", "reason"]
        return pd.DataFrame(rows, columns=columns + extra).astype({"occasion": "Int64"})

    def listings(self) -> list[Listing]:
        """A table for each session. An estimator's series by day shows if it was named, or has no other row."""
        headers = ["Estimator", "Occasion", "N", "SE", self.options.interval_header, "Survival", "Recruits", "p"]
        tables: dict[Key, list[list[Cell]]] = {(row.session, row.group): [] for row in self.skipped}
        with_a_whole = {(row.session, row.group, row.estimator) for row in self.estimates if row.occasion is None}
        for row in self.estimates:
            stands_alone = (row.session, row.group, row.estimator) not in with_a_whole
            if row.occasion is None or self.options.estimator or stands_alone:
                numbers = [
                    number(row.abundance, kind="N"),
                    number(row.se, kind="N"),
                    limits(row.lower, row.upper, kind="N"),
                ]
                rates = [number(row.details.get(name)) for name in _RATES]
                cells = [row.estimator, str(row.occasion or ""), *numbers, *rates]
                tables.setdefault((row.session, row.group), []).append(cells)
        notes = skipped_notes((row.session, row.group, row.estimator, row.reason) for row in self.skipped)
        return [Listing(session_title(*key), headers, rows, notes=notes.get(key, ())) for key, rows in tables.items()]

    def _draw(self, axes: Axes) -> None:
        from spatialcr.write.report.figures import label
        from spatialcr.write.report.plots import Interval, draw_intervals

        rows = [row for row in self.estimates if row.abundance is not None]
        rows = [row for row in rows if row.occasion is None] or rows
        several = len({(row.session, row.group) for row in rows}) > 1
        intervals = []
        for row in rows:
            parts = [row.estimator, row.occasion and f"occasion {row.occasion}", several and row.session, row.group]
            name = label(", ".join(str(part) for part in parts if part))
            size, lower, upper = np.array([row.abundance, row.lower, row.upper], float)
            intervals.append(Interval(name, size, lower, upper))
        draw_intervals(axes, intervals, f"Animals, with {self.options.interval_header}")

    def _write_files(self, folder: Path) -> None:
        write_csv(self.to_frame(), folder / "abundance.csv")


def _row(key: Key, name: str, occasion: int | None, value: Value | None, details: dict[str, Any]) -> Count:
    numbers = strict({part: float(number) for part, number in value.numbers().items()}) if value else {}
    return Count(
        session=key[0],
        group=key[1],
        estimator=name,
        occasion=occasion,
        abundance=numbers.get("estimate"),
        se=numbers.get("se"),
        lower=numbers.get("lower"),
        upper=numbers.get("upper"),
        details=strict({**value.details, **details} if value else details),
    )


def _rows(key: Key, name: str, histories: Histories, result: Abundance) -> list[Count]:
    entry, options = ESTIMATORS[name], result.options
    if options.counts and options.recaptures and not entry.from_counts:
        raise NoEstimate("It needs each animal's capture history, which counts do not give.")
    days = [] if entry.whole and histories.occasions == 2 else entry.days(histories, options.confidence)
    rows = [_row(key, name, day.occasion, day.value, day.details) for day in days]
    if entry.whole is None:
        mean_of(days)  # Gives the reason if no occasion has an estimate.
        return rows
    if options.counts and days:
        return rows  # Counts do not say which animals the two halves of the session share.
    value = entry.value(histories, options.confidence, options.window)
    for code, message in cautions(value, histories):
        result.findings.append(
            Finding("warning", code, f"{name}: {message}", session=key[0], group=key[1], made_by=name)
        )
    return [_row(key, name, None, value, {"animals_caught": histories.animals}), *rows]


def _between(sessions: list[Session]) -> Histories:
    """Histories with one occasion for each session."""
    series = Series(sessions)
    histories = series.histories
    if len(risen := series.risen()):
        raise NoEstimate(f'Animal "{series.tag[risen[0]]}" is caught in a session after the one in which it was lost.')
    if len(sessions) < 3 or not histories.marked_in_sample.any():
        raise NoEstimate("It needs three or more sessions that share marked animals.")
    return histories


def _add_robust_design(sessions: list[Session], result: Abundance) -> None:
    if all(session.start_date for session in sessions):
        sessions = sorted(sessions, key=lambda session: session.start_date or "")
    try:
        days = robust_design(
            [session.histories() for session in sessions], _between(sessions), result.options.confidence
        )
    except NoEstimate as reason:
        result.skipped += [Uncounted(session.name, session.group, _ROBUST, str(reason)) for session in sessions]
        return
    for session, day in zip(sessions, days):
        result.estimates.append(_row((session.name, session.group), _ROBUST, None, day.value, day.details))


def run(options: AbundanceOptions, progress: Progress) -> Abundance:
    """Run the estimators on each session of a capture sheet, or on bare counts."""
    names, result = list(dict.fromkeys(options.estimator)) or list(ESTIMATORS), Abundance(options, [])
    sessions: list[Session] = []
    every: dict[Key, Histories] = {}
    if options.counts is not None:
        every[DEFAULT_SESSION, None] = Histories.of_counts(options.counts, options.recaptures)
        if _ROBUST in names:
            result.skipped.append(Uncounted(DEFAULT_SESSION, None, _ROBUST, "It needs a capture sheet of sessions."))
    else:
        study = read_histories(options.captures, options, all(ESTIMATORS[name].whole is None for name in names))
        sessions, result.findings = study.sessions, study.findings
        every = {(session.name, session.group): session.histories() for session in sessions}
        result.skipped += [Uncounted(*key, name, reason) for key, reason in study.unusable.items() for name in names]
    for done, (key, histories) in enumerate(every.items()):
        progress(done / len(every), session_title(*key))
        for name in [name for name in names if name != _ROBUST]:
            try:
                result.estimates += _rows(key, name, histories, result)
            except NoEstimate as reason:
                result.skipped.append(Uncounted(*key, name, str(reason)))
    visits: dict[tuple[str, str | None], list[Session]] = {}
    for session in sessions if _ROBUST in names else ():
        visits.setdefault((session.grid, session.group), []).append(session)
    for of_one_grid in visits.values():
        _add_robust_design(of_one_grid, result)
    return result
