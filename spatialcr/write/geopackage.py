"""Results as GeoPackage layers, in the trap layer's CRS."""

from __future__ import annotations

import warnings
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import geopandas as gpd
import pandas as pd
import pyogrio
import shapely

from spatialcr.arrays import Array
from spatialcr.gdal_paths import gdal_path
from spatialcr.geometry.frame import Frame
from spatialcr.geometry.perimeter import edge
from spatialcr.inference.sessions import SessionResult
from spatialcr.results.figures import Shape
from spatialcr.study.movement import tracks
from spatialcr.study.session import Session
from spatialcr.write.styles import add_styles

_FLUSHING = "OGR_SQLITE_SYNCHRONOUS"


def write_gis_file(frame: pd.DataFrame, path: Path, layer: str, driver: str, **options: Any) -> None:
    """Write a layer with GDAL."""
    with warnings.catch_warnings(), gdal_path(path, for_writing=True) as usable:
        warnings.filterwarnings("ignore", "'crs' was not provided")
        pyogrio.write_dataframe(frame, usable, layer, driver, **options)


@contextmanager
def _without_waiting_for_the_disk() -> Iterator[None]:
    """A new file has nothing to lose, and SQLite's many flushes can take ten times as long as the writing."""
    before = pyogrio.get_gdal_config_option(_FLUSHING)
    pyogrio.set_gdal_config_options({_FLUSHING: "OFF"})
    try:
        yield
    finally:
        pyogrio.set_gdal_config_options({_FLUSHING: before})


def write_layer(frame: pd.DataFrame, path: Path, layer: str) -> None:
    """Add a layer or plain table, in a GeoPackage version that older QGIS opens quietly."""
    kinds = set(frame.geom_type) if isinstance(frame, gpd.GeoDataFrame) else set()
    promote = bool(kinds - {"Point"})
    with _without_waiting_for_the_disk():
        write_gis_file(frame, path, layer, "GPKG", promote_to_multi=promote, dataset_options={"VERSION": "1.2"})


def on_the_map(columns: dict[str, Any], geometry: Array | list[Any], frame: Frame) -> gpd.GeoDataFrame:
    """Attributes and ground geometries as a layer in the user's CRS."""
    if len(geometry) > 50:
        placed = shapely.transform(geometry, frame.xy_from_ground)
    else:
        placed = [frame.from_ground(shape) for shape in geometry]
    return gpd.GeoDataFrame(pd.DataFrame(columns, index=range(len(geometry))), geometry=placed, crs=frame.crs)


def _trap_layer(session: Session) -> gpd.GeoDataFrame:
    traps = session.traps
    columns = {"session": session.name, "group": session.group, "trap": traps.names, "role": traps.role}
    columns.update(line=traps.line, effort=session.effort.sum(axis=1), captures=session.captures_per_trap())
    if session.habitat is not None:
        columns["habitat"] = session.habitat.class_at(traps.xy)
    return on_the_map(columns, shapely.points(traps.xy), session.frame)


def _shape_records(session: Session, result: SessionResult) -> list[tuple[str, dict[str, Any]]]:
    def record(shape: Shape, **extra: Any) -> tuple[str, dict[str, Any]]:
        geometry = shape.geometry
        if geometry.geom_type == "GeometryCollection":
            geometry = edge(geometry)
        place = session.frame.from_ground(geometry)
        labels = {"session": session.name, "group": session.group}
        return shape.layer, {**labels, **extra, **shape.attributes, "geometry": place}

    records = [record(shape) for shape in result.shapes]
    for method in result.methods:
        extra = {"method": method.method, "recommended": method.estimates[0].recommended}
        records += [record(shape, **extra) for shape in method.shapes if not shape.geometry.is_empty]
    return records


def _layers_in_one_crs(results: list[tuple[Session, SessionResult]]) -> dict[str, gpd.GeoDataFrame]:
    """Groups with no catch in a session add no copy of its traps."""
    frames: dict[str, list[gpd.GeoDataFrame]] = defaultdict(list)
    records: dict[str, list[dict[str, Any]]] = defaultdict(list)
    caught_in = {session.name for session, _ in results if len(session.animals)}
    for session, result in results:
        if len(session.animals) or session.name not in caught_in:
            caught_in.add(session.name)
            frames["traps"].append(_trap_layer(session))
        movers, lines = tracks(session)
        if len(movers):
            columns = {
                "session": session.name,
                "group": session.group,
                "animal": session.animals.names[movers],
            }
            frames["movements"].append(on_the_map({**columns, "length_m": shapely.length(lines)}, lines, session.frame))
        for layer, record in _shape_records(session, result):
            records[layer].append(record)
    layers = {name: pd.concat(parts, ignore_index=True) for name, parts in frames.items()}
    layers.update({name: gpd.GeoDataFrame(rows, crs=results[0][0].frame.crs) for name, rows in records.items()})
    return layers


def result_layers(results: list[tuple[Session, SessionResult]]) -> dict[str, gpd.GeoDataFrame]:
    """Every layer that applies.

    If some grids have no known place, ``placed`` tells them. Those that cannot be drawn in the others' CRS get layers
    of their own, whose names end in "_unplaced".
    """
    local = [pair for pair in results if pair[0].frame.crs is None]
    mapped = [pair for pair in results if pair[0].frame.crs is not None]
    layers = _layers_in_one_crs(mapped or local)
    if mapped:
        layers.update({f"{name}_unplaced": layer for name, layer in _layers_in_one_crs(local).items()})
    if unplaced := {session.name for session, _ in results if not session.is_placed}:
        for layer in layers.values():
            layer["placed"] = ~layer["session"].isin(unplaced)
    return layers


def write_geopackage(layers: dict[str, gpd.GeoDataFrame], path: Path) -> None:
    """Write some layers, each with its style."""
    for name, layer in layers.items():
        write_layer(layer, path, name)
    if layers:
        add_styles(layers, path)
