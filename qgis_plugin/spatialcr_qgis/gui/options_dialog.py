"""The dialog with every option of an estimate, by topic. The project keeps them, and the core checks them."""

from __future__ import annotations

import html
from typing import Any, Callable

from qgis.core import QgsProject
from qgis.gui import QgsCheckableComboBox
from qgis.PyQt.QtWidgets import (
    QCheckBox,
    QComboBox,
    QDialogButtonBox,
    QFormLayout,
    QFrame,
    QLineEdit,
    QPlainTextEdit,
    QScrollArea,
    QSizePolicy,
    QTabWidget,
    QVBoxLayout,
    QWidget,
)

from ..resources import parameters
from ..study.choices import Choices, candidates
from .input_form import SHOWN
from .widgets import MISSING, CheckList, Dialog, fill, fill_with_layers, narrow

Option = Any
Editor = Any
"""A widget, and the function that reads its value."""
_ALSO_HERE = ("exclude_habitat",)
_KEYWORD = "keyword "


def _editor(option: Option, value: Any) -> Editor:
    if option["kind"] == "flag":
        tick = QCheckBox()
        tick.setChecked(bool(value))
        return tick, tick.isChecked
    if option["kind"] == "choice" and option["repeats"]:
        several = narrow(QgsCheckableComboBox())
        several.addItems(option["choices"])
        several.setDefaultText("Default")
        several.setCheckedItems(value or [])
        return several, several.checkedItems
    if option["kind"] == "choice":
        box = QComboBox()
        others = [(choice, choice) for choice in option["choices"] if choice != option["default"]]
        fill(box, [(option["default"] or "Default", None), *others], value)
        return box, box.currentData
    if option["repeats"]:
        lines = QPlainTextEdit("\n".join(value or []))
        lines.setPlaceholderText("One on each line")
        lines.setTabChangesFocus(True)
        lines.setFixedHeight(3 * lines.fontMetrics().height())
        return lines, lambda: [line.strip() for line in lines.toPlainText().splitlines() if line.strip()]
    text = QLineEdit("" if value is None else str(value))
    text.setPlaceholderText("Default" if option["default"] is None else str(option["default"]))
    return text, lambda: text.text().strip()


def _source_editor(option: Option, choices: Choices) -> Editor:
    """Its value is a list of layers' ids, a layer's id, a keyword, or MISSING."""
    name = option["name"]
    if option["repeats"]:
        several = CheckList()
        several.offer(((one.name(), one.id()) for one in candidates(name)), [one.id() for one in choices.layers(name)])
        several.setFixedHeight(5 * several.fontMetrics().height())
        return several, several.ticked
    box = narrow(QComboBox())
    fill_with_layers(box, name, choices)
    if option["choices"]:
        box.setItemText(0, option["default"])
        for keyword in [one for one in option["choices"] if one != option["default"]]:
            box.insertItem(1, keyword, _KEYWORD + keyword)
            if choices.options.get(name) == keyword:
                box.setCurrentIndex(1)
    return box, box.currentData


class OptionsDialog(Dialog):
    """It leaves out the layers and fields that the panel shows."""

    def __init__(self, choices: Choices, parent: QWidget) -> None:
        super().__init__("Options of the estimate", parent)
        self.choices, self.tabs = choices, QTabWidget()
        self.widgets: dict[str, QWidget] = {}
        self._readers: dict[str, Callable[[], Any]] = {}
        self._forms: dict[str, QFormLayout] = {}
        for option in sorted(parameters("estimate").values(), key=lambda option: option["topic"].startswith("Other")):
            if option["name"] not in SHOWN or option["name"] in _ALSO_HERE:
                self._add(option)
        self.buttons.addButton(QDialogButtonBox.StandardButton.RestoreDefaults).clicked.connect(self._restore)
        layout = QVBoxLayout(self)
        layout.addWidget(self.tabs)
        layout.addWidget(self.buttons)
        self.resize(760, 560)

    def _form(self, topic: str) -> QFormLayout:
        if topic not in self._forms:
            page, scroll = QWidget(), QScrollArea()
            self._forms[topic] = QFormLayout(page)
            scroll.setWidgetResizable(True)
            scroll.setFrameShape(QFrame.Shape.NoFrame)
            scroll.setWidget(page)
            self.tabs.addTab(scroll, topic.replace(" options", "").replace("The ", "").capitalize().split(" (")[0])
        return self._forms[topic]

    def _add(self, option: Option) -> None:
        name = option["name"]
        editor = (
            _source_editor(option, self.choices)
            if option["is_source"]
            else _editor(option, self.choices.options.get(name))
        )
        self.widgets[name], self._readers[name] = editor
        self.widgets[name].setToolTip(f"<p>{html.escape(option['help'])}</p>")
        self.widgets[name].setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Fixed)
        self._form(option["topic"]).addRow(option["label"], self.widgets[name])

    def _restore(self) -> None:
        """The layers stay, since a study's schedule is one of them."""
        self.choices.choose({}, **dict.fromkeys(self._readers))
        self.accept()

    def save(self) -> None:
        layers: dict[str, Any] = {}
        options = {name: read() for name, read in self._readers.items()}
        for name in [name for name in options if parameters("estimate")[name]["is_source"]]:
            value, options[name] = options[name] or "", None
            if isinstance(value, list):
                layers[name] = [*filter(None, map(QgsProject.instance().mapLayer, value))]
            elif value.startswith(_KEYWORD):
                layers[name], options[name] = None, value[len(_KEYWORD) :]
            elif value != MISSING:
                layers[name] = QgsProject.instance().mapLayer(value)
        self.choices.choose(layers, **options)
        self.accept()
