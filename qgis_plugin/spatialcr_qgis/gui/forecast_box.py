"""The expected precision of the layout that is being drawn."""

from __future__ import annotations

import html
from typing import Any

from qgis.core import QgsCoordinateReferenceSystem, QgsGeometry, QgsPointXY
from qgis.PyQt.QtCore import QTimer
from qgis.PyQt.QtWidgets import QCheckBox, QDoubleSpinBox, QGroupBox, QLabel, QVBoxLayout

from ..core.export import Features
from ..core.failures import present
from ..core.request import Request, Result
from .option_form import OptionForm
from .work import Worker

_COLUMNS = ["trap", "role", "first_occasion", "last_occasion"]


def _stations(document: dict[str, Any]) -> Features:
    rows = [
        {**{name: one[name] for name in _COLUMNS}, "geometry": QgsGeometry.fromPointXY(QgsPointXY(one["x"], one["y"]))}
        for one in document["stations"]
    ]
    return Features.of_rows("layout", rows, QgsCoordinateReferenceSystem(document["crs"] or ""))


class ForecastBox(QGroupBox):
    """Asks the core's plan operation again whenever the layout or a guess changes."""

    def __init__(self, iface: Any) -> None:
        super().__init__("Expected precision, from your guesses")
        self.worker, self.text, self._timer = Worker(iface), QLabel(), QTimer(self)
        self.form = OptionForm("plan", {"sigma": None, "g0": None}, {"sigma": "Home range σ", "g0": "Catchability g0"})
        self.density, self.removal = QDoubleSpinBox(), QCheckBox("Animals are removed")
        self.cv: float | None = None
        self._layout: dict[str, Any] | None = None
        self.density.setRange(0.01, 10_000)
        self.density.setValue(20)
        self.density.setSuffix(" per ha")
        self.form.layout().insertRow(0, "Density", self.density)
        self.text.setWordWrap(True)
        self._timer.setSingleShot(True)
        self._timer.timeout.connect(self._fetch)
        for signal in (self.form.changed, self.density.valueChanged, self.removal.toggled):
            signal.connect(lambda _: self.set_layout(self._layout))
        self.worker.failed.connect(lambda _: self.text.setText("No forecast for these values."))
        layout = QVBoxLayout(self)
        for widget in (self.text, self.form, self.removal, self.worker):
            layout.addWidget(widget)
        self.set_layout(None)

    @property
    def is_busy(self) -> bool:
        """Whether a forecast is still to come."""
        return self.worker.is_busy or self._timer.isActive()

    def set_layout(self, document: dict[str, Any] | None) -> None:
        """Forecast a layout's document. The last forecast goes at once, since it no longer holds."""
        self._layout, self.cv = document, None
        self.worker.drop()
        self.text.setText("…" if document else "It shows while a layout is being placed.")
        self._timer.start(250) if document else self._timer.stop()

    def _fetch(self) -> None:
        guesses = {**self.form.values(), "density": self.density.value(), "removal": self.removal.isChecked()}
        self.worker.start(
            "Forecasting", Request("plan", {**guesses, "traps": _stations(present(self._layout))}).run, self._show
        )

    def _show(self, result: Result) -> None:
        self.cv = result.document["expected"][0]["cv"]
        warnings = [finding["message"] for finding in result.document["findings"] if finding["level"] == "warning"]
        headline = "No useful precision" if self.cv is None else f"CV {self.cv:.1%}"
        self.text.setText(
            f"<big><b>{headline}</b></big><br>" + html.escape(" ".join(result.document["summary"] + warnings))
        )

    def shut(self) -> None:
        """Stop any work."""
        self._timer.stop()
        self.worker.shut()
