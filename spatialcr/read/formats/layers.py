"""GIS vector layers and data frames."""

from __future__ import annotations

import warnings
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely
from pyproj import CRS
from pyproj.exceptions import CRSError

from spatialcr import limits
from spatialcr.errors import refusal
from spatialcr.geometry.frame import flat
from spatialcr.read.formats.records import too_many, unique_headers
from spatialcr.read.formats.sheets import choose_part
from spatialcr.read.formats.table import Table, cell_text, text_column

SUFFIXES = (".gpkg", ".shp", ".zip", ".geojson", ".json", ".gpx", ".kml", ".fgb")
_STYLE_TABLES = ("layer_styles", "qgis_projects")


def ground_tied(crs: Any) -> CRS | None:
    """A layer's CRS, or None if it has none that is tied to the ground."""
    try:
        parsed = None if crs is None else flat(CRS.from_user_input(crs))
    except CRSError:
        return None
    return None if parsed is None or parsed.name.lower().startswith("undefined") else parsed


def _in_zip(path: Path, layer: str | None, usual: str) -> str:
    """GDAL's name for the Shapefile in a zip, in whichever folder it lies."""
    with zipfile.ZipFile(path) as archive:
        names = [name for name in archive.namelist() if name.lower().endswith(".shp")]
    shapefiles = {Path(name).stem: name for name in names if "__MACOSX" not in name}
    if not shapefiles:
        raise refusal("unreadable", "the zip holds no Shapefile. Unpack it and give the file.", path.name)
    return f"/vsizip/{path.resolve()}/{shapefiles[choose_part([*shapefiles], layer, usual, path, 'layer')]}"


def _locate(path: Path, layer: str | None, usual: str) -> tuple[str, str | None]:
    import pyogrio

    if path.suffix.lower() == ".zip":
        return _in_zip(path, layer, usual), None
    names = [name for name, _ in pyogrio.list_layers(path.resolve()) if name not in _STYLE_TABLES]
    usual = "waypoints" if path.suffix.lower() == ".gpx" else usual
    return str(path.resolve()), choose_part(names, layer, usual, path, "layer")


def _headers(fields: list[str], path: Path) -> list[str]:
    """Field names, without the prefix that they get as extensions of a GPX file."""
    return unique_headers([name.removeprefix("ogr_") for name in fields] if path.suffix.lower() == ".gpx" else fields)


def read_layer(path: Path, layer: str | None, usual: str, source: str, most_rows: int) -> Table:
    """One layer of a GIS file."""
    import pyogrio
    from pyogrio.errors import DataLayerError, DataSourceError

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            name, layer = _locate(path, layer, usual)
            if pyogrio.read_info(name, layer=layer)["features"] > most_rows:
                raise too_many(source, "features", most_rows)
            meta, _, wkb, fields = pyogrio.raw.read(name, layer, force_2d=True, datetime_as_string=True)
            geometry = None if wkb is None else shapely.from_wkb(wkb, on_invalid="fix")
    except (DataSourceError, DataLayerError, zipfile.BadZipFile, ValueError, NotImplementedError) as error:
        cause = str(error).replace(str(path.resolve()), path.name).split("; It might help")[0][:200]
        message = f"the layer cannot be opened ({cause}). Export it again from your GIS, as a GeoPackage."
        raise refusal("unreadable", message, source) from None
    if len(fields) > limits.COLUMNS:
        raise too_many(source, "columns", limits.COLUMNS)
    columns = {name: text_column(values) for name, values in zip(_headers(meta["fields"], path), fields)}
    count = len(geometry) if geometry is not None else len(fields[0]) if len(fields) else 0
    if count > most_rows:
        raise too_many(source, "features", most_rows)
    return Table(source, columns, np.arange(1, count + 1), geometry, ground_tied(meta["crs"]))


def from_frame(frame: pd.DataFrame, source: str, most_rows: int) -> Table:
    """A DataFrame or GeoDataFrame, which is left unchanged."""
    if len(frame) > most_rows:
        raise too_many(source, "rows", most_rows)
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index()
    shape_column = getattr(frame, "active_geometry_name", None)
    shape_column = shape_column if isinstance(shape_column, str) else None
    headers = unique_headers([cell_text(name) for name in frame.columns])
    columns = {
        header: text_column(frame.iloc[:, index].tolist())
        for index, header in enumerate(headers)
        if header != shape_column
    }
    table = Table(source, columns, np.arange(1, len(frame) + 1))
    if shape_column:
        table.geometry, table.crs = shapely.force_2d(np.asarray(frame.geometry)), ground_tied(frame.crs)
    return table
