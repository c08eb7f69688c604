"""A study in place of a process's data."""

from __future__ import annotations

from spatialcr.errors import refusal
from spatialcr.read.inputs import DesignInputs, LandscapeInputs, StudyInputs
from spatialcr.secr.open.settings import OpenSettings
from spatialcr_service.access import Access
from spatialcr_service.data_folder import share_files
from spatialcr_service.intake import Intake, offered
from spatialcr_service.studies.records import Records
from spatialcr_service.studies.store import Studies
from spatialcr_service.studies.study import Study

_GUESSES = ("density", "sigma", "g0", "nights", "removal")


def wants_records(intake: Intake, study: Study, studies: Studies) -> bool:
    """Whether a process gets the study's captures. A plan does without until there are some, or if it has guesses."""
    if "captures" not in offered(intake.operation) or intake.mentions("captures") or intake.mentions("counts"):
        return False
    if intake.operation.name != "plan":
        return True
    with studies.reading(study.id, Access()) as (_, database):
        has_captures = Records(database, "captures").one() is not None
    return has_captures and not any(map(intake.mentions, _GUESSES))


def add_study(intake: Intake, study: Study, studies: Studies, with_records: bool) -> None:
    """Give a request what it does not say itself. Only an estimate takes the study's choice of methods and models."""
    applies = {*offered(intake.operation)}
    if issubclass(intake.operation.options, OpenSettings):
        applies -= {"model", "average"}
    elif not issubclass(intake.operation.options, LandscapeInputs):
        applies &= {*(StudyInputs if with_records else DesignInputs).model_fields}
    if not applies & {"traps", "captures", "habitat"}:
        raise refusal("bad-option", f"{intake.operation.name} takes nothing that a study has. Leave out the study.")
    usual = {"under_way": True} if with_records else {}
    for name, value in {**usual, **study.setup["options"]}.items():
        if name in applies and not intake.mentions(name):
            intake.options[name] = value
    for name, stored in study.setup["sources"].items():
        if name in applies and not intake.mentions(name):
            share_files(studies.folder(study.id, study.revision) / "inputs" / name, intake.folder / "inputs" / name)
            intake.sources[name] = stored if isinstance(stored, list) else [stored]
    intake.study = {"id": study.id, "version": study.version, "with_records": with_records}
