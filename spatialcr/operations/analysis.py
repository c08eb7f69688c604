"""The result of the estimate operation."""

from __future__ import annotations

from dataclasses import fields, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from spatialcr.errors import Finding, listing, refusal
from spatialcr.inference.monitoring import Questions
from spatialcr.inference.scale import scale_findings
from spatialcr.inference.sessions import GroupFit, MethodResult, SessionResult
from spatialcr.inference.summary import summarise
from spatialcr.operations.models import EstimateOptions
from spatialcr.operations.outcome import Outcome
from spatialcr.operations.saved_model import MODEL_FILE, SavedModel
from spatialcr.results.fits import FailedModel, SpatialFit
from spatialcr.results.rows import LISTS, Estimate, Skipped
from spatialcr.study.movement import tracks
from spatialcr.study.session import Session
from spatialcr.study.study import Study
from spatialcr.study.summary import session_record
from spatialcr.wording import Wording, named
from spatialcr.write.density_listings import answer_listings, density_listings, model_listings
from spatialcr.write.headlines import headlines
from spatialcr.write.leads import Trapping
from spatialcr.write.listings import Listing
from spatialcr.write.monitoring_listings import MonitoringTables
from spatialcr.write.report.words import session_title
from spatialcr.write.study_listings import study_listings
from spatialcr.write.summary_listings import SummaryTables
from spatialcr.write.tables import write_csv
from spatialcr.write.units import UNITS, Display

if TYPE_CHECKING:
    from geopandas import GeoDataFrame
    from matplotlib.axes import Axes

_WRITTEN_IF_ANY = tuple(
    name for name in LISTS if name not in ("estimates", "skipped", "statements", "headlines", "fits")
)


class Analysis(Outcome):
    """Density estimates, the methods that were skipped and why, and findings about the data."""

    options: EstimateOptions
    operation = "estimate"

    def __init__(
        self,
        options: EstimateOptions,
        study: Study,
        results: list[SessionResult],
        questions: Questions,
        as_read: EstimateOptions,
    ) -> None:
        """``as_read`` are the options with whatever a whole study's file added to them."""
        super().__init__(options, list(study.findings))
        self._as_read = as_read
        self._study, self.sessions = study, study.sessions
        self._results = list(zip(study.sessions, results))
        self.estimates: list[Estimate] = []
        self.skipped: list[Skipped] = []
        several = len({session.name for session in study.sessions} | {name for name, _ in study.unusable}) > 1
        of_groups: dict[Finding, None] = {}
        self._fits: dict[GroupFit, int] = {}
        for session, result in self._results:
            for method in result.methods:
                fit = self._fits.setdefault(method.fit, len(self._fits)) if method.fit.record else None
                self.estimates += [replace(row, fit=fit) for row in method.estimates + method.subgroup_estimates]
            self.skipped += result.skipped + [row for method in result.methods for row in method.skipped]
            found = result.findings + result.abundance_findings
            found += [finding for method in result.methods for finding in method.findings]
            labels: dict[str, Any] = {"session": session.name if several else None, "group": session.group}
            self.findings += [replace(finding, **labels) for finding in found]
            shared = result.shared_findings + [one for method in result.methods for one in method.shared_findings]
            of_groups.update(dict.fromkeys(replace(finding, group=session.group) for finding in shared))
        self.findings[len(study.findings) : len(study.findings)] = of_groups
        for (name, group), reason in study.unusable.items():
            self.skipped += [Skipped(name, group, method.name, reason) for method in options.methods]
        whole = [row for row in self.estimates if row.habitat is None]
        sigmas_m = (row.details["sigma_m"]["estimate"] for row in whole if "sigma_m" in row.details)
        self.findings += scale_findings((row.density_per_ha for row in whole), sigmas_m)
        self._display = Display(UNITS[options.units], options.confidence)
        self._summary = summary = summarise(
            study, self._answers(), questions, is_drawn=options.map, confidence=options.confidence
        )
        self.findings += summary.findings
        of_the_answers = {*summary.monitoring.findings, *(summary.landscape.findings if summary.landscape else [])}
        self._of_the_model = [one for one in self.findings if one not in of_the_answers]
        self.grid_estimates, self.variation = summary.grid_estimates, summary.variation
        self.habitat_means, self.period_means = summary.habitat_means, summary.period_means
        self.changes, self._landscape = summary.changes, summary.landscape
        self.trends, self.contrasts = summary.monitoring.trends, summary.monitoring.contrasts
        self.catch_rates, self.statements = summary.catch_rates, summary.monitoring.statements
        trapping = Trapping(study.sessions)
        self._leads = trapping.leads()
        self.headlines = headlines(self._results, summary, self._display, study.with_errors, trapping)
        self.regions = self._landscape.regions if self._landscape else []
        self.landscape = self._landscape.whole_map if self._landscape else []

    @property
    def fits(self) -> list[SpatialFit]:
        """Each spatial fit, once. A row's ``fit`` is its place here."""
        return [fit.record for fit in self._fits if fit.record]

    @property
    def model(self) -> SavedModel | None:
        """What was learned, to predict from. None unless some group has a spatial fit on grids whose place is known."""
        fitted = self._summary.mappable
        if fitted is None or not fitted.models:
            return None
        return SavedModel.of(fitted, self._as_read, self._of_the_model, self._leads)

    def _answers(self) -> list[tuple[Session, MethodResult | None]]:
        """Each session's recommended result or, if the user ran no method that could be, the most trusted."""
        if self.options.contenders:
            return [(session, result.recommended) for session, result in self._results]
        return [(session, result.headline) for session, result in self._results]

    def word(self, wording: Wording) -> None:
        """Word the reasons too."""
        super().word(wording)
        self.skipped = [replace(row, reason=wording.of(row.reason)) for row in self.skipped]
        for fit in self._fits:
            assert fit.record is not None
            for place, model in enumerate(fit.record.models):
                if isinstance(model, FailedModel):
                    fit.record.models[place] = replace(model, reason=wording.of(model.reason))
                    fit.details["models"][place]["reason"] = wording.of(model.reason)

    @property
    def exit_status(self) -> int:
        """0 with an estimate, else 3."""
        return 0 if self.estimates else 3

    def _contents(self) -> dict[str, Any]:
        contents = {name: getattr(self, name) for name in LISTS}
        return {**contents, "sessions": [*map(session_record, self._study.sessions)]}

    def to_frame(self, name: str | None = None) -> pd.DataFrame:
        """A list as a tidy table. The estimates have no details, but each session's grid, first date and period."""
        name = name or "estimates"
        if name not in LISTS:
            return super().to_frame(name)
        if name != "estimates":
            return pd.DataFrame(map(vars, getattr(self, name)), columns=[field.name for field in fields(LISTS[name])])
        columns = [field.name for field in fields(Estimate) if field.name not in ("details", "fit")]
        table = pd.DataFrame([vars(row) for row in self.estimates], columns=columns)
        for key in ("grid", "start_date", "period"):
            table[key] = table["session"].map({session.name: getattr(session, key) for session, _ in self._results})
        return table

    def listings(self) -> list[Listing]:
        """The answer alone, unless the user asked for more, or there are only reasons to show."""
        options, display = self.options, self._display
        summary = SummaryTables(self._summary, display)
        if options.verbose:
            tables = [*summary.totals(), *summary.habitat_means(), *summary.period_means(), *summary.changes()]
            tables += [*summary.variation(), *summary.grid_estimates()]
            tables += density_listings(self._results, self.skipped, display)
        elif options.method or not self.estimates:
            tables = [*summary.brief_totals(), *summary.habitat_means(), *summary.brief_period_means()]
            tables += density_listings(self._results, self.skipped, display)
        else:
            tables = answer_listings(self._results, summary, display, self.wording.of(named("verbose")))
        answers = MonitoringTables(self._summary, display)
        if options.verbose or options.method or not self.estimates:
            tables = [*answers.trends(), *answers.contrasts(), *answers.catch_rates(), *tables]
        else:
            tables = [*tables, *answers.brief_catch_rates()]
        return (
            answers.statements(in_full=options.verbose)
            + tables
            + model_listings(self._results, with_fixed_sets=options.verbose)
        )

    @property
    def findings_to_show(self) -> list[Finding]:
        """Those about the recommended estimate, unless the user asked for more."""
        return [finding for finding in self.findings if self.options.verbose or not finding.aside]

    def _layers(self) -> dict[str, GeoDataFrame]:
        from spatialcr.write.geopackage import result_layers
        from spatialcr.write.landscape_files import landscape_layers

        return {**result_layers(self._results), **(landscape_layers(self._landscape) if self._landscape else {})}

    def _chosen(
        self, session: str | int | None, group: str | None, period: str | int | None
    ) -> tuple[Session, SessionResult]:
        fitting = [pair for pair in self._results if session is None or pair[0].name == str(session)]
        fitting = [pair for pair in fitting if group is None or pair[0].group == group]
        fitting = [pair for pair in fitting if period is None or pair[0].period == str(period)]
        if not fitting:
            known = listing((session_title(*one.key) for one, _ in self._results), quoted=True)
            raise refusal(
                "unknown-session", f"There is no such session and group to draw. There are {known or 'none'}."
            )
        return max(fitting, key=lambda pair: (bool(pair[1].methods), len(pair[0].animals)))

    def plot_trend(self, ax: Axes | None = None, *, group: str | None = None) -> Axes:
        """Draw a group's means through time with its trend, and return the axes."""
        from spatialcr.write.report.figures import drawing_on
        from spatialcr.write.report.trends import Timeline, draw_means, series_of

        series, trends, y_label = series_of(self._summary, group, self._display.units)
        if not series:
            groups = listing(dict.fromkeys(row.group for row in self.statements if row.group), quoted=True)
            message = (
                f"Name the group to draw, from {groups}." if groups else "There are no means through time to draw."
            )
            raise refusal("unknown-session", message)
        with drawing_on(ax) as axes:
            draw_means(
                axes, series, trends, Timeline([*self.sessions, *self._study.with_untagged], self._summary), y_label
            )
            axes.legend(fontsize=8)
        return axes

    def plot(
        self,
        ax: Axes | None = None,
        *,
        session: str | int | None = None,
        group: str | None = None,
        period: str | int | None = None,
    ) -> Axes:
        """Draw a session's map in ground metres, and return the axes. By default, that with the largest catch.

        If the landscape was mapped and no session is named, it is drawn instead, for the period or else the last.
        """
        from spatialcr.write.report.figures import drawing_on, label
        from spatialcr.write.report.landscape import landscape_maps
        from spatialcr.write.report.map import draw_map

        landscape = self._landscape if session is None else None
        maps = landscape and landscape_maps(landscape, self._display.units)
        if maps and (own := [one for one in maps.result.maps if one.group == (group or maps.result.maps[0].group)]):
            if not (own := [one for one in own if period is None or one.period == str(period)]):
                raise refusal(
                    "unknown-session",
                    f"There is no such period. There are {listing(self._study.periods, quoted=True)}.",
                )
            with drawing_on(ax) as axes:
                axes.legend(handles=maps.draw_density(axes, own[-1]), loc="upper left", bbox_to_anchor=(1.02, 1))
            return axes
        chosen, result = self._chosen(session, group, period)
        with drawing_on(ax) as axes:
            draw_map(axes, chosen, result, self._display.units)
            axes.set_title(label(session_title(*chosen.key)), loc="left")
        return axes

    @property
    def _lists_to_write(self) -> list[str]:
        """Without regions, the whole map's totals are among ``regions`` already."""
        is_idle = {"grid_estimates": not self.habitat_means, "landscape": self.landscape == self.regions}
        return [name for name in _WRITTEN_IF_ANY if getattr(self, name) and not is_idle.get(name)]

    def foreseen(self) -> tuple[list[str], list[str]] | None:
        """Known for a single session with an estimate."""
        if len(self._results) != 1 or not self.estimates or self._landscape:
            return None
        ((session, result),) = self._results
        shapes = result.shapes + [shape for method in result.methods for shape in method.shapes]
        layers = {"traps", *(shape.layer for shape in shapes if not shape.geometry.is_empty)}
        if len(tracks(session)[0]):
            layers.add("movements")
        if session.barrier is not None:
            layers.add("barrier")
        if session.traps.shapes is not None:
            layers.update(["searched", "records"])
        if session.fixes:
            layers.add("fixes")
        files = [
            "density.qml",
            "density.tif",
            "estimates.csv",
            "figures/",
            "report.html",
            "result.gpkg",
            "result.json",
        ]
        files += [MODEL_FILE] * bool(self.model)
        files += [f"{name}.csv" for name in self._lists_to_write]
        return sorted(files), [] if session.frame.crs is None else sorted(layers)

    def _write_tables_and_maps(self, folder: Path) -> None:
        from spatialcr.write.geopackage import write_geopackage
        from spatialcr.write.geotiff import write_geotiffs
        from spatialcr.write.landscape_files import write_landscape_rasters

        write_csv(self.to_frame(), folder / "estimates.csv")
        for name in self._lists_to_write:
            write_csv(self.to_frame(name), folder / f"{name}.csv")
        if model := self.model:
            model.write(folder)
        self.progress(0.1, "Writing the maps")
        if self._landscape is not None:
            write_landscape_rasters(self._landscape, folder)
        self.progress(0.2, "Writing the layers")
        write_geopackage(self._layers(), folder / "result.gpkg")
        maps = [(session, best) for session, result in self._results if (best := result.headline)]
        write_geotiffs([(session, best) for session, best in maps if not session.is_absent], folder)
        self.progress(0.5, "Writing the report")

    def _write_files(self, folder: Path) -> None:
        if self.workers is not None:
            self.workers.load("spatialcr.write.report.page")
        from spatialcr.write.report.gallery import Gallery
        from spatialcr.write.report.page import density_report

        page = density_report(
            self._results,
            skipped=self.skipped,
            findings=self.findings,
            summary=self._summary,
            understood=study_listings(self._study),
            display=self._display,
            command=self.command,
            every_session=[*self._study.sessions, *self._study.with_untagged],
            headlines=self.headlines,
            leads=self._leads,
            gallery=Gallery(folder, self.workers),
            origin=self._origin,
            meanwhile=partial(self._write_tables_and_maps, folder),
        )
        (folder / "report.html").write_text(page, encoding="utf-8", errors="replace")
