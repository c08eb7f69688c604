"""A study in place of a process's data."""

from __future__ import annotations

from spatialcr.errors import refusal
from spatialcr.operations.later import PredictOptions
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


def _taken(intake: Intake, with_records: bool) -> dict[str, str]:
    """For each of a study's inputs that a process takes, the input that it becomes.

    Only an estimate takes the study's choice of methods and models. To a prediction, its map is the fitted one.
    """
    if issubclass(intake.operation.options, PredictOptions):
        regions = {} if intake.mentions("region") else {"region": "region", "region_field": "region_field"}
        return {**{name: f"fitted_{name}" for name in ("habitat", "boundary", "covariate")}, **regions}
    applies = {*offered(intake.operation)}
    if issubclass(intake.operation.options, OpenSettings):
        applies -= {"model", "average"}
    elif not issubclass(intake.operation.options, LandscapeInputs):
        applies &= {*(StudyInputs if with_records else DesignInputs).model_fields}
    if not applies & {"traps", "captures", "habitat"}:
        raise refusal("bad-option", f"{intake.operation.name} takes nothing that a study has. Leave out the study.")
    return {name: name for name in applies}


def add_study(intake: Intake, study: Study, studies: Studies, with_records: bool) -> None:
    """Give a request what it does not say itself."""
    taken = {name: own for name, own in _taken(intake, with_records).items() if not intake.mentions(own)}
    usual = {"under_way": True} if with_records else {}
    for name, value in {**usual, **study.setup["options"]}.items():
        if name in taken:
            intake.options[taken[name]] = value
    for name, stored in study.setup["sources"].items():
        if own := taken.get(name):
            share_files(studies.folder(study.id, study.revision) / "inputs" / name, intake.folder / "inputs" / own)
            paths = stored if isinstance(stored, list) else [stored]
            intake.sources[own] = [f"inputs/{own}/{path.removeprefix(f'inputs/{name}/')}" for path in paths]
    intake.study = {"id": study.id, "version": study.version, "with_records": with_records}
