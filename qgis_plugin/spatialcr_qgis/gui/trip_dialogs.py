"""The dialogs that start a trip, and that say which of its nights were trapped."""

from __future__ import annotations

from itertools import count

from qgis.PyQt.QtCore import QDate, Qt
from qgis.PyQt.QtWidgets import (
    QComboBox,
    QDateEdit,
    QFormLayout,
    QHeaderView,
    QSpinBox,
    QTreeWidget,
    QTreeWidgetItem,
    QVBoxLayout,
    QWidget,
)

from ..core.export import cell_text
from ..core.failures import Failure
from ..study.forms import STATUSES
from ..study.package import Study
from .widgets import CheckList, Dialog, button, notice, plain_label, say, side_by_side

_TITLES = {status: title for title, status in STATUSES.items()}


class TripDialog(Dialog):
    """An earlier trip's name adds nights or grids to that trip."""

    def __init__(self, study: Study, nights: int, parent: QWidget) -> None:
        super().__init__("Start a trip", parent)
        self.study, self.problem, trips = study, notice(), study.trips()
        self.name, self.first, self.nights, self.grids = QComboBox(), QDateEdit(), QSpinBox(), CheckList()
        self.name.setEditable(True)
        self.name.addItems([next(str(number) for number in count(len(trips) + 1) if str(number) not in trips), *trips])
        self.first.setDate(QDate.currentDate().addDays(1))
        self.first.setDisplayFormat("yyyy-MM-dd")
        self.first.setCalendarPopup(True)
        self.nights.setRange(1, 500)
        self.nights.setValue(nights)
        self.grids.offer(((grid, grid) for grid in study.grid_names()), study.grid_names())
        form = QFormLayout(self)
        for title, widget in (
            ("Trip", self.name),
            ("First check", self.first),
            ("Nights", self.nights),
            ("Grids", self.grids),
        ):
            form.addRow(title, widget)
        hint = "A night counts once it is trapped. To add a night, or grids that are set later, choose the trip again."
        for widget in (plain_label(hint), self.problem, self.buttons):
            form.addRow(widget)
        self.resize(380, 380)

    def save(self) -> None:
        name, dates = self.name.currentText().strip(), [*map(self.first.date().addDays, range(self.nights.value()))]
        try:
            if not name or not self.grids.ticked():
                raise Failure("Name the trip, and tick its grids.")
            self.study.add_nights(name, self.grids.ticked(), dates)
        except Failure as failure:
            say(self.problem, str(failure))
            return
        self.accept()


class NightsDialog(Dialog):
    """Each grid's nights, the latest trip first."""

    def __init__(self, study: Study, parent: QWidget) -> None:
        super().__init__("Nights", parent)
        self.schedule, self.tree, self.problem = study.schedule, QTreeWidget(), notice()
        self._changed: dict[int, str] = {}
        self.tree.setHeaderLabels(["Trip", "Grid", "Check", "Captures", "Status"])
        self.tree.header().setSectionResizeMode(QHeaderView.ResizeMode.Stretch)
        self.tree.setRootIsDecorated(False)
        self.tree.setSelectionMode(QTreeWidget.SelectionMode.ExtendedSelection)
        catch, trips = study.catch_by_night(), study.trips()[::-1]
        nights = [night for night in self.schedule.getFeatures() if night["period"] in trips]
        for night in sorted(nights, key=lambda night: trips.index(night["period"])):
            trip, grid, date, status = (cell_text(night[name]) or "" for name in ("period", "grid", "date", "status"))
            status = "trapped" if status == "planned" and catch[grid, date] else status
            item = QTreeWidgetItem(self.tree, [trip, grid, date, str(catch[grid, date]), _TITLES.get(status, status)])
            item.setData(0, Qt.ItemDataRole.UserRole, night.id())
        self.status_buttons = {
            status: button(title, lambda status=status: self._set(status))  # type: ignore[misc]
            for title, status in STATUSES.items()
        }
        hint = (
            "A planned night counts once it, or a later one on its grid, has a capture. Select the last nights that "
            "caught nothing, or nights when the traps were not set, and say so."
        )
        layout = QVBoxLayout(self)
        for widget in (
            plain_label(hint),
            self.tree,
            side_by_side(*self.status_buttons.values()),
            self.problem,
            self.buttons,
        ):
            layout.addWidget(widget)
        self.resize(540, 500)

    def _set(self, status: str) -> None:
        for item in self.tree.selectedItems():
            item.setText(4, _TITLES[status])
            self._changed[item.data(0, Qt.ItemDataRole.UserRole)] = status

    def save(self) -> None:
        """While the user is editing the layer, the changes join their other edits."""
        layer, was_editing = self.schedule, self.schedule.isEditable()
        index = layer.fields().lookupField("status")
        is_done = was_editing or layer.startEditing()
        is_done = is_done and all(layer.changeAttributeValue(fid, index, one) for fid, one in self._changed.items())
        if is_done and (was_editing or layer.commitChanges()):
            self.accept()
        else:
            say(self.problem, f"{layer.name()} cannot be written to. Check that its file is not read-only or in use.")
