"""Beginning a study in the project, and adding a layout's grids to it."""

from __future__ import annotations

import shutil
from pathlib import Path
from typing import Any

from ..core.failures import Failure, present
from ..results.loading import open_layer
from .choices import Choices
from .folders import new_folder
from .package import TABLES, Row, Study, rows_of
from .traps import carry_out, new_grids

_OF_OTHER_CAPTURES = ("by", "column", "fate", "trap_status", "session", "occasions", "bout_gap", "date_order", "crs")


def new_path() -> Path:
    """Where a new study goes."""
    return new_folder("study") / "study.gpkg"


def take_up(study: Study, choices: Choices, **options: Any) -> None:
    """Add a study's layers to the project, and choose them. The maps and the model stay chosen."""
    study.add_to_project()
    layers = {**study.layers, "session_covariates": None}
    choices.choose(layers, **{**dict.fromkeys(_OF_OTHER_CAPTURES), **options})


def add_grids(rows: list[Row], crs: Any, choices: Choices) -> Study:
    """Add some traps as new grids. The first grid begins a study."""
    study = Study.of(choices)
    if study is not None:
        carry_out(study, new_grids(study, rows, crs))
        return study
    if choices.layer("schedule") is not None or choices.missing("schedule"):
        raise Failure("Some layer of the study is not chosen or not there. Press “Open a study…” on the tab Study.")
    study = Study.create(new_path(), crs)
    try:
        carry_out(study, new_grids(study, rows, crs))
    except Failure:
        discard(study)
        raise
    take_up(study, choices, by="species")
    return study


def discard(study: Study) -> None:
    """Delete a study that was just made, and never taken up."""
    shutil.rmtree(study.path.parent, ignore_errors=True)


def add_layout(folder: Path, choices: Choices) -> tuple[Study, str]:
    """Add the grids in a layout's folder. Returns the study, and their names."""
    traps = present(open_layer(folder / "layout.gpkg", "traps"))
    own = (*TABLES["traps"][2], "baited", "geometry")
    rows = [
        {key: row[key] for key in own if key in row} for row in rows_of(traps.getFeatures(), traps.fields().names())
    ]
    return add_grids(rows, traps.crs(), choices), " to ".join(dict.fromkeys([rows[0]["grid"], rows[-1]["grid"]]))
