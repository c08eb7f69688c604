"""The dialogs that start a trip, that change or delete one, and that say which of its nights were trapped."""

from __future__ import annotations

from qgis.PyQt.QtCore import QDate, Qt
from qgis.PyQt.QtWidgets import (
    QCheckBox,
    QComboBox,
    QHeaderView,
    QLineEdit,
    QSpinBox,
    QTreeWidget,
    QTreeWidgetItem,
    QWidget,
)

from ..core.failures import Failure
from ..results.answer import counted
from ..study import trips
from ..study.edits import Edit
from ..study.forms import STATUSES
from ..study.keeper import Keeper
from ..study.package import Row, Study
from .widgets import CheckList, Dialog, as_date, button, date_box, iso, plain_label, say, side_by_side

_TITLES = {status: title for title, status in STATUSES.items()}


def _tree(*headers: str) -> QTreeWidget:
    tree = QTreeWidget()
    tree.setHeaderLabels(headers)
    tree.header().setSectionResizeMode(QHeaderView.ResizeMode.Stretch)
    tree.setRootIsDecorated(False)
    return tree


class _SameTrip(QCheckBox):
    """It appears when nights would join a trip of quite another time."""

    def __init__(self) -> None:
        super().__init__("They are one trip")
        self.hide()

    def ask(self, name: str, staying: list[Row], joining: list[tuple[str, str]]) -> None:
        """Raises Failure until the user has said so."""
        if (date := trips.far_from(staying, joining)) and not self.isChecked():
            self.show()
            raise Failure(
                f"Trip {name} has other nights, of which the nearest is {date}. Under one name they are analysed as "
                "one period. Give these nights another name, or tick that they are one trip."
            )


class TripDialog(Dialog):
    """An earlier trip's name adds nights or grids to that trip."""

    def __init__(self, study: Study, keeper: Keeper, parent: QWidget) -> None:
        super().__init__("Start a trip", parent)
        self.study, self.keeper, self.name = study, keeper, QComboBox()
        self.first, self.grids = date_box(QDate.currentDate().addDays(1)), _tree("Grid", "First check", "Nights")
        self.name.setEditable(True)
        self.name.addItems([trips.next_name(study), *study.trips()])
        self.rows: dict[str, tuple[QTreeWidgetItem, QWidget, QSpinBox]] = {}
        for grid, usual in trips.usual_nights(study).items():
            item, first, nights = QTreeWidgetItem(self.grids, [grid]), date_box(self.first.date()), QSpinBox()
            item.setCheckState(0, Qt.CheckState.Checked)
            nights.setRange(1, 500)
            nights.setValue(usual)
            self.first.dateChanged.connect(first.setDate)
            self.grids.setItemWidget(item, 1, first)
            self.grids.setItemWidget(item, 2, nights)
            self.rows[grid] = item, first, nights
        hint = "A night counts once it is trapped. To add a night or a grid later, choose the trip again."
        self.same_trip = _SameTrip()
        self.lay_out(("Trip", self.name), ("First check", self.first), self.grids, plain_label(hint), self.same_trip)
        self.resize(460, 420)

    def save(self) -> None:
        name = trips.known_as(self.study, self.name.currentText().strip())
        dates = {
            grid: [trips.shifted(iso(first), day) for day in range(nights.value())]
            for grid, (item, first, nights) in self.rows.items()
            if item.checkState(0) == Qt.CheckState.Checked
        }
        if not name or not dates:
            raise Failure("Name the trip, and tick its grids.")
        edit = trips.started(self.study, name, dates)
        joining = [(grid, date) for grid, own in dates.items() for date in own]
        self.same_trip.ask(name, trips.nights_of(self.study, name), joining)
        self.keeper.carry_out(f"starting trip {name}", edit)
        self.accept()


class ChangeTripDialog(Dialog):
    """It acts on the grids that are ticked."""

    def __init__(self, study: Study, keeper: Keeper, parent: QWidget) -> None:
        super().__init__("Change or delete a trip", parent)
        self.study, self.keeper, self.trip, self.name = study, keeper, QComboBox(), QLineEdit()
        self.first, self.grids, self.holds = date_box(QDate.currentDate()), CheckList(), plain_label()
        self.moves_records, self.deletes_records = QCheckBox("Move its records by the same days"), QCheckBox()
        self.delete_button = button("Delete these nights", self._try_to_delete)
        self.same_trip = _SameTrip()
        self.trip.addItems(study.trips()[::-1])
        self.trip.currentIndexChanged.connect(self._show_trip)
        self.grids.itemChanged.connect(self._show_nights)
        self.lay_out(
            ("Trip", self.trip),
            ("On the grids", self.grids),
            self.holds,
            ("Name", self.name),
            ("First check", self.first),
            ("", self.moves_records),
            side_by_side(self.delete_button, self.deletes_records),
            self.same_trip,
        )
        self._show_trip()
        self.resize(460, 440)

    def _nights(self) -> list[Row]:
        return trips.nights_of(self.study, self.trip.currentText(), self.grids.ticked())

    def _show_trip(self) -> None:
        grids = [*dict.fromkeys(night["grid"] for night in trips.nights_of(self.study, self.trip.currentText()))]
        self.grids.blockSignals(True)
        self.grids.offer(((grid or "All", grid) for grid in grids), grids)
        self.grids.blockSignals(False)
        self.name.setText(self.trip.currentText())
        self._show_nights()

    def _show_nights(self) -> None:
        nights = self._nights()
        records = sum(map(len, trips.records_on(self.study, nights).values()))
        dates = sorted(night["date"] for night in nights)
        self.holds.setText(
            f"Checks from {dates[0]} to {dates[-1]}, with {counted(records, 'record')}." if dates else ""
        )
        self.first.setDate(as_date(dates[0]) if dates else self.first.date())
        self.deletes_records.setText(f"With their {counted(records, 'record')}")
        for box in (self.moves_records, self.deletes_records):
            box.setChecked(False)
            box.setEnabled(records > 0)

    def _try_to_delete(self) -> None:
        try:
            nights = self._nights()
            if not nights or (self.deletes_records.isEnabled() and not self.deletes_records.isChecked()):
                raise Failure("Tick the grids. If they have records, tick that those go too. A copy of them is kept.")
            folder = trips.keep_a_copy(self.study, nights)
            self.keeper.carry_out(f"deleting trip {self.trip.currentText()}", trips.deleted(self.study, nights))
        except Failure as failure:
            say(self.problem, str(failure))
            return
        if folder is not None:
            self.keeper.say(f"A copy of the deleted records is in {folder}")
        self.accept()

    def save(self) -> None:
        nights, name = self._nights(), self.name.text().strip()
        if not nights or not name:
            raise Failure("Name the trip, and tick its grids.")
        days = trips.days_between(min(night["date"] for night in nights), iso(self.first))
        if days or name != self.trip.currentText():
            self._change(nights, name, days)
        self.accept()

    def _change(self, nights: list[Row], name: str, days: int) -> None:
        known, leaving = trips.known_as(self.study, name), {night["fid"] for night in nights}
        staying = [night for night in trips.nights_of(self.study, known) if night["fid"] not in leaving]
        name = known if staying else name
        edit = trips.changed(self.study, nights, name, days, self.moves_records.isChecked())
        self.same_trip.ask(name, staying, [(night["grid"], trips.shifted(night["date"], days)) for night in nights])
        self.keeper.carry_out(f"changing trip {name}", edit)
        if days and (changed := trips.traps_changed_during(self.study, nights)):
            self.keeper.say(
                f"{', '.join(changed)} was moved or retired during these nights, and that date has not changed. If it "
                f"should, correct set_from and set_until in {self.study.traps.name()}.",
                is_a_warning=True,
            )


class NightsDialog(Dialog):
    """Each grid's nights, the latest trip first."""

    def __init__(self, study: Study, keeper: Keeper, parent: QWidget) -> None:
        super().__init__("Nights", parent)
        self.keeper, self.tree = keeper, _tree("Trip", "Grid", "Check", "Captures", "Status")
        self._changed: dict[int, Row] = {}
        self.tree.setSelectionMode(QTreeWidget.SelectionMode.ExtendedSelection)
        catch, names = study.catch_by_night(), study.trips()[::-1]
        nights = [night for night in study.rows("schedule") if night["period"]]
        for night in sorted(
            nights, key=lambda night: (names.index(night["period"]), night["grid"] or "", night["date"] or "")
        ):
            trip, grid, date, status = (night[name] or "" for name in ("period", "grid", "date", "status"))
            status = "trapped" if status in ("", "planned") and catch[grid, date] else status or "planned"
            item = QTreeWidgetItem(self.tree, [trip, grid, date, str(catch[grid, date]), _TITLES.get(status, status)])
            item.setData(0, Qt.ItemDataRole.UserRole, night["fid"])
        self.status_buttons = {
            status: button(title, lambda status=status: self._set(status))  # type: ignore[misc]
            for title, status in STATUSES.items()
        }
        hint = (
            "A planned night counts once it, or a later one on its grid, has a capture. Select the last nights that "
            "caught nothing, or nights when the traps were not set, and say so."
        )
        self.lay_out(plain_label(hint), self.tree, side_by_side(*self.status_buttons.values()))
        self.resize(540, 500)

    def _set(self, status: str) -> None:
        for item in self.tree.selectedItems():
            if status == "closed" and item.text(3) != "0":
                say(self.problem, f"{item.text(1)} has captures on {item.text(2)}. Correct their date first.")
                continue
            item.setText(4, _TITLES[status])
            self._changed[item.data(0, Qt.ItemDataRole.UserRole)] = {"status": status}

    def save(self) -> None:
        if self._changed:
            self.keeper.carry_out("changing the nights", Edit(changed={"schedule": self._changed}))
        self.accept()
