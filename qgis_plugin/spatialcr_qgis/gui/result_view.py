"""A result in the panel: the headline, the table, and the warnings."""

from __future__ import annotations

import html
from typing import Any

from qgis.core import QgsApplication
from qgis.PyQt.QtCore import Qt, pyqtSignal
from qgis.PyQt.QtGui import QColor
from qgis.PyQt.QtWidgets import (
    QHeaderView,
    QLabel,
    QListWidget,
    QListWidgetItem,
    QSizePolicy,
    QTreeWidget,
    QTreeWidgetItem,
    QVBoxLayout,
    QWidget,
)

from ..core.failures import in_words
from ..results.loading import Row
from ..results.styles import figure

_ICONS = {"error": "/mIconCritical.svg", "warning": "/mIconWarning.svg", "info": "/mIconInfo.svg"}
_MOST_FINDINGS = 500


def _method_of(row: Any) -> str:
    return f"{row['method']} ★" if row["recommended"] else row["method"]


def _cells(row: Row) -> list[str]:
    name = row["habitat"] or _method_of(row)
    return [
        name,
        figure(row["density_per_ha"]),
        f"{figure(row['lower'])} to {figure(row['upper'])}",
        figure(row["area_ha"]),
    ]


def _headline(row: Row) -> str:
    density = f"{figure(row['density_per_ha'])} animals per ha"
    interval = f"95% interval {figure(row['lower'])} to {figure(row['upper'])}"
    if row["recommended"]:
        return f"<big><b>{density}</b></big><br>{interval}, by {_method_of(row)}"
    return f"<big><b>No estimate is recommended</b></big><br>The map shows {row['method']}: {density}, {interval}"


class ResultView(QWidget):
    """``finding_chosen`` carries the finding that the user selected."""

    finding_chosen = pyqtSignal(object)

    def __init__(self) -> None:
        super().__init__()
        self.headline, self.table, self.warnings = QLabel(), QTreeWidget(), QListWidget()
        self._findings: list[Any] = []
        self.headline.setWordWrap(True)
        self.headline.setToolTip("★ marks the recommended estimate.")
        self.table.setHeaderLabels(["Method", "Per ha", "95% interval", "Area, ha"])
        self.table.header().setStretchLastSection(False)
        self.table.header().setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        self.table.header().setSectionResizeMode(0, QHeaderView.ResizeMode.Stretch)
        self.table.setIndentation(12)
        for widget, least_px in ((self.table, 130), (self.warnings, 70)):
            widget.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)
            widget.setMinimumHeight(least_px)
        self.warnings.setWordWrap(True)
        self.warnings.setSpacing(2)
        self.warnings.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.warnings.setToolTip("Select a warning to select the features that it is about.")
        self.warnings.currentRowChanged.connect(lambda row: row >= 0 and self.finding_chosen.emit(self._findings[row]))
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        for widget, stretch in ((self.headline, 0), (self.table, 5), (self.warnings, 2)):
            layout.addWidget(widget, stretch)
        layout.addStretch()
        self.show_findings("Choose the traps and the captures, and press Estimate. Or try the sample.", [])

    def show_findings(self, headline: str, findings: list[Any]) -> None:
        """Findings alone, with no table."""
        self.headline.setText(f"<p>{html.escape(headline)}</p>")
        self.table.hide()
        self.warnings.clear()
        self._findings = sorted(findings, key=lambda finding: list(_ICONS).index(finding["level"]))[:_MOST_FINDINGS]
        for finding in self._findings:
            self.warnings.addItem(
                QListWidgetItem(QgsApplication.getThemeIcon(_ICONS[finding["level"]]), in_words(finding))
            )
        self.warnings.setVisible(bool(findings))

    def _add_row(self, row: Row, parent: Any) -> QTreeWidgetItem:
        item = QTreeWidgetItem(parent, _cells(row))
        for column in range(item.columnCount()):
            font = item.font(column)
            font.setBold(row["recommended"] and row["habitat"] is None)
            item.setFont(column, font)
            item.setTextAlignment(column, Qt.AlignmentFlag.AlignRight if column else Qt.AlignmentFlag.AlignLeft)
            if row["recommended"]:
                item.setBackground(column, QColor(11, 110, 79, 40))
        return item

    def show_session(self, document: dict[str, Any], best: Row) -> None:
        """One session's estimates, the recommended one first, and the methods that were skipped."""

        def own(rows: list[Row]) -> list[Row]:
            return [row for row in rows if all(row.get(key) in (None, best[key]) for key in ("session", "group"))]

        self.show_findings("", [finding for finding in own(document["findings"]) if not finding.get("aside")])
        self.headline.setText(_headline(best))
        self.table.clear()
        methods: dict[str, QTreeWidgetItem] = {}
        for row in sorted(own(document["estimates"]), key=lambda row: not row["recommended"]):
            item = self._add_row(row, methods.get(row["method"], self.table))
            methods.setdefault(row["method"], item).setExpanded(row["recommended"])
        for row in own(document["skipped"]):
            item = QTreeWidgetItem(
                methods.get(row["method"], self.table), [row["habitat"] or row["method"], "", "no estimate", ""]
            )
            item.setDisabled(True)
            for column in range(item.columnCount()):
                item.setToolTip(column, f"<p>{html.escape(row['reason'])}</p>")
        self.table.show()
