"""In a worker: a study's density as features, and the whole study as one GeoPackage."""

from __future__ import annotations

import json
import sqlite3
from contextlib import closing
from pathlib import Path
from typing import Any

import geopandas as gpd
import pandas as pd
import shapely

from spatialcr import limits
from spatialcr.geometry.frame import parse_crs
from spatialcr.operations.analysis import Analysis
from spatialcr.read.formats import sources
from spatialcr.write.geopackage import write_layer
from spatialcr_service.studies.fields import COLLECTIONS

_LAYERS = {"session_covariates": "sessions", "occasion_covariates": "occasions"}
_KEYS = ("session", "group", "method", "habitat")


def _grounds(analysis: Analysis) -> dict[tuple[Any, ...], dict[str, Any]]:
    """Each recommended row's ground, as GeoJSON in WGS 84."""
    found = {}
    has_classes = any(row.habitat for row in analysis.estimates)
    for name in ("effective_area", "strata") if has_classes else ("effective_area",):
        layer = analysis.layer(name)
        if layer.crs is not None:
            for row in layer[layer["recommended"]].to_crs(4326).to_dict("records"):
                key = tuple(None if pd.isna(row.get(one)) else row[one] for one in _KEYS)
                ground = shapely.orient_polygons(shapely.multipolygons(shapely.get_parts(row["geometry"])))
                found[key] = json.loads(shapely.to_geojson(ground))
    return found


def write_density(analysis: Analysis, path: Path) -> None:
    """A feature on each line, for each recommended estimate."""
    rows = [row for row in analysis.estimates if row.recommended]
    sessions, grounds = {session.name: session for session in analysis.sessions}, _grounds(analysis) if rows else {}
    with path.open("w", encoding="ascii") as lines:
        for number, row in enumerate(rows, start=1):
            session = sessions[row.session]
            known = {**vars(row), "grid": session.grid, "period": session.period, "date": session.start_date}
            properties = {name: known[name] for name in COLLECTIONS["density"].fields if known[name] is not None}
            geometry = None if "class" in row.details else grounds.get(tuple(known[key] for key in _KEYS))
            lines.write(json.dumps({"id": str(number), "properties": properties, "geometry": geometry}) + "\n")


def _as_layer(given: Any, name: str, crs: str | None) -> pd.DataFrame:
    table = sources.read_table(given, name, limits.EFFORT_ROWS)
    cells = pd.DataFrame(
        {header: own for header, own in table.columns.items() if header.casefold() != "fid"}, dtype=object
    )
    if table.geometry is None:
        return cells
    return gpd.GeoDataFrame(cells, geometry=table.geometry, crs=table.crs or (crs and parse_crs(crs)))


def write_export(values: dict[str, Any], options: dict[str, Any], path: Path) -> None:
    """A layer for each input but a raster. The options are the description of the traps."""
    for name in [name for name in values if name not in options and name not in ("covariate", "workers", "scheduler")]:
        given = values[name]
        if not (sources.is_path(given) and sources.split_path(given)[0].suffix in sources.RASTER_SUFFIXES):
            write_layer(_as_layer(given, name, options.get("crs")), path, _LAYERS.get(name, name))
    with closing(sqlite3.connect(path)) as database, database:
        database.execute("UPDATE gpkg_contents SET description = ? WHERE table_name = 'traps'", [json.dumps(options)])
