"""The buttons for field work, and those that lead to a study while the project has none."""

from __future__ import annotations

from contextlib import suppress
from pathlib import Path
from typing import Any, Callable

from qgis.core import QgsProject
from qgis.PyQt.QtCore import Qt, pyqtSignal
from qgis.PyQt.QtWidgets import QFileDialog, QGridLayout, QPushButton, QWidget

from ..core.export import Features
from ..core.failures import Failure
from ..core.request import Request, Result
from ..study import adopt, growing
from ..study.choices import Choices, for_reading
from ..study.package import Study
from ..study.samples import load_sample
from .entry_form import open_form
from .trip_dialogs import NightsDialog, TripDialog
from .view import zoom_to
from .widgets import button
from .work import Worker

_IN_A_ROW = 3
_USUAL_NIGHTS = 5


class FieldBox(QWidget):
    """``grid_wanted`` asks for the tab that adds grids."""

    grid_wanted = pyqtSignal()

    def __init__(self, iface: Any, choices: Choices, worker: Worker) -> None:
        super().__init__()
        self.iface, self.choices, self.worker = iface, choices, worker
        self.grid_button = self._button("Add a grid", self.grid_wanted.emit, "The first grid begins a study")
        self.trip_button = self._button("Start a trip…", self._start_trip, "Plan the nights of a round of the grids")
        self.nights_button = self._button("Nights…", self._show_nights, "Say which planned nights were trapped")
        self.captures_button = self._button("Add captures…", lambda: self._enter("captures"), "One after another")
        self.closed_button = self._button(
            "Sprung traps…", lambda: self._enter("effort"), "Record closed or sprung traps"
        )
        self.adopt_button = self._button("Make a study", self._adopt, "Copy these layers into a study, to add trips")
        self.open_button = self._button("Open a study…", self._ask_for_a_study, "A study.gpkg from another project")
        self.sample_button = self._button("Sample grid", lambda: self._load_sample("live"), "Simulated: one grid, once")
        self.reserve_button = self._button(
            "Sample reserve", lambda: self._load_sample("reserve"), "Simulated: 12 grids"
        )
        self._grid = QGridLayout(self)
        self._grid.setContentsMargins(0, 0, 0, 0)
        self._grid.setSpacing(4)

    def _button(self, text: str, step: Callable[[], Any], tip: str) -> QPushButton:
        made = button(text, lambda: self.worker.attempt(step), tip)
        made.setParent(self)
        return made

    def refresh(self) -> None:
        """Show the buttons that apply."""
        if Study.of(self.choices) is not None and not self.choices.faults():
            shown = [self.grid_button, self.trip_button, self.nights_button, self.captures_button, self.closed_button]
        else:
            shown = [self.grid_button, self.open_button, self.adopt_button, self.sample_button, self.reserve_button]
        for one in self.findChildren(QPushButton, options=Qt.FindChildOption.FindDirectChildrenOnly):
            one.setVisible(one in shown)
            self._grid.removeWidget(one)
        for place, one in enumerate(shown):
            self._grid.addWidget(one, *divmod(place, _IN_A_ROW))
        self.adopt_button.setEnabled(all(self.choices.layer(name) is not None for name in ("traps", "captures")))

    def _study(self) -> Study:
        study = Study.of(self.choices)
        assert study is not None
        return study

    def _start_trip(self) -> None:
        study = self._study()
        lasts = [trap["last_occasion"] for trap in study.traps.getFeatures()]
        TripDialog(study, max(filter(None, lasts), default=_USUAL_NIGHTS), self).open()

    def _show_nights(self) -> None:
        NightsDialog(self._study(), self).open()

    def _enter(self, name: str) -> None:
        """The layer's own form, again until it is cancelled. Each row is saved, unless the user is editing."""
        study = self._study()
        layer, was_editing = study.layers[name], study.layers[name].isEditable()
        if not study.trips():
            raise Failure("Start a trip first, so that each date belongs to one.")
        if not (was_editing or layer.startEditing()):
            raise Failure(f"{layer.name()} cannot be edited. Check that {study.path} is not read-only.")

        def closed(was_accepted: int) -> None:
            if not (was_editing or layer.commitChanges()):
                raise Failure(f"The row is not saved yet. {' '.join(layer.commitErrors())} Save the layer's edits.")
            if was_accepted:
                self._enter(name)

        open_form(layer, self).finished.connect(lambda code: self.worker.attempt(lambda: closed(code)))

    def _load_sample(self, name: str) -> None:
        zoom_to(self.iface.mapCanvas(), load_sample(name, self.choices))

    def _ask_for_a_study(self) -> None:
        dialog = QFileDialog(self, "Open a study", QgsProject.instance().homePath(), "GeoPackage (*.gpkg)")
        dialog.setFileMode(QFileDialog.FileMode.ExistingFile)
        dialog.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        dialog.fileSelected.connect(lambda path: self.worker.attempt(lambda: self._open(Path(path))))
        dialog.open()

    def _open(self, path: Path) -> None:
        study = Study.open(path)
        growing.take_up(study, self.choices, by=self.choices.options.get("by"))
        zoom_to(self.iface.mapCanvas(), [study.traps])

    def _adopt(self) -> None:
        """The copy is taken up only if the core reads it just as it reads the layers."""
        inputs = for_reading(self.choices.inputs())
        kept = {name: inputs.get(name) for name in ("by", "fate", "trap_status")}

        def copy(before: Result) -> None:
            errors = [one for one in before.document["findings"] if one["level"] == "error"]
            if errors and next(iter(inputs["captures"].read()), None) is not None:
                raise Failure.of(errors)
            study = adopt.copy_into_a_study(growing.new_path(), inputs, before.document)
            tables = {name: Features.of(layer) for name, layer in study.layers.items() if name != "grids"}
            request = Request("check", {**tables, **kept, "detector": inputs.get("detector")})
            self.worker.start("Checking the copy", request.run, lambda after: compare(study, before, after))

        def compare(study: Study, before: Result, after: Result) -> None:
            if not adopt.reads_the_same(before.document, after.document):
                with suppress(OSError):
                    study.path.unlink()
                raise Failure(adopt.REFUSAL.format("their sessions or their effort would change"))
            growing.take_up(study, self.choices, **kept)
            self.iface.messageBar().pushSuccess(
                "spatialcr", "The layers were copied into a study. Use its own from now on."
            )

        self.worker.start("Reading the study", Request("check", inputs).run, copy)
