"""Every change that the panel makes to a study's tables. Each goes straight to the file, and can be taken back."""

from __future__ import annotations

import uuid
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, Iterator

from qgis.core import QgsFeature, QgsFeatureRequest, QgsGeometry
from qgis.PyQt.QtCore import QDate, Qt

from ..compat import new_field
from ..core.failures import Failure
from . import forms
from .package import OF_FORMAT_2, RECORDS, Row, Study

_NOT_CELLS = ("fid", "geometry")


@dataclass
class Edit:
    """Each part is by table. ``changed`` has the new cells by ``fid``. A cell with no field yet gets one of text.

    The fields under ``emptied`` go, if no row has a value in them any more.
    """

    added: dict[str, list[Row]] = field(default_factory=dict)
    changed: dict[str, dict[int, Row]] = field(default_factory=dict)
    removed: dict[str, list[int]] = field(default_factory=dict)
    emptied: dict[str, list[str]] = field(default_factory=dict)

    @property
    def tables(self) -> list[str]:
        """Those that it touches."""
        parts = (self.added, self.changed, self.removed, self.emptied)
        return [*dict.fromkeys(table for part in parts for table, own in part.items() if own)]

    def rows(self, table: str) -> list[Row]:
        """All that it writes to a table."""
        return [*self.added.get(table, []), *self.changed.get(table, {}).values()]


def new_uuid() -> str:
    """As a form's uuid() writes one."""
    return f"{{{uuid.uuid4()}}}"


@contextmanager
def _written(layer: Any) -> Iterator[Any]:
    """A layer's provider, with no filter."""
    provider, subset = layer.dataProvider(), layer.subsetString()
    if subset:
        provider.setSubsetString("")
    try:
        yield provider
    finally:
        if subset:
            provider.setSubsetString(subset)
        layer.updateFields()
        layer.updateExtents()
        layer.dataChanged.emit()
        layer.triggerRepaint()


def _check(is_done: bool, layer: Any) -> None:
    if not is_done:
        raise Failure(f"{layer.name()} cannot be written to. Check that its file is not read-only or in use.")


def _typed(layer: Any, name: str, value: Any) -> Any:
    """Text as its field's type. Raises Failure rather than lose it."""
    fields = layer.dataProvider().fields()
    if not isinstance(value, str) or not value or fields.lookupField(name) < 0:
        return None if value == "" else value
    own = fields.at(fields.lookupField(name))
    kind = own.typeName().casefold()
    try:
        if kind == "date" and QDate.fromString(value, Qt.DateFormat.ISODate).isValid():
            return QDate.fromString(value, Qt.DateFormat.ISODate)
        if own.isNumeric():
            return float(value) if kind == "real" else int(value)
    except ValueError:
        pass
    if kind != "string" or 0 < own.length() < len(value):
        raise Failure(f"“{value}” does not fit the field “{own.name()}” of {layer.name()}. Correct it, or its header.")
    return value


def _check_saved(layer: Any) -> None:
    if layer.isModified():
        raise Failure(f"{layer.name()} has unsaved edits. Save or discard them first.")


def _add_fields(layer: Any, kinds: dict[str, str]) -> list[str]:
    """Returns those that were not there."""
    known = {name.casefold() for name in layer.dataProvider().fields().names()}
    wanted = {name.casefold(): name for name in kinds if name.casefold() not in known}
    if wanted:
        _check_saved(layer)
        with _written(layer) as provider:
            _check(provider.addAttributes([new_field(name, kinds[name]) for name in wanted.values()]), layer)
    return [*wanted.values()]


def upgrade(study: Study) -> None:
    """Bring a study of format 1 to format 2. It only gains fields, and each record a UUID."""
    gained = {table: _add_fields(layer, OF_FORMAT_2[table]) for table, layer in study.layers.items()}
    for table in (table for table in RECORDS if "uuid" in gained[table]):
        _change(study.layers[table], {row["fid"]: {"uuid": new_uuid()} for row in study.rows(table)})
    if any(gained.values()):
        forms.give_forms(study.layers)


def _features(provider: Any, fids: list[int]) -> list[Row]:
    """With their cells as they are stored."""
    names = provider.fields().names()
    return [
        {**dict(zip(names, feature.attributes())), "fid": feature.id(), "geometry": feature.geometry()}
        for feature in provider.getFeatures(QgsFeatureRequest().setFilterFids(fids))
    ]


def _add(layer: Any, rows: list[Row]) -> list[int]:
    with _written(layer) as provider:
        fields, features = provider.fields(), []
        for row in rows:
            features.append(QgsFeature(fields))
            features[-1].setGeometry(row.get("geometry") or QgsGeometry())
            for name, value in row.items():
                if name != "geometry" and fields.lookupField(name) >= 0:
                    features[-1].setAttribute(fields.lookupField(name), _typed(layer, name, value))
        is_done, features = provider.addFeatures(features)
        _check(is_done, layer)
    return [feature.id() for feature in features]


def _change(layer: Any, rows: dict[int, Row]) -> dict[int, Row]:
    """Returns the cells as they were."""
    with _written(layer) as provider:
        fields, before = provider.fields(), {row["fid"]: row for row in _features(provider, [*rows])}
        cells = {
            fid: {
                fields.lookupField(name): _typed(layer, name, one)
                for name, one in rows[fid].items()
                if name != "geometry"
            }
            for fid in before
        }
        shapes = {fid: rows[fid]["geometry"] or QgsGeometry() for fid in before if "geometry" in rows[fid]}
        cells = {fid: own for fid, own in cells.items() if own}
        _check(not cells or provider.changeAttributeValues(cells), layer)
        _check(not shapes or provider.changeGeometryValues(shapes), layer)
    own = {name.casefold(): name for name in (*fields.names(), "geometry")}
    return {fid: {name: row[own[name.casefold()]] for name in rows[fid]} for fid, row in before.items()}


def _remove(layer: Any, fids: list[int]) -> list[Row]:
    with _written(layer) as provider:
        before = _features(provider, fids)
        _check(provider.deleteFeatures([row["fid"] for row in before]), layer)
    return before


def _drop_if_empty(study: Study, table: str, names: list[str]) -> None:
    rows, layer = study.rows(table), study.layers[table]
    with _written(layer) as provider:
        places = [provider.fields().lookupField(name) for name in names if not any(row.get(name) for row in rows)]
        provider.deleteAttributes([place for place in places if place >= 0])


def _carry_out(study: Study, edit: Edit, back: Edit) -> None:
    for table in edit.tables:
        layer = study.layers[table]
        names = [name for row in edit.rows(table) for name in row if name not in _NOT_CELLS]
        back.emptied[table] = _add_fields(layer, dict.fromkeys(names, "String"))
        if edit.changed.get(table):
            back.changed[table] = _change(layer, edit.changed[table])
        if edit.removed.get(table):
            back.added[table] = _remove(layer, edit.removed[table])
        if edit.added.get(table):
            rows = edit.added[table]
            rows = [{**row, "uuid": row.get("uuid") or new_uuid()} for row in rows] if table in RECORDS else rows
            back.removed[table] = _add(layer, rows)
        if edit.emptied.get(table):
            _drop_if_empty(study, table, edit.emptied[table])


def apply(study: Study, edit: Edit) -> Edit:
    """All of an edit, or none of it. Returns the edit that takes it back."""
    for table in edit.tables:
        _check_saved(study.layers[table])
    upgrade(study)
    back = Edit()
    try:
        _carry_out(study, edit, back)
    except Failure:
        _carry_out(study, back, Edit())
        raise
    return back
