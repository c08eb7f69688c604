"""The forms of a study's tables, made only of widgets and expressions that are kept in the project, for field apps."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsDefaultValue,
    QgsEditorWidgetSetup,
    QgsFieldConstraints,
    QgsVectorLayer,
    QgsWkbTypes,
)

from ..core.export import new_fields, writer_for

Widget = Any
"""A widget's type and its settings."""
STATUSES = {"Planned": "planned", "Trapped": "trapped", "Not trapped": "closed"}
_RULE, _STRENGTH = QgsFieldConstraints.Constraint, QgsFieldConstraints.ConstraintStrength
_ALIASES = {
    "date": "Date of the check",
    "animal": "Tag",
    "marker": "Has the bait marker",
    "period": "Trip",
    "effort": "The trap was",
}
_TODAY = "to_date(now())"
_STAMP = "format_date(now(), 'yyyy-MM-dd hh:mm:ss.zzz')"


def _choices(values: dict[str, Any]) -> Widget:
    return "ValueMap", {"map": [{label: value} for label, value in values.items()]}


def _words(*words: str) -> Widget:
    return _choices(dict(zip(words, words)))


_WIDGETS = {
    "fid": ("Hidden", {}),
    "entered": ("Hidden", {}),
    "date": ("DateTime", {"calendar_popup": True, "display_format": "yyyy-MM-dd", "field_format": "yyyy-MM-dd"}),
    "animal": ("UniqueValues", {"Editable": True}),
    "species": ("UniqueValues", {"Editable": True}),
    "fate": _words("released", "removed", "dead"),
    "marker": _words("no", "yes"),
    "sex": _words("unknown", "f", "m"),
    "status": _choices(STATUSES),
    "effort": _choices({"Sprung, with no catch (half a night)": "0.5", "Closed or missing": "0"}),
}


def _pick_from(layer: QgsVectorLayer, field: str, where: str = "") -> Widget:
    settings = {"Layer": layer.id(), "LayerName": layer.name(), "Key": field, "Value": field}
    return "ValueRelation", {**settings, "OrderByValue": True, "AllowNull": True, "FilterExpression": where}


def _lay_out(layer: QgsVectorLayer, widgets: dict[str, Widget], defaults: dict[str, str], needed: list[str]) -> None:
    for index, name in enumerate(layer.fields().names()):
        layer.setFieldAlias(index, _ALIASES.get(name, name.replace("_", " ").capitalize()))
        layer.setEditorWidgetSetup(index, QgsEditorWidgetSetup(*{**_WIDGETS, **widgets}.get(name, ("TextEdit", {}))))
        if name in defaults:
            layer.setDefaultValueDefinition(index, QgsDefaultValue(defaults[name]))
        if name in needed:
            layer.setFieldConstraint(index, _RULE.ConstraintNotNull)


def _rule(layer: QgsVectorLayer, field: str, expression: str, message: str, is_hard: bool = False) -> None:
    """A rule that is not hard warns, and lets the row be saved."""
    index = layer.fields().lookupField(field)
    layer.setConstraintExpression(index, expression, message)
    strength = _STRENGTH.ConstraintStrengthHard if is_hard else _STRENGTH.ConstraintStrengthSoft
    layer.setFieldConstraint(index, _RULE.ConstraintExpression, strength)


def _some_row(layer: QgsVectorLayer, same: list[str], more: str = "TRUE") -> str:
    """Whether a layer has a row that agrees with the form in some fields."""
    agrees = " AND ".join(f"\"{name}\" = attribute(@parent, '{name}')" for name in same)
    is_filled = " AND ".join(f'"{name}" IS NOT NULL' for name in same)
    return f"({is_filled} AND aggregate('{layer.id()}', 'count', 1, {agrees} AND {more}) > 0)"


def _last_entered(captures: QgsVectorLayer, field: str) -> str:
    """It must use neither attribute() nor with_variable(), or a form would reset it at every change."""
    latest = f"aggregate('{captures.id()}', 'max', \"entered\")"
    value = f"aggregate('{captures.id()}', 'max', to_string(\"{field}\"), \"entered\" = {latest})"
    return f"nullif({value}, '')"


def _warn_of_tags(captures: QgsVectorLayer, same: list[str]) -> None:
    is_other = "coalesce(\"entered\", '') != coalesce(attribute(@parent, 'entered'), '?')"
    is_known = _some_row(captures, same, is_other)
    rule = f"if(coalesce(\"animal\", '') = '', \"fate\" != 'released', {is_known})"
    _rule(captures, "animal", rule, "The tag is new on this grid, or missing. Check it if this is a recapture.")
    has_died = _some_row(
        captures, same, f"{is_other} AND \"fate\" != 'released' AND \"date\" <= attribute(@parent, 'date')"
    )
    _rule(captures, "fate", f"NOT {has_died}", "The animal with this tag has died or was removed. Check the tag.")


def give_forms(
    traps: QgsVectorLayer,
    grids: QgsVectorLayer,
    captures: QgsVectorLayer,
    effort: QgsVectorLayer,
    schedule: QgsVectorLayer,
) -> None:
    """A new row has the grid and species of the last capture, and its date too if that was entered today."""
    is_from_today = f"left({_last_entered(captures, 'entered')}, 10) = format_date(now(), 'yyyy-MM-dd')"
    defaults = {
        "date": f"if({is_from_today}, to_date({_last_entered(captures, 'date')}), {_TODAY})",
        "grid": _last_entered(captures, "grid"),
        "species": _last_entered(captures, "species"),
        "fate": "'released'",
        "sex": "'unknown'",
        "effort": "0.5",
        "entered": _STAMP,
    }
    pickers = {"grid": _pick_from(grids, "grid"), "trap": _pick_from(traps, "trap", "\"grid\" = current_value('grid')")}
    needed = ["date", "grid", "trap", "effort"]
    if all(row["species"] for row in captures.getFeatures()):
        needed.append("species")
    for table in (captures, effort):
        _lay_out(table, pickers, defaults, needed)
        _rule(table, "trap", _some_row(traps, ["grid", "trap"]), "Choose a trap of this grid.", is_hard=True)
        is_on_a_trip = _some_row(schedule, ["grid", "date"], "coalesce(\"status\", '') != 'closed'")
        _rule(table, "date", is_on_a_trip, "No trip has a check of this grid on this date.")
    _warn_of_tags(captures, ["grid", "animal"])
    _lay_out(schedule, pickers, {"status": "'planned'"}, needed=["period", "grid", "date"])
    _lay_out(traps, {"grid": pickers["grid"]}, {}, needed=["grid", "trap"])
    traps.setFieldConstraint(traps.fields().lookupField("trap"), _RULE.ConstraintUnique)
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
    defaults = {"date": _TODAY, "fate": "'released'", "sex": "'unknown'"}
    _lay_out(table, {"trap": _pick_from(traps, "trap")}, defaults, needed=["trap", "date"])
    _rule(table, "animal", "coalesce(\"animal\", '') != '' OR \"fate\" != 'released'", "A released animal needs a tag.")
    table.setDisplayExpression('concat("animal", \' in \', "trap", \', \', "date")')
    return table
