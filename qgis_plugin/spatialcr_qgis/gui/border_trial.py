"""Trying another border width on one session of the study."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from qgis.core import QgsFeatureRequest, QgsProcessingUtils, QgsProject
from qgis.PyQt.QtWidgets import QDoubleSpinBox, QHBoxLayout, QLabel, QWidget

from ..core.failures import present
from ..core.request import Request, Result
from ..results.answer import Answer, Row, figure
from ..results.loading import MARK, open_layer
from ..results.styles import hatched
from ..study.choices import Choices, for_reading
from .widgets import plain_label
from .work import Worker

_OF_THE_STRIP = ("perimeter", "abundance", "window", "units")


class BorderTrial(QWidget):
    """The core measures the new zone, which is drawn as a scratch layer over the result."""

    def __init__(self, iface: Any, choices: Choices) -> None:
        super().__init__()
        self.choices, self.worker = choices, Worker(iface, is_quiet=True)
        self.width_m, self.outcome = QDoubleSpinBox(), plain_label()
        self.inputs: dict[str, Any] | None = None
        self._row: Row = None
        self.layer_id = ""
        self.width_m.setRange(0.1, 100_000)
        self.width_m.setDecimals(1)
        self.width_m.setSuffix(" m")
        self.width_m.setKeyboardTracking(False)
        self.width_m.setToolTip("Redraws the border zone, and gives the strip method's density for that width.")
        self.width_m.valueChanged.connect(lambda _: self.worker.attempt(self._measure))
        self.worker.failed.connect(lambda failure: self.outcome.setText(str(failure)[:200]))
        layout = QHBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        for widget, stretch in ((QLabel("Border W<sub>b</sub>"), 0), (self.width_m, 0), (self.outcome, 1)):
            layout.addWidget(widget, stretch)
        self.hide()

    def begin(self, row: Row) -> None:
        """Start from an estimate's own width."""
        self.stop()
        self._row = row
        self.width_m.blockSignals(True)
        self.width_m.setValue(row["border_width_m"] or 0)
        self.width_m.blockSignals(False)
        self.outcome.setText(f"{figure(row['area_ha'])} ha sampled in session {row['session']}")
        self.show()

    def stop(self) -> None:
        """Drop the trial, and its layer."""
        self.worker.drop()
        QgsProject.instance().removeMapLayer(self.layer_id)
        self.hide()

    def _measure(self) -> None:
        """On the ``inputs`` of the last estimate, whose files are still there; else on the layers as they are."""
        inputs = self.inputs = self.inputs or self.choices.inputs()
        strip = {"method": "strip", "border": self.width_m.value(), "session": self._row["session"]}
        given = {**for_reading(inputs), **{name: inputs.get(name) for name in _OF_THE_STRIP}, **strip}
        folder = Path(QgsProcessingUtils.tempFolder()) / "spatialcr-border"
        self.outcome.setText("…")
        self.worker.start(
            "Measuring the border zone", Request("estimate", given, folder, "border_zone").run, self._draw
        )

    def _draw(self, result: Result) -> None:
        project, answer = QgsProject.instance(), Answer(result.document, result.options)
        row, zones = answer.best(self._row), open_layer(present(result.folder) / "result.gpkg", "border_zone")
        project.removeMapLayer(self.layer_id)
        if zones is None or row is None:
            self.outcome.setText("No estimate for this width.")
            return
        own = [feature.id() for feature in zones.getFeatures() if (feature["group"] or None) == row["group"]]
        layer = zones.materialize(QgsFeatureRequest().setFilterFids(own))
        layer.setName(f"Border zone of {row['border_width_m']:g} m: {figure(row['area_ha'])} ha sampled")
        layer.setCustomProperty("skipMemoryLayersCheck", 1)
        layer.setCustomProperty(MARK, 1)
        layer.renderer().setSymbol(hatched("194,65,12,200", 0.8))
        project.layerTreeRoot().insertLayer(0, project.addMapLayer(layer, False))
        self.layer_id = layer.id()
        density = f"{answer.density(row['density_per_ha'])} per {answer.unit}"
        self.outcome.setText(f"{figure(row['area_ha'])} ha sampled: {density} by strip")
