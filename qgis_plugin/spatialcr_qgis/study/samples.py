"""The simulated studies that come with the plugin."""

from __future__ import annotations

import shutil
from typing import Any

from qgis.core import QgsProject, QgsVectorLayer

from ..core.failures import Failure
from ..resources import HERE
from ..results.loading import add_group
from ..results.styles import style_sample
from .choices import Choices
from .folders import new_folder

_FILES = {"traps": "traps.gpkg", "captures": "captures.csv", "region": "regions.gpkg", "habitat": "habitat.gpkg"}
_OPTIONS: dict[str, dict[str, Any]] = {
    "live": {},
    "reserve": {"map": True, "exclude_habitat": ["lake"], "region_field": "name"},
}


def load_sample(name: str, choices: Choices) -> list[Any]:
    """Add and choose a copy, which can be edited and outlasts the plugin. Returns the layers to look at."""
    folder = new_folder("sample")
    try:
        shutil.copytree(HERE / "samples" / name, folder)
    except OSError as error:
        raise Failure(f"The sample cannot be copied to {folder} ({error}). Save the project elsewhere.") from None
    files = {key: folder / file for key, file in _FILES.items() if (folder / file).exists()}
    layers = {key: QgsVectorLayer(str(path), f"Sample {path.stem}", "ogr") for key, path in files.items()}
    style_sample(layers)
    add_group(QgsProject.instance(), "Sample study (simulated)", list(layers.values()))
    choices.begin(layers, **_OPTIONS[name])
    return [layers.get("region", layers["traps"])]
