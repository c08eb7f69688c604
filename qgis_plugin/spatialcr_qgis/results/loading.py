"""Results as a named group of styled layers in the project."""

from __future__ import annotations

import sqlite3
from contextlib import closing
from pathlib import Path
from typing import Any

from qgis.core import QgsRasterLayer, QgsVectorLayer

from ..core.request import Result
from . import styles

TITLES = {
    "traps": "Traps",
    "movements": "Movements",
    "assessment_lines": "Assessment lines",
    "perimeter": "Grid perimeter",
    "perimeter_line": "Perimeter line",
    "removal_zones": "Removal zones",
    "baited_area": "Baited area",
    "region": "Region",
    "effective_area": "Effective area",
    "border_zone": "Border zone",
    "strata": "Density by habitat",
}
"""In the order in which they are stacked."""
_OF_ONE_METHOD = ("effective_area", "border_zone", "strata")
_TABLES = ("captures", "effort", "estimates", "abundance", "expected", "scores")
Row = Any


def headlines(document: dict[str, Any]) -> list[Row]:
    """For each session and group, the whole area's estimate by the recommended method, else by its stand-in.

    A class of animal within a group has rows, but no map of its own.
    """
    best: dict[tuple[str, str | None], Row] = {}
    for row in document["estimates"]:
        key = (row["session"], row["group"])
        leads = row["recommended"] or "stands_in" in row["details"]
        if row["habitat"] is None and "class" not in row["details"] and (key not in best or leads):
            best[key] = row
    return list(best.values())


def session_title(row: Row) -> str:
    """A session, or one group in it."""
    return ", ".join(filter(None, [f"Session {row['session']}", row["group"]]))


def open_layer(path: Path, name: str, subset: str = "") -> QgsVectorLayer | None:
    """One layer of a GeoPackage, if it is there."""
    if not path.exists():
        return None
    with closing(sqlite3.connect(path)) as db:
        if not db.execute("SELECT 1 FROM gpkg_contents WHERE table_name = ?", (name,)).fetchall():
            return None
    source = f"{path}|layername={name}"
    if subset:
        source += f"|subset={subset}"
    return QgsVectorLayer(source, TITLES.get(name, name.capitalize()), "ogr")


def _filter(row: Row, keys: tuple[str, ...]) -> str:
    def equal(key: str) -> str:
        return f'"{key}" IS NULL' if row[key] is None else "\"{}\" = '{}'".format(key, row[key].replace("'", "''"))

    return " AND ".join(map(equal, keys))


def _density(folder: Path, row: Row) -> QgsRasterLayer | None:
    label = ", ".join(filter(None, [f"session {row['session']}", row["group"], row["method"]]))
    for path in sorted(folder.glob("density*.tif")):
        layer = QgsRasterLayer(str(path), "Density surface (per ha)", "gdal")
        for band in range(1, layer.bandCount() + 1, 2):
            if layer.bandName(band).endswith(f"density ({label})"):
                styles.style_density(layer, band)
                return layer
    return None


def _layers(path: Path, row: Row | None) -> list[Any]:
    layers = []
    for name in TITLES:
        keys = ("session", "group", "method") if name in _OF_ONE_METHOD else ("session", "group")
        layer = open_layer(path, name, "" if row is None else _filter(row, keys))
        if layer is not None and layer.featureCount():
            styles.style_vector(layer, name)
            layers.append(layer)
    return layers


def add_group(project: Any, title: str, layers: list[Any]) -> Any:
    """A group at the top of the layer tree."""
    group = project.layerTreeRoot().insertGroup(0, title)
    for layer in layers:
        project.addMapLayer(layer, False)
        group.addLayer(layer).setExpanded(layer.name() in (TITLES["traps"], TITLES["strata"], TITLES["removal_zones"]))
    group.setExpanded(False)  # The view expands a group only on a change.
    group.setExpanded(True)
    return group


def load_density(project: Any, folder: Path, row: Row) -> Any:
    """The map of one session. The files hold every session and method: these layers are filtered."""
    layers, surface = _layers(folder / "result.gpkg", row), _density(folder, row)
    title = f"Density: {session_title(row)}, {row['method']}"
    group = add_group(project, title, [*layers, *filter(None, [surface])])
    if any(
        term not in ("1", "habitat", "session")
        for term in row["details"].get("model", "D ~ 1").split(";")[0].split()[2::2]
    ):
        for node in [node for node in group.findLayers() if node.name() == TITLES["strata"]]:
            node.layer().setOpacity(0)  # Its labels stay, and the surface shows through.
    return group


def load_layout(project: Any, folder: Path) -> Any:
    """The stations and outlines, and a table for the captures."""
    from ..study.forms import captures_table

    layers = _layers(folder / "layout.gpkg", None)
    return add_group(
        project, "Trap layout", [layers[0], captures_table(folder / "layout.gpkg", layers[0]), *layers[1:]]
    )


def _table(path: Path) -> QgsVectorLayer:
    """GDAL reads every column of a CSV file as text, so tags keep their zeros."""
    return QgsVectorLayer(str(path), path.stem.capitalize(), "ogr")


def load(project: Any, result: Result, title: str) -> Any:
    """Whatever layers and tables a result has."""
    folder = result.folder
    assert folder is not None
    if result.operation == "layout":
        return load_layout(project, folder)
    if result.operation == "estimate" and result.document["estimates"]:
        group, table = load_density(project, folder, headlines(result.document)[0]), _table(folder / "estimates.csv")
        group.addLayer(project.addMapLayer(table, False))
        return group
    tables = [_table(folder / f"{name}.csv") for name in _TABLES if (folder / f"{name}.csv").exists()]
    layers = _layers(folder / "traps.gpkg", None) + tables
    return add_group(project, title, layers) if layers else None
