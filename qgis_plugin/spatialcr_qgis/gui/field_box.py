"""The buttons for field work, and those that lead to a study while the project has none."""

from __future__ import annotations

import tempfile
from pathlib import Path
from typing import Any, Callable

from qgis.core import QgsProcessingUtils, QgsProject
from qgis.PyQt.QtCore import Qt, pyqtSignal, pyqtSlot
from qgis.PyQt.QtWidgets import QFileDialog, QGridLayout, QPushButton, QWidget

from ..core.export import Features
from ..core.failures import Failure, present
from ..core.request import Request, Result
from ..study import adopt, gpx, growing
from ..study.choices import for_reading
from ..study.edits import upgrade
from ..study.keeper import Keeper
from ..study.package import Study
from ..study.samples import load_sample
from .entry_form import open_form
from .import_dialog import ImportDialog
from .trap_dialogs import MoveTrapDialog
from .trip_dialogs import ChangeTripDialog, NightsDialog, TripDialog
from .view import zoom_to
from .widgets import button
from .work import Worker

_IN_A_ROW = 3


class FieldBox(QWidget):
    """``grid_wanted`` asks for the tab that adds grids."""

    grid_wanted = pyqtSignal()

    def __init__(self, iface: Any, keeper: Keeper, worker: Worker) -> None:
        super().__init__()
        self.iface, self.keeper, self.choices, self.worker = iface, keeper, keeper.choices, worker
        self.reader = Worker(iface, is_quiet=True)
        self.grid_button = self._button("Add a grid", self.grid_wanted.emit, "The first grid begins a study")
        self.trip_button = self._opener("Start a trip…", TripDialog, "Plan the nights of a round of the grids")
        self.nights_button = self._opener("Nights…", NightsDialog, "Say which planned nights were trapped")
        self.change_button = self._opener("Change a trip…", ChangeTripDialog, "Rename, move or delete one")
        self.move_button = self._opener("Move a trap…", MoveTrapDialog, "Move or retire traps, from a date on")
        self.import_button = self._button("Import captures…", self._import, "From a sheet, with a preview")
        self.gpx_button = self._button("GPX…", self._ask_for_a_gpx, "All the traps as they stand, for a GPS")
        self.undo_button = self._button("", keeper.take_back, "Take back the last change that the panel made")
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
        keeper.undo_changed.connect(self.refresh)

    def _button(self, text: str, step: Callable[[], Any], tip: str) -> QPushButton:
        made = button(text, lambda: self.worker.attempt(step), tip)
        made.setParent(self)
        return made

    def _opener(self, text: str, dialog: Any, tip: str) -> QPushButton:
        return self._button(text, lambda: dialog(self._study(), self.keeper, self).open(), tip)

    @pyqtSlot()
    def refresh(self) -> None:
        """Show the buttons that apply."""
        if Study.of(self.choices) is not None and not self.choices.faults():
            shown = [self.grid_button, self.move_button, self.gpx_button]
            shown += [self.trip_button, self.nights_button, self.change_button]
            shown += [self.captures_button, self.import_button, self.closed_button]
        else:
            shown = [self.grid_button, self.open_button, self.adopt_button, self.sample_button, self.reserve_button]
        for one in self.findChildren(QPushButton, options=Qt.FindChildOption.FindDirectChildrenOnly):
            one.setVisible(one in shown)
            self._grid.removeWidget(one)
        for place, one in enumerate(shown):
            self._grid.addWidget(one, *divmod(place, _IN_A_ROW))
        if self.keeper.undo is not None:
            self.undo_button.setText(f"Undo {self.keeper.undo[0][:45]}".replace("&", "&&"))
            self._grid.addWidget(self.undo_button, len(shown) // _IN_A_ROW + 1, 0, 1, _IN_A_ROW)
            self.undo_button.show()
        self.adopt_button.setEnabled(all(self.choices.layer(name) is not None for name in ("traps", "captures")))

    def _study(self) -> Study:
        return present(Study.of(self.choices))

    def _import(self, path: str = "") -> None:
        ImportDialog(self._study(), self.keeper, self.reader, self, path).open()

    def import_pasted(self, text: str) -> None:
        """Rows that were pasted into the captures, as text with tabs."""
        path = Path(tempfile.mkdtemp(dir=QgsProcessingUtils.tempFolder())) / "Pasted rows.tsv"
        path.write_text(text, encoding="utf-8")
        self.keeper.say("Some of the pasted columns or dates would have been lost, so they are imported instead.", True)
        self.worker.attempt(lambda: self._import(str(path)))

    def _ask_for_a_gpx(self) -> None:
        study = self._study()
        dialog = QFileDialog(self, "Save the traps for a GPS", str(study.path.with_name("traps.gpx")), "GPX (*.gpx)")
        dialog.setAcceptMode(QFileDialog.AcceptMode.AcceptSave)
        dialog.setDefaultSuffix("gpx")
        dialog.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        dialog.fileSelected.connect(lambda path: self.worker.attempt(lambda: self._write_gpx(Path(path))))
        dialog.open()

    def _write_gpx(self, path: Path) -> None:
        traps = self._study().standing_traps()
        gpx.write(path, traps, self._study().traps.crs())
        self.keeper.say(f"{path} has {len(traps):,} traps.")

    def _enter(self, name: str) -> None:
        """The layer's own form, again until it is cancelled. Each row is saved, unless the user is editing."""
        study = self._study()
        layer, was_editing = study.layers[name], study.layers[name].isEditable()
        if not study.trips():
            raise Failure("Start a trip first, so that each date belongs to one.")
        upgrade(study)
        if not (was_editing or layer.startEditing()):
            raise Failure(f"{layer.name()} cannot be edited. Check that {study.path} is not read-only.")

        def closed(was_accepted: int) -> None:
            if not (was_editing or layer.commitChanges()):
                raise Failure(f"The row is not saved yet. {' '.join(layer.commitErrors())} Save the layer's edits.")
            if was_accepted:
                self._enter(name)

        open_form(study, name, self).finished.connect(lambda code: self.worker.attempt(lambda: closed(code)))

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
        if caveats := self.choices.caveats():
            raise Failure(f"{caveats[0]} A study takes whole layers, so clear that first.")
        inputs = for_reading(self.choices.inputs())
        kept = {name: inputs.get(name) for name in ("by", "fate", "trap_status")}

        def check(document: dict[str, Any]) -> None:
            errors = [one for one in document["findings"] if one["level"] == "error"]
            if errors and next(iter(inputs["captures"].read()), None) is not None:
                raise Failure.of(errors)

        def name_the_grids(first: Result) -> None:
            check(first.document)
            tables = adopt.tables_of(inputs, first.document)
            request = Request("check", adopt.with_named_grids(inputs, tables))
            self.worker.start("Reading the study", request.run, lambda before: copy(tables, before))

        def copy(tables: adopt.Tables, before: Result) -> None:
            check(before.document)
            study = adopt.copy_into_a_study(growing.new_path(), tables, inputs["traps"].crs, before.document)
            copied = {name: Features.of(layer) for name, layer in study.layers.items() if name != "grids"}
            request = Request("check", {**copied, **kept, "detector": inputs.get("detector")})
            idle = adopt.grids_without_records(tables)
            self.worker.start("Checking the copy", request.run, lambda after: compare(study, before, after, idle))

        def compare(study: Study, before: Result, after: Result, idle: list[str]) -> None:
            if difference := adopt.difference(before.document, after.document, idle):
                growing.discard(study)
                raise Failure(adopt.REFUSAL.format(difference))
            growing.take_up(study, self.choices, **kept)
            text = "The layers were copied into a study. Use its own from now on."
            if idle := idle if study.trips() else []:
                text += f" With no record, {', '.join(idle)} count as not trapped. If they were, add them to the trip."
            self.keeper.say(text, is_a_warning=bool(idle))

        self.worker.start("Reading the study", Request("check", inputs).run, name_the_grids)
