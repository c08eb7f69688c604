"""The tab for a programme's questions: its trend and contrasts, survival, another map, and power."""

from __future__ import annotations

from typing import Any

from qgis.PyQt.QtCore import pyqtSignal
from qgis.PyQt.QtWidgets import QComboBox, QTabWidget, QVBoxLayout, QWidget

from ..core.failures import Failure
from ..results import tables
from ..results.answer import Answer, View
from ..study.keeper import Keeper
from ..study.package import Study
from .findings_list import FindingsList
from .labels_dialog import LabelsDialog
from .questions import PowerPage, SurvivalPage, WhatIfPage
from .result_tab import ResultTab
from .table_view import TableView
from .trend_plot import TrendPlot
from .widgets import button, fill, narrow, notice, plain_label, say, side_by_side
from .work import Worker

_NO_ESTIMATE = "Press Estimate first."
_NO_CONTRASTS = ("session", "Session", "grid", "time", "day_of_year", "month", "x", "y", "x2", "y2", "xy", "habitat")
_MOST_SENTENCES = 8


def _page(*widgets: tuple[QWidget, int]) -> QWidget:
    page = QWidget()
    layout = QVBoxLayout(page)
    for widget, stretch in widgets:
        layout.addWidget(widget, stretch)
    layout.addStretch(1)
    return page


class MonitoringTab(QWidget):
    """Its species is the result's. ``estimate_wanted`` is sent when a contrast needs a new estimate."""

    estimate_wanted = pyqtSignal()

    def __init__(self, keeper: Keeper, results: ResultTab, worker: Worker) -> None:
        super().__init__()
        self.keeper, self.choices, self.results, self.worker = keeper, keeper.choices, results, worker
        self.groups, self.notice, self.pages = narrow(QComboBox()), notice(), QTabWidget()
        self.trend_text, self.trend = plain_label(), TrendPlot()
        self.contrast_text, self.contrasts, self.term = plain_label(), TableView(), narrow(QComboBox())
        self.contrast_findings = FindingsList(keeper.iface)
        self.compare_button = button("Compare", self._compare, "Estimate again, with this contrast")
        self.labels_button = button(
            "Labels…", lambda: worker.attempt(self._open_labels), "Say which grids were treated, and when"
        )
        self.survival, self.what_if, self.power = (
            page(keeper, results, worker) for page in (SurvivalPage, WhatIfPage, PowerPage)
        )
        self._fingerprint: str | None = None
        self._folder: Any = None
        self._groups_read: list[str | None] = []
        self._arrange()
        self.groups.activated.connect(self._group_chosen)
        results.changed.connect(self._result_changed)
        self.choices.changed.connect(self.what_if.list_layers)
        self.choices.reopened.connect(self._forget)
        self.what_if.list_layers()
        self._result_changed()

    def _arrange(self) -> None:
        self.term.setEditable(True)
        self.term.setToolTip(
            "A label of the grids or trips. Two with a colon between give before-after-control-impact."
        )
        asking = side_by_side(self.term, self.compare_button, self.labels_button)
        for page, title in (
            (_page((self.trend_text, 0), (self.trend, 40)), "Trend"),
            (
                _page((asking, 0), (self.contrast_text, 0), (self.contrasts, 30), (self.contrast_findings, 15)),
                "Contrasts",
            ),
            (self.survival, "Survival"),
            (self.what_if, "What if…"),
            (self.power, "Power"),
        ):
            self.pages.addTab(page, title)
        layout = QVBoxLayout(self)
        for widget in (self.notice, self.groups, self.pages):
            layout.addWidget(widget)

    @property
    def _answer(self) -> Answer | None:
        return self.results.answer or self.results.unestimated

    def _forget(self) -> None:
        for page in (self.survival, self.what_if, self.power):
            page.forget()

    def study_was_read(self, document: dict[str, Any] | None, fingerprint: str | None) -> None:
        """Offer its labels, and drop any answer that was for other data."""
        if fingerprint != self._fingerprint and self._fingerprint is not None:
            self._forget()
        self._fingerprint = fingerprint
        if document is not None:
            self._groups_read = [*dict.fromkeys(session["group"] for session in document["sessions"])]
            self.survival.suit(document["study"]["grids"], document["study"]["periods"])
            self._offer_terms(document["terms"].get("contrast", []))
            self._result_changed()

    def _offer_terms(self, names: list[str]) -> None:
        own = [name for name in names if name not in (*_NO_CONTRASTS, "period", "year")]
        terms = [*own, *(f"{one}:{other}" for place, one in enumerate(own) for other in own[place + 1 :])]
        terms += [name for name in ("period", "year") if name in names]
        typed = self.term.currentText() or next(iter(self.choices.options.get("contrast", [])), "")
        self.term.clear()
        self.term.addItems(["", *terms])
        self.term.setEditText(typed)

    def _result_changed(self) -> None:
        answer, results = self._answer, self.results
        if results.folder != self._folder:
            self._folder = results.folder
            self.what_if.forget()
            self.power.forget()
        said = [row["group"] for row in answer.document.get("statements", [])] if answer else []
        groups = [*dict.fromkeys([*(answer.groups if answer else []), *said, *self._groups_read])] or [None]
        own = self.groups.currentData()
        keeps_its_own = own in groups and (results.answer is None or own not in results.answer.groups)
        chosen = own if keeps_its_own else results.view.group if results.answer else groups[0]
        fill(self.groups, [(one or "All animals", one) for one in groups], chosen)
        self.groups.setVisible(groups != [None])
        self._show()

    def _group_chosen(self) -> None:
        self.results.choose_group(self.groups.currentData())
        self._show()

    def _sentences(self, topic: str) -> str:
        answer, group = self._answer, self.groups.currentData()
        if answer is None:
            return _NO_ESTIMATE
        own = [row["text"] for row in answer.rows("statements", group) if row["topic"] == topic]
        more = [f"{len(own) - _MOST_SENTENCES} more are in the report."] * (len(own) > _MOST_SENTENCES)
        return "\n".join(own[:_MOST_SENTENCES] + more)

    def _show(self) -> None:
        answer, group = self._answer, self.groups.currentData()
        stale = ["The study has changed since these answers. Press Estimate."] * bool(
            self.results.answer and self.results.is_stale
        )
        say(self.notice, "\n".join(stale + (answer.caveats if answer else [])))
        self.trend_text.setText(self._sentences("trend") or "A trend needs several trips.")
        self.contrast_text.setText(
            self._sentences("contrast") or "Choose a label of the grids or trips, and press Compare."
        )
        self.trend.setVisible(answer is not None and len(answer.periods) > 1)
        self.contrasts.setVisible(answer is not None and bool(answer.rows("contrasts", group)))
        found = [one for one in answer.document["findings"] if one["group"] in (None, group)] if answer else []
        self.contrast_findings.show_findings([one for one in found if "contrast" in one["code"]], None)
        if answer is not None:
            self.trend.plot(answer, group)
            self.contrasts.show_table(tables.contrasts(answer, group))
        for page in (self.survival, self.what_if, self.power):
            page.show_view(View(group, self.results.view.period or ""))

    def _compare(self) -> None:
        self.choices.choose({}, contrast=[*filter(None, [self.term.currentText().strip()])])
        self.estimate_wanted.emit()

    def _open_labels(self) -> None:
        study = Study.of(self.choices)
        if study is None:
            raise Failure("Labels are for a study. With layers of your own, add a field to the traps.")
        LabelsDialog(study, self.keeper, self).open()
