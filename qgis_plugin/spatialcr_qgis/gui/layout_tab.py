"""The tab that adds grids to the study: a design's options, the map tool, and the preview."""

from __future__ import annotations

from collections import Counter
from pathlib import Path
from typing import Any

from qgis.core import QgsCoordinateTransform, QgsCsException, QgsPointXY, QgsProcessingUtils, QgsProject, QgsWkbTypes
from qgis.PyQt.QtCore import Qt, QTimer
from qgis.PyQt.QtGui import QTransform
from qgis.PyQt.QtWidgets import QHBoxLayout, QLabel, QLineEdit, QPushButton, QSpinBox, QVBoxLayout, QWidget

from ..core.export import Features, crs_text
from ..core.failures import Failure, in_words, present
from ..core.request import Request, Result
from ..study.growing import add_layout
from ..study.keeper import Keeper
from ..study.package import Study
from ..study.placement import doubts_about
from .forecast_box import ForecastBox
from .input_form import ExcludedBox
from .map_tool import LayoutTool
from .option_form import OptionForm
from .preview import Preview, ground_to_map
from .trap_dialogs import PointsDialog
from .view import zoom_to
from .widgets import button, notice, say
from .work import Worker

_HINTS = {
    "idle": "Choose a design, and then where it goes.",
    "place": "Click the layout's centre, and drag to turn it. Shift turns it in steps.",
    "pick": "Click a polygon to fill it with stations, or a line to put stations along it.",
    "ready": "Press Enter to add it to the study, or Escape to start again.",
}


_SIZE, _OF_ALL = ("rows", "columns"), ("design", "spacing", "nights", "rotation")
_OF_LINES = ("line_length", "line_spacing", "line_nights")
_OF_A_DESIGN = {
    "grid": (*_SIZE, "baited"),
    "assessment-lines": (*_SIZE, *_OF_LINES),
    "dense-line": (*_SIZE, "gap"),
    "cross-lines": ("stations", "lines", "angle", *_OF_LINES),
    "octagon": ("stations", "lines", *_OF_LINES),
}
_LABELS = {"baited": "Prebaited block", "gap": "Gap to the lines", "line_nights": "Nights on lines"}
_NIGHTS_ON_A_GRID, _NIGHTS_WITH_LINES = 5, 10


class LayoutTab(QWidget):
    """The first grid begins a study."""

    def __init__(self, iface: Any, keeper: Keeper) -> None:
        super().__init__()
        self.keeper, choices = keeper, keeper.choices
        self.canvas, self.worker, self.choices = iface.mapCanvas(), Worker(iface), choices
        self.tool, self.preview = LayoutTool(self.canvas), Preview(self.canvas)
        options = dict.fromkeys(name for own in (_SIZE, _OF_ALL, *_OF_A_DESIGN.values()) for name in own)
        self.form = OptionForm("layout", {"design": None, **options, "nights": _NIGHTS_ON_A_GRID}, _LABELS)
        self.name, self.doubts, self.excluded = QLineEdit(), notice(), ExcludedBox(choices)
        self.points_button = button("From points…", self._open_points, "GPS waypoints, or any layer of points")
        self.place_button, self.pick_button = QPushButton("On the map"), QPushButton("On a shape")
        self.create_button, self.hint, self.count = QPushButton("Add to the study"), QLabel(), QLabel()
        self.replicates, self.replicates_button = QSpinBox(), QPushButton("Place at random")
        self.forecast = ForecastBox(iface)
        self.centre: QgsPointXY | None = None
        self.drawn: dict[str, Any] = {}
        self._seed = 0
        self._pointer: QgsPointXY | None = None
        self._timer, self._doubt_timer = QTimer(self), QTimer(self)
        self._timer.setSingleShot(True)
        self._doubt_timer.setSingleShot(True)
        self._arrange()
        self._connect()
        self._show_design()
        self._clear()

    @property
    def is_busy(self) -> bool:
        """Whether an answer from the core is still to come."""
        return self.worker.is_busy or self._timer.isActive() or self._doubt_timer.isActive() or self.forecast.is_busy

    def _arrange(self) -> None:
        buttons, layout = QHBoxLayout(), QVBoxLayout(self)
        for one in (self.place_button, self.pick_button):
            one.setCheckable(True)
            buttons.addWidget(one)
        buttons.addWidget(self.points_button)
        self.pick_button.setToolTip("Fill a polygon with stations, or put them along a line")
        self.name.setPlaceholderText("The grid's name. By default G1, G2 and so on")
        self.hint.setWordWrap(True)
        self.count.setWordWrap(True)
        self.count.setTextFormat(Qt.TextFormat.PlainText)
        layout.addWidget(self.name)
        layout.addWidget(self.form)
        layout.addLayout(buttons)
        self.replicates.setRange(1, 99)
        self.replicates.setValue(3)
        self.replicates.setSuffix(" a class")
        self.replicates_button.setToolTip("Well spread over the study's habitat map. Press again for another draw.")
        by_habitat = QHBoxLayout()
        for part in (self.replicates_button, self.replicates, QLabel("but")):
            by_habitat.addWidget(part)
        by_habitat.addWidget(self.excluded, 1)
        self.excluded.setDefaultText("none")
        self.excluded.setMinimumContentsLength(3)
        self.excluded.setToolTip("Classes that hold no animals, and get no grid")
        layout.addLayout(by_habitat)
        for widget in (self.hint, self.count, self.doubts, self.create_button, self.worker, self.forecast):
            layout.addWidget(widget)
        layout.addStretch()

    def _connect(self) -> None:
        self._timer.timeout.connect(self._fetch)
        self._doubt_timer.timeout.connect(self._show_doubts)
        self.choices.changed.connect(self.excluded.refresh)
        self.excluded.checkedItemsChanged.connect(lambda: self.worker.attempt(self._exclusions_changed))
        self.excluded.refresh()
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
        self._doubt_timer.start(100)

    def _show_doubts(self) -> None:
        """Replicates keep apart from other grids by themselves, and each of their stations is checked alone."""
        placement, doubts = self.preview.placement, []
        if placement is not None and self.create_button.isEnabled() and self.preview.stations:
            points = [QgsPointXY(point) for own in self.preview.stations.values() for point in placement.map(own)]
            grids = [[point] for point in points] if "replicates" in self.drawn else [points]
            doubts = doubts_about(grids, self.canvas.mapSettings().destinationCrs(), self.choices)
        say(self.doubts, "\n".join(doubts))

    def _show_design(self) -> None:
        design, nights = self.form.values()["design"], self.form.widgets["nights"]
        self.form.show_only((*_OF_ALL, *_OF_A_DESIGN[design]))
        if nights.value() in (_NIGHTS_ON_A_GRID, _NIGHTS_WITH_LINES):
            nights.setValue(_NIGHTS_ON_A_GRID if design == "grid" else _NIGHTS_WITH_LINES)

    def _open_points(self) -> None:
        self.put_down()
        dialog = PointsDialog(self.choices, self)
        dialog.accepted.connect(lambda: self._was_added(present(dialog.study), "the points"))
        dialog.open()

    def _exclusions_changed(self) -> None:
        if "replicates" in self.drawn:
            self._seed -= 1
            self._place_replicates()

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
        if name == "design":
            self._show_design()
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
        stations = result.document["stations"]
        classes = Counter(
            habitat for _, habitat in {(one.get("grid"), one.get("habitat")): 1 for one in stations} if habitat
        )
        where = f" Grids: {', '.join(f'{count} in {name}' for name, count in classes.items())}." if classes else ""
        self.count.setText(" ".join([f"{len(stations):,} stations.{where}", *warnings]))
        self._doubt_timer.start(0)
        self.forecast.set_layout(result.document)

    def _create(self) -> None:
        study, name = Study.of(self.choices), self.name.text().strip()
        number = study.next_grid_number(name or "G") if study else 1
        inputs = {**self.form.values(), **self.drawn, "grid_name": name, "grid_number": number}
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
        doubts = self.doubts.text()
        study, names = add_layout(present(result.folder), self.choices)
        self.put_down()
        self.name.clear()
        self._was_added(study, names, doubts)

    def _was_added(self, study: Study, names: str, doubts: str = "") -> None:
        self.keeper.forget_undo()
        self.count.setText(
            f"Added {names}. {doubts} A GPX file for the GPS is in {study.path.parent}".replace("  ", " ")
        )
        zoom_to(self.canvas, [study.traps])

    def shut(self) -> None:
        """Stop any work, and take the tool and the preview off the map."""
        self._timer.stop()
        self.worker.shut()
        self.forecast.shut()
        self.put_down()
        self._doubt_timer.stop()
        self.canvas.destinationCrsChanged.disconnect(self._clear)
        self.canvas.scene().removeItem(self.preview)
        self.tool.deactivated.disconnect(self._show_state)
        self.tool.deleteLater()
