"""The dialog that gives each grid or each trip a label, such as its treatment, for a contrast to use."""

from __future__ import annotations

import re

from qgis.PyQt.QtWidgets import QComboBox, QHeaderView, QTableWidget, QTableWidgetItem, QWidget

from ..core.failures import Failure
from ..study.edits import Edit
from ..study.keeper import Keeper
from ..study.package import OF_FORMAT_2, TABLES, Study
from .widgets import Dialog, fill, plain_label

_KINDS = {"traps": ("Each grid", "grid", "treatment"), "schedule": ("Each trip", "period", "after")}
_TAKEN = {"fid", "geometry", "baited", "session", "occasion", "x", "y"}


class LabelsDialog(Dialog):
    """A grid's label is a field of its traps, and a trip's a field of its nights."""

    def __init__(self, study: Study, keeper: Keeper, parent: QWidget) -> None:
        super().__init__("Label the grids or the trips", parent)
        self.study, self.keeper, self._shown_name = study, keeper, ""
        self._labels: dict[str, str] = {}
        self.kind, self.name, self.table = QComboBox(), QComboBox(), QTableWidget(0, 1)
        self._taken = _TAKEN | {name for table in TABLES for name in (*TABLES[table][2], *OF_FORMAT_2[table])}
        fill(self.kind, [(title, table) for table, (title, _, _) in _KINDS.items()], None)
        self.name.setEditable(True)
        self.table.horizontalHeader().setSectionResizeMode(QHeaderView.ResizeMode.Stretch)
        self.table.horizontalHeader().hide()
        self.kind.activated.connect(self._show_names)
        self.name.currentIndexChanged.connect(self._show_labels)
        hint = "Such as control or burnt for a grid, and before or after for a trip. One with no label is left out."
        self.lay_out(("Label", self.kind), ("Under the name", self.name), self.table, plain_label(hint))
        self._show_names()
        self.resize(400, 440)

    def _show_names(self) -> None:
        table = self.kind.currentData()
        own = [name for name in self.study.layers[table].fields().names() if name not in self._taken]
        self.name.clear()
        self.name.addItems(own or [_KINDS[table][2]])
        self._show_labels()

    def _show_labels(self) -> None:
        table = self.kind.currentData()
        key, name = _KINDS[table][1], self.name.currentText()
        self._labels = {}
        for row in (row for row in self.study.rows(table) if row[key]):
            self._labels[row[key]] = self._labels.get(row[key]) or row.get(name) or ""
        self._shown_name = name
        self.table.setRowCount(len(self._labels))
        self.table.setVerticalHeaderLabels([*self._labels])
        for place, label in enumerate(self._labels.values()):
            self.table.setItem(place, 0, QTableWidgetItem(label))

    def save(self) -> None:
        table, name = self.kind.currentData(), self.name.currentText().strip()
        if not re.fullmatch(r"[^\W\d]\w*", name) or name.casefold() in self._taken:
            raise Failure("Give the label a name of its own, in one word, such as treatment.")
        self.table.setCurrentItem(None)  # That ends the editing of a cell.
        labels = {key: self.table.item(place, 0).text().strip() for place, key in enumerate(self._labels)}
        key = _KINDS[table][1]
        edited = {one for one in labels if labels[one] != self._labels[one] or name != self._shown_name}
        cells = {
            row["fid"]: {name: labels[row[key]]}
            for row in self.study.rows(table)
            if row[key] in edited or (labels.get(row[key]) and not row.get(name))
        }
        if cells:
            self.keeper.carry_out(f"labelling by {name}", Edit(changed={table: cells}))
        self.accept()
