"""Knowing a result's files by their contents, where no result.json lists them.

Version 0.1.0 kept no such list, and its results must still be replaceable.
"""

from __future__ import annotations

import json
import re
import warnings
from itertools import count, takewhile
from pathlib import Path
from typing import Any

from spatialcr.read.formats.secr_text import OURS, UNLOCATED
from spatialcr.write.fingerprints import filled_tables, open_geopackage

_HEADERS = {
    "estimates.csv": "session,group,method,habitat,recommended,.*,border_width_m,grid,start_date(,period)?",
    "habitat_means.csv": "group,habitat,density_per_ha,.*,sessions_left_out(,between_grids_cv)?",
    "abundance.csv": "session,group,estimator,occasion,.*,recruitment_se,reason",
    "replicates.csv": "scenario,method,habitat,replicate,.*,squared_error",
    "scores.csv": "scenario,method,habitat,replicates,.*,no_estimate_se",
    "expected.csv": "habitat,animals,captures,recaptures,cv",
}
_LAYERS = {
    "truth.gpkg": "centres",
    "result.gpkg": "traps|perimeter|effective_area|strata|border_zone|movements|perimeter_line|removal_zones|"
    "assessment_lines|baited_area|region|layer_styles",
}
_LIKE_FIELD_DATA = re.compile(r"traps\.gpkg|captures\.csv|effort\.csv|(traps|captures)(-\d+)?\.txt|read\.R")
_COPYING_TAKES_S = 60


def _lines(path: Path) -> list[str]:
    return path.read_text(encoding="utf-8-sig").splitlines()


def _is_density_map(path: Path) -> bool:
    import rasterio

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        with rasterio.open(path, driver="GTiff") as raster:
            return {*raster.units} == {"animals per ha"}


def _has_only_our_layers(path: Path) -> bool:
    with open_geopackage(path) as database:
        tables = filled_tables(database)
    is_ours = all(re.fullmatch(_LAYERS[path.name], name) for name in tables)
    return is_ours and ("perimeter" in tables or "centres" in tables or "effective_area" in tables)


def _capture_rows(path: Path) -> int:
    if path.suffix == ".csv":
        return len(_lines(path)) - 1
    data = [line for line in _lines(path) if line.startswith(UNLOCATED) or not line.startswith("#")]
    return sum(line.split()[1:2] != ["NONE"] for line in data)


def _is_unchanged_data(path: Path, record: dict[str, Any]) -> bool:
    """Whether a file that could be field data is as simulate, import or export left it."""
    is_export = "group" in record.get("options", {})
    makes_tables = "truth" in record or "captures_read" in record
    if not (is_export if path.suffix in (".txt", ".R") else makes_tables):
        return False
    if path.name == "effort.csv" and "captures_read" not in record:
        return False
    if path.suffix == ".txt" and _lines(path)[0] != OURS:
        return False
    if path.stem == "captures" and _capture_rows(path) != sum(row["captures"] for row in record["sessions"]):
        return False
    return path.stat().st_mtime < (path.parent / "result.json").stat().st_mtime + _COPYING_TAKES_S


def is_ours(path: Path, record: dict[str, Any]) -> bool:
    """Whether a file has the name and the contents of a result's. ``record`` is the folder's result.json."""
    if path.name in _HEADERS:
        return bool(re.fullmatch(_HEADERS[path.name], _lines(path)[0]))
    if path.name in _LAYERS:
        return _has_only_our_layers(path)
    if re.fullmatch(r"density(-site-\d+)?\.tif", path.name):
        return _is_density_map(path)
    if path.name == "report.html":
        return b"<footer>Made with spatialcr" in path.read_bytes()
    if path.name == "truth.json":
        return "growth_by_occasion" in json.loads(path.read_bytes())
    return bool(_LIKE_FIELD_DATA.fullmatch(path.name)) and _is_unchanged_data(path, record)


def optional_files(folder: Path, record: dict[str, Any]) -> list[Path]:
    """The files of an estimate by version 0.1.0 that the next estimate may not write."""
    if "habitat_means" not in record or "files" in record:
        return []
    sites = takewhile(Path.exists, (folder / f"density-site-{number}.tif" for number in count(2)))
    paths = [folder / "density.tif", folder / "result.gpkg", *sites]
    if record["habitat_means"]:
        paths.append(folder / "habitat_means.csv")
    return paths
