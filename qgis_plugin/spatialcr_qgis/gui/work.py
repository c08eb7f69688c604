"""Work off the interface thread, with a progress bar, Cancel, and failures in the message bar."""

from __future__ import annotations

import html
import traceback
from typing import Any, Callable

from qgis.core import Qgis, QgsFeedback, QgsMessageLog
from qgis.PyQt.QtCore import QThread, QTimer, pyqtSignal
from qgis.PyQt.QtWidgets import QHBoxLayout, QProgressBar, QPushButton, QWidget

from ..core import install
from ..core.failures import Cancelled, Failure, NoCore
from ..core.settings import Where


class _Feedback(QgsFeedback):
    text = ""

    def setProgressText(self, text: str) -> None:
        self.text = text


class _Task(QThread):
    """It is no QgsTask, since QGIS would announce each reading of the study, and ask about it on quitting."""

    def __init__(self, title: str, work: Callable[[Any], Any]) -> None:
        super().__init__()
        self.title, self.work, self.feedback = title, work, _Feedback()
        self.result: Any = None
        self.failure: Failure | None = None

    def run(self) -> None:
        try:
            self.result = self.work(self.feedback)
        except Failure as failure:
            self.failure = failure
        except Cancelled:
            pass
        except Exception as error:  # An exception that leaves a thread would bring QGIS down.
            QgsMessageLog.logMessage(traceback.format_exc(), "spatialcr")
            self.failure = Failure(f"Something went wrong ({error}). The log panel has the details.")


class Worker(QWidget):
    """Runs one piece of work at a time, and shows only while busy. One that ``is_quiet`` never shows, nor reports.

    New work takes the place of the last, which is left to end, since stopping it would stop the warm core too.
    """

    busy_changed = pyqtSignal(bool)
    failed = pyqtSignal(object)
    cancelled = pyqtSignal()

    def __init__(self, iface: Any, is_quiet: bool = False) -> None:
        super().__init__()
        self.iface, self._is_quiet = iface, is_quiet
        self._task: _Task | None = None
        self._open: list[_Task] = []
        self._afterwards: Callable[[], None] | None = None
        self.bar, self.cancel_button, self._timer = QProgressBar(), QPushButton("Cancel"), QTimer(self)
        layout = QHBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(self.bar, 1)
        layout.addWidget(self.cancel_button)
        self.cancel_button.clicked.connect(self.cancel)
        self._timer.timeout.connect(self._show_progress)
        self.hide()

    @property
    def is_busy(self) -> bool:
        """Whether work is under way."""
        return self._task is not None

    def _set_task(self, task: _Task | None) -> None:
        self._task = task
        self._timer.start(100) if task else self._timer.stop()
        self._show_progress()
        self.setVisible(self.is_busy and not self._is_quiet)
        self.busy_changed.emit(self.is_busy)

    def _show_progress(self) -> None:
        if self._task is not None:
            self.bar.setValue(int(self._task.feedback.progress()))
            self.bar.setFormat((self._task.feedback.text or self._task.title)[:45].replace("%", " per cent"))

    def start(self, title: str, work: Callable[[Any], Any], done: Callable[[Any], None]) -> None:
        """Run ``work(feedback)`` in the background, and then ``done`` with its result."""

        def ended() -> None:
            if task not in self._open:
                return
            task.wait()
            task.finished.disconnect()
            self._open.remove(task)
            if task is not self._task:
                return
            afterwards, self._afterwards = self._afterwards, None
            self._set_task(None)
            if afterwards is not None:
                afterwards()
                return
            try:
                if task.failure is not None:
                    raise task.failure
                done(task.result)
            except Failure as failure:
                self.report(failure, lambda: self.start(title, work, done))

        if self.is_busy:
            self._afterwards = lambda: self.start(title, work, done)
            return
        task = _Task(title, work)
        task.finished.connect(ended)
        self._open.append(task)
        self._set_task(task)
        task.start()

    def drop(self) -> None:
        """Take no notice of how the work ends."""
        if self.is_busy:
            self._afterwards = lambda: None

    def cancel(self) -> None:
        """Stop the work, and the child process with it."""
        task, self._afterwards = self._task, None
        if task is not None:
            self._set_task(None)
            task.feedback.cancel()
            self.cancelled.emit()

    def shut(self) -> None:
        """Cancel, and wait until no thread runs the plugin's code."""
        self.cancel()
        for task in self._open:
            task.finished.disconnect()
            task.wait()
        self._open.clear()

    def report(self, failure: Failure, retry: Callable[[], None] | None = None) -> None:
        """Show the cause and the remedy. A missing core comes with the offer to install it."""
        self.failed.emit(failure)
        if self._is_quiet:
            return
        bar, (first, *more) = self.iface.messageBar(), str(failure).splitlines()
        if more:
            first += f" ({len(more)} more in the panel.)"
        item = bar.createMessage("spatialcr", html.escape(first))
        if isinstance(failure, NoCore):
            button = QPushButton("Install (downloads its libraries)")
            button.clicked.connect(lambda: self.install(retry))
            button.clicked.connect(item.dismiss)
            item.layout().addWidget(button)
            self.destroyed.connect(button.hide)
        bar.pushWidget(item, Qgis.MessageLevel.Warning, 0 if isinstance(failure, NoCore) else 15)

    def attempt(self, step: Callable[[], Any]) -> None:
        """Do something at once, and report any failure."""
        try:
            step()
        except Failure as failure:
            self.report(failure)

    def install(self, then: Callable[[], None] | None = None) -> None:
        """Install the private core, and use it from now on."""

        def done(_: None) -> None:
            Where(authcfg=Where.load().authcfg).save()
            self.iface.messageBar().pushSuccess("spatialcr", "The core is installed.")
            if then is not None:
                then()

        self.start("Installing spatialcr", install.install, done)
