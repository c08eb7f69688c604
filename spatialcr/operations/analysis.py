"""The result of the estimate operation."""

from __future__ import annotations

from dataclasses import asdict, fields, replace
from pathlib import Path
from textwrap import shorten
from typing import Any

import pandas as pd

from spatialcr.operations.models import EstimateOptions
from spatialcr.operations.outcome import Listing, Outcome
from spatialcr.predict.means import habitat_means
from spatialcr.study.movement import tracks
from spatialcr.study.names import natural_key
from spatialcr.study.results import Estimate, SessionResult, Skipped
from spatialcr.study.study import Study
from spatialcr.wording import Wording
from spatialcr.write.report.words import (
    MODEL_HEADERS,
    Key,
    figure,
    interval,
    mean_headers,
    mean_rows,
    model_rows,
    session_title,
    skipped_notes,
)
from spatialcr.write.tables import write_csv

_MOST_SESSIONS_IN_FULL = 12


class Analysis(Outcome):
    """Density estimates, the methods that were skipped and why, and findings about the data."""

    options: EstimateOptions
    operation = "estimate"

    def __init__(self, options: EstimateOptions, study: Study, results: list[SessionResult]) -> None:
        super().__init__(options, list(study.findings))
        self._results = list(zip(study.sessions, results))
        self.estimates: list[Estimate] = []
        self.skipped: list[Skipped] = []
        several = len({session.name for session in study.sessions} | {name for name, _ in study.unusable}) > 1
        for session, result in self._results:
            self.estimates += [row for method in result.methods for row in method.estimates]
            self.skipped += result.skipped + [row for method in result.methods for row in method.skipped]
            found = result.findings + [finding for method in result.methods for finding in method.findings]
            labels: dict[str, Any] = {"session": session.name if several else None, "group": session.group}
            self.findings += [replace(finding, **labels) for finding in found]
        for (name, group), reason in study.unusable.items():
            self.skipped += [Skipped(name, group, method.name, reason) for method in options.methods]
        self._summaries = {
            session.key: [f"{one.method}: {one.summary}" for one in result.methods if one.summary]
            for session, result in self._results
        }
        self.habitat_means = habitat_means(self._results, [*study.unusable], options.confidence)

    def word(self, wording: Wording) -> None:
        """Word the reasons too."""
        super().word(wording)
        self.skipped = [replace(row, reason=wording.of(row.reason)) for row in self.skipped]
        for row in self.estimates:
            for model in row.details.get("models", []):
                if "reason" in model:
                    model["reason"] = wording.of(model["reason"])

    @property
    def exit_status(self) -> int:
        """0 with an estimate, else 3."""
        return 0 if self.estimates else 3

    def _contents(self) -> dict[str, Any]:
        return {name: [*map(asdict, getattr(self, name))] for name in ("estimates", "skipped", "habitat_means")}

    def to_frame(self) -> pd.DataFrame:
        """The estimates as one tidy table, without details, and with each session's grid, first date and period."""
        columns = [field.name for field in fields(Estimate) if field.name != "details"]
        table = pd.DataFrame([vars(row) for row in self.estimates], columns=columns)
        for name in ("grid", "start_date", "period"):
            table[name] = table["session"].map({session.name: getattr(session, name) for session, _ in self._results})
        return table

    def listings(self) -> list[Listing]:
        """A table for each session, with the reasons for what is missing from it."""
        estimates: dict[tuple[str, str | None], list[Estimate]] = {}
        reasons = skipped_notes(row.in_words() for row in self.skipped)
        for row in self.estimates:
            estimates.setdefault((row.session, row.group), []).append(row)
        empty = {(session.name, session.group) for session, _ in self._results if not len(session.animals)}
        keys = [key for key in {**estimates, **reasons} if key in estimates or key[1] is None or key not in empty]
        tables = [self._listing(key, estimates.get(key, []), reasons.get(key, ())) for key in keys]
        if len(keys) > _MOST_SESSIONS_IN_FULL:
            tables = [self._overview(keys, estimates)]
        means = [
            Listing("Mean across grids", mean_headers(self.options.interval_header), mean_rows(self.habitat_means))
        ]
        return tables + self._model_listings()[:_MOST_SESSIONS_IN_FULL] + means * bool(self.habitat_means)

    def _overview(self, keys: list[Key], estimates: dict[Key, list[Estimate]]) -> Listing:
        """One line for each session and group: its recommended estimate, or why the preferred method gave none."""
        reasons = {(row.session, row.group): row.reason for row in self.skipped}
        rows = []
        for key in sorted(keys, key=lambda key: (key[1] or "", natural_key(key[0]))):
            row = next((row for row in estimates.get(key, []) if row.recommended), None)
            numbers = [row.method, figure(row.density_per_ha), interval(row.lower, row.upper), ""] if row else [""] * 3
            rows.append(
                [key[1] or "", key[0], *numbers, *([] if row else [shorten(reasons.get(key, ""), 60, placeholder="…")])]
            )
        headers = ["Group", "Session", "Method", "Per ha", self.options.interval_header, "Why there is none"]
        return Listing(
            "Recommended estimates", headers, rows, notes=("The report and the JSON give every method and reason.",)
        )

    def _model_listings(self) -> list[Listing]:
        """The comparison of secr models, once for each fit."""
        tables: dict[str, Listing] = {}
        for row in self.estimates:
            if len(models := row.details.get("models", [])) > 1:
                joint = row.details["sessions_fitted"] > 1
                title = f"Models: {row.group or 'all sessions' if joint else session_title(row.session, row.group)}"
                tables[title] = Listing(title, MODEL_HEADERS, model_rows(models), frozenset([0]))
        return list(tables.values())

    def _listing(self, key: tuple[str, str | None], rows: list[Estimate], notes: tuple[str, ...]) -> Listing:
        headers = [
            "Method",
            "Habitat",
            "Per ha",
            "SE",
            self.options.interval_header,
            "N",
            "Area ha",
            "W_b m",
        ]
        cells = [
            [row.method if row.habitat is None else "", row.habitat or "all", figure(row.density_per_ha),
             figure(row.se), interval(row.lower, row.upper), f"{row.abundance:.1f}", f"{row.area_ha:.4f}",
             "" if row.border_width_m is None or row.habitat else f"{row.border_width_m:.1f}"]
            for row in rows
        ]  # fmt: skip
        notes = (*self._summaries.get(key, ()), *notes)
        marked = frozenset(index for index, row in enumerate(rows) if row.recommended)
        return Listing(session_title(*key), headers, cells, marked, notes)

    def foreseen(self) -> tuple[list[str], list[str]] | None:
        """Known for a single session with an estimate."""
        if len(self._results) != 1 or not self.estimates:
            return None
        ((session, result),) = self._results
        shapes = result.shapes + [shape for method in result.methods for shape in method.shapes]
        layers = {"traps", *(shape.layer for shape in shapes if not shape.geometry.is_empty)}
        layers.update(["movements"] * bool(len(tracks(session)[0])))
        files = ["density.tif", "estimates.csv", "report.html", "result.gpkg", "result.json"]
        return files, [] if session.frame.crs is None else sorted(layers)

    def _write_files(self, folder: Path) -> None:
        from spatialcr.write.geopackage import write_geopackage
        from spatialcr.write.geotiff import write_geotiffs
        from spatialcr.write.report.page import density_report

        write_csv(self.to_frame(), folder / "estimates.csv")
        if self.habitat_means:
            write_csv(pd.DataFrame(map(vars, self.habitat_means)), folder / "habitat_means.csv")
        write_geopackage(self._results, folder / "result.gpkg")
        write_geotiffs([(session, best) for session, result in self._results if (best := result.headline)], folder)
        page = density_report(self._results, self.skipped, self.findings, self.habitat_means, self.options.confidence)
        (folder / "report.html").write_text(page, encoding="utf-8", errors="replace")
