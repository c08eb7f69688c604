"""The panel and the map tool, driven with mouse and key events."""

import math
import os
from pathlib import Path

from desktop import (
    GIVEN,
    PLUGIN,
    canvas,
    children,
    click,
    close,
    iface,
    layers_in,
    look_at,
    messages,
    mouse,
    offered_button,
    panel,
    project,
    scratch,
    type_into,
    until,
    use,
)
from qgis import utils
from qgis.core import QgsApplication, QgsDistanceArea, QgsRectangle, QgsSettings, QgsVectorLayerUtils
from qgis.PyQt.QtCore import QDate, QEvent, QObject, Qt, QUrl, pyqtSlot
from qgis.PyQt.QtGui import QDesktopServices
from qgis.PyQt.QtTest import QTest
from qgis.PyQt.QtWidgets import QDialog, QDialogButtonBox, QDockWidget


def estimated_sample():
    tab = panel()
    click(tab.sample_button)
    click(tab.estimate_button)
    assert tab.worker.is_busy and not tab.estimate_button.isEnabled()
    until(lambda: tab.result)
    return tab


def new_layout():
    return layers_in(until(lambda: project.layerTreeRoot().findGroup("Trap layout")))


def previewed(tab):
    points = tab.preview.stations["grid"]
    return [tab.preview.placement.map(points.at(index)) for index in range(len(points))]


class Browser(QObject):
    opened = ""

    @pyqtSlot(QUrl)
    def open(self, url):
        self.opened = url.toLocalFile()


def check_the_sample_from_button_to_report():
    tab, browser = estimated_sample(), Browser()
    first = tab.view.table.topLevelItem(0)
    assert (first.text(0), first.text(1), first.childCount()) == ("secr-auto ★", f"{GIVEN['sample_density']:.2f}", 3)
    assert "Density by habitat" in layers_in(project.layerTreeRoot().findGroup("Density: Session 1, secr-auto"))
    QDesktopServices.setUrlHandler("file", browser, "open")
    click(tab.report_button)
    QDesktopServices.unsetUrlHandler("file")
    assert "animals per ha" in Path(browser.opened).read_text()


def check_changing_the_border_redraws_the_zone():
    tab = panel()
    points = [(f"Point ({500000 + 20 * (n % 3)} {5000000 + 20 * (n // 3)})", f"T{n}") for n in range(9)]
    rows = [
        (None, f"m{n}", night, f"T{(n + night) % 9}") for n in range(8) for night in (1, 2, 3) if night <= 1 + n % 3
    ]
    traps = scratch("Point?crs=EPSG:32634&field=trap:string", "t", points)
    tab.choose(
        {"traps": traps, "captures": scratch("None?field=tag:string&field=night:integer&field=trap:string", "c", rows)}
    )
    click(tab.estimate_button)
    until(lambda: tab.result)
    assert tab.border.isVisible(), tab.result.document["skipped"]
    type_into(tab.border.width_m, "30")
    (zone,) = until(lambda: project.mapLayer(tab.border.layer_id)).getFeatures()
    close(zone.geometry().area(), 4 * 40 * 30 + math.pi * 30**2, 1)
    assert tab.border.outcome.text().startswith(f"{(40**2 + 4 * 40 * 30 + math.pi * 30**2) / 1e4:.3f} ha")


def check_selecting_a_warning_selects_its_features():
    tab = panel()
    click(tab.sample_button)
    captures = tab.layers["captures"].currentLayer()
    before, ids = Path(captures.source()).read_bytes(), [feature.id() for feature in captures.getFeatures()]
    captures.startEditing()
    captures.deleteFeature(ids[0])
    for fid in (ids[4], ids[9]):
        captures.changeAttributeValue(fid, captures.fields().lookupField("trap"), "<b>Z99")
    click(tab.estimate_button)
    until(lambda: 'trap "<b>Z99" is not in Sample traps' in messages())
    warnings = tab.view.warnings
    QTest.mouseClick(warnings.viewport(), Qt.LeftButton, pos=warnings.visualItemRect(warnings.item(0)).center())
    assert sorted(captures.selectedFeatureIds()) == [ids[4], ids[9]] and Path(captures.source()).read_bytes() == before


def check_cancel_ends_the_child_process():
    slow = Path(GIVEN["scratch"]) / "slow-core"
    slow.write_text('#!/bin/sh\n[ "$1" = --version ] && echo spatialcr 99 && exit\nenv > "$0.env"\nsleep 600\n')
    slow.chmod(0o755)
    use(command=str(slow))
    tab = panel()
    click(tab.sample_button)
    os.environ["GDAL_DRIVER_PATH"] = os.environ["PYTHONHOME"] = GIVEN["scratch"]
    click(tab.estimate_button)
    until(lambda: Path(f"{slow}.env").exists() and Path(f"{slow}.env").read_text())
    del os.environ["GDAL_DRIVER_PATH"], os.environ["PYTHONHOME"]
    assert any("slow-core" in child for child in children())
    click(tab.worker.cancel_button)
    until(lambda: not any("slow-core" in child for child in children()), 5)
    assert tab.estimate_button.isEnabled() and not messages()
    assert not any(name in Path(f"{slow}.env").read_text() for name in ("GDAL_DRIVER_PATH", "PYTHONHOME"))


def _drawn_with_true_spacing(crs, view):
    tab = panel(1)
    look_at(crs, view)
    for name, text in (("rows", "4"), ("columns", "5"), ("spacing", "20")):
        type_into(tab.form.widgets[name], text)
    click(tab.place_button)
    until(lambda: tab.preview.stations and not tab.worker.is_busy)
    mouse("move", -30, 10)
    assert len(previewed(tab)) == 20
    mouse("press", 5, 5)
    mouse("release", 5, 5)
    QTest.keyClick(canvas, Qt.Key_Escape)
    assert not tab.create_button.isEnabled()
    mouse("press", 0, 0)
    mouse("move", 80, 2, held=True, modifiers=Qt.ShiftModifier)
    mouse("release", 80, 2)
    shown, pixel = previewed(tab), canvas.mapUnitsPerPixel()
    QTest.keyClick(canvas, Qt.Key_Return)
    layers, earth = new_layout(), QgsDistanceArea()
    earth.setSourceCrs(layers["Traps"].crs(), project.transformContext())
    earth.setEllipsoid("EPSG:7030")
    at = {feature["trap"]: feature.geometry().asPoint() for feature in layers["Traps"].getFeatures()}
    close(earth.measureLine(at["A1"], at["E1"]), 80, 0.05)
    close(earth.measureLine(at["A1"], at["A4"]), 60, 0.05)
    close(at["A1"].x(), at["E1"].x(), pixel / 10)
    assert at["A1"].y() > at["E1"].y()
    assert all(point.distance(preview.x(), preview.y()) < pixel / 10 for point, preview in zip(at.values(), shown))
    assert canvas.mapTool() is not tab.tool
    return layers


def check_a_layout_on_web_mercator_at_60_north_and_its_form():
    layers = _drawn_with_true_spacing("EPSG:3857", QgsRectangle(1113000, 8399500, 1113600, 8400000))
    captures, traps = layers["Captures"], layers["Traps"]
    picker = captures.editorWidgetSetup(captures.fields().lookupField("trap"))
    assert (picker.type(), picker.config()["Layer"]) == ("ValueRelation", traps.id())
    assert traps.startEditing() and captures.startEditing()
    for day, tag, trap in ((0, "a", "A1"), (1, "a", "B1"), (1, "b", "C3")):
        feature = QgsVectorLayerUtils.createFeature(captures)
        assert (feature["date"], feature["fate"]) == (QDate.currentDate(), "released")
        feature["date"], feature["animal"], feature["trap"] = QDate(2024, 4, 3 + day), tag, trap
        captures.addFeature(feature)
    assert captures.commitChanges()
    tab = panel()
    click(tab.estimate_button)
    until(lambda: tab.result)
    assert not [finding for finding in tab.result.document["findings"] if finding["level"] == "error"]


def check_a_layout_in_degrees():
    _drawn_with_true_spacing("EPSG:4326", QgsRectangle(10, 60, 10.006, 60.003))


def check_a_layout_in_utm_far_from_its_meridian():
    _drawn_with_true_spacing("EPSG:32634", QgsRectangle(660000, 6660000, 660400, 6660300))


def check_the_expected_cv_shows_while_drawing():
    tab = panel(1)
    look_at("EPSG:32634", QgsRectangle(499800, 4999800, 500200, 5000200))
    click(tab.place_button)
    before = until(lambda: tab.forecast.cv)
    close(before, GIVEN["usual_cv"], 1e-9)
    assert f"CV {before:.1%}" in tab.forecast.text.text()
    type_into(tab.forecast.density, "80")
    close(until(lambda: tab.forecast.cv), before / 2, 0.002)


def check_a_layout_on_a_drawn_polygon():
    ring = "500000 5000000, 500060 5000000, 500060 5000045, 500000 5000045, 500000 5000000"
    scratch("Polygon?crs=EPSG:32634", "plot", [(f"Polygon (({ring}))",)])
    tab = panel(1)
    look_at("EPSG:32634", QgsRectangle(499830, 4999870, 500230, 5000170))
    click(tab.pick_button)
    mouse("press", 200, 200)
    assert "no polygon or line" in messages()
    QTest.keyClicks(tab.form.widgets["design"], "a")
    mouse("press", 0, 0)
    until(lambda: len(tab.preview.stations.get("grid", ())) == 20 and "assessment" in tab.preview.stations)
    click(tab.create_button)
    assert new_layout()["Assessment lines"].featureCount() == 8


def check_the_token_goes_to_the_authentication_store():
    QgsApplication.authManager().setMasterPassword("for the tests", True)
    panel()
    dock = utils.plugins[PLUGIN].dock
    click(dock.settings_button)
    dialog = dock.findChild(QDialog)
    QTest.keyClick(dialog.remote, Qt.Key_Space)
    type_into(dialog.url, GIVEN["service"])
    type_into(dialog.token, GIVEN["token"])
    click(dialog.buttons.button(QDialogButtonBox.Ok))
    assert estimated_sample().view.table.topLevelItem(0).text(1) == f"{GIVEN['sample_density']:.2f}"
    QgsSettings().sync()
    kept = Path(QgsSettings().fileName()).read_text()
    assert GIVEN["service"] in kept and GIVEN["token"] not in kept


def check_it_unloads_while_busy_and_reloads():
    tab, items = panel(1), len(canvas.scene().items())
    click(tab.place_button)
    assert tab.worker.is_busy and utils.unloadPlugin(PLUGIN)
    QgsApplication.sendPostedEvents(None, QEvent.DeferredDelete)
    assert QgsApplication.processingRegistry().providerById("spatialcr") is None
    assert (
        iface.mainWindow().findChild(QDockWidget, "spatialcrDock") is None and len(canvas.scene().items()) == items - 1
    )
    assert not any("spatialcr" in child for child in children())
    look_at("EPSG:3857", QgsRectangle(0, 0, 100, 100))
    mouse("move", 3, 3)
    assert utils.loadPlugin(PLUGIN) and utils.startPlugin(PLUGIN)
    assert QgsApplication.processingRegistry().algorithmById("spatialcr:estimate") and panel().isVisible()


def check_the_core_is_installed_from_nothing():
    """This is the last check, since the private core stays."""
    use()
    tab = panel()
    click(tab.sample_button)
    click(tab.estimate_button)
    until(lambda: "is not installed" in messages())
    click(offered_button())
    until(lambda: tab.worker.bar.value() > 0)
    until(lambda: tab.result or "could not" in messages(), 900)
    assert tab.view.table.topLevelItem(0).text(1) == f"{GIVEN['sample_density']:.2f}", messages()
    assert (Path(QgsApplication.qgisSettingsDirPath()) / "spatialcr/env/bin/spatialcr").exists()
