"""The panel's main job: pick the layers, press Estimate, and read the result."""

from __future__ import annotations

import shutil
from typing import Any

from qgis.core import QgsMapLayerProxyModel, QgsProject, QgsRasterLayer, QgsVectorLayer
from qgis.gui import QgsFieldComboBox, QgsMapLayerComboBox
from qgis.PyQt import sip
from qgis.PyQt.QtCore import QUrl
from qgis.PyQt.QtGui import QDesktopServices
from qgis.PyQt.QtWidgets import QCheckBox, QComboBox, QFormLayout, QHBoxLayout, QPushButton, QVBoxLayout, QWidget

from ..core.export import Features, Raster
from ..core.failures import Failure
from ..core.request import Request, Result, free_folder
from ..resources import HERE, parameters
from ..results import loading
from ..results.styles import style_sample
from .border_trial import BorderTrial
from .result_view import ResultView
from .view import zoom_to
from .work import Worker, new_folder

_FILTER = QgsMapLayerProxyModel.Filter
_LAYERS = {
    "traps": _FILTER.PointLayer | _FILTER.NoGeometry,
    "captures": _FILTER.PointLayer | _FILTER.NoGeometry,
    "habitat": _FILTER.PolygonLayer | _FILTER.RasterLayer,
    "effort": _FILTER.PointLayer | _FILTER.NoGeometry,
}
_NEEDED = ("traps", "captures")
_FIELDS = {"habitat_field": ("Class field", "habitat"), "by": ("Separately by", "captures")}


class EstimateTab(QWidget):
    """The usual options are here; the Processing dialog has them all."""

    def __init__(self, iface: Any) -> None:
        super().__init__()
        self.iface, self.worker, self.view = iface, Worker(iface), ResultView()
        self.border, self.sessions = BorderTrial(self.worker), QComboBox()
        self.layers: dict[str, QgsMapLayerComboBox] = {}
        self.fields: dict[str, QgsFieldComboBox] = {}
        self.selected_only = QCheckBox("Selected features only")
        self.selected_only.setToolTip("A layer with no selection is used whole.")
        self.estimate_button, self.more_button = QPushButton("Estimate"), QPushButton("Options…")
        self.sample_button, self.report_button = QPushButton("Load sample"), QPushButton("Open the report")
        self.request: Request | None = None
        self.result: Result | None = None
        self.group: Any = None
        self._arrange()
        self.estimate_button.clicked.connect(self._estimate)
        self.more_button.clicked.connect(self._open_dialog)
        self.sample_button.clicked.connect(self._load_sample)
        self.report_button.clicked.connect(self._open_report)
        self.sessions.activated.connect(self._show_session)
        self.view.finding_chosen.connect(self._select_features)
        self.worker.failed.connect(self._show_failure)
        self.worker.busy_changed.connect(self.estimate_button.setDisabled)

    def _form(self) -> QFormLayout:
        form, options = QFormLayout(), parameters("estimate")
        for name, kinds in _LAYERS.items():
            box = self.layers[name] = QgsMapLayerComboBox()
            box.setFilters(kinds)
            box.setAllowEmptyLayer(True, "Choose a layer" if name in _NEEDED else "None")
            box.setToolTip(options[name]["help"])
            box.setMinimumContentsLength(12)
            box.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
            box.setLayer(
                next(
                    (layer for layer in map(box.layer, range(box.count())) if layer and layer.name().lower() == name),
                    None,
                )
            )
            form.addRow(name.capitalize(), box)
            for option, (label, _) in [item for item in _FIELDS.items() if item[1][1] == name]:
                picker = self.fields[option] = QgsFieldComboBox()
                picker.setAllowEmptyFieldName(True)
                picker.setToolTip(options[option]["help"])
                picker.setLayer(box.currentLayer())
                box.layerChanged.connect(picker.setLayer)
                form.addRow(f"    {label}", picker)
        form.addRow(self.selected_only)
        return form

    def _arrange(self) -> None:
        buttons, font = QHBoxLayout(), self.estimate_button.font()
        font.setBold(True)
        self.estimate_button.setFont(font)
        for button in (self.estimate_button, self.more_button, self.sample_button):
            buttons.addWidget(button)
        layout = QVBoxLayout(self)
        layout.addLayout(self._form())
        layout.addLayout(buttons)
        for widget in (self.worker, self.sessions, self.view, self.border, self.report_button):
            layout.addWidget(widget, int(widget is self.view))
        self._forget()

    def _forget(self) -> None:
        self.result = None
        self.border.stop()
        self.sessions.hide()
        self.report_button.hide()

    def choose(self, layers: dict[str, Any]) -> None:
        """Fill in the layers of a study."""
        for name, box in self.layers.items():
            box.setLayer(layers.get(name))

    def _inputs(self) -> dict[str, Any]:
        inputs: dict[str, Any] = {name: picker.currentField() for name, picker in self.fields.items()}
        for name, box in self.layers.items():
            layer = box.currentLayer()
            if isinstance(layer, QgsRasterLayer):
                inputs[name] = Raster(layer)
            elif layer is not None:
                inputs[name] = Features.of(
                    layer, (self.selected_only.isChecked() and layer.selectedFeatureIds()) or None
                )
            elif name in _NEEDED:
                raise Failure(f"Choose the layer with the {name}. To try spatialcr first, load the sample.")
        return inputs

    def _estimate(self) -> None:
        self._forget()
        self.view.show_findings("", [])
        try:
            self.request = Request("estimate", self._inputs(), new_folder("density"))
        except Failure as failure:
            self.worker.report(failure)
            return
        self.worker.start("Estimating density", self.request.run, self._show)

    def _show_failure(self, failure: Failure) -> None:
        if self.result is None:
            self.view.show_findings(
                "The data cannot be used as they are." if failure.findings else str(failure), failure.findings
            )

    def _show(self, result: Result) -> None:
        self.result, self.group, rows = result, None, loading.headlines(result.document)
        self.report_button.show()
        if not rows:
            reasons = [
                {"level": "warning", "message": f"{row['method']}: {row['reason']}"}
                for row in result.document["skipped"]
            ]
            self.view.show_findings("These data support no estimate.", reasons + result.document["findings"])
            return
        self.sessions.clear()
        self.sessions.addItems([loading.session_title(row) for row in rows])
        self.sessions.setVisible(len(rows) > 1)
        self._show_session(0)

    def _show_session(self, index: int) -> None:
        """The group on the map follows the session in the panel."""
        assert self.result is not None and self.result.folder is not None and self.request is not None
        project, row = QgsProject.instance(), loading.headlines(self.result.document)[index]
        if self.group is not None and not sip.isdeleted(self.group) and self.group.parent():
            project.removeMapLayers(self.group.findLayerIds())
            self.group.parent().removeChildNode(self.group)
        self.group = loading.load_density(project, self.result.folder, row)
        self.view.show_session(self.result.document, row)
        self.border.begin(self.request.inputs, row)
        zoom_to(
            self.iface.mapCanvas(),
            [node.layer() for node in self.group.findLayers() if isinstance(node.layer(), QgsVectorLayer)],
        )

    def _select_features(self, finding: dict[str, Any]) -> None:
        layer_id, ids = self.request.features_of(finding) if self.request else ("", [])
        layer = QgsProject.instance().mapLayer(layer_id)
        if layer is not None and ids:
            layer.selectByIds(ids)
            self.iface.setActiveLayer(layer)
            if layer.isSpatial():
                self.iface.mapCanvas().flashFeatureIds(layer, ids)

    def _open_report(self) -> None:
        if self.result is not None and self.result.folder is not None:
            QDesktopServices.openUrl(QUrl.fromLocalFile(str(self.result.folder / "report.html")))

    def _open_dialog(self) -> None:
        from qgis import processing

        if not hasattr(processing, "execAlgorithmDialog"):
            self.worker.report(Failure("The options are in the Processing plugin. Enable it in the plugin manager."))
            return
        values = {name.upper(): picker.currentField() or None for name, picker in self.fields.items()}
        for name, box in self.layers.items():
            suffix = "_RASTER" if isinstance(box.currentLayer(), QgsRasterLayer) else ""
            values[name.upper() + suffix] = box.currentLayer()
        processing.execAlgorithmDialog("spatialcr:estimate", values)

    def _load_sample(self) -> None:
        """A copy, so that it can be edited and outlasts the plugin."""
        files = {"traps": "traps.gpkg", "captures": "captures.csv", "habitat": "habitat.gpkg"}
        folder = free_folder(new_folder("sample"), [""])
        try:
            shutil.copytree(HERE / "sample", folder)
        except OSError as error:
            self.worker.report(
                Failure(f"The sample cannot be copied to {folder} ({error}). Save the project elsewhere.")
            )
            return
        layers = {name: QgsVectorLayer(str(folder / file), f"Sample {name}", "ogr") for name, file in files.items()}
        style_sample(layers["traps"], layers["habitat"])
        loading.add_group(QgsProject.instance(), "Sample study (simulated)", list(layers.values()))
        self.choose(layers)
        zoom_to(self.iface.mapCanvas(), [layers["traps"]])

    def shut(self) -> None:
        """Stop any work."""
        self.border.stop()
        self.worker.shut()
