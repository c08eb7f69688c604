"""The steps of field work in the panel, for the checks that take a study through them."""

import csv
import random
import tempfile
from pathlib import Path

from desktop import (
    GIVEN,
    click,
    dialog_from,
    iface,
    layers_in,
    open_dialog,
    pick,
    picture,
    project,
    scratch,
    show_tab,
    tick,
    type_into,
    until,
)
from qgis.core import QgsVectorLayer
from qgis.gui import QgsEditorWidgetWrapper
from qgis.PyQt.QtCore import QDate, Qt
from qgis.PyQt.QtTest import QTest
from qgis.PyQt.QtWidgets import QDialogButtonBox, QLabel

CRS, EAST, NORTH = "EPSG:32634", 500_000, 5_000_000


def study(name):
    return layers_in(project.layerTreeRoot().findGroup("Study"))[name]


def type_date(box, date):
    box.setFocus()
    for section, part in (
        (box.YearSection, "yyyy"),
        (box.DaySection, "01"),
        (box.MonthSection, "MM"),
        (box.DaySection, "dd"),
    ):
        box.setSelectedSection(section)
        QTest.keyClicks(box, date.toString(part))
    QTest.keyClick(box, Qt.Key_Tab)
    assert box.date() == date, box.date()


class Form:
    """A layer's own form, as the panel opens it."""

    def __init__(self):
        self.dialog = open_dialog()
        self.dialog.activateWindow()
        until(self.dialog.isActiveWindow, 10)  # Only then does Tab end an edit.

    def __getitem__(self, field):
        wrappers = self.dialog.findChildren(QgsEditorWidgetWrapper)
        return next(wrapper.widget() for wrapper in wrappers if wrapper.field().name() == field)

    def warnings(self):
        QTest.qWait(50)
        return self.dialog.findChild(QLabel, "warnings").text()

    def press(self, button):
        click(self.dialog.findChild(QDialogButtonBox).button(button))
        QTest.qWait(20)

    def fill(self, row):
        type_date(self["date"], QDate.fromString(row["date"], Qt.ISODate))
        pick(self["grid"], row["grid"])
        type_into(self["trap"].lineEdit(), row["trap"].partition("-")[2])
        assert self["trap"].currentText() == row["trap"]
        for field in [field for field in ("animal", "species") if field in row]:
            type_into(self[field], row[field])
        if "fate" in row:
            pick(self["fate"], row["fate"])


def day(text, later=0):
    return QDate.fromString(text, Qt.ISODate).addDays(later)


def iso(date):
    return date.toString(Qt.ISODate)


def new_folder():
    return Path(tempfile.mkdtemp(dir=GIVEN["scratch"]))


def study_path():
    return Path(study("Traps").source().partition("|")[0])


def saved(table, *names):
    """Some cells of each row in the file, as text."""
    layer = QgsVectorLayer(f"{study_path()}|layername={table}", table, "ogr")

    def cell(feature, name):
        if name in ("x", "y"):
            return f"{getattr(feature.geometry().asPoint(), name)():.2f}"
        value = feature[name] if layer.fields().lookupField(name) >= 0 else None
        return iso(value) if isinstance(value, QDate) else str(value) if value or value == 0 else ""

    return sorted(tuple(cell(feature, name) for name in names) for feature in layer.getFeatures())


def stations(grid, number, side=5):
    """Each trap's place by its name, 10 m apart. Grids are 500 m apart."""
    return {
        f"{grid}-{'ABCDEFG'[column]}{row + 1}": (EAST + 500 * number + 10 * column, NORTH - 10 * row)
        for column in range(side)
        for row in range(side)
    }


def press_ok(dialog):
    click(dialog.ok_button)
    assert not dialog.isVisible(), dialog.problem.text()
    QTest.qWait(20)


def add_points(dock, grid, places):
    """A grid from a layer of waypoints."""
    rows = [(f"Point ({x} {y})", name) for name, (x, y) in places.items()]
    points = scratch(f"Point?crs={CRS}&field=name:string", "Waypoints", rows)
    show_tab(dock.tabs, 1)
    dialog = dialog_from(dock.layout_tab.points_button)
    pick(dialog.source, "Waypoints")
    type_into(dialog.grid, grid)
    picture("points", dialog)
    press_ok(dialog)
    project.removeMapLayer(points)
    show_tab(dock.tabs, 0)


def start_trip(dock, name, first, nights):
    """``nights`` has the number for each grid that is trapped."""
    dialog = dialog_from(dock.study_tab.field.trip_button)
    type_into(dialog.name.lineEdit(), name)
    type_date(dialog.first, day(first))
    for grid, (item, _, box) in dialog.rows.items():
        if grid in nights:
            type_into(box, str(nights[grid]))
        else:
            dialog.grids.setFocus()
            dialog.grids.setCurrentItem(item, 0)
            QTest.keyClick(dialog.grids, Qt.Key_Space)
    press_ok(dialog)


def catch(grid, places, dates, seed, species="vole", animals=22):
    """Simulated rows. Each animal keeps to the traps near one place, and most are there on every trip."""
    homes, rng, rows = random.Random(f"{grid}{species}"), random.Random(seed), []
    xs, ys = zip(*places.values())
    for number in range(animals):
        x, y = homes.uniform(min(xs), max(xs)), homes.uniform(min(ys), max(ys))
        tag = f"0{grid[1:]}{species[0]}{number}" + ("" if rng.random() < 0.7 else f".{seed}")
        for date in dates:
            weights = [2 ** -(((x - east) ** 2 + (y - north) ** 2) / 90) for east, north in places.values()]
            if rng.random() < 0.55:
                (trap,) = rng.choices([*places], weights)
                rows.append({"date": date, "grid": grid, "trap": trap, "species": species, "animal": tag})
    return rows


def sheet(rows, **headers):
    """A CSV file, with some columns under other headers."""
    path = new_folder() / "sheet.csv"
    with path.open("w", newline="") as file:
        csv.writer(file).writerows([[headers.get(name, name) for name in rows[0]], *(row.values() for row in rows)])
    return path


def has_read(dialog):
    until(lambda: not dialog.is_busy)
    return dialog.summary.text()


def look_at_sheet(dock, path):
    dialog = dialog_from(dock.study_tab.field.import_button)
    type_into(dialog.file, str(path))
    has_read(dialog)
    return dialog


def import_rows(dock, rows):
    dialog = look_at_sheet(dock, sheet(rows))
    if dialog.seen.isVisible():
        click(dialog.seen)
    press_ok(dialog)


def a_study(dock, grids=("G1",), nights=4, first="2024-05-01"):
    """With one trip of voles. Returns their rows."""
    for number, grid in enumerate(grids):
        add_points(dock, grid, stations(grid, number))
    start_trip(dock, "1", first, dict.fromkeys(grids, nights))
    dates = [iso(day(first, night)) for night in range(4)]
    rows = [row for number, grid in enumerate(grids) for row in catch(grid, stations(grid, number), dates, 1)]
    import_rows(dock, rows)
    return rows


def move_trap(dock, trap, date, place=None):
    """With no place, it is retired. Returns the dialog, after OK was pressed."""
    dialog = dialog_from(dock.study_tab.field.move_button)
    pick(dialog.grid, trap.partition("-")[0])
    (item,) = dialog.traps.findItems(trap, Qt.MatchExactly)
    tick(dialog.traps, item.data(Qt.UserRole))
    type_date(dialog.date, day(date))
    if place:
        type_into(dialog.place, f"{place[0]}, {place[1]}")
    else:
        dialog.retires.setFocus()
        QTest.keyClick(dialog.retires, Qt.Key_Space)
    click(dialog.ok_button)
    return dialog


def press_save():
    click(iface.fileToolBar().widgetForAction(iface.actionSaveProject()))
    QTest.qWait(100)
