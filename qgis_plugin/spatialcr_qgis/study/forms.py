"""A captures table beside a layout, with a form that QField and Mergin Maps can show."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsDefaultValue,
    QgsEditorWidgetSetup,
    QgsField,
    QgsFieldConstraints,
    QgsVectorLayer,
    QgsWkbTypes,
)
from qgis.PyQt.QtCore import QVariant

from ..core.export import text_fields, writer_for

_ALIASES = {
    "trap": "Trap",
    "date": "Date of the check",
    "animal": "Tag",
    "fate": "Fate",
    "marker": "Has the bait marker",
}


def _create(path: Path, has_marker: bool) -> None:
    fields = text_fields(["trap"])
    fields.append(QgsField("date", QVariant.Date))
    names = ["animal", "fate", "species", "sex", "remarks"]
    if has_marker:
        names.insert(2, "marker")
    fields.extend(text_fields(names))
    writer_for(path, "captures", fields, QgsWkbTypes.Type.NoGeometry, QgsCoordinateReferenceSystem())


def _choices(*values: str) -> tuple[str, dict[str, Any]]:
    return "ValueMap", {"map": [{value: value} for value in values]}


def captures_table(path: Path, traps: QgsVectorLayer) -> QgsVectorLayer:
    """Add the table to a layout's GeoPackage. The form is kept in the project."""
    _create(path, traps.fields().lookupField("baited") >= 0)
    table = QgsVectorLayer(f"{path}|layername=captures", "Captures", "ogr")
    index = table.fields().lookupField
    widgets = {
        "fid": ("Hidden", {}),
        "trap": (
            "ValueRelation",
            {
                "Layer": traps.id(),
                "LayerName": traps.name(),
                "Key": "trap",
                "Value": "trap",
                "OrderByValue": True,
                "AllowNull": True,
            },
        ),
        "date": ("DateTime", {"calendar_popup": True, "display_format": "yyyy-MM-dd", "field_format": "yyyy-MM-dd"}),
        "fate": _choices("released", "removed", "dead"),
        "marker": _choices("no", "yes"),
        "sex": _choices("unknown", "f", "m"),
        "remarks": ("TextEdit", {"IsMultiline": True}),
    }
    for name in table.fields().names():
        table.setFieldAlias(index(name), _ALIASES.get(name, name.capitalize()))
        table.setEditorWidgetSetup(index(name), QgsEditorWidgetSetup(*widgets.get(name, ("TextEdit", {}))))
    for name, default in (("date", "to_date(now())"), ("fate", "'released'"), ("sex", "'unknown'")):
        table.setDefaultValueDefinition(index(name), QgsDefaultValue(default))
    for name in ("trap", "date"):
        table.setFieldConstraint(index(name), QgsFieldConstraints.Constraint.ConstraintNotNull)
    rule = "coalesce(\"animal\", '') != '' OR \"fate\" != 'released'"
    table.setConstraintExpression(index("animal"), rule, "An animal that is released needs a tag.")
    table.setFieldConstraint(
        index("animal"),
        QgsFieldConstraints.Constraint.ConstraintExpression,
        QgsFieldConstraints.ConstraintStrength.ConstraintStrengthSoft,
    )
    table.setDisplayExpression('concat("animal", \' in \', "trap", \', \', "date")')
    return table
