"""A study's GeoPackage, which the command line reads as it is: grids, traps, schedule, captures and effort."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, Iterable

from qgis.core import (
    QgsCoordinateTransform,
    QgsCsException,
    QgsFeature,
    QgsGeometry,
    QgsProject,
    QgsVectorLayer,
    QgsWkbTypes,
)
from qgis.PyQt.QtCore import QDate

from ..compat import is_null
from ..core.export import cell_text, file_of, new_fields, writer_for
from ..core.failures import Failure
from ..results import styles
from ..results.loading import add_group
from . import forms
from .choices import Choices

Row = Any
"""A feature's values by field, and its ``geometry``."""
_TYPE = QgsWkbTypes.Type
_TEXT = "String"
_TABLES: dict[str, tuple[str, Any, dict[str, str]]] = {
    "traps": (
        "Traps",
        _TYPE.Point,
        {"grid": _TEXT, "trap": _TEXT, "role": _TEXT, "line": _TEXT, "first_occasion": "Int", "last_occasion": "Int"},
    ),
    "grids": ("Grids", _TYPE.Polygon, {"grid": _TEXT}),
    "captures": (
        "Captures",
        _TYPE.NoGeometry,
        {
            "date": "Date",
            **dict.fromkeys(["grid", "trap", "species", "animal", "sex", "fate", "remarks", "entered"], _TEXT),
        },
    ),
    "effort": (
        "Closed or sprung traps",
        _TYPE.NoGeometry,
        {"date": "Date", "grid": _TEXT, "trap": _TEXT, "effort": "Double", "remarks": _TEXT},
    ),
    "schedule": ("Nights", _TYPE.NoGeometry, {"period": _TEXT, "grid": _TEXT, "date": "Date", "status": _TEXT}),
}


def _append(layer: QgsVectorLayer, rows: Iterable[Row]) -> None:
    """Straight to the file, so that whatever the user is editing stays unsaved."""
    features = []
    for row in rows:
        feature = QgsFeature(layer.dataProvider().fields())
        feature.setAttributes([row.get(name) for name in feature.fields().names()])
        feature.setGeometry(row.get("geometry") or QgsGeometry())
        features.append(feature)
    if features and not layer.dataProvider().addFeatures(features)[0]:
        raise Failure(f"{layer.name()} cannot be written to. Check that {file_of(layer)} is not read-only or in use.")
    layer.updateExtents()
    layer.dataChanged.emit()
    layer.triggerRepaint()


def _outline(points: list[QgsGeometry]) -> QgsGeometry | None:
    hull = QgsGeometry.collectGeometry(points).convexHull()
    return hull if hull.type() == QgsWkbTypes.GeometryType.PolygonGeometry else None


def _in_crs(geometry: QgsGeometry, transform: QgsCoordinateTransform) -> QgsGeometry:
    moved = QgsGeometry(geometry)
    try:
        moved.transform(transform)
    except QgsCsException:
        raise Failure("The grid lies outside the CRS of the study. Place it nearer to the others.") from None
    return moved


@dataclass(frozen=True)
class Study:
    """Its five layers."""

    traps: QgsVectorLayer
    grids: QgsVectorLayer
    captures: QgsVectorLayer
    effort: QgsVectorLayer
    schedule: QgsVectorLayer

    @classmethod
    def create(cls, path: Path, crs: Any, more_fields: dict[str, list[str]] | None = None) -> Study:
        """A new, empty one. Its tables may have ``more_fields`` of text."""
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            path.touch(exist_ok=False)
            path.unlink()
        except OSError as error:
            raise Failure(f"The study cannot be made in {path.parent} ({error}). Save the project elsewhere.") from None
        for name, (_, shape, kinds) in _TABLES.items():
            more = dict.fromkeys((more_fields or {}).get(name, []), _TEXT)
            writer_for(path, name, new_fields({**kinds, **more, **kinds}), shape, crs)
        return cls.open(path)

    @classmethod
    def open(cls, path: Path) -> Study:
        """Its layers are not in the project yet."""
        layers = {name: QgsVectorLayer(f"{path}|layername={name}", own[0], "ogr") for name, own in _TABLES.items()}
        for name, layer in layers.items():
            if not layer.isValid() or not {*_TABLES[name][2]} <= {*layer.fields().names()}:
                raise Failure(f"{path.name} has no table “{name}” as a study has. Add its layers, and choose them.")
        return cls(**layers)

    @classmethod
    def of(cls, choices: Choices) -> Study | None:
        """The study that the chosen layers are, if they are one."""
        layers = {name: choices.layer(name) for name in _TABLES}
        if not all(layer is not None and layer.isValid() for layer in layers.values()):
            return None
        return cls(**layers) if len({file_of(layer) for layer in layers.values()}) == 1 else None

    @property
    def layers(self) -> dict[str, QgsVectorLayer]:
        """By the inputs that they are."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @property
    def path(self) -> Path:
        """The GeoPackage."""
        path = file_of(self.traps)
        assert path is not None
        return path

    def add_to_project(self) -> None:
        """As a group, with styles and forms."""
        styles.style_study(self.traps, self.grids)
        add_group(QgsProject.instance(), "Study", list(self.layers.values()))
        forms.give_forms(**self.layers)

    def grid_names(self) -> list[str]:
        """In the order in which they were added."""
        return list(dict.fromkeys(trap["grid"] for trap in self.traps.getFeatures() if trap["grid"]))

    def next_grid_number(self) -> int:
        """Past that of any grid, trap or capture so far, even of a grid that was deleted."""
        names = [*self.traps.uniqueValues(self.traps.fields().lookupField("trap"))]
        for layer in self.layers.values():
            names += layer.uniqueValues(layer.fields().lookupField("grid"))
        found = (re.match(r"G(\d{1,5})\b", str(name), re.IGNORECASE) for name in names)
        return 1 + max((int(one[1]) for one in found if one), default=0)

    def add_traps(self, rows: list[Row], crs: Any) -> None:
        """New grids. A trap keeps its occasions only where some are set later than others; trips say the rest."""
        if crs.isValid() != self.traps.crs().isValid():
            raise Failure("One of the study and the new grid has no CRS. Give the project that of the study.")
        transform = QgsCoordinateTransform(crs, self.traps.crs(), QgsProject.instance())
        by_grid: dict[str, list[Row]] = {}
        for row in rows:
            by_grid.setdefault(row["grid"], []).append({**row, "geometry": _in_crs(row["geometry"], transform)})
        for own in by_grid.values():
            if len({(str(row.get("first_occasion")), str(row.get("last_occasion"))) for row in own}) == 1:
                for row in own:
                    row.update(first_occasion=None, last_occasion=None)
        _append(self.traps, [row for own in by_grid.values() for row in own])
        outlines = {grid: _outline([row["geometry"] for row in own]) for grid, own in by_grid.items()}
        _append(self.grids, [{"grid": grid, "geometry": outline} for grid, outline in outlines.items()])

    def trips(self) -> list[str]:
        """Their names, in the order in which they were started."""
        return list(dict.fromkeys(night["period"] for night in self.schedule.getFeatures() if night["period"]))

    def add_nights(self, trip: str, grids: list[str], dates: list[QDate], status: str = "planned") -> None:
        """Some nights of a trip, each dated by its check."""
        for night in self.schedule.getFeatures():
            if night["grid"] in grids and not is_null(night["date"]) and night["date"] in dates:
                raise Failure(
                    f"{night['grid']} has a check on {night['date'].toString('yyyy-MM-dd')} already, in trip "
                    f"{night['period']}. Choose other dates or grids."
                )
        rows = [{"period": trip, "grid": grid, "date": date, "status": status} for grid in grids for date in dates]
        _append(self.schedule, rows)

    def catch_by_night(self) -> Counter[tuple[str | None, str | None]]:
        """The number of captures for each grid and ISO date."""
        return Counter((cell_text(row["grid"]), cell_text(row["date"])) for row in self.captures.getFeatures())

    def add_records(self, captures: list[Row], effort: list[Row]) -> None:
        """Rows from the user's earlier layers."""
        _append(self.captures, captures)
        _append(self.effort, effort)


def rows_of(features: Iterable[QgsFeature], names: list[str]) -> list[Row]:
    """Features as rows, without their ids."""
    rows = []
    for feature in features:
        cells = {name: None if is_null(cell) else cell for name, cell in zip(names, feature.attributes())}
        rows.append({**cells, "fid": None, "geometry": feature.geometry() if feature.hasGeometry() else None})
    return rows
