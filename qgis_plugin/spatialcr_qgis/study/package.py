"""A study's GeoPackage, which the command line reads as it is: grids, traps, schedule, captures and effort."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, Iterable

from qgis.core import QgsFeature, QgsProject, QgsVectorLayer, QgsWkbTypes

from ..core.export import cell_text, file_of, new_fields, writer_for
from ..core.failures import Failure, present
from ..results import styles
from ..results.loading import add_group
from . import forms
from .choices import Choices

Row = Any
"""A feature's cells as text or None, by field, with its ``fid`` and its ``geometry``."""
RECORDS = ("captures", "effort")
_TYPE = QgsWkbTypes.Type
_TEXT = "String"
TABLES: dict[str, tuple[str, Any, dict[str, str]]] = {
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
            **dict.fromkeys(["grid", "trap", "animal", "species", "sex", "fate", "remarks", "entered"], _TEXT),
        },
    ),
    "effort": (
        "Closed or sprung traps",
        _TYPE.NoGeometry,
        {"date": "Date", "grid": _TEXT, "trap": _TEXT, "effort": "Double", "remarks": _TEXT},
    ),
    "schedule": ("Nights", _TYPE.NoGeometry, {"period": _TEXT, "grid": _TEXT, "date": "Date", "status": _TEXT}),
}
"""Each table's title, shape and fields in format 1."""
OF_FORMAT_2: dict[str, dict[str, str]] = {
    "traps": {"set_from": "Date", "set_until": "Date"},
    "grids": {"nights": "Int"},
    "captures": {"uuid": _TEXT},
    "effort": {"entered": _TEXT, "uuid": _TEXT},
    "schedule": {},
}
"""A study of format 1 gets these fields when the panel first writes to it."""


def rows_of(features: Iterable[QgsFeature], names: list[str]) -> list[Row]:
    """Features as rows."""
    return [
        {
            **dict(zip(names, map(cell_text, feature.attributes()))),
            "fid": feature.id(),
            "geometry": feature.geometry() if feature.hasGeometry() else None,
        }
        for feature in features
    ]


@dataclass(frozen=True)
class Study:
    """Its five layers."""

    traps: QgsVectorLayer
    grids: QgsVectorLayer
    captures: QgsVectorLayer
    effort: QgsVectorLayer
    schedule: QgsVectorLayer

    @classmethod
    def create(cls, path: Path, crs: Any) -> Study:
        """A new, empty one."""
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            path.touch(exist_ok=False)
            path.unlink()
        except OSError as error:
            raise Failure(f"The study cannot be made in {path.parent} ({error}). Save the project elsewhere.") from None
        for name, (_, shape, kinds) in TABLES.items():
            writer_for(path, name, new_fields({**kinds, **OF_FORMAT_2[name]}), shape, crs)
        return cls.open(path)

    @classmethod
    def open(cls, path: Path) -> Study:
        """Its layers are not in the project yet."""
        layers = {name: QgsVectorLayer(f"{path}|layername={name}", own[0], "ogr") for name, own in TABLES.items()}
        for name, layer in layers.items():
            if not layer.isValid() or not {*TABLES[name][2]} <= {*layer.fields().names()}:
                raise Failure(f"{path.name} has no table “{name}” as a study has. Add its layers, and choose them.")
        return cls(**layers)

    @classmethod
    def of(cls, choices: Choices) -> Study | None:
        """The study that the chosen layers are, if they are one."""
        layers = {name: choices.layer(name) for name in TABLES}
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
        return present(file_of(self.traps))

    def add_to_project(self) -> None:
        """As a group, with styles and forms."""
        styles.style_study(self.traps, self.grids)
        add_group(QgsProject.instance(), "Study", list(self.layers.values()))
        forms.give_forms(self.layers)

    def rows(self, table: str, as_saved: bool = False) -> list[Row]:
        """All of a table's rows, whatever filter its layer has. Unsaved edits count, unless it is wanted as saved."""
        layer = self.layers[table]
        if as_saved or layer.subsetString():
            layer = QgsVectorLayer(f"{self.path}|layername={table}", table, "ogr")
        return rows_of(layer.getFeatures(), layer.fields().names())

    def standing_traps(self) -> list[Row]:
        """Each trap where it is now. Those that were retired are left out."""
        return [trap for trap in self.rows("traps") if not trap.get("set_until")]

    def grid_names(self) -> list[str]:
        """Those that still have traps, in the order in which they were added."""
        return list(dict.fromkeys(trap["grid"] for trap in self.standing_traps() if trap["grid"]))

    def names_in_use(self) -> set[str]:
        """Of every grid that any table names, even one that was deleted, in lower case."""
        return {row["grid"].casefold() for table in TABLES for row in self.rows(table) if row["grid"]}

    def next_grid_number(self, stem: str = "G") -> int:
        """Past that of any grid or trap so far."""
        names = [*self.names_in_use(), *(trap["trap"] or "" for trap in self.rows("traps"))]
        found = (re.match(rf"{re.escape(stem)}(\d{{1,5}})\b", name, re.IGNORECASE) for name in names)
        return 1 + max((int(one[1]) for one in found if one), default=0)

    def trips(self) -> list[str]:
        """Their names, in the order of their first checks."""
        nights = sorted(self.rows("schedule"), key=lambda night: night["date"] or "")
        return list(dict.fromkeys(night["period"] for night in nights if night["period"]))

    def catch_by_night(self) -> Counter[tuple[str | None, str | None]]:
        """The number of captures for each grid and ISO date."""
        return Counter((row["grid"], row["date"]) for row in self.rows("captures"))
