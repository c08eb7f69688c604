"""The tab for the study: its field work, its layers, and how it was read."""

from __future__ import annotations

from typing import Any

from qgis.PyQt.QtCore import QTimer
from qgis.PyQt.QtWidgets import QVBoxLayout, QWidget

from ..study.keeper import Keeper
from .field_box import FieldBox
from .input_form import InputForm
from .reading_box import ReadingBox
from .widgets import notice, say
from .work import Worker


class StudyTab(QWidget):
    """It follows the choices, once for each burst of changes."""

    def __init__(self, iface: Any, keeper: Keeper, worker: Worker) -> None:
        super().__init__()
        choices = keeper.choices
        self.choices, self.faults, self._timer = choices, notice(), QTimer(self)
        self.field, self.form, self.reading = (
            FieldBox(iface, keeper, worker),
            InputForm(choices),
            ReadingBox(iface, choices),
        )
        layout = QVBoxLayout(self)
        for widget in (self.faults, self.field, self.form, self.reading):
            layout.addWidget(widget, int(widget is self.reading))
        self._timer.setSingleShot(True)
        self._timer.timeout.connect(self._refresh)
        choices.changed.connect(self._changed)
        self.reading.was_read.connect(self._was_read)
        self._changed()
        self._refresh()

    def _changed(self) -> None:
        self._timer.start(0)
        self.reading.read_soon()

    def _refresh(self) -> None:
        say(self.faults, "\n".join(self.choices.faults()[:3] + self.choices.caveats()))
        self.field.refresh()
        self.form.refresh()

    def _was_read(self) -> None:
        uses = self.reading.uses("habitat")
        self.choices.found_class_field = next((column for column, use in uses.items() if use == "habitat"), "")
        self.form.excluded.refresh()

    def shut(self) -> None:
        """Stop any work."""
        self._timer.stop()
        self.reading.shut()
        self.field.reader.shut()
