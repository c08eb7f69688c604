"""A small form for some of an operation's options, with their ranges and help."""

from __future__ import annotations

from typing import Any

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
    box.setValue(value)
    return box


class OptionForm(QWidget):
    """``shown`` maps each option to its first value, or to None for the core's default."""

    changed = pyqtSignal(str)

    def __init__(self, operation: str, shown: dict[str, Any], labels: dict[str, str] | None = None) -> None:
        super().__init__()
        self.widgets: dict[str, Any] = {}
        form = QFormLayout(self)
        form.setContentsMargins(0, 0, 0, 0)
        for name, value in shown.items():
            option = parameters(operation)[name]
            widget = self.widgets[name] = _widget(option, option["default"] if value is None else value)
            widget.setToolTip(option["help"])
            signal = widget.currentTextChanged if option["kind"] == "choice" else widget.valueChanged
            signal.connect(lambda _, name=name: self.changed.emit(name))
            form.addRow((labels or {}).get(name, name.capitalize()), widget)

    def values(self) -> dict[str, Any]:
        """The options as they stand."""
        return {
            name: box.currentText() if isinstance(box, QComboBox) else box.value() for name, box in self.widgets.items()
        }
