"""The predict operation."""

from __future__ import annotations

from dataclasses import fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from spatialcr.errors import Finding, refusal
from spatialcr.inference.differences import differences
from spatialcr.inference.landscape import landscape_of
from spatialcr.inference.means import what_intervals_hold_for
from spatialcr.inference.summary import Summary
from spatialcr.notices import inherited
from spatialcr.operations.later import PredictOptions
from spatialcr.operations.outcome import Outcome
from spatialcr.operations.saved_model import MODEL_FILE, SavedModel, read_model
from spatialcr.operations.scenario import Scenario
from spatialcr.progress import Progress
from spatialcr.results.landscape import LandscapeResult
from spatialcr.results.rows import PREDICTED_LISTS, Difference
from spatialcr.write.difference_listings import difference_listings
from spatialcr.write.headlines import predicted_headlines
from spatialcr.write.leads import Lead
from spatialcr.write.listings import Listing
from spatialcr.write.summary_listings import SummaryTables
from spatialcr.write.tables import write_csv
from spatialcr.write.units import UNITS, Display

if TYPE_CHECKING:
    from geopandas import GeoDataFrame
    from matplotlib.axes import Axes


class Prediction(Outcome):
    """``landscape`` and ``regions`` have the totals, and ``differences`` their ratios to those on the fitted map."""

    operation = "predict"
    options: PredictOptions

    def __init__(
        self,
        options: PredictOptions,
        model: SavedModel,
        result: LandscapeResult,
        rows: list[Difference],
        findings: list[Finding],
    ) -> None:
        super().__init__(options, list(dict.fromkeys(findings + result.findings)))
        self.landscape, self.regions, self.differences = result.whole_map, result.regions, rows
        self._model, self._result = model, result
        self._display = Display(UNITS[options.units or model.options["units"]], model.options["confidence"])
        captions = {one.group: what_intervals_hold_for(one.model) for one in model.fitted.models}
        self._tables = SummaryTables(Summary(landscape=result, captions=captions), self._display)

    @property
    def exit_status(self) -> int:
        """0 with a total, else 3."""
        return 0 if any(row.abundance is not None for row in self.regions) else 3

    def _contents(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in PREDICTED_LISTS}

    def _sources(self) -> dict[str, Any]:
        found = {name: value for name, value in super()._sources().items() if name != "result"}
        given = self._model.folder / MODEL_FILE if self._model.folder else self.options.result
        return {"result": pd.DataFrame([self._model.to_dict()["sha256"]]) if given is self._model else given, **found}

    def to_frame(self, name: str | None = None) -> pd.DataFrame:
        """A list as a tidy table. By default, the regions."""
        name = name or "regions"
        if name not in PREDICTED_LISTS:
            return super().to_frame(name)
        return pd.DataFrame(map(vars, getattr(self, name)), columns=[one.name for one in fields(PREDICTED_LISTS[name])])

    @property
    def _leads(self) -> list[Lead]:
        """Its estimate's, or the last period for a group that has no total in that one."""
        with_totals = {(row.group, row.period) for row in self.regions}
        found = {lead.group: lead for lead in self._model.leads if (lead.group, lead.period) in with_totals}
        for group, period in {row.group: row.period for row in self.regions}.items():
            found.setdefault(group, Lead(group=group, period=period, caveat=""))
        return [*found.values()]

    def _latest_differences(self) -> list[Listing]:
        rows = [
            row
            for lead in self._leads
            for row in self.differences
            if (row.group, row.period) == (lead.group, lead.period)
        ]
        return difference_listings(rows, self._display)

    def listings(self) -> list[Listing]:
        """The differences, and then the totals."""
        return [*self._latest_differences(), *self._tables.brief_totals()]

    def _layers(self) -> dict[str, GeoDataFrame]:
        from spatialcr.write.landscape_files import landscape_layers

        return landscape_layers(self._result)

    def _draw(self, axes: Axes) -> None:
        from spatialcr.write.report.landscape import landscape_maps

        maps = landscape_maps(self._result, self._display.units)
        if maps is None:
            raise refusal("bad-option", "There is no map to draw. Give map=True.")
        last = [one for one in maps.result.maps if one.group == maps.result.maps[0].group][-1]
        axes.legend(handles=maps.draw_density(axes, last), loc="upper left", bbox_to_anchor=(1.02, 1))

    def _write_files(self, folder: Path) -> None:
        from spatialcr.write.geopackage import write_geopackage
        from spatialcr.write.landscape_files import write_landscape_rasters
        from spatialcr.write.report.gallery import Gallery
        from spatialcr.write.report.page import prediction_report

        for name in ("regions", "differences"):
            if getattr(self, name):
                write_csv(self.to_frame(name), folder / f"{name}.csv")
        write_landscape_rasters(self._result, folder)
        if layers := self._layers():
            write_geopackage(layers, folder / "result.gpkg")
        latest, every = self._latest_differences(), difference_listings(self.differences, self._display)
        earlier = [
            replace(one, cells=one.rows, title="The difference in every period") for one in every if every != latest
        ]
        listings = [*latest, *earlier, *self._tables.totals()]
        lead = predicted_headlines(self._result, self.differences, self._leads, self._display)
        page = prediction_report(
            self._result, lead, listings, self.findings, self._display, gallery=Gallery(folder), origin=self._origin
        )
        (folder / "report.html").write_text(page, encoding="utf-8", errors="replace")

    def _write(self, out: Path) -> list[Path]:
        if (out / MODEL_FILE).exists():
            raise refusal(
                "bad-option", "it holds an estimate, which this would replace. Choose another folder.", str(out)
            )
        return super()._write(out)


def _of_the_estimate(model: SavedModel) -> list[Finding]:
    if model.warnings is None:
        message = (
            "this model was saved without its estimate's warnings. They hold here too, so read them in its report."
        )
        return [Finding("warning", "warnings-not-saved", message)]
    return [*map(inherited, model.warnings)]


def run(options: PredictOptions, progress: Progress) -> Prediction:
    """Total the model's density over the new map, and over the fitted one."""
    progress(0.0, "Reading the model")
    model = options.result if isinstance(options.result, SavedModel) else read_model(options.result)
    scenario, confidence = Scenario(model, options), model.options["confidence"]
    progress(0.1, "Reading the map")
    new_map = scenario.new_map()
    result, totals = landscape_of(new_map, model.fitted, is_drawn=options.map, confidence=confidence)
    progress(0.6, "Comparing it with the fitted map")
    before = totals
    if scenario.is_another_map:
        reserve = scenario.fitted_map(new_map)
        before = landscape_of(reserve, model.fitted, is_drawn=options.map, confidence=confidence)[1] if reserve else {}
    rows, findings = differences(totals, before, confidence)
    return Prediction(options, model, result, rows, scenario.findings + findings + _of_the_estimate(model))
