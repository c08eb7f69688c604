"""A table's own form for one new row, with what makes it quick to fill in, and its warnings in words."""

from __future__ import annotations

import re
from typing import Any

from qgis.core import QgsVectorLayerUtils
from qgis.gui import QgsAttributeDialog, QgsAttributeEditorContext, QgsEditorWidgetWrapper
from qgis.PyQt.QtCore import QDate, QDateTime, QObject, Qt, QTimer
from qgis.PyQt.QtWidgets import QComboBox, QCompleter, QLineEdit, QWidget

from ..core.export import cell_text
from ..study.package import RECORDS, Row, Study
from .widgets import as_date, notice, say

_USUAL: dict[str, dict[str, Any]] = {"captures": {"fate": "released", "sex": "unknown"}, "effort": {"effort": 0.5}}
_OF_THE_ANIMAL = ("species", "sex")


def _last_entered(rows: list[Row]) -> Row:
    return max((row for row in rows if row.get("entered")), key=lambda row: row["entered"], default={})


def _first_values(study: Study, table: str) -> dict[str, Any]:
    """The grid of the row that was entered last, its date too if that was today, and the last capture's species."""
    rows, now = {name: study.rows(name) for name in RECORDS}, QDateTime.currentDateTime()
    last, stamp = _last_entered([row for own in rows.values() for row in own]), now.toString("yyyy-MM-dd hh:mm:ss.zzz")
    is_from_today = last.get("date") and last["entered"][:10] == stamp[:10]
    values = {"date": as_date(last["date"]) if is_from_today else QDate.currentDate(), "grid": last.get("grid")}
    if table == "captures":
        values["species"] = _last_entered(rows["captures"]).get("species")
    return {**values, **_USUAL[table], "entered": stamp}


def _loose(name: str) -> str:
    return re.sub(r"(?<!\d)0+(?=\d)", "", name.casefold().replace(" ", ""))


class _Helper(QObject):
    """It lives as long as its form."""

    def __init__(self, dialog: Any, captures: list[Row]) -> None:
        super().__init__(dialog)
        self._form, self._captures = dialog.attributeForm(), captures
        self._wrappers = {one.field().name(): one for one in dialog.findChildren(QgsEditorWidgetWrapper)}
        self._filled: dict[str, Any] = {}
        self._typed_by_the_user: set[str] = set()
        self._is_filling = False
        self.warnings, self._timer = notice(), QTimer(self)
        self.warnings.setObjectName("warnings")
        dialog.layout().addWidget(self.warnings)
        self._timer.setSingleShot(True)
        self._timer.timeout.connect(self._show_warnings)
        self._timer.start(0)
        self._form.widgetValueChanged.connect(self._changed)
        for name in ("animal", "species"):
            self._complete(name)
        if isinstance(self._widget("trap"), QComboBox):
            self._let_traps_be_typed(self._widget("trap"))

    def _widget(self, name: str) -> Any:
        return self._wrappers[name].widget() if name in self._wrappers else None

    def start_at(self, name: str) -> None:
        """Put the cursor in a field."""
        if (widget := self._widget(name)) is not None:
            widget.setFocus()
            if isinstance(widget, QComboBox) and widget.isEditable():
                widget.lineEdit().selectAll()

    def _value(self, name: str) -> str:
        return (cell_text(self._wrappers[name].value()) or "") if name in self._wrappers else ""

    def _complete(self, name: str) -> None:
        if isinstance(self._widget(name), QLineEdit):
            completer = QCompleter(sorted({row[name] for row in self._captures if row[name]}), self._widget(name))
            completer.setCaseSensitivity(Qt.CaseSensitivity.CaseInsensitive)
            self._widget(name).setCompleter(completer)

    def _let_traps_be_typed(self, box: QComboBox) -> None:
        """A3 finds G1-A3. Text that is no trap leaves none chosen."""

        def find(text: str) -> None:
            names, cursor = (
                [_loose(box.itemText(index)) for index in range(box.count())],
                box.lineEdit().cursorPosition(),
            )
            wanted = [one for one in (_loose(text), _loose(f"{self._value('grid')}-{text}")) if one in names]
            box.setCurrentIndex(names.index(wanted[0]) if wanted else 0)
            box.setEditText(text)
            box.lineEdit().setCursorPosition(cursor)

        box.setEditable(True)
        box.setInsertPolicy(QComboBox.InsertPolicy.NoInsert)
        box.setCompleter(None)
        box.lineEdit().textEdited.connect(find)
        box.lineEdit().editingFinished.connect(lambda: box.setEditText(box.itemText(box.currentIndex())))

    def _changed(self, name: str, *_: Any) -> None:
        self._timer.start(0)
        if name in _OF_THE_ANIMAL and not self._is_filling and self._widget(name).hasFocus():
            self._typed_by_the_user.add(name)
        if name in ("animal", "grid"):
            self._fill_in_the_animal()

    def _fill_in_the_animal(self) -> None:
        """From its latest capture that says. What the user typed stays, and a new tag brings back what was there."""
        grid, tag = self._value("grid"), self._value("animal").strip()
        earlier = [row for row in self._captures if tag and (row["grid"], row["animal"]) == (grid, tag)]
        self._is_filling = True
        for name in {*_OF_THE_ANIMAL} & {*self._wrappers} - self._typed_by_the_user:
            known = [row for row in earlier if row[name] not in (None, "unknown")]
            if known:
                self._filled.setdefault(name, self._wrappers[name].value())
                self._form.changeAttribute(name, max(known, key=lambda row: row["date"] or "")[name])
            elif name in self._filled:
                self._form.changeAttribute(name, self._filled.pop(name))
        self._is_filling = False

    def _show_warnings(self) -> None:
        """QGIS itself gives a warning's reason only in a tool tip."""
        is_doubted = QgsEditorWidgetWrapper.ConstraintResult.ConstraintResultFailSoft
        doubted = [one for one in self._wrappers.values() if one.constraintResult() == is_doubted and one.value()]
        say(
            self.warnings,
            "\n".join(filter(None, (one.field().constraints().constraintDescription() for one in doubted))),
        )


def open_form(study: Study, table: str, parent: QWidget) -> Any:
    """The table's layer must be editable."""
    layer = study.layers[table]
    feature = QgsVectorLayerUtils.createFeature(layer, context=layer.createExpressionContext())
    for name, value in _first_values(study, table).items():
        feature[name] = value
    dialog = QgsAttributeDialog(layer, feature, False, parent)
    dialog.feature_in_use = feature
    dialog.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
    dialog.setMode(QgsAttributeEditorContext.Mode.AddFeatureMode)
    dialog.setWindowTitle(f"{layer.name()}: row {layer.featureCount() + 1}. Cancel ends the entry")
    helper = dialog.helper = _Helper(dialog, study.rows("captures"))
    dialog.resize(500, 380)
    dialog.open()
    helper.start_at("trap" if feature["grid"] else "grid")
    return dialog
