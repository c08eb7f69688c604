"""The survival operation: rates and density through time, from an open-population model."""

from __future__ import annotations

from contextlib import closing
from dataclasses import asdict, fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from spatialcr.batch.run import Workers
from spatialcr.errors import listing, refusal
from spatialcr.inference.scale import scale_findings
from spatialcr.methods.support import require_trapping
from spatialcr.operations.catalogue import OPERATIONS
from spatialcr.operations.covariates import with_covariates_checked
from spatialcr.operations.models import SurvivalOptions
from spatialcr.operations.outcome import Outcome
from spatialcr.progress import Progress, part_of
from spatialcr.read.assembly.landscape import read_study_in_landscape
from spatialcr.read.assembly.revisits import for_following_animals
from spatialcr.read.assembly.study import with_chosen_groups
from spatialcr.read.assembly.timeline import with_times
from spatialcr.read.inputs import GroundInputs, LandscapeInputs
from spatialcr.results.through_time import PARAMETERS, Count, Row, ThroughTime, Withheld
from spatialcr.secr.map_edge import with_map_edge_checked
from spatialcr.secr.method import NO_TRAP_SET
from spatialcr.secr.open.analysis import follow
from spatialcr.study.study import Key, Study
from spatialcr.wording import Wording
from spatialcr.write.listings import Listing
from spatialcr.write.survival_listings import survival_listings, withheld_listing
from spatialcr.write.tables import write_csv
from spatialcr.write.units import UNITS, Display

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Survival(Outcome):
    """Each session's survival, recruitment, growth and density; what got no number, and why; and findings."""

    operation = "survival"
    options: SurvivalOptions

    def __init__(self, options: SurvivalOptions, study: Study, results: list[ThroughTime], time_unit: str) -> None:
        super().__init__(options, study.findings + [finding for result in results for finding in result.findings])
        self._results = sorted((result for result in results if result.rows), key=lambda result: -result.animals)
        self._study = study
        self._display, self._time_unit = Display(UNITS[options.units], options.confidence), time_unit
        self.estimates: list[Row] = [row for result in results for row in result.rows]
        self.findings += scale_findings((row.estimate for row in self.estimates if row.parameter == "density"), [])
        self.sessions: list[Count] = [count for result in results for count in result.counts]
        self.typical_rates = [row for result in results for row in result.typical_rates]
        self.contrasts = [row for result in results for row in result.contrasts]
        self.variation = [row for result in results for row in result.variation]
        self.statements = [row for result in results for row in result.statements]
        self.skipped = [
            Withheld(session=name, group=group, reason=why) for (name, group), why in study.unusable.items()
        ]
        self.skipped += [row for result in results for row in result.withheld]

    @property
    def details(self) -> dict[str, Any]:
        """The fit in numbers or, with groups, each one's under ``groups``."""
        fits = {result.group: result.details for result in self._results}
        return {"time_unit": self._time_unit, **(fits.get(None, {}) if self.options.by is None else {"groups": fits})}

    def word(self, wording: Wording) -> None:
        """Word the reasons too."""
        super().word(wording)
        self.skipped = [replace(row, reason=wording.of(row.reason)) for row in self.skipped]
        for model in (model for result in self._results for model in result.details["models"] if "reason" in model):
            model["reason"] = wording.of(model["reason"])

    @property
    def exit_status(self) -> int:
        """0 with an estimate, else 3."""
        return 0 if self.estimates else 3

    def _contents(self) -> dict[str, Any]:
        lists = {name: [*map(asdict, getattr(self, name))] for name in OPERATIONS[self.operation].outputs}
        return {**lists, "details": self.details}

    def to_frame(self, name: str | None = None) -> pd.DataFrame:
        """A list as a tidy table. By default, the estimates."""
        if name not in (None, "estimates"):
            return super().to_frame(name)
        return pd.DataFrame(map(vars, self.estimates), columns=[field.name for field in fields(Row)])

    def listings(self) -> list[Listing]:
        """Each group's rates and densities, and then the diagnoses."""
        each = (survival_listings(result, self._display, self._time_unit) for result in self._results)
        tables = [table for own in each for table in own]
        return [*tables, withheld_listing(self.skipped)] if self.skipped else tables

    def plot(
        self, ax: Axes | None = None, *, parameter: str = "density", grid: str | None = None, group: str | None = None
    ) -> Axes:
        """Draw one parameter through time, and return the axes. By default, for the grid with the largest catch."""
        from spatialcr.write.report.figures import drawing_on
        from spatialcr.write.report.survival import Timeline

        fitting = [
            (result, name)
            for result in self._results
            for name in result.grids_by_catch()
            if group in (None, result.group) and grid in (None, name)
        ]
        if not fitting or parameter not in PARAMETERS:
            message = f"There is no such estimate to draw. The parameters are {listing(PARAMETERS)}; see `estimates`."
            raise refusal("unknown-session", message)
        with drawing_on(ax) as axes:
            Timeline(*fitting[0], self._display.units, self._time_unit).draw(axes, parameter)
            axes.legend(fontsize=8)
        return axes

    def _write_files(self, folder: Path) -> None:
        from spatialcr.write.report.gallery import Gallery
        from spatialcr.write.report.survival import survival_report

        write_csv(self.to_frame(), folder / "survival.csv")
        columns = [field.name for field in fields(Count)]
        write_csv(pd.DataFrame(map(vars, self.sessions), columns=columns), folder / "survival_sessions.csv")
        for name in ("typical_rates", "contrasts", "variation"):
            if getattr(self, name):
                write_csv(self.to_frame(name), folder / f"survival_{name}.csv")
        page = survival_report(
            self._results,
            self.skipped,
            self.findings,
            self._display,
            self._time_unit,
            sessions=self._study.sessions,
            gallery=Gallery(folder),
            origin=self._origin,
        )
        (folder / "report.html").write_text(page, encoding="utf-8", errors="replace")


def read(options: SurvivalOptions) -> tuple[Study, str]:
    """The study with its sessions in order of time, and the unit of that."""
    inputs = LandscapeInputs(**{name: getattr(options, name) for name in GroundInputs.model_fields})
    study = read_study_in_landscape(inputs.model_copy(update={"group": []}), options.buffer or 0.0)
    require_trapping(study.sessions, "survival")
    study = with_covariates_checked(study, options)
    unset: dict[Key, str] = {
        (session.name, None): NO_TRAP_SET for session in study.sessions if not session.effort.any()
    }
    sessions = [session for session in study.sessions if session.effort.any()]
    study = replace(study, sessions=sessions, unusable={**study.unusable, **unset})
    if not study.sessions:
        return study, options.time_unit or ""
    study = with_map_edge_checked(study, options, options.outside)
    return with_times(with_chosen_groups(for_following_animals(study), options.group), options)


def run(options: SurvivalOptions, progress: Progress) -> Survival:
    """Read the study, and fit an open model to each group."""
    progress(0.0, "Reading the study")
    study, time_unit = read(options)
    groups, results = sorted(study.by_group(), key=lambda one: one.sessions[0].group or ""), []
    with closing(Workers(options)) as workers:
        for done, of_one_group in enumerate(groups):
            share = part_of(progress, done / len(groups), (done + 1) / len(groups))
            results.append(follow(of_one_group, options, options.contrasts, time_unit, share, workers))
    outcome = Survival(options, study, results, time_unit)
    outcome.workers = workers
    return outcome
