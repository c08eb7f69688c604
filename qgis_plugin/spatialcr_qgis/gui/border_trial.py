"""Trying another border width on the study that was last estimated."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from qgis.core import QgsFeatureRequest, QgsProcessingUtils, QgsProject
from qgis.PyQt.QtCore import QTimer
from qgis.PyQt.QtWidgets import QDoubleSpinBox, QHBoxLayout, QLabel, QWidget

from ..core.request import Request, Result
from ..results.loading import Row, headlines, open_layer
from ..results.styles import figure, hatched
from .work import Worker


class BorderTrial(QWidget):
    """The core measures the new zone, which is drawn as a scratch layer over the result."""

    def __init__(self, worker: Worker) -> None:
        super().__init__()
        self.worker, self.width_m, self.outcome, self._timer = worker, QDoubleSpinBox(), QLabel(), QTimer(self)
        self._inputs: dict[str, Any] = {}
        self._row: Row = None
        self.layer_id = ""
        self.width_m.setRange(0.1, 100_000)
        self.width_m.setDecimals(1)
        self.width_m.setSuffix(" m")
        self.width_m.setToolTip("Redraws the border zone, and gives the strip method's density for that width.")
        self.outcome.setWordWrap(True)
        self._timer.setSingleShot(True)
        self._timer.timeout.connect(self._measure)
        self.width_m.valueChanged.connect(lambda _: self._timer.start(350))
        layout = QHBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        for widget, stretch in ((QLabel("Border W<sub>b</sub>"), 0), (self.width_m, 0), (self.outcome, 1)):
            layout.addWidget(widget, stretch)
        self.hide()

    def begin(self, inputs: dict[str, Any], row: Row) -> None:
        """Start from an estimate's own width."""
        self._inputs, self._row = inputs, row
        self.width_m.setValue(row["border_width_m"] or 0)
        self.stop()
        self.outcome.setText(f"{figure(row['area_ha'])} ha sampled")
        self.show()

    def stop(self) -> None:
        """Drop the trial, and its layer."""
        self._timer.stop()
        QgsProject.instance().removeMapLayer(self.layer_id)
        self.hide()

    def _measure(self) -> None:
        inputs = {**self._inputs, "method": "strip", "border": self.width_m.value(), "session": self._row["session"]}
        request = Request("estimate", inputs, Path(QgsProcessingUtils.tempFolder()) / "spatialcr-border")
        self.outcome.setText("…")
        self.worker.start("Measuring the border zone", request.run, self._draw)

    def _draw(self, result: Result) -> None:
        assert result.folder is not None
        project, rows = (
            QgsProject.instance(),
            [row for row in headlines(result.document) if row["group"] == self._row["group"]],
        )
        zones = open_layer(result.folder / "result.gpkg", "border_zone")
        project.removeMapLayer(self.layer_id)
        if zones is None or not rows:
            self.outcome.setText("No estimate for this width.")
            return
        own = [feature.id() for feature in zones.getFeatures() if (feature["group"] or None) == rows[0]["group"]]
        layer = zones.materialize(QgsFeatureRequest().setFilterFids(own))
        layer.setName(f"Border zone of {rows[0]['border_width_m']:g} m: {figure(rows[0]['area_ha'])} ha sampled")
        layer.setCustomProperty("skipMemoryLayersCheck", 1)
        layer.renderer().setSymbol(hatched("194,65,12,200", 0.8))
        project.layerTreeRoot().insertLayer(0, project.addMapLayer(layer, False))
        self.layer_id = layer.id()
        self.outcome.setText(
            f"{figure(rows[0]['area_ha'])} ha sampled: {figure(rows[0]['density_per_ha'])} per ha by strip"
        )
