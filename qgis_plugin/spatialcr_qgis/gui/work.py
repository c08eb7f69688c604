"""Work off the interface thread, with a progress bar, Cancel, and failures in the message bar."""

from __future__ import annotations

import html
import time
import traceback
from pathlib import Path
from typing import Any, Callable

from qgis.core import Qgis, QgsApplication, QgsFeedback, QgsMessageLog, QgsProject, QgsTask
from qgis.PyQt.QtCore import QTimer, pyqtSignal
from qgis.PyQt.QtWidgets import QHBoxLayout, QProgressBar, QPushButton, QWidget

from ..core import install
from ..core.failures import Cancelled, Failure, NoCore
from ..core.settings import Where


def new_folder(kind: str) -> Path:
    """Where results are kept: beside the project, or in the profile if the project is not saved yet."""
    beside = QgsProject.instance().homePath()
    return (Path(beside) / "spatialcr" if beside else install.home() / "results") / time.strftime(
        f"{kind}-%Y%m%d-%H%M%S"
    )


class _Feedback(QgsFeedback):
    text = ""

    def setProgressText(self, text: str) -> None:
        self.text = text


class _Task(QgsTask):
    def __init__(self, title: str, work: Callable[[Any], Any], ended: Callable[[_Task], None]) -> None:
        super().__init__(title, QgsTask.Flag.CanCancel)
        self.work, self.ended, self.feedback = work, ended, _Feedback()
        self.result: Any = None
        self.failure: Failure | None = None

    def run(self) -> bool:
        """Always true, since QGIS would announce a failure in words of its own."""
        try:
            self.result = self.work(self.feedback)
        except Failure as failure:
            self.failure = failure
        except Cancelled:
            self.feedback.cancel()
        except Exception as error:  # An exception that leaves a thread would bring QGIS down.
            QgsMessageLog.logMessage(traceback.format_exc(), "spatialcr")
            self.failure = Failure(f"Something went wrong ({error}). The log panel has the details.")
        return True

    def cancel(self) -> None:
        self.feedback.cancel()
        super().cancel()

    def finished(self, succeeded: bool) -> None:
        self.ended(self)


class Worker(QWidget):
    """Runs one piece of work at a time: a new one cancels the last. It shows only while busy."""

    busy_changed = pyqtSignal(bool)
    failed = pyqtSignal(object)

    def __init__(self, iface: Any) -> None:
        super().__init__()
        self.iface = iface
        self._task: _Task | None = None
        self._open: list[_Task] = []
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
        self.setVisible(self.is_busy)
        self.busy_changed.emit(self.is_busy)

    def _show_progress(self) -> None:
        if self._task is not None:
            self.bar.setValue(int(self._task.feedback.progress()))
            self.bar.setFormat((self._task.feedback.text or self._task.description())[:45].replace("%", " per cent"))
            self._task.setProgress(self._task.feedback.progress())

    def start(self, title: str, work: Callable[[Any], Any], done: Callable[[Any], None]) -> None:
        """Run ``work(feedback)`` in the background, and then ``done`` with its result."""

        def ended(task: _Task) -> None:
            self._open.remove(task)
            if task is not self._task:
                return
            self._set_task(None)
            try:
                if task.failure is not None:
                    raise task.failure
                if not task.feedback.isCanceled():
                    done(task.result)
            except Failure as failure:
                self.report(failure, lambda: self.start(title, work, done))

        self.cancel()
        task = _Task(title, work, ended)
        self._open.append(task)
        self._set_task(task)
        QgsApplication.taskManager().addTask(task)

    def cancel(self) -> None:
        """Stop the work, and the child process with it."""
        task = self._task
        if task is not None:
            self._set_task(None)
            task.cancel()

    def shut(self) -> None:
        """Cancel, and wait until no thread runs the plugin's code."""
        self.cancel()
        deadline = time.monotonic() + 5
        while self._open and time.monotonic() < deadline:
            QgsApplication.processEvents()

    def report(self, failure: Failure, retry: Callable[[], None] | None = None) -> None:
        """Show the cause and the remedy. A missing core comes with the offer to install it."""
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
        self.failed.emit(failure)

    def install(self, then: Callable[[], None] | None = None) -> None:
        """Install the private core, and use it from now on."""

        def done(_: None) -> None:
            Where(authcfg=Where.load().authcfg).save()
            self.iface.messageBar().pushSuccess("spatialcr", "The core is installed.")
            if then is not None:
                then()

        self.start("Installing spatialcr", install.install, done)
