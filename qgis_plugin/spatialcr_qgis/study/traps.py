"""A study's grids and traps: adding, moving and retiring them, and keeping the outlines and GPX files in step."""

from __future__ import annotations

from collections import Counter
from typing import Any

from qgis.core import QgsCoordinateTransform, QgsCsException, QgsGeometry, QgsProject, QgsWkbTypes

from ..core.failures import Failure
from . import gpx
from .edits import Edit, apply
from .package import RECORDS, Row, Study
from .trips import shifted

Stations = Any
"""For each grid, the names and places of its standing traps."""


def in_crs(geometry: QgsGeometry, source: Any, target: Any) -> QgsGeometry:
    """A copy in another CRS."""
    if source.isValid() != target.isValid():
        raise Failure("One of the study and the new traps has no CRS. Give the project that of the study.")
    moved = QgsGeometry(geometry)
    try:
        moved.transform(QgsCoordinateTransform(source, target, QgsProject.instance()))
    except QgsCsException:
        raise Failure("That place lies outside the CRS of the study. Choose one nearer to the others.") from None
    return moved


def by_grid(rows: list[Row]) -> dict[str, list[Row]]:
    """Rows under their grids' names."""
    found: dict[str, list[Row]] = {}
    for row in rows:
        found.setdefault(row["grid"], []).append(row)
    return found


def hull_of(traps: list[Row]) -> QgsGeometry:
    """A polygon, or a line if the traps are in one."""
    return QgsGeometry.collectGeometry([trap["geometry"] for trap in traps if trap["geometry"]]).convexHull()


def new_grids(study: Study, rows: list[Row], crs: Any) -> Edit:
    """A trap keeps its occasions only where some are set later than others. Otherwise they are the grid's nights."""
    rows = [{**row, "fid": None, "geometry": in_crs(row["geometry"], crs, study.traps.crs())} for row in rows]
    grids, taken = [], study.names_in_use()
    for grid, own in by_grid(rows).items():
        if grid.casefold() in taken:
            raise Failure(f"The study has a grid “{grid}” already. Give this one another name.")
        if twice := [name for name, count in Counter(row["trap"] for row in own).items() if count > 1]:
            raise Failure(f"Two traps of {grid} are called “{twice[0]}”. Give each a name of its own.")
        taken.add(grid.casefold())
        grids.append({"grid": grid, "nights": own[0].get("last_occasion")})
        if len({(row.get("first_occasion"), row.get("last_occasion")) for row in own}) == 1:
            for row in own:
                row.update(first_occasion=None, last_occasion=None)
    return Edit(added={"traps": rows, "grids": grids})


def retired(study: Study, traps: list[Row], date: str) -> Edit:
    """``date`` is the first check without them."""
    names = {(trap["grid"], trap["trap"]) for trap in traps}
    for row in (row for table in RECORDS for row in study.rows(table)):
        if (row["grid"], row["trap"]) in names and (row["date"] or "") >= date:
            raise Failure(f"{row['trap']} has a record on {row['date']}. Choose a later date, or correct that row.")
    return _left(traps, date)


def _left(traps: list[Row], date: str) -> Edit:
    for trap in traps:
        if (trap.get("set_from") or "") >= date:
            raise Failure(f"{trap['trap']} has stood where it is since {trap['set_from']}. Choose a later date.")
    return Edit(changed={"traps": {trap["fid"]: {"set_until": shifted(date, -1)} for trap in traps}})


def moved(trap: Row, date: str, place: QgsGeometry) -> Edit:
    """``date`` is the first check at the new place. The trap keeps its name, and its old row keeps the old place."""
    edit = _left([trap], date)
    edit.added["traps"] = [{**trap, "fid": None, "set_from": date, "geometry": place}]
    return edit


def stations(study: Study) -> Stations:
    """As they are saved."""
    standing = [trap for trap in study.rows("traps", as_saved=True) if trap["grid"] and not trap.get("set_until")]
    return {
        grid: sorted((trap["trap"] or "", trap["geometry"].asWkt() if trap["geometry"] else "") for trap in own)
        for grid, own in by_grid(standing).items()
    }


def follow(study: Study, before: Stations) -> list[str]:
    """Redraw the outline and rewrite the GPX files of each grid whose traps have changed. Returns those grids."""
    now = stations(study)
    grids = [grid for grid in {**before, **now} if before.get(grid) != now.get(grid)]
    every, outlines = by_grid(study.rows("traps", as_saved=True)), {row["grid"]: row for row in study.rows("grids")}
    standing = {grid: [trap for trap in own if not trap.get("set_until")] for grid, own in every.items()}
    edit = Edit(added={"grids": []}, changed={"grids": {}}, removed={"grids": []})
    for grid in grids:
        hull = hull_of(standing.get(grid, []))
        shape = {"geometry": hull if hull.type() == QgsWkbTypes.GeometryType.PolygonGeometry else None}
        if grid not in outlines:
            edit.added["grids"] += [{"grid": grid, **shape}] * (grid in every)
        elif grid in every:
            edit.changed["grids"][outlines[grid]["fid"]] = shape
        else:
            edit.removed["grids"].append(outlines[grid]["fid"])
    if grids:
        gpx.refresh(study.path.parent, grids, standing, study.traps.crs())
        apply(study, edit)
    return grids


def carry_out(study: Study, edit: Edit) -> Edit:
    """Apply an edit, and follow any change of the traps. Returns the edit that takes it back."""
    before = stations(study) if "traps" in edit.tables else None
    back = apply(study, edit)
    if before is not None:
        follow(study, before)
    return back
