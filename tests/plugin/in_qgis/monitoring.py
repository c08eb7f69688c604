"""The monitoring answers in the panel, for a simulated programme of four grids over five years."""

from desktop import (
    canvas,
    click,
    dialog_from,
    estimated,
    layers_in,
    messages,
    panel,
    pick,
    picture,
    project,
    scratch,
    show_tab,
    texts,
    tidy_window,
    type_into,
    until,
    was_read,
)
from fieldwork import (
    CRS,
    EAST,
    NORTH,
    add_points,
    catch,
    day,
    import_rows,
    iso,
    press_ok,
    start_trip,
    stations,
    study_path,
)
from qgis.core import QgsGeometry, QgsRectangle
from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtTest import QTest

GRIDS, YEARS = ("G1", "G2", "G3", "G4"), range(2019, 2024)


def a_programme(dock):
    """Voles fall by a fifth a year, and mice are steady."""
    shapes = (((-200, 700), "forest"), ((700, 1800), "meadow"))
    rows = [
        (QgsGeometry.fromRect(QgsRectangle(EAST + west, NORTH - 400, EAST + east, NORTH + 400)).asWkt(), name)
        for (west, east), name in shapes
    ]
    scratch(f"Polygon?crs={CRS}&field=habitat:string", "Habitat", rows)
    rows = []
    for number, grid in enumerate(GRIDS):
        add_points(dock, grid, stations(grid, number))
    for year in YEARS:
        start_trip(dock, str(year), f"{year}-06-01", dict.fromkeys(GRIDS, 3))
        dates = [iso(day(f"{year}-06-01", night)) for night in range(3)]
        for number, grid in enumerate(GRIDS):
            voles = round((34 if number < 2 else 17) * 0.8 ** (year - YEARS[0]))
            rows += catch(grid, stations(grid, number), dates, year * 10 + number, "vole", voles)
            rows += catch(grid, stations(grid, number), dates, -year * 10 - number, "mouse", 12)
    import_rows(dock, rows)
    dock.choices.choose({}, method=["secr-auto"], map=True)


def label(tab, kind, labels):
    dialog = dialog_from(tab.labels_button)
    pick(dialog.kind, kind)
    for row, text in enumerate(labels):
        dialog.table.setCurrentCell(row, 0)
        QTest.keyClick(dialog.table, Qt.Key_F2)
        type_into(dialog.table.focusWidget(), text, Qt.Key_Return)
        QTest.qWait(10)
    picture("labels", dialog)
    press_ok(dialog)


def asked(dock, page):
    show_tab(dock.monitoring_tab.pages, dock.monitoring_tab.pages.indexOf(page))
    click(page.ask_button)
    until(lambda: not dock.worker.is_busy)
    assert page.result is not None, (page.text.text(), messages())
    return page.result.document


def cells(table, row):
    return [table.topLevelItem(row).text(column) for column in range(table.columnCount())]


def the_trend(dock):
    tab = dock.monitoring_tab
    pick(tab.groups, "vole")
    assert dock.result_tab.view.group == "vole" and tab.trend_text.text().startswith("Density is falling by")
    assert [*tab.trend.labels.values()] == ["2020", "2021", "2022", "2023"]
    picture("qgis-trend")
    pick(tab.groups, "mouse")
    assert "no clear trend" in tab.trend_text.text()
    pick(tab.groups, "vole")


def a_contrast(dock):
    tab = dock.monitoring_tab
    show_tab(tab.pages, 1)
    label(tab, "Each grid", ["control", "burnt"] * 2)
    label(tab, "Each trip", ["before"] * 2 + ["after"] * 3)
    was_read(dock)
    assert "has changed" in tab.notice.text()
    pick(tab.term, next(text for text in texts(tab.term) if {*text.split(":")} == {"treatment", "after"}))
    click(tab.compare_button)
    until(lambda: not dock.worker.is_busy)
    was_read(dock)
    assert "no difference is shown" in tab.contrast_text.text() and tab.isVisible() and not tab.notice.isVisible()
    picture("contrasts")


def a_scenario(dock):
    page = dock.monitoring_tab.what_if
    show_tab(dock.monitoring_tab.pages, 3)
    click(page.copy_button)
    (copy,) = project.mapLayersByName("What if 1")
    asked(dock, page)
    assert cells(page.table, 0)[3] == "1.00"
    copy.changeAttributeValue(1, copy.fields().lookupField("habitat"), "meadow")
    assert page.result is None
    document = asked(dock, page)
    totals = [row for row in dock.result_tab.answer.totals(page.view, "landscape") if row["habitat"] == "meadow"]
    (row,) = [row for row in document["differences"] if (row["group"], row["period"]) == ("vole", "2023")]
    assert abs(row["abundance"] / (totals[0]["density_per_ha"] * 160) - 1) < 0.01 and row["ratio"] < 0.85
    assert cells(page.table, 0)[3] == f"{row['ratio']:.2f}" and not dock.result_tab.is_stale
    picture("what-if")
    copy.rollBack()


def every_answer():
    dock = panel()
    tidy_window()
    a_programme(dock)
    result, tab = estimated(dock), dock.monitoring_tab
    names = layers_in(project.layerTreeRoot().findGroups()[0])
    assert [*names][0] == "Traps" and not names["Traps"].labelsEnabled() and "Grid names" not in names
    QTest.qWait(300)
    canvas.zoomToFullExtent()
    show_tab(dock.tabs, 3)
    the_trend(dock)
    survival = asked(dock, tab.survival)
    (typical,) = [row for row in survival["typical_rates"] if (row["group"], row["parameter"]) == ("vole", "survival")]
    assert cells(tab.survival.table, 0)[:2] == ["Apparent survival", f"{typical['estimate']:.3f}"]
    picture("survival")
    power = asked(dock, tab.power)
    assert tab.power.text.text().startswith("With 4 grids trapped for 6 years")
    picture("power")
    a_scenario(dock)
    a_contrast(dock)
    assert tab.survival.result is None and tab.power.result is None
    found = {"estimate": result.answer.document, "survival": survival, "power": power}
    return {
        **found,
        "study": str(study_path()),
        "habitat": [one.geometry().asWkt() for one in dock.choices.layer("habitat").getFeatures()],
    }
