"""Looks after a project's study while QGIS runs, whether the panel is open or not."""

from __future__ import annotations

import html
import shutil
from pathlib import Path
from typing import Any, Callable

from qgis.core import Qgis, QgsProject
from qgis.PyQt.QtCore import QCoreApplication, QObject, QTimer, pyqtSignal, pyqtSlot
from qgis.PyQt.QtWidgets import QApplication, QPushButton

from ..core.failures import Failure, present
from . import folders, forms, traps
from .choices import Choices
from .edits import Edit
from .package import Study

_NO_CELLS = ("", "wkt_geom", "fid")


class Keeper(QObject):
    """``pasted`` carries a sheet that was taken out of the captures again, since QGIS would have lost some of it.

    ``undo`` has the title of the panel's last change, and the edit that takes it back.
    """

    pasted = pyqtSignal(str)
    undo_changed = pyqtSignal()

    def __init__(self, iface: Any) -> None:
        super().__init__(iface.mainWindow())
        self.iface, self.choices, self._project = iface, Choices(self), QgsProject.instance()
        self.undo: tuple[str, Edit] | None = None
        self._study: Study | None = None
        self._undo_lasts = False
        self._before: traps.Stations = None
        self._before_the_paste: set[int] | None = None
        self._moved: folders.Folders = {}
        self._file = self._project.fileName()
        self.choices.changed.connect(self._find_the_study)
        self.choices.reopened.connect(self._reopened)
        self._project.writeProject.connect(self._move_in)
        self._project.projectSaved.connect(self._saved)
        self._find_the_study()

    def say(self, text: str, is_a_warning: bool = False, offer: tuple[str, Callable[[], Any]] | None = None) -> None:
        """In the message bar. An offer stays until it is taken or closed."""
        bar = self.iface.messageBar()
        item = bar.createMessage("spatialcr", html.escape(text))
        if offer is not None:
            button = QPushButton(offer[0])
            button.clicked.connect(lambda: self._attempt(offer[1], item.dismiss))
            item.layout().addWidget(button)
            for signal in (self.destroyed, self.choices.reopened):
                signal.connect(button.hide)
        level = Qgis.MessageLevel.Warning if is_a_warning else Qgis.MessageLevel.Success
        bar.pushWidget(item, level, 0 if offer else 20 if is_a_warning else 8)

    def _attempt(self, *steps: Callable[[], Any]) -> None:
        try:
            for step in steps:
                step()
        except Failure as failure:
            self.say(str(failure), is_a_warning=True)

    def _reopened(self) -> None:
        self._file = self._project.fileName()
        if self._file:
            self._offer_a_copy()

    def _find_the_study(self) -> None:
        """Forms of an earlier format are mended at once. The file is not touched, and the project stays saved."""
        study = Study.of(self.choices)
        if study == self._study:
            return
        self._study = study
        self._offer_undo(None)
        if study is None:
            return
        if not forms.are_current(study.captures):
            was_dirty = self._project.isDirty()
            forms.give_forms(study.layers)
            self._project.setDirty(was_dirty)
        study.traps.beforeCommitChanges.connect(self._note_the_traps)
        study.traps.afterCommitChanges.connect(self._follow_the_traps)
        study.captures.editCommandStarted.connect(self._command_started)
        study.captures.editCommandEnded.connect(self._command_ended)
        for layer in study.layers.values():
            layer.afterCommitChanges.connect(self._edited_by_hand)

    def _offer_undo(self, undo: tuple[str, Edit] | None, lasts: bool = False) -> None:
        self.undo, self._undo_lasts = undo, lasts
        self.undo_changed.emit()

    def carry_out(self, title: str, edit: Edit, lasts: bool = False) -> None:
        """Change the study. Unless its undo ``lasts``, that ends when the user saves an edit of their own."""
        self._offer_undo((title, traps.carry_out(present(self._study), edit)), lasts)

    def take_back(self) -> None:
        """Undo the last change."""
        traps.carry_out(present(self._study), present(self.undo)[1])
        self._offer_undo(None)

    def forget_undo(self) -> None:
        """After a change that cannot be taken back."""
        self._offer_undo(None)

    @pyqtSlot()
    def _edited_by_hand(self) -> None:
        if not self._undo_lasts:
            self._offer_undo(None)

    @pyqtSlot()
    def _note_the_traps(self) -> None:
        if self._study is not None and self.sender() is self._study.traps:
            self._before = traps.stations(self._study)

    @pyqtSlot()
    def _follow_the_traps(self) -> None:
        study, before, self._before = self._study, self._before, None
        if study is not None and before is not None:
            self._attempt(lambda: self._warn_of_the_past(study, traps.follow(study, before)))

    def _warn_of_the_past(self, study: Study, changed: list[str]) -> None:
        if trapped := [grid for grid in changed if any(grid == own for own, _ in study.catch_by_night())]:
            self.say(
                f"That changes the traps of {', '.join(trapped)} on earlier trips too. For a change from some date on, "
                "put them back and use “Move a trap…”.",
                is_a_warning=True,
            )

    @pyqtSlot(str)
    def _command_started(self, title: str) -> None:
        is_a_paste = title == QCoreApplication.translate("QgisApp", "Features pasted")
        if is_a_paste and self._study is not None and self.sender() is self._study.captures:
            self._before_the_paste = {*self._study.captures.editBuffer().addedFeatures()}

    @pyqtSlot()
    def _command_ended(self) -> None:
        if self._before_the_paste is not None:
            before, self._before_the_paste = self._before_the_paste, None
            QTimer.singleShot(0, lambda: self._check_the_paste(before))

    def _check_the_paste(self, before: set[int]) -> None:
        """QGIS drops a column whose header is no field's name, and a date that it cannot read, without a word."""
        if self._study is None or not self._study.captures.isEditable():
            return
        layer, text = self._study.captures, QApplication.clipboard().text()
        added = [row for fid, row in layer.editBuffer().addedFeatures().items() if fid not in before]
        headers, known = text.partition("\n")[0].split("\t"), {name.casefold() for name in layer.fields().names()}
        is_whole = all(header.strip().casefold() in (*known, *_NO_CELLS) for header in headers)
        if added and len(headers) > 1 and not (is_whole and all(row["date"] and row["grid"] for row in added)):
            layer.undoStack().undo()
            skipped = int(headers[0] == "wkt_geom")
            self.pasted.emit("\n".join("\t".join(line.split("\t")[skipped:]) for line in text.splitlines()))

    @pyqtSlot()
    def _move_in(self) -> None:
        """This comes before the layers are written, so that one save is enough and QGIS knows of it."""
        self._moved = {}
        if self._project.homePath():
            self._attempt(self._copy_from_the_profile)
        if self.choices.result is not None:
            self.choices.remember_result(self.choices.result, self.choices.result_folder)

    def _copy_from_the_profile(self) -> None:
        if waiting := folders.in_the_profile():
            folders.copy_in(waiting, self.choices)
            self._moved = waiting

    @pyqtSlot()
    def _saved(self) -> None:
        moved, self._moved, before, self._file = self._moved, {}, self._file, self._project.fileName()
        for folder in [one for one, layers in moved.items() if all(layer.isValid() for layer, _ in layers)]:
            shutil.rmtree(folder, ignore_errors=True)
        if moved:
            self.say(f"The study is now in {Path(self._project.homePath()) / 'spatialcr'}")
        if Path(before).parent != Path(self._file).parent:
            self._offer_a_copy()

    def _offer_a_copy(self) -> None:
        if left := folders.beside_another_project():
            text = (
                f"The study is still in {next(iter(left)).parent}, so a change here is a change to any project there."
            )
            self.say(text, is_a_warning=True, offer=("Bring a copy here", self._bring))

    def _bring(self) -> None:
        home = folders.copy_in(folders.beside_another_project(), self.choices)
        self.iface.actionSaveProject().trigger()
        self.say(f"This project now has a study of its own, in {home}")

    def shut(self) -> None:
        """Stop following the project."""
        self._project.writeProject.disconnect(self._move_in)
        self._project.projectSaved.disconnect(self._saved)
        self.choices.shut()
        self._study = None
        self.deleteLater()
