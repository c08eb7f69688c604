"""What the checks need of the running QGIS desktop. This folder runs under QGIS's Python, not under pytest."""

import json
import os
import time
from pathlib import Path

from qgis import utils
from qgis.core import QgsApplication, QgsCoordinateReferenceSystem, QgsFeature, QgsGeometry, QgsProject, QgsVectorLayer
from qgis.PyQt.QtCore import QEvent, QPoint, QPointF, Qt
from qgis.PyQt.QtGui import QMouseEvent
from qgis.PyQt.QtTest import QTest
from qgis.PyQt.QtWidgets import QLabel, QPushButton, QTextBrowser

GIVEN = json.loads(os.environ["SPATIALCR_CHECKS"])
PLUGIN = "spatialcr_qgis"
iface, project = utils.iface, QgsProject.instance()
canvas = iface.mapCanvas()


def until(condition, seconds=GIVEN["seconds"] / 2):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"timed out; the message bar says: {messages()}"
        QTest.qWait(20)
    return value


def use(**where):
    from spatialcr_qgis.core.settings import Where

    Where(**where).save()


def fresh():
    """An empty project, a new copy of the plugin, and the core that the tests run under."""
    iface.messageBar().clearWidgets()
    for layer in project.mapLayers().values():
        if isinstance(layer, QgsVectorLayer):
            layer.rollBack()
    utils.reloadPlugin(PLUGIN)
    project.clear()
    QgsApplication.sendPostedEvents(None, QEvent.DeferredDelete)
    use(command=GIVEN["command"])


def panel(tab=0):
    plugin = utils.plugins[PLUGIN]
    click(iface.pluginToolBar().widgetForAction(plugin.action))
    plugin.dock.tabs.setCurrentIndex(tab)
    QTest.qWait(50)
    return (plugin.dock.estimate_tab, plugin.dock.layout_tab)[tab]


def click(widget):
    QTest.mouseClick(widget, Qt.LeftButton)


def type_into(widget, text):
    widget.setFocus()
    QTest.keyClick(widget, Qt.Key_A, Qt.ControlModifier)
    QTest.keyClicks(widget, text)
    QTest.keyClick(widget, Qt.Key_Tab)


def mouse(kind, x, y, held=False, modifiers=Qt.NoModifier):
    """A mouse event on the map, in pixels from its middle."""
    event_type = {"move": QEvent.MouseMove, "press": QEvent.MouseButtonPress, "release": QEvent.MouseButtonRelease}[
        kind
    ]
    at, buttons = (
        canvas.viewport().rect().center() + QPoint(x, y),
        Qt.LeftButton if held or kind == "press" else Qt.NoButton,
    )
    event = QMouseEvent(event_type, QPointF(at), Qt.NoButton if kind == "move" else Qt.LeftButton, buttons, modifiers)
    QgsApplication.sendEvent(canvas.viewport(), event)
    return canvas.getCoordinateTransform().toMapCoordinates(at)


def look_at(crs, rectangle):
    project.setCrs(QgsCoordinateReferenceSystem(crs))
    QTest.qWait(200)
    canvas.setExtent(rectangle)
    canvas.refresh()
    QTest.qWait(50)


def messages():
    items = iface.messageBar().items()
    texts = [box.toPlainText() for item in items for box in item.findChildren(QTextBrowser)]
    return " ".join(texts + [label.text() for item in items for label in item.findChildren(QLabel)])


def offered_button():
    return iface.messageBar().currentItem().findChild(QPushButton)


def scratch(definition, name, rows):
    """A scratch layer in the project. Each row is its WKT, or None, and then its attributes."""
    layer = QgsVectorLayer(definition, name, "memory")
    for wkt, *attributes in rows:
        feature = QgsFeature(layer.fields())
        feature.setAttributes(attributes)
        if wkt:
            feature.setGeometry(QgsGeometry.fromWkt(wkt))
        layer.dataProvider().addFeature(feature)
    layer.updateExtents()
    return project.addMapLayer(layer)


def layers_in(group):
    return {node.name(): node.layer() for node in group.findLayers()}


def children():
    """The command lines of the processes that QGIS has started."""
    found = []
    for listing in Path("/proc/self/task").glob("*/children"):
        try:
            found += [Path(f"/proc/{pid}/cmdline").read_text() for pid in listing.read_text().split()]
        except OSError:
            continue
    return found


def close(actual, expected, tolerance):
    assert abs(actual - expected) <= tolerance, f"{actual} is not within {tolerance} of {expected}"
