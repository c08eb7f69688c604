"""Traps as waypoints for a GPS. Each has its grid as an extension, so that the file serves as a trap layer too."""

from __future__ import annotations

import html
import re
from pathlib import Path
from typing import Any

from qgis.core import QgsCoordinateReferenceSystem, QgsCoordinateTransform, QgsCsException, QgsProject

from ..core.failures import Failure
from .package import Row

_START = (
    '<?xml version="1.0" encoding="UTF-8"?>\n<gpx version="1.1" creator="spatialcr" '
    'xmlns="http://www.topografix.com/GPX/1/1" xmlns:ogr="http://osgeo.org/gdal">\n'
)
_EXTENSIONS = ("grid", "role", "line", "first_occasion", "last_occasion")


def write(path: Path, traps: list[Row], crs: Any) -> None:
    """One waypoint for each trap that has a place."""
    if not crs.isValid():
        raise Failure("The study has no CRS, so its traps have no place for a GPS.")
    to_degrees = QgsCoordinateTransform(crs, QgsCoordinateReferenceSystem("EPSG:4326"), QgsProject.instance())
    lines = []
    try:
        for trap in (trap for trap in traps if trap["geometry"]):
            point = to_degrees.transform(trap["geometry"].centroid().asPoint())
            more = "".join(f"<ogr:{key}>{html.escape(trap[key])}</ogr:{key}>" for key in _EXTENSIONS if trap.get(key))
            lines.append(
                f'<wpt lat="{point.y():.9f}" lon="{(point.x() + 180) % 360 - 180:.9f}">'
                f"<name>{html.escape(trap['trap'] or '')}</name><extensions>{more}</extensions></wpt>\n"
            )
        path.write_text(f"{_START}{''.join(lines)}</gpx>\n", encoding="utf-8")
    except (OSError, QgsCsException) as error:
        raise Failure(f"{path} cannot be written ({error}). Do not rely on an earlier copy of it.") from None


def _grids_in(path: Path) -> list[str]:
    """Those of a file that is as it was written here. One that has been through a GPS has none."""
    text = path.read_text(encoding="utf-8", errors="replace")
    grids = re.findall("<ogr:grid>(.*?)</ogr:grid>", text)
    is_ours = len(grids) == text.count("<wpt ") and not re.search("<trk|<rte|<time|<ele|<desc|<cmt", text)
    return [*dict.fromkeys(map(html.unescape, grids))] if is_ours else []


def refresh(folder: Path, changed: list[str], standing: dict[str, list[Row]], crs: Any) -> None:
    """Rewrite each file that has one of the ``changed`` grids. A grid that is in none gets a file of its own."""
    files = {path: _grids_in(path) for path in folder.glob("*.gpx")}
    for grid in changed:
        if not any(grid in own for own in files.values()):
            stem = re.sub(r"[^\w .-]", "_", grid).strip(" .") or "grid"
            paths = (folder / f"{stem}{f' ({number})' * (number > 1)}.gpx" for number in range(1, len(files) + 2))
            files[next(path for path in paths if path not in files and not path.exists())] = [grid]
    for path, grids in files.items() if crs.isValid() else ():
        traps = [trap for grid in grids for trap in standing.get(grid, [])]
        if {*grids} & {*changed} and traps:
            write(path, traps, crs)
        elif {*grids} & {*changed} and path.exists():
            path.unlink()
