"""The panel: a tab each for the study, new grids, the result and monitoring, above the button that estimates."""

from __future__ import annotations

from typing import Any

from qgis.core import QgsApplication
from qgis.gui import QgsDockWidget
from qgis.PyQt.QtCore import Qt, pyqtSignal
from qgis.PyQt.QtWidgets import QDialog, QFrame, QScrollArea, QTabWidget, QToolButton, QVBoxLayout, QWidget

from ..core.failures import Failure, NoCore, present
from ..core.request import Request, Result
from ..core.settings import Where
from ..results import shown
from ..results.answer import Answer
from ..results.loading import stored_document
from ..study.folders import new_folder
from ..study.keeper import Keeper
from .layout_tab import LayoutTab
from .model_dialog import ModelDialog
from .monitoring_tab import MonitoringTab
from .options_dialog import OptionsDialog
from .result_tab import ResultTab
from .settings_dialog import SettingsDialog
from .study_tab import StudyTab
from .widgets import button, side_by_side
from .work import Worker

_STUDY, _GRIDS, _RESULT, _MONITORING = range(4)


class Dock(QgsDockWidget):
    """Adds itself to the main window."""

    _answered = pyqtSignal(object, object)

    def __init__(self, iface: Any, keeper: Keeper) -> None:
        super().__init__("Animal density", iface.mainWindow())
        self.setObjectName("spatialcrDock")
        self.iface, self.choices, self.worker, self.tabs = iface, keeper.choices, Worker(iface), QTabWidget()
        self._request: Request | None = None
        self._caveats: list[str] = []
        self._last: tuple[str, Where] | None = None
        self.study_tab = StudyTab(iface, keeper, self.worker)
        self.layout_tab, self.result_tab = LayoutTab(iface, keeper), ResultTab(iface, self.choices)
        self.monitoring_tab = MonitoringTab(keeper, self.result_tab, self.worker)
        self.estimate_button = button("Estimate", self._estimate)
        self.options_button = button("Options…", lambda: OptionsDialog(self.choices, self).open())
        self.models_button = button("Models…", lambda: self.worker.attempt(self._open_models))
        self.settings_button = QToolButton()
        self._bar = side_by_side(self.estimate_button, self.options_button, self.models_button)
        self._arrange()
        self._connect()
        iface.addDockWidget(Qt.DockWidgetArea.RightDockWidgetArea, self)

    def _arrange(self) -> None:
        tabs = (self.study_tab, self.layout_tab, self.result_tab, self.monitoring_tab)
        for tab, title in zip(tabs, ("Study", "Add a grid", "Result", "Monitoring")):
            scroll = QScrollArea()
            scroll.setWidgetResizable(True)
            scroll.setFrameShape(QFrame.Shape.NoFrame)
            scroll.setWidget(tab)
            self.tabs.addTab(scroll, title)
        self.settings_button.setIcon(QgsApplication.getThemeIcon("/mActionOptions.svg"))
        self.settings_button.setToolTip("Where the calculations run")
        self.settings_button.setAutoRaise(True)
        self.tabs.setCornerWidget(self.settings_button)
        self.tabs.setMinimumWidth(410)
        font = self.estimate_button.font()
        font.setBold(True)
        self.estimate_button.setFont(font)
        self.setWidget(QWidget())
        layout = QVBoxLayout(self.widget())
        layout.setContentsMargins(0, 0, 2, 2)
        for widget in (self.tabs, self.worker, self._bar):
            layout.addWidget(widget)

    def _connect(self) -> None:
        reading = self.study_tab.reading
        self.settings_button.clicked.connect(lambda: SettingsDialog(self.worker, self).open())
        self.study_tab.field.grid_wanted.connect(lambda: self.tabs.setCurrentIndex(_GRIDS))
        self.tabs.currentChanged.connect(lambda tab: self._bar.setVisible(tab != _GRIDS))
        reading.was_read.connect(lambda: self.result_tab.compare_with(reading.fingerprint))
        reading.was_read.connect(lambda: self.monitoring_tab.study_was_read(reading.document, reading.fingerprint))
        self.monitoring_tab.estimate_wanted.connect(self._estimate)
        self.worker.busy_changed.connect(self._bar.setDisabled)
        self.worker.failed.connect(self._show_failure)
        self.worker.cancelled.connect(self._go_back)
        self._answered.connect(self._show_early_answer)
        self.choices.reopened.connect(self._leave_the_project)
        self.visibilityChanged.connect(reading.watch)
        self.closed.connect(self.layout_tab.put_down)

    def _leave_the_project(self) -> None:
        """Nothing that was begun for one project may reach the next."""
        self._request = self._last = None
        for worker in (self.worker, self.layout_tab.worker, self.study_tab.field.reader):
            worker.drop()
        for dialog in self.findChildren(QDialog):
            dialog.blockSignals(True)
            dialog.close()

    def _open_models(self) -> None:
        document = self.study_tab.reading.document
        if document is None or not document["sessions"]:
            raise Failure("The models depend on the study. Wait until the tab Study shows how it was read.")
        dialog = ModelDialog(self.choices, document["terms"], document["study"]["sessions"], self)
        dialog.accepted.connect(self._estimate)
        dialog.open()

    def _estimate(self) -> None:
        try:
            request = self._request = Request("estimate", self.choices.inputs(), new_folder("density"))
        except Failure as failure:
            self.tabs.setCurrentIndex(_STUDY)
            self.worker.report(failure)
            return

        last, folder, self._caveats = self._last, self.choices.result_folder, self.choices.caveats()

        def work(feedback: Any) -> tuple[Result, str]:
            """A study that is just as it was needs no new fit, and no second copy of its files."""
            fingerprint = request.fingerprint(feedback)
            if last == (fingerprint, request.where) and folder and (document := stored_document(folder)):
                return Result("estimate", document, folder, request.options), fingerprint
            return request.run(feedback, lambda early: self._answered.emit(request, early)), fingerprint

        self.worker.start("Estimating density", work, lambda found: self._show_result(request, *found))

    def _show_answer(self, request: Request, document: dict[str, Any]) -> None:
        self.result_tab.show_answer(Answer(document, request.options, self._caveats), request)
        if self.tabs.currentIndex() != _MONITORING:
            self.tabs.setCurrentIndex(_RESULT)

    def _show_early_answer(self, request: Request, document: dict[str, Any]) -> None:
        if request is self._request:
            self._show_answer(request, document)

    def _show_result(self, request: Request, result: Result, fingerprint: str) -> None:
        answer, self._request = self.result_tab.answer, None
        if answer is None or answer.document is not result.document:
            self._show_answer(request, result.document)
        if self.result_tab.answer is None:
            self._forget_result()
        self._last = fingerprint, request.where
        self.result_tab.show_files(present(result.folder), fingerprint)
        self.study_tab.reading.read_soon()

    def _go_back(self) -> None:
        """To the last whole result, which is what the map still shows."""
        if self._request is not None:
            self._request = None
            self.result_tab.restore()
            self.study_tab.reading.read_soon()

    def _forget_result(self) -> None:
        shown.remove_shown()
        self.choices.remember_result(None, None)

    def _show_failure(self, failure: Failure) -> None:
        if self._request is not None and not isinstance(failure, NoCore):
            self.result_tab.show_failure(failure, self._request)
            self._request = None
            self._forget_result()
            self.tabs.setCurrentIndex(_RESULT)

    def shut(self) -> None:
        """Stop all work, and leave the main window."""
        self.visibilityChanged.disconnect(self.study_tab.reading.watch)
        self.choices.blockSignals(True)
        self._leave_the_project()
        self.result_tab.border.stop()
        for part in (self.study_tab, self.layout_tab, self.worker, self.result_tab.border.worker):
            part.shut()
        self.iface.removeDockWidget(self)
        self.setParent(None)
        self.deleteLater()
