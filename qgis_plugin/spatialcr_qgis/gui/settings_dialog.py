"""The dialog that says where the calculations run."""

from __future__ import annotations

from qgis.gui import QgsFileWidget, QgsPasswordLineEdit
from qgis.PyQt.QtWidgets import QFormLayout, QLineEdit, QRadioButton, QWidget

from ..core.failures import Failure
from ..core.settings import Where, store_token
from .widgets import Dialog, button
from .work import Worker


class SettingsDialog(Dialog):
    """The token goes to QGIS's authentication store, and only its id to the settings."""

    def __init__(self, worker: Worker, parent: QWidget) -> None:
        super().__init__("spatialcr settings", parent)
        self.setMinimumWidth(480)
        self.worker, self.before = worker, Where.load()
        self.here, self.remote = (
            QRadioButton("Calculate on this computer"),
            QRadioButton("Calculate on a spatialcr service"),
        )
        self.command, self.url, self.token = QgsFileWidget(), QLineEdit(self.before.service_url), QgsPasswordLineEdit()
        self.command.setFilePath(self.before.command)
        self.command.lineEdit().setPlaceholderText("Found automatically")
        self.url.setPlaceholderText("http://127.0.0.1:8000")
        self.token.setPlaceholderText(
            "Stored; type to replace it" if self.before.authcfg else "If the service needs one"
        )
        install = button("Install a private copy of the core", self._install)
        form = QFormLayout(self)
        for row in (
            (self.here,),
            ("Command", self.command),
            ("", install),
            (self.remote,),
            ("Address", self.url),
            ("Token", self.token),
            (self.buttons,),
        ):
            form.addRow(*row)
        for choice, widgets in ((self.here, (self.command, install)), (self.remote, (self.url, self.token))):
            for widget in widgets:
                widget.setEnabled(False)
                choice.toggled.connect(widget.setEnabled)
        (self.remote if self.before.service_url else self.here).setChecked(True)

    def _install(self) -> None:
        self.worker.install()
        self.reject()

    def save(self) -> None:
        url, token = self.url.text().strip() * self.remote.isChecked(), self.token.text().strip()
        try:
            authcfg = store_token(token, self.before.authcfg) if token else self.before.authcfg
        except Failure as failure:
            self.worker.report(failure)
            return
        Where(url if "://" in url or not url else f"http://{url}", authcfg, self.command.filePath()).save()
        self.accept()
