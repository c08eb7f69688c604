"""A whole study in one GeoPackage or workbook."""

from __future__ import annotations

from typing import TypeVar

from spatialcr.errors import Finding, listing, refusal
from spatialcr.read.formats import sources
from spatialcr.read.inputs import StudyInputs
from spatialcr.wording import named

_Inputs = TypeVar("_Inputs", bound=StudyInputs)
_PARTS = {
    "captures": "captures",
    "effort": "effort",
    "schedule": "schedule",
    "habitat": "habitat",
    "sessions": "session_covariates",
    "occasions": "occasion_covariates",
}


def with_its_parts(inputs: _Inputs) -> tuple[_Inputs, list[Finding]]:
    """Without captures, the traps' file is the study, and its layers or sheets stand in for what was not given."""
    if inputs.captures is not None:
        return inputs, []
    is_file = sources.is_path(inputs.traps) and sources.split_path(inputs.traps)[1] is None
    names = sources.parts_in(sources.existing_file(inputs.traps)) if is_file else []
    source = sources.label(inputs.traps, "traps")
    if len(names) < 2:
        message = f"it is not a GeoPackage or workbook with both traps and captures. Give {named('captures')} too."
        raise refusal("missing-table", message, source)
    parts = {"captures": inputs.traps}
    for name in names:
        option = _PARTS.get(name.casefold())
        if option and getattr(inputs, option) is None:
            parts[option] = f"{inputs.traps}:{name}"
    findings = []
    if others := [name for name in names if name.casefold() not in ("traps", "grids", *_PARTS)]:
        message = f"{listing(others, quoted=True)} is named neither traps nor one of {', '.join(_PARTS)}, "
        findings.append(Finding("info", "other-table", message + "so is read only if nothing else serves.", source))
    return inputs.model_copy(update=parts), findings
