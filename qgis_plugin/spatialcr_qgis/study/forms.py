"""The forms of a study's tables, made only of widgets and expressions that QField and Mergin Maps document.

A field has no default but a UUID, since QGIS writes defaults into pasted rows too. The panel fills in its own forms.
"""

from __future__ import annotations

from pathlib import Path
from typing import Any

from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsDefaultValue,
    QgsEditorWidgetSetup,
    QgsExpression,
    QgsFieldConstraints,
    QgsVectorLayer,
    QgsWkbTypes,
)

from ..core.export import new_fields, writer_for

Widget = Any
"""A widget's type and its settings."""
STATUSES = {"Planned": "planned", "Trapped": "trapped", "Not trapped": "closed"}
_RULE, _STRENGTH = QgsFieldConstraints.Constraint, QgsFieldConstraints.ConstraintStrength
_FORMAT_KEY, _FORMAT = "spatialcr/form", 2
_OLD_LABELS = ("Date of the check", "Tag", "Has the bait marker", "Trip", "The trap was")
_OLD_DEFAULTS = ("'released'", "'unknown'", "'planned'", "0.5", "to_date(now())")
"""What forms of format 1 had, beside the defaults that looked up the last capture."""


def _choices(values: dict[str, Any]) -> Widget:
    return "ValueMap", {"map": [{label: value} for label, value in values.items()]}


def _words(*words: str) -> Widget:
    return _choices(dict(zip(words, words)))


_DATE = (
    "DateTime",
    {"calendar_popup": True, "display_format": "yyyy-MM-dd", "field_format": "yyyy-MM-dd", "allow_null": True},
)
_WIDGETS = {
    **dict.fromkeys(["fid", "entered", "uuid"], ("Hidden", {})),
    **dict.fromkeys(["date", "set_from", "set_until"], _DATE),
    "fate": _words("released", "removed", "dead"),
    "marker": _words("no", "yes"),
    "sex": _words("unknown", "f", "m"),
    "status": _choices(STATUSES),
    "effort": _choices({"Sprung, with no catch (half a night)": "0.5", "Closed or missing": "0"}),
}
_TEXTS = ("animal", "species", "remarks", "period", "trap", "role", "line", "first_occasion", "last_occasion")


def _pick_from(layer: QgsVectorLayer, field: str, where: str = "") -> Widget:
    settings = {"Layer": layer.id(), "LayerName": layer.name(), "Key": field, "Value": field}
    return "ValueRelation", {**settings, "OrderByValue": True, "AllowNull": True, "FilterExpression": where}


def _is_an_old_default(expression: str) -> bool:
    return expression in _OLD_DEFAULTS or '"entered"' in expression or "hh:mm:ss.zzz" in expression


def _lay_out(layer: QgsVectorLayer, pickers: dict[str, Widget], needed: list[str]) -> None:
    """A label is its field's name, so that a pasted column with that header finds it. The user's own settings stay."""
    is_new = layer.customProperty(_FORMAT_KEY) is None and not any(layer.attributeAliases().values())
    for index, name in enumerate(layer.fields().names()):
        kind = layer.editorWidgetSetup(index).type()
        if layer.attributeAlias(index) in ("", *_OLD_LABELS):
            layer.setFieldAlias(index, name[0].upper() + name[1:])
        widget = {**_WIDGETS, **pickers}.get(name, ("TextEdit", {}) if name in _TEXTS else None)
        if widget and (is_new or kind in ("", "UniqueValues") or (name in pickers and kind == "ValueRelation")):
            layer.setEditorWidgetSetup(index, QgsEditorWidgetSetup(*widget))
        if name == "uuid":
            layer.setDefaultValueDefinition(index, QgsDefaultValue("uuid()"))
            layer.setFieldConstraint(index, _RULE.ConstraintUnique, _STRENGTH.ConstraintStrengthSoft)
        elif _is_an_old_default(layer.defaultValueDefinition(index).expression()):
            layer.setDefaultValueDefinition(index, QgsDefaultValue())
        if name in needed:
            layer.setFieldConstraint(index, _RULE.ConstraintNotNull)
    layer.setCustomProperty(_FORMAT_KEY, _FORMAT)


def _rule(layer: QgsVectorLayer, field: str, expression: str, message: str, is_hard: bool = False) -> None:
    """A rule that is not hard warns, and lets the row be saved. One that the user wrote stays."""
    index = layer.fields().lookupField(field)
    before = layer.constraintExpression(index)
    if not before or "aggregate(" in before:
        layer.setConstraintExpression(index, expression, message)
        strength = _STRENGTH.ConstraintStrengthHard if is_hard else _STRENGTH.ConstraintStrengthSoft
        layer.setFieldConstraint(index, _RULE.ConstraintExpression, strength)


def _some_row(layer: QgsVectorLayer, same: list[str], more: str = "TRUE") -> str:
    """Whether a layer has a row that agrees with the form in some fields.

    A field app knows the layer by its name alone. In QGIS its id comes first, since another may have that name.
    """
    own_id, name = map(QgsExpression.quotedString, (layer.id(), layer.name()))
    agrees = " AND ".join(f"\"{name}\" = attribute(@parent, '{name}')" for name in same)
    is_filled = " AND ".join(f'"{name}" IS NOT NULL' for name in same)
    which = f"coalesce(try(layer_property({own_id}, 'id')), {name})"
    return f"({is_filled} AND aggregate({which}, 'count', 1, {agrees} AND {more}) > 0)"


def _warn_of_tags(captures: QgsVectorLayer) -> None:
    own = "uuid" if captures.fields().lookupField("uuid") >= 0 else "entered"
    is_other, same = f"coalesce(\"{own}\", '') != coalesce(attribute(@parent, '{own}'), '?')", ["grid", "animal"]
    is_lost = "coalesce(\"fate\", 'released') != 'released'"
    rule = f"if(coalesce(\"animal\", '') = '', {is_lost}, {_some_row(captures, same, is_other)})"
    _rule(captures, "animal", rule, "The tag is new on this grid, or missing. Check it if this is a recapture.")
    has_died = _some_row(captures, same, f"{is_other} AND {is_lost} AND \"date\" <= attribute(@parent, 'date')")
    _rule(captures, "fate", f"NOT {has_died}", "The animal with this tag has died or was removed. Check the tag.")
    is_twice = _some_row(captures, [*same, "date"], is_other)
    _rule(captures, "grid", f"NOT {is_twice}", "This tag has a capture on this night already. Is this row a repeat?")
    differs = _some_row(captures, same, f"{is_other} AND lower(\"species\") != lower(attribute(@parent, 'species'))")
    _rule(captures, "species", f"NOT {differs}", "This tag was another species before. Check both.")


def are_current(captures: QgsVectorLayer) -> bool:
    """Whether a table's form is of the latest format."""
    return int(captures.customProperty(_FORMAT_KEY) or 1) >= _FORMAT


def give_forms(layers: dict[str, QgsVectorLayer]) -> None:
    """Give a study's layers their forms, or bring those up to date."""
    traps, captures, effort, schedule = (layers[name] for name in ("traps", "captures", "effort", "schedule"))
    is_offered = "\"grid\" = current_value('grid')"
    for name, order in (("set_from", "<="), ("set_until", ">=")) if traps.fields().lookupField("set_from") >= 0 else ():
        is_offered += f" AND coalesce(\"{name}\" {order} to_date(current_value('date')), TRUE)"
    pickers = {"grid": _pick_from(layers["grids"], "grid"), "trap": _pick_from(traps, "trap", is_offered)}
    has_species = all(row["species"] for row in captures.getFeatures())
    for table in (captures, effort):
        _lay_out(table, pickers, ["date", "grid", "trap", "effort", *["species"] * has_species])
        _rule(table, "trap", _some_row(traps, ["grid", "trap"]), "Choose a trap of this grid.", is_hard=True)
        is_on_a_trip = _some_row(schedule, ["grid", "date"], "coalesce(\"status\", '') != 'closed'")
        _rule(table, "date", is_on_a_trip, "No trip has a check of this grid on this date.")
    _warn_of_tags(captures)
    _lay_out(schedule, pickers, needed=["period", "grid", "date"])
    _lay_out(traps, {"grid": pickers["grid"]}, needed=["grid", "trap"])
    traps.removeFieldConstraint(traps.fields().lookupField("trap"), _RULE.ConstraintUnique)
    captures.setDisplayExpression('concat("animal", \' in \', "trap", \', \', "date")')
    effort.setDisplayExpression('concat("trap", \', \', "date")')
    schedule.setDisplayExpression('concat("grid", \', \', "date", \': \', "status")')


def captures_table(path: Path, traps: QgsVectorLayer) -> QgsVectorLayer:
    """Add a table of captures to a lone layout's GeoPackage."""
    kinds = {"trap": "String", "date": "Date", "animal": "String"}
    if traps.fields().lookupField("baited") >= 0:
        kinds["marker"] = "String"
    kinds.update(dict.fromkeys(["fate", "species", "sex", "remarks"], "String"))
    writer_for(path, "captures", new_fields(kinds), QgsWkbTypes.Type.NoGeometry, QgsCoordinateReferenceSystem())
    table = QgsVectorLayer(f"{path}|layername=captures", "Captures", "ogr")
    _lay_out(table, {"trap": _pick_from(traps, "trap")}, needed=["trap", "date"])
    _rule(table, "animal", "coalesce(\"animal\", '') != '' OR \"fate\" != 'released'", "A released animal needs a tag.")
    table.setDisplayExpression('concat("animal", \' in \', "trap", \', \', "date")')
    return table
