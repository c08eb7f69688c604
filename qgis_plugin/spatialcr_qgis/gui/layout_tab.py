"""The tab that adds grids to the study: a design's options, the map tool, and the preview."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from qgis.core import QgsCoordinateTransform, QgsCsException, QgsPointXY, QgsProcessingUtils, QgsProject, QgsWkbTypes
from qgis.PyQt.QtCore import Qt, QTimer
from qgis.PyQt.QtGui import QTransform
from qgis.PyQt.QtWidgets import QHBoxLayout, QLabel, QPushButton, QSpinBox, QVBoxLayout, QWidget

from ..core.export import Features, crs_text
from ..core.failures import Failure, in_words
from ..core.request import Request, Result
from ..study.choices import Choices
from ..study.growing import add_layout
from ..study.package import Study
from .forecast_box import ForecastBox
from .map_tool import LayoutTool
from .option_form import OptionForm
from .preview import Preview, ground_to_map
from .view import zoom_to
from .work import Worker

_HINTS = {
    "idle": "Choose a design, and then where it goes.",
    "place": "Click the layout's centre, and drag to turn it. Shift turns it in steps.",
    "pick": "Click a polygon to fill it with stations, or a line to put stations along it.",
    "ready": "Press Enter to add it to the study, or Escape to start again.",
}


class LayoutTab(QWidget):
    """The first grid begins a study."""

    def __init__(self, iface: Any, choices: Choices) -> None:
        super().__init__()
        self.canvas, self.worker, self.choices = iface.mapCanvas(), Worker(iface), choices
        self.tool, self.preview = LayoutTool(self.canvas), Preview(self.canvas)
        self.form = OptionForm(
            "layout", {"design": None, "rows": None, "columns": None, "spacing": None, "nights": 5, "rotation": None}
        )
        self.place_button, self.pick_button = QPushButton("Place on the map"), QPushButton("Use a polygon or line")
        self.create_button, self.hint, self.count = QPushButton("Add to the study"), QLabel(), QLabel()
        self.replicates, self.replicates_button = QSpinBox(), QPushButton("Place at random")
        self.forecast = ForecastBox(iface)
        self.centre: QgsPointXY | None = None
        self.drawn: dict[str, Any] = {}
        self._seed = 0
        self._pointer: QgsPointXY | None = None
        self._timer = QTimer(self)
        self._timer.setSingleShot(True)
        self._arrange()
        self._connect()
        self._clear()

    @property
    def is_busy(self) -> bool:
        """Whether an answer from the core is still to come."""
        return self.worker.is_busy or self._timer.isActive() or self.forecast.is_busy

    def _arrange(self) -> None:
        buttons, layout = QHBoxLayout(), QVBoxLayout(self)
        for button in (self.place_button, self.pick_button):
            button.setCheckable(True)
            buttons.addWidget(button)
        self.hint.setWordWrap(True)
        self.count.setWordWrap(True)
        self.count.setTextFormat(Qt.TextFormat.PlainText)
        layout.addWidget(self.form)
        layout.addLayout(buttons)
        self.replicates.setRange(1, 1000)
        self.replicates.setValue(3)
        self.replicates.setSuffix(" in each habitat")
        self.replicates_button.setToolTip("Well spread over the study's habitat map. Press again for another draw.")
        by_habitat = QHBoxLayout()
        by_habitat.addWidget(self.replicates_button, 1)
        by_habitat.addWidget(self.replicates, 1)
        layout.addLayout(by_habitat)
        for widget in (self.hint, self.count, self.create_button, self.worker, self.forecast):
            layout.addWidget(widget)
        layout.addStretch()

    def _connect(self) -> None:
        self._timer.timeout.connect(self._fetch)
        self.form.changed.connect(self._option_changed)
        self.place_button.clicked.connect(lambda on: self._take_up(on, picks_features=False))
        self.pick_button.clicked.connect(lambda on: self._take_up(on, picks_features=True))
        self.replicates_button.clicked.connect(lambda: self.worker.attempt(self._place_replicates))
        self.create_button.clicked.connect(self._create)
        self.tool.hovered.connect(self._hover)
        self.tool.placed.connect(self._place)
        self.tool.turned.connect(self.form.widgets["rotation"].setValue)
        self.tool.picked.connect(self._pick)
        self.tool.confirmed.connect(self._create)
        self.tool.cleared.connect(self._clear)
        self.tool.deactivated.connect(self._show_state)
        self.canvas.destinationCrsChanged.connect(self._clear)

    def _take_up(self, on: bool, picks_features: bool) -> None:
        if not on:
            self.put_down()
            return
        self.tool.picks_features = picks_features
        self.canvas.setMapTool(self.tool)
        self.preview.set_layout(None)
        self._clear()
        self._fetch()

    def put_down(self) -> None:
        """Leave the map alone."""
        self.canvas.unsetMapTool(self.tool)
        self._clear()

    def _clear(self) -> None:
        self.centre, self._pointer, self.drawn = None, None, {}
        self._show_state()

    def _show_state(self) -> None:
        """A placed layout stays while the user pans or zooms with another tool."""
        is_active, picks = self.canvas.mapTool() is self.tool and self.tool.isActive(), self.tool.picks_features
        is_ready = self.centre is not None or bool(self.drawn)
        self.place_button.setChecked(is_active and not picks)
        self.pick_button.setChecked(is_active and picks)
        self.create_button.setEnabled(is_ready)
        self.hint.setText(_HINTS["ready" if is_ready else "idle" if not is_active else "pick" if picks else "place"])
        self._pointer = self._pointer if is_active and not picks else None
        self._redraw()

    def _redraw(self) -> None:
        at = self._pointer if self.centre is None else self.centre
        frame = None if at is None else ground_to_map(self.canvas.mapSettings().destinationCrs(), at)
        turned = None if frame is None else QTransform().rotate(-self.form.values()["rotation"]) * frame
        self.preview.place(QTransform() if self.drawn else turned)

    def _hover(self, point: QgsPointXY) -> None:
        if self.centre is None and not self.tool.picks_features:
            self._pointer = point
            self._redraw()

    def _place(self, point: QgsPointXY) -> None:
        self.centre, was_drawn, self.drawn = point, bool(self.drawn), {}
        if was_drawn:
            self.preview.set_layout(None)
            self._fetch()
        self._show_state()

    def _pick(self, layer: Any, feature: Any) -> None:
        if layer is None:
            self.worker.report(Failure("There is no polygon or line there. Click one in a layer that is shown."))
            return
        is_area = layer.geometryType() == QgsWkbTypes.GeometryType.PolygonGeometry
        self._lay_out_on({"area" if is_area else "along": Features.of(layer, [feature.id()])})

    def _place_replicates(self) -> None:
        habitat, study = self.choices.layer("habitat"), Study.of(self.choices)
        if habitat is None:
            raise Failure("Choose the habitat map on the tab Study first.")
        self._seed += 1
        inputs = {name: self.choices.options.get(name) for name in ("habitat_field", "exclude_habitat")}
        inputs.update(
            habitat=self.choices.data("habitat", habitat), replicates=self.replicates.value(), seed=self._seed
        )
        if study is not None and any(grid.hasGeometry() for grid in study.grids.getFeatures()):
            inputs["apart_from"] = Features.of(study.grids)
        self.canvas.setMapTool(self.tool)
        self.centre = None
        self._lay_out_on(inputs)
        zoom_to(self.canvas, [habitat])

    def _lay_out_on(self, inputs: dict[str, Any]) -> None:
        self.drawn = inputs
        self.preview.set_layout(None)
        self._show_state()
        self._fetch()

    def _option_changed(self, name: str) -> None:
        if name == "rotation" and not self.drawn:
            self._redraw()
        elif self.place_button.isChecked() or self.create_button.isEnabled():
            self.forecast.set_layout(None)
            self._timer.start(250)
        else:
            self.forecast.set_layout(None)
            self.count.clear()

    def _fetch(self) -> None:
        """Ask the core for the design: about the origin and unturned, unless it is on a feature."""
        if self.drawn or not self.tool.picks_features:
            inputs = {**self.form.values(), **self.drawn} if self.drawn else {**self.form.values(), "rotation": 0}
            self.worker.start("Laying out the stations", Request("layout", inputs).run, self._show_preview)

    def _show_preview(self, result: Result) -> None:
        crs = [self.drawn[name].crs for name in ("area", "along", "habitat") if name in self.drawn]
        to_map = (
            QgsCoordinateTransform(crs[0], self.canvas.mapSettings().destinationCrs(), QgsProject.instance())
            if crs
            else None
        )
        try:
            self.preview.set_layout(result.document, to_map)
        except QgsCsException:
            raise Failure("The layout cannot be shown in the project's CRS. Choose another.") from None
        warnings = [in_words(finding) for finding in result.document["findings"] if finding["level"] == "warning"]
        self.count.setText(" ".join([f"{len(result.document['stations']):,} stations.", *warnings]))
        self.forecast.set_layout(result.document)

    def _create(self) -> None:
        study = Study.of(self.choices)
        inputs = {**self.form.values(), **self.drawn, "grid_number": study.next_grid_number() if study else 1}
        if self.centre is not None:
            inputs.update(
                centre=f"{self.centre.x()!r},{self.centre.y()!r}",
                crs=crs_text(self.canvas.mapSettings().destinationCrs()),
            )
        if self.create_button.isEnabled():
            self._timer.stop()
            request = Request("layout", inputs, Path(QgsProcessingUtils.tempFolder()) / "spatialcr-layout")
            self.worker.start("Adding the grid", request.run, self._add)

    def _add(self, result: Result) -> None:
        assert result.folder is not None
        self.put_down()
        study, names = add_layout(result.folder, self.choices)
        self.count.setText(f"Added {names}. A GPX file for the GPS is in {study.path.parent}")
        zoom_to(self.canvas, [study.traps])

    def shut(self) -> None:
        """Stop any work, and take the tool and the preview off the map."""
        self._timer.stop()
        self.worker.shut()
        self.forecast.shut()
        self.put_down()
        self.canvas.destinationCrsChanged.disconnect(self._clear)
        self.canvas.scene().removeItem(self.preview)
        self.tool.deactivated.disconnect(self._show_state)
        self.tool.deleteLater()
