"""One of a result's tables in the panel."""

from __future__ import annotations

import html
from typing import Any

from qgis.PyQt.QtCore import Qt, pyqtSignal
from qgis.PyQt.QtGui import QColor
from qgis.PyQt.QtWidgets import QHeaderView, QSizePolicy, QTreeWidget, QTreeWidgetItem

from ..results.tables import Line, Table


class TableView(QTreeWidget):
    """``estimate_chosen`` carries the estimate in the row that the user selected."""

    estimate_chosen = pyqtSignal(object)

    def __init__(self) -> None:
        super().__init__()
        self._lines: list[Line] = []
        self.header().setStretchLastSection(False)
        self.setIndentation(12)
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)
        self.setMinimumHeight(130)
        self.currentItemChanged.connect(self._chosen)

    def _chosen(self, item: QTreeWidgetItem | None) -> None:
        line = None if item is None else self._lines[item.data(0, Qt.ItemDataRole.UserRole)]
        if line is not None and line.estimate is not None:
            self.estimate_chosen.emit(line.estimate)

    def _add(self, line: Line, parent: Any) -> QTreeWidgetItem:
        item = QTreeWidgetItem(parent, line.cells)
        item.setData(0, Qt.ItemDataRole.UserRole, len(self._lines))
        item.setDisabled(bool(line.reason))
        self._lines.append(line)
        for column in range(item.columnCount()):
            font = item.font(column)
            font.setBold(line.is_recommended and not (line.estimate or {}).get("habitat"))
            item.setFont(column, font)
            item.setTextAlignment(column, Qt.AlignmentFlag.AlignRight if column else Qt.AlignmentFlag.AlignLeft)
            item.setToolTip(column, f"<p>{html.escape(line.reason or line.cells[0])}</p>")
            if line.is_recommended:
                item.setBackground(column, QColor(11, 110, 79, 40))
        for part in line.parts:
            self._add(part, item)
        item.setExpanded(line.is_recommended)
        return item

    def show_table(self, table: Table) -> None:
        """Recommended lines are open."""
        self.clear()
        self._lines = []
        self.setColumnCount(len(table.headers))
        self.setHeaderLabels(table.headers)
        self.header().setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        self.header().setSectionResizeMode(0, QHeaderView.ResizeMode.Stretch)
        for line in table.lines:
            self._add(line, self)
