"""The check operation."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from spatialcr.errors import Finding, InputError
from spatialcr.operations.models import CheckOptions
from spatialcr.operations.outcome import Outcome
from spatialcr.progress import Progress
from spatialcr.read.assembly.study import read_study
from spatialcr.read.inputs import StudyInputs
from spatialcr.study.results import SessionResult
from spatialcr.study.session import Session
from spatialcr.study.study import Study
from spatialcr.write.listings import Listing

if TYPE_CHECKING:
    from geopandas import GeoDataFrame

_HEADERS = ["Session", "Group", "Traps", "Occasions", "Trap nights", "Animals", "Captures", "Lost"]


def _summary(session: Session) -> dict[str, Any]:
    return {
        "session": session.name,
        "group": session.group,
        "traps": len(session.traps),
        "occasions": session.occasions,
        "trap_nights": float(session.effort.sum()),
        "animals": len(session.animals),
        "captures": len(session.captures),
        "lost": int(session.lost().sum()),
    }


class Checked(Outcome):
    """Every finding about a study, and a summary of each usable session."""

    operation = "check"

    def __init__(self, options: StudyInputs, sessions: list[Session], findings: list[Finding]) -> None:
        super().__init__(options, findings)
        self.sessions = [_summary(session) for session in sessions]
        self._sessions = sessions

    @property
    def exit_status(self) -> int:
        """2 if any finding is an error."""
        return 2 if any(finding.level == "error" for finding in self.findings) else 0

    def _contents(self) -> dict[str, Any]:
        return {"sessions": self.sessions}

    def _layers(self) -> dict[str, GeoDataFrame]:
        from spatialcr.write.geopackage import result_layers

        return result_layers([(session, SessionResult()) for session in self._sessions])

    def listings(self) -> list[Listing]:
        """The summary, and a count of the problems."""
        rows = [
            [f"{cell:.10g}" if isinstance(cell, float) else "" if cell is None else str(cell) for cell in row.values()]
            for row in self.sessions
        ]
        errors, warnings = (sum(f.level == level for f in self.findings) for level in ("error", "warning"))
        verdict = f"Errors: {errors}. Warnings: {warnings}." if errors or warnings else "No problems found."
        return [Listing("Usable sessions" if rows else "No usable session", _HEADERS, rows, notes=(verdict,))]


def unusable_findings(study: Study) -> list[Finding]:
    """Why groups are left out, where no error says so already."""
    return [
        Finding("warning", "unusable-group", reason, session=name, group=group)
        for (name, group), reason in study.unusable.items()
        if not reason.startswith("Its data cannot be used")
    ]


def run(options: CheckOptions, progress: Progress) -> Checked:
    """Read the study, and keep the findings even if it cannot be used."""
    progress(0.0, "Reading the study")
    try:
        study = read_study(options)
    except InputError as error:
        return Checked(options, [], error.findings)
    return Checked(options, study.sessions, study.findings + unusable_findings(study))
