"""How the core reads the study, checked again after each change."""

from __future__ import annotations

from typing import Any

from qgis.PyQt.QtCore import QTimer, pyqtSignal
from qgis.PyQt.QtWidgets import QHBoxLayout, QVBoxLayout, QWidget

from ..core.failures import Failure, NoCore
from ..core.request import Request, Result
from ..results.answer import counted
from ..study.choices import Choices, for_reading
from .columns_dialog import ColumnsDialog
from .findings_list import FindingsList
from .widgets import button, plain_label
from .work import Worker

_PAUSE_MS = 400
_COUNTS = {"grids": "grid", "periods": "period", "sessions": "session", "animals": "animal", "recaptures": "recapture"}


def _summary(document: dict[str, Any]) -> str:
    study = document["study"]
    if not study["sessions"]:
        return "The study cannot be estimated as it is."
    parts = [counted(study[key], noun) for key, noun in _COUNTS.items()]
    nights = study["trap_nights"]
    parts.insert(3, f"{nights:,g} trap nights" if nights < 1e5 else f"{nights:,.0f} trap nights")
    return f"Read as {', '.join(parts)}."


class ReadingBox(QWidget):
    """``was_read`` is sent once ``document`` and ``fingerprint`` are those of the choices. Either may be None."""

    was_read = pyqtSignal()

    def __init__(self, iface: Any, choices: Choices) -> None:
        super().__init__()
        self.choices, self.worker, self._timer = choices, Worker(iface, is_quiet=True), QTimer(self)
        self.request: Request | None = None
        self.document: dict[str, Any] | None = None
        self.fingerprint: str | None = None
        self._is_watched = True
        self.summary, self.findings = plain_label(), FindingsList(iface)
        self.columns_button = button("Columns…", self._open_columns, "What each column was taken for")
        top, layout = QHBoxLayout(), QVBoxLayout(self)
        top.addWidget(self.summary, 1)
        top.addWidget(self.columns_button)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addLayout(top)
        layout.addWidget(self.findings, 1)
        layout.addStretch()
        self._timer.setSingleShot(True)
        self._timer.timeout.connect(self._read)

    @property
    def is_busy(self) -> bool:
        """Whether a reading is still to come."""
        return self.worker.is_busy or self._timer.isActive()

    def read_soon(self) -> None:
        """Once the changes pause."""
        self.worker.drop()
        self.document = self.fingerprint = None
        if self._is_watched:
            self._timer.start(_PAUSE_MS)

    def watch(self, is_watched: bool) -> None:
        """While the panel is closed, nothing is read."""
        self._is_watched = is_watched
        self.read_soon()

    def _read(self) -> None:
        try:
            inputs = self.choices.inputs()
        except Failure as failure:
            self.request = None
            self._show(None, Failure("") if self.choices.faults() else failure)
            return
        whole, request = Request("estimate", inputs), Request("check", for_reading(inputs))

        def work(feedback: Any) -> tuple[str, Result | Failure]:
            try:
                outcome: Result | Failure = request.run(feedback)
            except Failure as failure:
                outcome = failure
            return whole.fingerprint(feedback), outcome

        self.request = request
        self.worker.start("Reading the study", work, lambda found: self._show(*found))

    def _show(self, fingerprint: str | None, outcome: Result | Failure) -> None:
        self.fingerprint, self.document = fingerprint, outcome.document if isinstance(outcome, Result) else None
        if isinstance(outcome, Result):
            text, findings = _summary(outcome.document), outcome.document.get("notices", outcome.document["findings"])
        elif isinstance(outcome, NoCore):
            text, findings = "The core is not installed yet. Press Estimate to install it.", []
        else:
            text, findings = "The study cannot be read." if outcome.findings else str(outcome), outcome.findings
        self.summary.setText(text)
        self.findings.show_findings(findings, self.request)
        self.columns_button.setVisible(self.request is not None)
        self.was_read.emit()

    def uses(self, name: str) -> dict[str, str]:
        """What each column of an input was taken for."""
        source = getattr(self.request and self.request.inputs.get(name), "file_name", None)
        columns = self.document["columns"] if self.document else []
        return {one["column"]: one["use"] for one in columns if one["source"] == source}

    def _open_columns(self) -> None:
        ColumnsDialog(self.choices, self.uses, self).open()

    def shut(self) -> None:
        """Stop any work."""
        self._timer.stop()
        self.worker.shut()
