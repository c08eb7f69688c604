"""A field season in two sittings, between which QGIS is quit: three grids, two trips, a map and a PDF."""

from pathlib import Path

from desktop import (
    GIVEN,
    canvas,
    click,
    click_row,
    dialog_from,
    estimated,
    iface,
    layers_in,
    look_at,
    messages,
    mouse,
    panel,
    pick,
    picture,
    project,
    show_tab,
    texts,
    tidy_window,
    type_into,
    until,
    was_read,
    workers,
)
from fieldwork import Form, study, type_date
from qgis.core import QgsLayoutExporter, QgsRectangle, QgsVectorLayer, QgsVectorLayerUtils
from qgis.PyQt.QtCore import QDate, Qt
from qgis.PyQt.QtTest import QTest
from qgis.PyQt.QtWidgets import QDialogButtonBox

FOLDER = Path(GIVEN["season"])
FIRST_CHECKS = {trip: QDate.fromString(date, Qt.ISODate) for trip, date in GIVEN["first_checks"].items()}


def paste(rows):
    """As rows come back from a field app."""
    captures = study("Captures")
    captures.startEditing()
    for row in rows:
        feature = QgsVectorLayerUtils.createFeature(captures)
        for name, value in row.items():
            feature[name] = QDate.fromString(value, Qt.ISODate) if name == "date" else value
        assert captures.addFeature(feature)
    assert captures.commitChanges()


def choose_the_maps(dock):
    for name in ("habitat", "regions"):
        project.addMapLayer(QgsVectorLayer(str(FOLDER / f"{name}.gpkg"), name.capitalize(), "ogr"))
    from spatialcr_qgis.results.styles import style_sample

    maps = {name: project.mapLayersByName(title)[0] for name, title in (("habitat", "Habitat"), ("region", "Regions"))}
    style_sample({"traps": QgsVectorLayer("Point", "", "memory"), **maps})
    form = dock.study_tab.form
    pick(form.layers["region"], "Regions")
    pick(form.fields["region_field"], "Named by name")
    pick(form.fields["habitat_field"], "Class: habitat")
    QTest.mouseClick(form.excluded, Qt.LeftButton)
    click_row(form.excluded.view(), texts(form.excluded).index("lake"))
    form.excluded.hidePopup()
    click(form.map)
    assert dock.choices.options["exclude_habitat"] == ["lake"]


def add_three_grids(dock):
    click(dock.study_tab.field.grid_button)
    tab = dock.layout_tab
    look_at("EPSG:32634", QgsRectangle(*GIVEN["look_at"]))
    for name, text in (("rows", "7"), ("columns", "7")):
        type_into(tab.form.widgets[name], text)
    click(tab.place_button)
    mouse("press", 0, 0)
    mouse("move", 30, -80, held=True)
    mouse("release", 30, -80)
    until(lambda: tab.preview.stations and not tab.is_busy)
    picture("qgis-layout")
    QTest.keyClick(canvas, Qt.Key_Return)
    until(lambda: "Added G1." in tab.count.text() or messages())
    type_into(tab.replicates, "1")
    click(tab.replicates_button)
    until(lambda: len(tab.preview.stations.get("grid", ())) == 98 or messages())
    picture("replicates")
    click(tab.create_button)
    until(lambda: "Added G2 to G3." in tab.count.text() or messages())
    assert len({trap["trap"] for trap in study("Traps").getFeatures()}) == 147, messages()
    show_tab(dock.tabs, 0)


def start_a_trip(dock, name):
    dialog = dialog_from(dock.study_tab.field.trip_button)
    assert dialog.name.currentText() == name and [*dialog.rows] == ["G1", "G2", "G3"]
    type_date(dialog.first, FIRST_CHECKS[name])
    picture("trip", dialog)
    click(dialog.ok_button)


def enter_by_the_form(dock, first, again, dead):
    """``again`` is a recapture of ``first``, and ``dead`` died in its trap."""
    click(dock.study_tab.field.captures_button)
    form = Form()
    assert form["date"].date() == QDate.currentDate() and "No trip has a check" in form.warnings()
    form.fill(first)
    assert {text[:3] for text in texts(form["trap"])[1:]} == {first["grid"] + "-"}
    assert "The tag is new" in form.warnings() and "No trip" not in form.warnings()
    form.press(QDialogButtonBox.Ok)
    form = Form()
    remembered = [form["date"].date().toString(Qt.ISODate), form["grid"].currentText(), form["species"].text()]
    assert remembered == [first["date"], first["grid"], first["species"]]
    assert first["animal"] in form["animal"].completer().model().stringList()
    form.fill(again)
    assert not form.warnings()
    form.press(QDialogButtonBox.Ok)
    form = Form()
    form.fill(dead)
    assert "has died" not in form.warnings()
    form.press(QDialogButtonBox.Ok)
    form = Form()
    type_into(form["animal"], dead["animal"])
    assert "has died" in form.warnings()
    form.press(QDialogButtonBox.Cancel)
    assert study("Captures").dataProvider().featureCount() == 3 and not study("Captures").isEditable()


def record_a_sprung_trap(dock, row):
    click(dock.study_tab.field.closed_button)
    form = Form()
    form.fill({key: row[key] for key in ("date", "grid", "trap")})
    picture("sprung", form.dialog)
    form.press(QDialogButtonBox.Ok)
    Form().press(QDialogButtonBox.Cancel)


def first_sitting():
    dock, rows = panel(), GIVEN["captures"]
    tidy_window()
    picture("empty")
    choose_the_maps(dock)
    add_three_grids(dock)
    start_a_trip(dock, "1")
    enter_by_the_form(dock, *rows["typed"])
    record_a_sprung_trap(dock, GIVEN["sprung"])
    paste(rows["first_trip"])
    start_a_trip(dock, "2")
    paste(rows["so_far"])
    assert was_read(dock).startswith(f"Read as 3 grids, 2 periods, 6 sessions, {147 * (5 + 3) - 0.5:,} trap nights")
    picture("qgis-study")
    in_the_profile = Path(study("Traps").source().partition("|")[0])
    headline = estimated(dock).headline.text()
    project.setFileName(str(FOLDER / "season.qgz"))
    click(iface.fileToolBar().widgetForAction(iface.actionSaveProject()))
    until(lambda: "is now in" in messages(), 30)
    assert not in_the_profile.exists() and study("Captures").source().startswith(str(FOLDER))
    was_read(dock)
    assert not project.isDirty() and not dock.result_tab.notice.isVisible(), dock.result_tab.notice.text()
    return {"headline": headline, "workers": workers()}


def close_the_last_night(dock):
    dialog = dialog_from(dock.study_tab.field.nights_button)
    assert [dialog.tree.topLevelItem(4).text(column) for column in (0, 1, 3, 4)] == ["2", "G1", "0", "Planned"]
    click_row(dialog.tree, 4)
    click(dialog.status_buttons["closed"])
    picture("nights", dialog)
    click(dialog.ok_button)
    assert [night["status"] for night in study("Nights").getFeatures()].count("closed") == 1


def export_the_map(tab):
    click(tab.map_button)
    (designer,) = iface.openLayoutDesigners()
    layout, settings = designer.layout(), QgsLayoutExporter.PdfExportSettings()
    for name in ("Map", "Legend", "Scale bar", "North arrow", "Table", "Methods"):
        assert layout.itemById(name) is not None, name
    designer.close()
    pick(tab.periods, texts(tab.periods)[1])
    assert len(layout.itemById("Map").layers()) == 5
    settings.textRenderFormat = type(settings.textRenderFormat)(1)  # As text, so that the test can read it.
    assert QgsLayoutExporter(layout).exportToPdf(str(FOLDER / "map.pdf"), settings) == QgsLayoutExporter.Success


def second_sitting():
    until(project.mapLayers, 30)
    dock = panel()
    tidy_window()
    tab = dock.result_tab
    was_read(dock)
    headline = tab.headline.text()
    assert not tab.notice.isVisibleTo(tab), tab.notice.text()
    assert not project.isDirty()
    click(dock.study_tab.field.captures_button)
    form = Form()
    form.fill(GIVEN["captures"]["last_night"][0])
    form.press(QDialogButtonBox.Ok)
    Form().press(QDialogButtonBox.Cancel)
    paste(GIVEN["captures"]["last_night"][1:])
    close_the_last_night(dock)
    assert f"{147 * (5 + 4) - 0.5:,} trap nights" in was_read(dock) and "have changed" in tab.notice.text()
    estimated(dock)
    pick(tab.groups, "vole")
    assert [group.name() for group in project.layerTreeRoot().findGroups()] == ["Density: vole, period 2", "Study"]
    series = dock.monitoring_tab.trend.series
    assert {name: list(own) for name, own in series.items()} == dict.fromkeys(["G1", "G2", "G3"], ["1", "2"])
    canvas.zoomToFullExtent()
    picture("qgis-estimate")
    show_tab(tab.pages, tab.pages.indexOf(tab.estimates))
    picture("grids", dock)
    pick(tab.periods, texts(tab.periods)[0])
    raster = layers_in(project.layerTreeRoot().findGroup("Density: vole, period 1"))["Animals per ha"]
    assert raster.bandName(raster.renderer().band()).endswith("density (vole, period 1)")
    total = tab.totals.topLevelItem(0).text(1)
    export_the_map(tab)
    return {"headline": headline, "document": tab.answer.document, "total": total}
