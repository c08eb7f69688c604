"""The dialog that brings a sheet of captures into the study. Nothing changes until its rows have been seen."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

from qgis.core import QgsProject
from qgis.PyQt.QtCore import Qt, QTimer, pyqtSlot
from qgis.PyQt.QtGui import QColor
from qgis.PyQt.QtWidgets import (
    QCheckBox,
    QComboBox,
    QFileDialog,
    QGridLayout,
    QHeaderView,
    QLabel,
    QLineEdit,
    QTreeWidget,
    QTreeWidgetItem,
    QVBoxLayout,
    QWidget,
)

from ..core.export import Features
from ..core.failures import Failure, present
from ..core.request import Request, Result
from ..resources import parameters
from ..results.answer import counted
from ..study import importing
from ..study.keeper import Keeper
from ..study.package import OF_FORMAT_2, TABLES, Study
from .findings_list import FindingsList
from .widgets import Dialog, button, fill, narrow, plain_label, side_by_side
from .work import Worker

_MEANINGS = ("date", "occasion", "grid", "trap", "species", "animal", "fate", "time", "second_tag", "alias", "marker")
_CODES = {"fate": ("Fates", "X=dead"), "trap_status": ("Trap codes", "S=0.5"), "no_catch": ("No catch", "9999")}
_ORDERS = {"Dates as found": None, "Day first": "dmy", "Month first": "mdy", "Year first": "ymd"}
_FIELD, _MOST_SHOWN, _PAUSE_MS = "field ", 500, 300
_FROM_THE_NIGHTS = ("session", "period", "occasion")


class ImportDialog(Dialog):
    """``outcome`` is what OK would do, once the core has read the sheet as the dialog stands.

    Its ``worker`` is a quiet one, which outlives it.
    """

    def __init__(self, study: Study, keeper: Keeper, worker: Worker, parent: QWidget, path: str = "") -> None:
        super().__init__("Import captures", parent)
        self.study, self.keeper, self.worker, self._timer = study, keeper, worker, QTimer(self)
        self.outcome: importing.Outcome | None = None
        self.boxes: dict[str, QComboBox] = {}
        self.file, self.file_button = QLineEdit(path), button("Browse…", self._ask_for_a_file)
        self.grid, self.trip, self.order = (narrow(QComboBox()) for _ in range(3))
        self.species, self.codes = QLineEdit(), {name: QLineEdit() for name in _CODES}
        self.columns, self.preview, self.findings = QTreeWidget(), QTreeWidget(), FindingsList(keeper.iface)
        self.summary, self.seen = plain_label(), QCheckBox("I have read the warnings")
        self._fill()
        self._arrange()
        self._timer.setSingleShot(True)
        self._timer.timeout.connect(self._read)
        self.worker.failed.connect(self._show_failure)
        self.file.textEdited.connect(self._another_file)
        for box in (self.grid, self.trip, self.order):
            box.activated.connect(self._read_soon)
        for text in (self.species, *self.codes.values()):
            text.textEdited.connect(self._read_soon)
        self.seen.toggled.connect(self._show_state)
        self.finished.connect(self._leave)
        self._read_soon()

    def _leave(self) -> None:
        self._timer.stop()
        self.worker.drop()

    def _fill(self) -> None:
        options, known = self.keeper.choices.options, parameters("import-captures")
        fill(self.grid, [("", None), *((grid, grid) for grid in self.study.grid_names())], None)
        fill(self.trip, [("", None), *((trip, trip) for trip in self.study.trips()[::-1])], None)
        fill(self.order, _ORDERS.items(), None)
        self.file.setPlaceholderText("A CSV file or a workbook. For one sheet of several, write book.xlsx:Sheet")
        self.species.setToolTip("The species of the rows that have none.")
        for name, widget in {"grid": self.grid, "trip": self.trip, **self.codes}.items():
            widget.setToolTip(known[name]["help"])
        for name, (_, example) in _CODES.items():
            self.codes[name].setPlaceholderText(example)
            self.codes[name].setText(", ".join(options.get(name, [])))

    def _arrange(self) -> None:
        self.columns.setHeaderLabels(["Column", "Was read as", "Read it as"])
        self.columns.header().setSectionResizeMode(QHeaderView.ResizeMode.Stretch)
        for tree in (self.columns, self.preview):
            tree.setRootIsDecorated(False)
        self.ok_button.setText("Import")
        grid, layout = QGridLayout(), QVBoxLayout(self)
        of_rows = (("Grid", self.grid), ("Trip", self.trip), ("Species", self.species))
        of_codes = [(title, self.codes[name]) for name, (title, _) in _CODES.items()]
        for row, (title, pairs) in enumerate(
            (("Where the sheet does not say:", of_rows), ("Its own codes:", of_codes))
        ):
            grid.addWidget(QLabel(title), row, 0)
            for place, (name, widget) in enumerate(pairs):
                grid.addWidget(QLabel(name), row, 1 + 2 * place, Qt.AlignmentFlag.AlignRight)
                grid.addWidget(widget, row, 2 + 2 * place)
                grid.setColumnStretch(2 + 2 * place, 1)
        top, tables = side_by_side(self.file, self.file_button, self.order), side_by_side(self.columns, self.preview)
        top.layout().setStretch(0, 5)
        top.layout().setStretch(2, 1)
        tables.layout().setStretch(0, 2)
        tables.layout().setStretch(1, 3)
        layout.addWidget(top)
        layout.addLayout(grid)
        layout.addWidget(tables, 3)
        layout.addWidget(self.findings, 1)
        for widget in (self.summary, self.problem, side_by_side(self.seen, self.buttons)):
            layout.addWidget(widget)
        self.resize(1000, 620)

    @property
    def is_busy(self) -> bool:
        """Whether a reading is still to come."""
        return self.worker.is_busy or self._timer.isActive()

    def _ask_for_a_file(self) -> None:
        dialog = QFileDialog(self, "Choose a sheet of captures", QgsProject.instance().homePath())
        dialog.setFileMode(QFileDialog.FileMode.ExistingFile)
        dialog.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        dialog.fileSelected.connect(self.file.setText)
        dialog.fileSelected.connect(self._another_file)
        dialog.open()

    def _another_file(self) -> None:
        self.boxes.clear()
        self.columns.clear()
        self._read_soon()

    def _read_soon(self) -> None:
        self.worker.drop()
        self.outcome = None
        self.seen.setChecked(False)
        self.problem.hide()
        self.summary.setText("Reading the sheet…" if self.file.text().strip() else "Choose a sheet.")
        self._timer.start(_PAUSE_MS) if self.file.text().strip() else self._timer.stop()
        self._show_state()

    def _chosen(self, of_fields: bool) -> dict[str, str]:
        chosen = {header: box.currentData() for header, box in self.boxes.items() if box.currentData()}
        return {
            header: one.replace(_FIELD, "", 1) for header, one in chosen.items() if one.startswith(_FIELD) == of_fields
        }

    def _read(self) -> None:
        study, crs = self.study, self.study.traps.crs()
        if not study.trips():
            self._show_failure(Failure("Start a trip first, so that each date belongs to one."))
            return
        inputs = {
            "traps": Features.of_rows(study.traps.name(), study.rows("traps"), crs),
            "schedule": Features.of_rows(study.schedule.name(), study.rows("schedule"), crs),
            "captures": Path(self.file.text().strip().strip('"')).absolute(),
            "column": [f"{meaning}={header}" for header, meaning in self._chosen(of_fields=False).items()],
            "grid": self.grid.currentData(),
            "trip": self.trip.currentData(),
            "date_order": self.order.currentData(),
            **{name: [*filter(None, re.split(r"\s*[,;]\s*", box.text().strip()))] for name, box in self.codes.items()},
        }
        self.worker.start("Reading the sheet", Request("import-captures", inputs).run, self._show)

    def _show_findings(self, findings: list[Any]) -> None:
        """Their rows are the sheet's own."""
        of_the_study = (f"{self.study.traps.name()}.gpkg", f"{self.study.schedule.name()}.gpkg")
        own = [one for one in findings if one["level"] == "error" or one.get("source") not in of_the_study]
        self.findings.show_findings([{"lines": one.get("rows"), **one} for one in own], None)
        self.seen.setVisible(self.outcome is not None and any(one["level"] == "warning" for one in own))

    @pyqtSlot(object)
    def _show_failure(self, failure: Failure) -> None:
        self.preview.clear()
        self._show_findings(failure.findings)
        self.summary.setText("The sheet cannot be imported as it is." if failure.findings else str(failure))

    def _show_columns(self, columns: list[dict[str, str]]) -> None:
        if [one["column"] for one in columns] != [*self.boxes]:
            self._add_columns([one["column"] for one in columns])
        for row, one in enumerate(columns):
            use = f"{one['use']}, which the nights say" if one["use"] in _FROM_THE_NIGHTS else one["use"]
            self.columns.topLevelItem(row).setText(1, use)

    def _add_columns(self, headers: list[str]) -> None:
        taken = {"fid", *_MEANINGS, *TABLES["captures"][2], *OF_FORMAT_2["captures"]} - {"sex", "remarks"}
        fields = [(f"Into {name}", _FIELD + name) for name in self.study.captures.fields().names() if name not in taken]
        self.boxes.clear()
        self.columns.clear()
        for header in headers:
            box = self.boxes[header] = narrow(QComboBox())
            fill(box, [("As found", None), *((one, one) for one in _MEANINGS), *fields], None)
            box.activated.connect(self._read_soon)
            self.columns.setItemWidget(QTreeWidgetItem(self.columns, [header]), 2, box)

    def _show_rows(self, outcome: importing.Outcome) -> None:
        names = [*outcome.rows[0][1]] if outcome.rows else ["row"]
        self.preview.clear()
        self.preview.setColumnCount(len(names) + 1)
        self.preview.setHeaderLabels(["", *names])
        for what, row in sorted(outcome.rows, key=lambda pair: pair[0] == importing.REPEAT)[:_MOST_SHOWN]:
            item = QTreeWidgetItem(self.preview, [what, *(str(row[name]) for name in names)])
            item.setDisabled(what == importing.REPEAT)
            if what == importing.DIFFERS:
                item.setBackground(0, QColor(224, 178, 82, 120))
        for column in range(len(names) + 1):
            self.preview.resizeColumnToContents(column)

    def _show(self, result: Result) -> None:
        document = result.document
        self._show_columns(document["columns"])
        if any(one["level"] == "error" for one in document["findings"]):
            raise Failure.of(document["notices"])
        found = self.outcome = importing.outcome_of(
            self.study, document, self._chosen(of_fields=True), self.species.text().strip()
        )
        parts = [
            (found.count(importing.REPEAT), "The study has {} already."),
            (found.count(importing.FILLS), "It has {} with blanks that the sheet fills in."),
            (found.count(importing.DIFFERS), "It has {} with other details, and keeps its own."),
        ]
        lines = [f"{counted(found.count(importing.NEW), 'new capture')}."]
        lines += [text.format(f"{count:,}") for count, text in parts if count]
        if sprung := len(found.edit.added.get("effort", [])):
            lines.append(f"{counted(sprung, 'sprung or closed trap')}.")
        if nights := len(found.edit.changed["schedule"]):
            lines.append(f"Rows with no animal show that {counted(nights, 'night')} were trapped.")
        self.summary.setText(" ".join(lines))
        self._show_findings(document["notices"] + found.doubts)
        self._show_rows(found)
        self._show_state()

    def _show_state(self) -> None:
        if self.outcome is None:
            self.seen.hide()
        has_work = self.outcome is not None and bool(self.outcome.edit.tables)
        self.ok_button.setEnabled(has_work and (self.seen.isChecked() or self.seen.isHidden()))

    def save(self) -> None:
        outcome = present(self.outcome)
        captures = counted(outcome.count(importing.NEW), "capture")
        if filled := outcome.count(importing.FILLS):
            captures += f" and the details of {filled:,} more"
        only_adds = not any(outcome.edit.changed.values())  # Else a late undo could overwrite the user's own edit.
        self.keeper.carry_out(f"importing {captures}", outcome.edit, lasts=only_adds)
        self.keeper.say(f"Imported {captures}.")
        self.accept()
