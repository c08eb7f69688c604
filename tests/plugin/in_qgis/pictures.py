"""The manual's pictures, and timings for the benchmarks. Neither is a check."""

import statistics
import time

from desktop import GIVEN, PLUGIN, canvas, click, iface, look_at, mouse, panel, type_into, until
from qgis import processing, utils
from qgis.core import QgsRectangle
from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtTest import QTest
from qgis.PyQt.QtWidgets import QDialog, QDockWidget, QToolBar


def _save(name, widget=None):
    iface.messageBar().clearWidgets()
    QTest.qWait(1500)
    until(lambda: not canvas.isDrawing())
    (widget or iface.mainWindow()).grab().save(f"{GIVEN['pictures']}/{name}.png")


def take():
    window = iface.mainWindow()
    window.findChild(QDockWidget, "Browser").hide()
    for bar in window.findChildren(QToolBar, options=Qt.FindDirectChildrenOnly):
        bar.setVisible(bar.objectName() in ("mFileToolBar", "mMapNavToolBar", "mPluginToolBar"))
    tab = panel()
    window.resizeDocks([window.findChild(QDockWidget, "Layers")], [270], Qt.Horizontal)
    click(tab.sample_button)
    click(tab.estimate_button)
    until(lambda: tab.result)
    _save("qgis-estimate")
    dialog = processing.createAlgorithmDialog("spatialcr:estimate")
    dialog.resize(900, 800)
    dialog.show()
    _save("qgis-dialog", dialog)
    dialog.close()
    click(utils.plugins[PLUGIN].dock.settings_button)
    dialog = utils.plugins[PLUGIN].dock.findChild(QDialog)
    _save("qgis-settings", dialog)
    dialog.close()
    tab.group.setItemVisibilityChecked(False)
    tab.group.setExpanded(False)
    tab = panel(1)
    look_at("EPSG:32634", QgsRectangle(539600, 5959500, 540350, 5960250))
    QTest.keyClicks(tab.form.widgets["design"], "a")
    type_into(tab.form.widgets["rows"], "10")
    click(tab.place_button)
    mouse("press", -110, 170)
    mouse("move", -80, 90, held=True)
    mouse("release", -80, 90)
    until(lambda: tab.preview.stations and not tab.is_busy)
    _save("qgis-layout")


def start_seconds():
    """From no module loaded to the button and the algorithms being there."""
    times = []
    for _ in range(5):
        utils.unloadPlugin(PLUGIN)
        began = time.perf_counter()
        assert utils.loadPlugin(PLUGIN) and utils.startPlugin(PLUGIN)
        times.append(time.perf_counter() - began)
    return max(times)


def frame_seconds():
    """A mouse move and the repaint that follows, with 1,024 stations in view."""
    tab, times = panel(1), []
    look_at("EPSG:3857", QgsRectangle(1113000, 8399000, 1114500, 8400500))
    for name in ("rows", "columns"):
        type_into(tab.form.widgets[name], "32")
    click(tab.place_button)
    until(lambda: len(tab.preview.stations.get("grid", ())) == 1024)
    for step in range(60):
        began = time.perf_counter()
        mouse("move", step, step)
        canvas.viewport().grab()
        times.append(time.perf_counter() - began)
    return statistics.median(times)
