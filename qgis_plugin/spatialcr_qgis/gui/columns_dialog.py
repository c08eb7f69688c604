"""The dialog that shows what each column was taken for, and lets the user say otherwise."""

from __future__ import annotations

from typing import Callable

from qgis.PyQt.QtWidgets import QComboBox, QHeaderView, QTreeWidget, QTreeWidgetItem, QVBoxLayout, QWidget

from ..study.choices import Choices
from .input_form import field_names
from .widgets import Dialog, fill, plain_label

_KEYS = ("session", "grid", "period")
_MEANINGS = {
    "traps": (
        "trap",
        *_KEYS,
        "x",
        "y",
        "lon",
        "lat",
        "role",
        "line",
        "first_occasion",
        "last_occasion",
        "start",
        "end",
    ),
    "captures": (
        "animal",
        "trap",
        "date",
        "occasion",
        *_KEYS,
        "species",
        "fate",
        "time",
        "marker",
        "alias",
        "second_tag",
    ),
    "effort": ("trap", "date", "occasion", "effort", *_KEYS),
    "schedule": ("date", "grid", "period", "status"),
}


class ColumnsDialog(Dialog):
    """It edits the option ``column``. Choices that it cannot show, such as session=Block+Year, stay."""

    def __init__(self, choices: Choices, uses: Callable[[str], dict[str, str]], parent: QWidget) -> None:
        super().__init__("How the columns were read", parent)
        self.choices, self.tree = choices, QTreeWidget()
        self.boxes: dict[tuple[str, str], QComboBox] = {}
        self.tree.setHeaderLabels(["Column", "Was read as", "Read it as"])
        self.tree.header().setSectionResizeMode(QHeaderView.ResizeMode.Stretch)
        for name in _MEANINGS:
            if choices.layer(name) is not None:
                self._add_layer(name, uses(name))
        layout = QVBoxLayout(self)
        layout.addWidget(plain_label("Your layers are not changed. A column's name means the same in every layer."))
        layout.addWidget(self.tree)
        layout.addWidget(self.buttons)
        self.resize(520, 480)

    def _add_layer(self, name: str, uses: dict[str, str]) -> None:
        layer, chosen = self.choices.layer(name), self.choices.options.get("column", [])
        parent = QTreeWidgetItem(self.tree, [layer.name()])
        parent.setExpanded(True)
        for header in field_names(layer):
            box = self.boxes[name, header] = QComboBox()
            meaning = next((one for one in _MEANINGS[name] if f"{one}={header}" in chosen), None)
            fill(box, [("As found", None), *((one, one) for one in _MEANINGS[name])], meaning)
            self.tree.setItemWidget(QTreeWidgetItem(parent, [header, uses.get(header, "")]), 2, box)

    def save(self) -> None:
        shown = {f"{meaning}={header}" for name, header in self.boxes for meaning in _MEANINGS[name]}
        kept = [pair for pair in self.choices.options.get("column", []) if pair not in shown]
        chosen = [f"{box.currentData()}={header}" for (_, header), box in self.boxes.items() if box.currentData()]
        self.choices.choose({}, column=list(dict.fromkeys(kept + chosen)))
        self.accept()
