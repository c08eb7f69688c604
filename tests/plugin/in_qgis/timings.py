"""Timings for the benchmarks. They are no checks."""

import statistics
import time

from desktop import (
    GIVEN,
    PLUGIN,
    canvas,
    click,
    estimated,
    look_at,
    mouse,
    panel,
    project,
    type_into,
    until,
    was_read,
)
from qgis import utils
from qgis.core import QgsApplication, QgsRectangle, QgsVectorLayer
from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtTest import QTest


def _seconds_until(began, condition):
    while not condition():
        assert time.perf_counter() < began + 20
        QgsApplication.processEvents()
        time.sleep(0.002)  # QTest.qWait would keep a core busy.
    return time.perf_counter() - began


def _estimate_seconds(dock):
    was_read(dock)
    until(lambda: not canvas.isDrawing())
    tab, earlier, began = dock.result_tab, dock.result_tab.answer, time.perf_counter()
    QTest.mouseClick(dock.estimate_button, Qt.LeftButton)
    return _seconds_until(began, lambda: tab.answer is not earlier), _seconds_until(began, lambda: tab.folder)


def repeat_seconds():
    """The sample again, to its map; less a capture, to its answer and to its map; and a new W_b, to its zone."""
    dock, times = panel(), []
    click(dock.study_tab.field.sample_button)
    tab, captures = estimated(dock), dock.choices.layer("captures")
    captures.startEditing()
    for number in range(5):
        unchanged = _estimate_seconds(dock)[1]
        captures.deleteFeature(captures.allFeatureIds()[-1])
        answer, layers = _estimate_seconds(dock)
        was_read(dock)
        until(lambda: not canvas.isDrawing())
        began = time.perf_counter()
        type_into(tab.border.width_m, str(30 + number), Qt.Key_Return)
        times.append((unchanged, answer, layers, _seconds_until(began, lambda: project.mapLayer(tab.border.layer_id))))
    return [*map(statistics.median, zip(*times))]


def refit_seconds():
    """The deer mice, less one more capture each time, to the answer."""
    for name in ("traps", "captures"):
        project.addMapLayer(QgsVectorLayer(f"{GIVEN['reference']}/deermouse/{name}.csv", name, "ogr"))
    dock, times = panel(), []
    estimated(dock)
    captures = dock.choices.layer("captures")
    captures.startEditing()
    for _ in range(5):
        captures.deleteFeature(captures.allFeatureIds()[-1])
        times.append(_estimate_seconds(dock)[0])
    return statistics.median(times)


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
    tab, times = panel(1).layout_tab, []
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
