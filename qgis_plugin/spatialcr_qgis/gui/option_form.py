"""A small form for some of an operation's options, with their ranges and help."""

from __future__ import annotations

from typing import Any, Iterable

from qgis.PyQt.QtCore import pyqtSignal
from qgis.PyQt.QtWidgets import QComboBox, QDoubleSpinBox, QFormLayout, QSpinBox, QWidget

from ..resources import parameters

_SUFFIXES = {"METRES": " m", "DEGREES": "°"}


def _widget(option: dict[str, Any], value: Any) -> Any:
    if option["kind"] == "choice":
        box = QComboBox()
        box.addItems(option["choices"])
        box.setCurrentText(value)
        return box
    box = QSpinBox() if option["kind"] == "integer" else QDoubleSpinBox()
    if option["kind"] != "integer":
        box.setDecimals(1 if option["metavar"] in _SUFFIXES else 3)
        box.setSingleStep(1 if (option["maximum"] or 0) > 1 else 0.05)
    box.setRange(option["minimum"] or 0, option["maximum"] or 1e6)
    box.setSuffix(_SUFFIXES.get(option["metavar"], ""))
    if value is None:
        box.setMinimum(0)
        box.setSpecialValueText("As usual")
    box.setValue(value or 0)
    return box


def _value(box: Any) -> Any:
    if isinstance(box, QComboBox):
        return box.currentText()
    return None if box.specialValueText() and not box.value() else box.value()


class OptionForm(QWidget):
    """``shown`` maps each option to its first value, or to None for the core's default."""

    changed = pyqtSignal(str)

    def __init__(self, operation: str, shown: dict[str, Any], labels: dict[str, str] | None = None) -> None:
        super().__init__()
        self.widgets: dict[str, Any] = {}
        self._labels: dict[str, Any] = {}
        self._hidden: set[str] = set()
        form = QFormLayout(self)
        form.setContentsMargins(0, 0, 0, 0)
        for name, value in shown.items():
            option = parameters(operation)[name]
            widget = self.widgets[name] = _widget(option, option["default"] if value is None else value)
            widget.setToolTip(option["help"])
            signal = widget.currentTextChanged if option["kind"] == "choice" else widget.valueChanged
            signal.connect(lambda _, name=name: self.changed.emit(name))
            form.addRow((labels or {}).get(name, name.replace("_", " ").capitalize()), widget)

    def show_only(self, names: Iterable[str]) -> None:
        """The other options are hidden, and have no value."""
        self._hidden = {*self.widgets} - {*names}
        for name, widget in self.widgets.items():
            row = self.layout().getWidgetPosition(widget)[0]
            if row >= 0:
                taken = self.layout().takeRow(row)
                self._labels[name] = taken.labelItem.widget()
            for part in (widget, self._labels[name]):
                part.setVisible(name not in self._hidden)
            if name not in self._hidden:
                self.layout().addRow(self._labels[name], widget)

    def values(self) -> dict[str, Any]:
        """The options as they stand. One that is left as usual is None."""
        return {name: _value(box) for name, box in self.widgets.items() if name not in self._hidden}
