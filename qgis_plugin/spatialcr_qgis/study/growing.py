"""Beginning a study in the project, and adding a layout's grids to it."""

from __future__ import annotations

import shutil
from pathlib import Path
from typing import Any

from ..core.failures import Failure
from ..results.loading import open_layer
from .choices import Choices
from .folders import new_folder
from .package import Study, rows_of

_OF_OTHER_CAPTURES = ("by", "column", "fate", "trap_status", "session", "occasions", "bout_gap", "date_order", "crs")


def new_path() -> Path:
    """Where a new study goes."""
    return new_folder("study") / "study.gpkg"


def take_up(study: Study, choices: Choices, **options: Any) -> None:
    """Add a study's layers to the project, and choose them. The maps and the model stay chosen."""
    study.add_to_project()
    layers = {**study.layers, "session_covariates": None}
    choices.choose(layers, **{**dict.fromkeys(_OF_OTHER_CAPTURES), **options})


def add_layout(folder: Path, choices: Choices) -> tuple[Study, str]:
    """Add the grids in a layout's folder. Returns the study, and their names."""
    traps = open_layer(folder / "layout.gpkg", "traps")
    assert traps is not None
    study, rows = Study.of(choices), rows_of(traps.getFeatures(), traps.fields().names())
    if study is None:
        if choices.layer("schedule") is not None or choices.missing("schedule"):
            raise Failure("Some layer of the study is not chosen or not there. Press “Open a study…” on the tab Study.")
        study = Study.create(new_path(), traps.crs())
        take_up(study, choices, by="species")
    study.add_traps(rows, traps.crs())
    names = " to ".join(dict.fromkeys([rows[0]["grid"], rows[-1]["grid"]]))
    waypoints = study.path.with_name(f"{names}.gpx")
    if (folder / "layout.gpx").exists() and not waypoints.exists():
        shutil.copyfile(folder / "layout.gpx", waypoints)
    return study, names
