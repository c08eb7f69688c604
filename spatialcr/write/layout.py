"""A layout as files for the GIS, the GPS and the field."""

from __future__ import annotations

from pathlib import Path

import geopandas as gpd
import pandas as pd
import pyogrio
from pyogrio.errors import DataLayerError, DataSourceError

from spatialcr.errors import Finding, refusal
from spatialcr.write.folder import staged
from spatialcr.write.geopackage import write_layer
from spatialcr.write.tables import write_csv

SHEET_COLUMNS = ["animal", "occasion", "trap", "fate", "species", "sex"]
_LAYOUT_LAYERS = {"traps", "perimeter", "perimeter_line", "assessment_lines", "layer_styles"}


def _write_gpx(traps: gpd.GeoDataFrame, path: Path) -> None:
    """Waypoints. The columns go along as extensions, so that the file serves as a trap layer too."""
    points = traps.to_crs(4326).rename(columns={"trap": "name"})
    points["geometry"] = gpd.points_from_xy((points.geometry.x + 180) % 360 - 180, points.geometry.y)
    pyogrio.write_dataframe(points, path, "waypoints", "GPX", dataset_options={"GPX_USE_EXTENSIONS": "YES"})


def _write_table(traps: gpd.GeoDataFrame, path: Path) -> None:
    names = ("lon", "lat") if traps.crs is not None and traps.crs.to_epsg() == 4326 else ("x", "y")
    position = dict(zip(names, (traps.geometry.x.round(9), traps.geometry.y.round(9))))
    write_csv(pd.DataFrame(traps.drop(columns="geometry")).assign(**position), path)


def _holds_other_data(path: Path) -> bool:
    try:
        others = [name for name, _ in pyogrio.list_layers(path) if name not in _LAYOUT_LAYERS]
        return any(pyogrio.read_info(path, layer=name)["features"] for name in others)
    except (DataSourceError, DataLayerError):
        return False


def write_layout(
    layers: dict[str, gpd.GeoDataFrame], out: Path, inputs: list[Path], findings: list[Finding]
) -> list[Path]:
    """Write ``out``, a GPX copy if the layout is on the map, and a blank sheet unless one is filled in."""
    traps, kind, sheet = layers["traps"], out.suffix.lower(), out.parent / f"{out.stem}_captures.csv"
    if kind not in (".gpkg", ".gpx", ".csv", ".geojson"):
        raise refusal("bad-option", "a layout is written as .gpkg, .gpx, .geojson or .csv. Choose one.", out.name)
    if kind in (".gpx", ".geojson") and traps.crs is None:
        raise refusal("crs-needed", "this format needs a place on the map. Give --centre and --crs.", out.name)
    if kind == ".gpkg" and out.exists() and _holds_other_data(out):
        raise refusal("would-overwrite-input", "it holds other data. Choose another name for --out.", out.name)
    written: list[Path] = []
    with staged(out.parent, written, inputs) as stage:
        if kind == ".gpkg":
            for name, layer in layers.items():
                write_layer(layer, stage / out.name, name)
        elif kind == ".csv":
            _write_table(traps, stage / out.name)
        elif kind == ".geojson":
            pyogrio.write_dataframe(traps.to_crs(4326), stage / out.name, "traps", "GeoJSON")
        if traps.crs is not None:
            _write_gpx(traps, stage / (out.name if kind == ".gpx" else f"{out.stem}.gpx"))
        if sheet.exists() and len(sheet.read_bytes().strip().splitlines()) > 1:
            findings.append(
                Finding("warning", "sheet-kept", "it has captures in it, and was left as it is.", sheet.name)
            )
        else:
            write_csv(
                pd.DataFrame(columns=[*SHEET_COLUMNS, *["marker"] * ("baited" in traps), "remarks"]), stage / sheet.name
            )
    return written
