"""A layout as files for the GIS, the GPS and the field."""

from __future__ import annotations

import json
import re
import sqlite3
from contextlib import closing
from pathlib import Path

import geopandas as gpd
import pandas as pd

from spatialcr.errors import Finding, refusal
from spatialcr.wording import named
from spatialcr.write.fingerprints import filled_tables, fingerprint, open_geopackage
from spatialcr.write.folder import drafting
from spatialcr.write.geopackage import write_gis_file, write_layer
from spatialcr.write.tables import write_csv

_LAYERS = {"traps", "perimeter", "perimeter_line", "assessment_lines"}
_TRAP_COLUMNS = {"trap", "role", "line", "first_occasion", "last_occasion"}
_SEAL = "Laid out by spatialcr, fingerprint "


def _write_gpx(traps: gpd.GeoDataFrame, path: Path) -> None:
    """Waypoints. The columns go along as extensions, so that the file serves as a trap layer too."""
    points = traps.to_crs(4326).rename(columns={"trap": "name"})
    points["geometry"] = gpd.points_from_xy((points.geometry.x + 180) % 360 - 180, points.geometry.y)
    write_gis_file(points, path, "waypoints", "GPX", dataset_options={"GPX_USE_EXTENSIONS": "YES"})


def _write_table(traps: gpd.GeoDataFrame, path: Path) -> None:
    names = ("lon", "lat") if traps.crs is not None and traps.crs.to_epsg() == 4326 else ("x", "y")
    position = dict(zip(names, (traps.geometry.x.round(9), traps.geometry.y.round(9))))
    write_csv(pd.DataFrame(traps.drop(columns="geometry")).assign(**position), path)


def _write_geopackage(layers: dict[str, gpd.GeoDataFrame], path: Path) -> None:
    """The traps' description holds the file's fingerprint, by which a later run sees that a trap was moved."""
    for name, layer in layers.items():
        write_layer(layer, path, name)
    description = _SEAL + fingerprint(path)
    with closing(sqlite3.connect(path)) as database, database:
        database.execute("UPDATE gpkg_contents SET description = ? WHERE table_name = 'traps'", [description])


def _is_unchanged_geopackage(path: Path) -> bool:
    with open_geopackage(path) as database:
        tables = {*filled_tables(database)}
        (description,) = database.execute("SELECT description FROM gpkg_contents WHERE table_name = 'traps'").fetchone()
        columns = {column[1] for column in database.execute("PRAGMA table_info(traps)")}
    if (description or "").startswith(_SEAL):
        return description == _SEAL + fingerprint(path)
    return "perimeter" in tables and tables <= _LAYERS and columns - {"fid", "geom", "baited"} == _TRAP_COLUMNS


def _is_unchanged_gpx(path: Path) -> bool:
    text = path.read_text(encoding="utf-8")
    return 0 < text.count("<wpt ") == text.count("<ogr:first_occasion>") and not re.search("<trk|<rte|<time", text)


def _is_layout_file(path: Path) -> bool:
    """Whether a file is a layout with nothing added, or a sheet with nothing entered."""
    suffix = path.suffix.lower()
    if suffix == ".gpkg":
        return _is_unchanged_geopackage(path)
    if suffix == ".gpx":
        return _is_unchanged_gpx(path)
    text = path.read_text(encoding="utf-8-sig").strip()
    if suffix == ".geojson":
        columns = {name for feature in json.loads(text)["features"] for name in feature["properties"]}
    else:
        columns = {*text.partition("\n")[0].split(",")}
    return columns - {"baited", "grid", "habitat", "x", "y", "lon", "lat"} == _TRAP_COLUMNS


def _is_blank_sheet(path: Path) -> bool:
    text = path.read_text(encoding="utf-8-sig").strip()
    return text in (",".join(_sheet_columns(False)), ",".join(_sheet_columns(True)))


def _sheet_columns(has_bait: bool) -> list[str]:
    columns = ["animal", "occasion", "trap", "fate", "species", "sex"]
    if has_bait:
        columns.append("marker")
    return [*columns, "remarks"]


def _write_stations(layers: dict[str, gpd.GeoDataFrame], path: Path) -> None:
    traps, suffix = layers["traps"], path.suffix.lower()
    if suffix == ".gpkg":
        _write_geopackage(layers, path)
    elif suffix == ".csv":
        _write_table(traps, path)
    elif suffix == ".geojson":
        write_gis_file(traps.to_crs(4326), path, "traps", "GeoJSON")
    if traps.crs is not None:
        _write_gpx(traps, path if suffix == ".gpx" else path.with_suffix(".gpx"))


def write_layout(
    layers: dict[str, gpd.GeoDataFrame], out: Path, inputs: list[Path], findings: list[Finding]
) -> list[Path]:
    """Write ``out``, a GPX copy if the layout is on the map, and a blank sheet unless one is filled in."""
    traps, suffix = layers["traps"], out.suffix.lower()
    if suffix not in (".gpkg", ".gpx", ".csv", ".geojson"):
        raise refusal("bad-option", "a layout is written as .gpkg, .gpx, .geojson or .csv. Choose one.", out.name)
    if suffix in (".gpx", ".geojson") and traps.crs is None:
        raise refusal(
            "crs-needed", f"this format needs a place on the map. Give {named('centre')} and {named('crs')}.", out.name
        )
    sheet = out.parent / f"{out.stem}_captures.csv"

    def is_earlier_result(path: Path) -> bool:
        return _is_blank_sheet(path) if path == sheet else _is_layout_file(path)

    with drafting(out.parent, inputs, is_earlier_result) as draft:
        _write_stations(layers, draft.path / out.name)
        if draft.may_replace(sheet):
            write_csv(pd.DataFrame(columns=_sheet_columns("baited" in traps)), draft.path / sheet.name)
        else:
            message = "it has been filled in or changed, and was left as it is."
            findings.append(Finding("warning", "sheet-kept", message, sheet.name))
        return draft.publish()
