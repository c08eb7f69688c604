"""A whole study in one GeoPackage or workbook."""

from __future__ import annotations

import json
import re
from pathlib import Path
from typing import Any, TypeVar

from spatialcr.errors import Finding, InputError, listing, refusal
from spatialcr.read.formats import layers, sources
from spatialcr.read.inputs import DesignInputs, StudyInputs
from spatialcr.wording import named

_Inputs = TypeVar("_Inputs", bound=StudyInputs)
_CRS_CODE = re.compile(r"[A-Za-z]+:\w+|\d+", re.ASCII)
_PARTS = {
    "captures": "captures",
    "effort": "effort",
    "schedule": "schedule",
    "habitat": "habitat",
    "sessions": "session_covariates",
    "occasions": "occasion_covariates",
}
_ONLY_IF_GIVEN = {
    "barrier": "barrier",
    "boundary": "boundary",
    "mask": "mask",
    "region": "region",
    "regions": "region",
    "telemetry": "telemetry",
    "fixes": "telemetry",
}


def _carried_options(inputs: StudyInputs, source: str, findings: list[Finding]) -> dict[str, Any]:
    """The service exports a study with its options. Those that say how to read it apply, unless they were given.

    A file may come from anyone, so it can name no other file, and its CRS must be a code.
    """
    path = sources.existing_file(inputs.traps)
    try:
        stored = json.loads(layers.description(path, "traps") if path.suffix.lower() == ".gpkg" else "")
    except (ValueError, RecursionError):
        return {}
    if not isinstance(stored, dict):
        return {}
    offered = {name: value for name, value in stored.items() if name in type(inputs).model_fields}
    offered = {name: value for name, value in offered.items() if value is not None and not inputs.is_given(name)}
    of_reading = {*StudyInputs.model_fields} - {*StudyInputs.source_names()}
    if not _CRS_CODE.fullmatch(str(offered.get("crs"))):
        of_reading.discard("crs")
    try:
        checked = StudyInputs.checked({"traps": source, **{name: offered[name] for name in of_reading & {*offered}}})
    except InputError as error:
        message = f"the options in the description of its layer traps cannot be used. Correct or clear it. {error}"
        raise refusal("bad-option", message, source) from None
    carried = {name: getattr(checked, name) for name in offered if name in of_reading}
    if carried:
        message = f"it was saved with {listing(map(named, carried))}, and is read in that way again."
        findings.append(Finding("info", "stored-options", message, source))
    if others := [name for name in offered if name not in carried]:
        message = f"it was analysed with {listing(map(named, others))}. To get the same answer, give that again."
        findings.append(Finding("info", "stored-options", message, source))
    return carried


def _not_used(part: str, option: str, source: str) -> Finding:
    message = f'"{part}" is not used. To use it, give {named(option, f"{source}:{part}")}.'
    return Finding("warning", "other-table", message, source)


def _of_another_habitat(inputs: StudyInputs, source: str) -> list[Finding]:
    given = sources.label(inputs.habitat, "another")
    if given.partition(":")[0] == source:
        return []
    message = (
        f"its own habitat is not used, since {given} was given as {named('habitat')}. "
        "That is right only if it shows the ground as it was in the trapping. For a changed map, make a prediction."
    )
    return [Finding("warning", "other-table", message, source)]


def unused_habitat(inputs: DesignInputs) -> list[Finding]:
    """A layout takes only the traps from a file that holds a whole study."""
    if inputs.habitat is not None or not sources.is_path(inputs.traps) or sources.split_path(inputs.traps)[1]:
        return []
    source, names = sources.label(inputs.traps, "traps"), sources.parts_in(sources.existing_file(inputs.traps))
    return [_not_used(name, "habitat", source) for name in names if name.casefold() == "habitat"]


def with_its_parts(inputs: _Inputs) -> tuple[_Inputs, list[Finding]]:
    """Without captures, the traps' file is the study, and its layers or sheets stand in for what was not given."""
    if inputs.captures is not None:
        return inputs, []
    is_file = sources.is_path(inputs.traps) and sources.split_path(inputs.traps)[1] is None
    names = sources.parts_in(sources.existing_file(inputs.traps)) if is_file else []
    source = sources.label(inputs.traps, "traps")
    if len(names) < 2:
        sources.refuse_a_file_of_r(Path(source), source)
        message = f"it is not a GeoPackage or workbook with both traps and captures. Give {named('captures')} too."
        raise refusal("missing-table", message, source)
    parts = {"captures": inputs.traps}
    for name in names:
        option = _PARTS.get(name.casefold())
        if option and getattr(inputs, option) is None:
            parts[option] = f"{inputs.traps}:{name}"
    findings = []
    if inputs.habitat is not None and "habitat" in map(str.casefold, names):
        findings += _of_another_habitat(inputs, source)
    for name in names:
        option = _ONLY_IF_GIVEN.get(name.casefold())
        if option and getattr(inputs, option, "") is None:
            findings.append(_not_used(name, option, source))
    if others := [name for name in names if name.casefold() not in ("traps", "grids", *_PARTS, *_ONLY_IF_GIVEN)]:
        message = (
            f"the study is read from the layers or sheets named traps, {', '.join(_PARTS)}. That leaves out "
            f"{listing(others, quoted=True)}, unless nothing else serves."
        )
        findings.append(Finding("info", "other-table", message, source))
    carried = _carried_options(inputs, source, findings)
    return inputs.model_copy(update={**carried, **parts}), findings
