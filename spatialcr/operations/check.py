"""The check operation."""

from __future__ import annotations

from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from spatialcr.errors import Finding, InputError
from spatialcr.inference.sessions import SessionResult
from spatialcr.notices import notices
from spatialcr.operations.covariates import level_of
from spatialcr.operations.models import CheckOptions
from spatialcr.operations.outcome import Outcome
from spatialcr.progress import Progress
from spatialcr.read.assembly.one_file import with_its_parts
from spatialcr.read.assembly.study import read_study
from spatialcr.read.formats.fields import fields_of
from spatialcr.read.inputs import StudyInputs
from spatialcr.secr.model.covariates import Vocabulary, trap_columns
from spatialcr.study.study import Study
from spatialcr.study.summary import session_record, understood
from spatialcr.write.listings import Listing
from spatialcr.write.study_listings import study_listings
from spatialcr.write.tables import write_json
from spatialcr.write.units import UNITS, Display

if TYPE_CHECKING:
    from geopandas import GeoDataFrame

FIELDS_FILE = "fields.json"
_AS_USUAL = Display(UNITS["ha"], 0.95)


class Checked(Outcome):
    """Every finding about a study, and how it was understood."""

    operation = "check"
    options: StudyInputs

    def __init__(self, options: StudyInputs, study: Study) -> None:
        super().__init__(options, study.findings + unusable_findings(study))
        self.sessions = [session_record(session) for session in study.sessions]
        self._study = study

    @property
    def exit_status(self) -> int:
        """2 if any finding is an error."""
        return 2 if any(finding.level == "error" for finding in self.findings) else 0

    def _contents(self) -> dict[str, Any]:
        vocabulary = Vocabulary(self._study.sessions, None) if self._study.sessions else None
        terms = {name: vocabulary.names(name) if vocabulary else [] for name in ("D", "g0", "sigma")}
        terms["contrast"] = self._labels_of_grids_and_sessions()
        return {"sessions": self.sessions, **understood(self._study), "terms": terms}

    def _labels_of_grids_and_sessions(self) -> list[str]:
        """The names that have one value for each grid in each session, and more than one in the study."""
        units = [
            unit for session in {one.name: one for one in self._study.sessions}.values() for unit in session.by_grid()
        ]
        names = Vocabulary(units, None).of_whole_sessions() if units else []
        of_traps = [name for name in names if units and name in trap_columns(units[0])]
        levels = {name: {level_of(unit, name) for unit in units} for name in dict.fromkeys([*of_traps, *names])}
        return [name for name, own in levels.items() if len({one for one in own if one == one and one != ""}) > 1]

    def _layers(self) -> dict[str, GeoDataFrame]:
        from spatialcr.write.geopackage import result_layers

        return result_layers([(session, SessionResult()) for session in self._study.sessions])

    def foreseen(self) -> tuple[list[str], list[str]] | None:
        """They are always the same."""
        return [FIELDS_FILE, "result.json", "study.html"], []

    def _write_files(self, folder: Path) -> None:
        from spatialcr.write.report.explorer import explorer

        sessions = [(session, SessionResult()) for session in self._study.sessions if session.effort.any()]
        self._write_listings(folder / "study.html", "How the study was read", explorer(sessions, None, _AS_USUAL))
        write_json({name: fields_of(given, name) for name, given in self._tables().items()}, folder / FIELDS_FILE)

    def _tables(self) -> dict[str, Any]:
        """The inputs, with the captures and the habitat that a whole study's file holds."""
        parts: dict[str, Any] = {}
        with suppress(InputError):
            whole = with_its_parts(self.options)[0]
            parts = {name: getattr(whole, name) for name in ("captures", "habitat") if getattr(whole, name) is not None}
        return {**parts, **self._sources()}

    def listings(self) -> list[Listing]:
        """The summary, and a count of the problems."""
        levels = [notice.finding.level for notice in notices(self.findings)]
        errors, warnings = levels.count("error"), levels.count("warning")
        verdict = f"Errors: {errors}. Warnings: {warnings}." if errors or warnings else "No problems found."
        return [*study_listings(self._study), Listing(verdict, [], [])]


def unusable_findings(study: Study) -> list[Finding]:
    """Why groups are left out, where no error says so already."""
    return [
        Finding("warning", "unusable-group", reason, session=name, group=group)
        for (name, group), reason in study.unusable.items()
        if (name, group) not in study.with_errors
    ]


def run(options: CheckOptions, progress: Progress) -> Checked:
    """Read the study, and keep the findings even if it cannot be used."""
    progress(0.0, "Reading the study")
    try:
        study = read_study(options)
    except InputError as error:
        study = Study([], findings=error.findings)
    return Checked(options, study)
