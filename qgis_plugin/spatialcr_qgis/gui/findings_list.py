"""The core's findings, each of which leads to the features that it is about."""

from __future__ import annotations

from typing import Any

from qgis.core import QgsApplication, QgsProject
from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtWidgets import QListWidget, QListWidgetItem, QSizePolicy

from ..core.failures import in_words
from ..core.request import Request

_ICONS = {"error": "/mIconCritical.svg", "warning": "/mIconWarning.svg", "info": "/mIconInfo.svg"}
_MOST_FINDINGS = 500


class FindingsList(QListWidget):
    """Selecting a finding selects its features."""

    def __init__(self, iface: Any) -> None:
        super().__init__()
        self.iface = iface
        self._findings: list[Any] = []
        self._request: Request | None = None
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)
        self.setMinimumHeight(64)
        self.setWordWrap(True)
        self.setSpacing(2)
        self.setVerticalScrollMode(QListWidget.ScrollMode.ScrollPerPixel)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setToolTip("Select a warning to select the features that it is about.")
        self.currentRowChanged.connect(self._select_features)
        self.hide()

    def show_findings(self, findings: list[Any], request: Request | None) -> None:
        """The most serious first. With none, the list is hidden."""
        self.clear()
        self._request = request
        self._findings = sorted(findings, key=lambda finding: list(_ICONS).index(finding["level"]))[:_MOST_FINDINGS]
        for finding in self._findings:
            self.addItem(QListWidgetItem(QgsApplication.getThemeIcon(_ICONS[finding["level"]]), in_words(finding)))
        self.setVisible(bool(findings))

    def _select_features(self, row: int) -> None:
        if row < 0 or self._request is None:
            return
        layer_id, ids = self._request.features_of(self._findings[row])
        layer = QgsProject.instance().mapLayer(layer_id)
        if layer is not None and ids:
            layer.selectByIds(ids)
            self.iface.setActiveLayer(layer)
            if layer.isSpatial():
                self.iface.mapCanvas().flashFeatureIds(layer, ids)
