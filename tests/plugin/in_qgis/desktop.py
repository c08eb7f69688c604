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
from qgis.PyQt.QtWidgets import QCheckBox, QDialog, QDockWidget, QLabel, QPushButton, QTextBrowser, QToolBar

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
    """The dock, on one of its tabs."""
    plugin = utils.plugins[PLUGIN]
    click(iface.pluginToolBar().widgetForAction(plugin.action))
    show_tab(plugin.dock.tabs, tab)
    return plugin.dock


def show_tab(tabs, index):
    QTest.qWait(20)
    QTest.mouseClick(tabs.tabBar(), Qt.LeftButton, pos=tabs.tabBar().tabRect(index).center())
    QTest.qWait(30)


def click(widget):
    """On a tick box, only the box and its text take a click."""
    QTest.qWait(5)
    assert widget.isVisible() and widget.isEnabled(), f"{widget.text()} cannot be pressed"
    at = QPoint(8, widget.height() // 2) if isinstance(widget, QCheckBox) else QPoint()
    QTest.mouseClick(widget, Qt.LeftButton, pos=at)


def type_into(widget, text, then=Qt.Key_Tab):
    widget.setFocus()
    QTest.keyClick(widget, Qt.Key_A, Qt.ControlModifier)
    QTest.keyClicks(widget, text)
    QTest.keyClick(widget, then)


def texts(box):
    return [box.itemText(index) for index in range(box.count())]


def pick(box, text):
    """Open a combo box, move to an item with the keys, and press Enter."""
    until(lambda: text in texts(box), 10)
    QTest.mouseClick(box, Qt.LeftButton)
    QTest.keyClick(box.view(), Qt.Key_Home)
    for _ in range(texts(box).index(text)):
        QTest.keyClick(box.view(), Qt.Key_Down)
    QTest.keyClick(box.view(), Qt.Key_Return)
    QTest.qWait(10)
    assert box.currentText() == text, (box.currentIndex(), texts(box), text)


def click_row(view, row, modifiers=Qt.NoModifier):
    index = view.model().index(row, 0)
    view.scrollTo(index)
    QTest.mouseClick(view.viewport(), Qt.LeftButton, modifiers, view.visualRect(index).center())


def tick(items, data):
    """Toggle an item in a list of tick boxes."""
    click_row(items, next(row for row in range(items.count()) if items.item(row).data(Qt.UserRole) == data))
    QTest.keyClick(items, Qt.Key_Space)


def dialog_from(button):
    """Press a button, and return the dialog that it opens."""
    click(button)
    return open_dialog()


def open_dialog():
    dock = utils.plugins[PLUGIN].dock
    return until(lambda: next((one for one in dock.findChildren(QDialog) if one.isVisible()), None), 10)


def was_read(dock):
    """Wait until the panel has read the study as it is, and return what it says."""
    until(lambda: not dock.study_tab.reading.is_busy)
    return dock.study_tab.reading.summary.text()


def estimated(dock):
    """Press Estimate, and wait for the map."""
    click(dock.estimate_button)
    until(lambda: not dock.worker.is_busy)
    assert dock.result_tab.folder, (dock.result_tab.headline.text(), messages())
    return dock.result_tab


def picture(name, widget=None):
    """For the manual, if pictures are wanted. Either way, the window must fit the screen."""
    shown = widget or iface.mainWindow()
    assert shown.width() <= 1366 and shown.height() <= 700, (name, shown.size())
    if "pictures" in GIVEN:
        iface.messageBar().clearWidgets()
        QTest.qWait(700)
        until(lambda: not canvas.isDrawing())
        shown.grab().save(f"{GIVEN['pictures']}/{name}.png")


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


def _own_items():
    return [item for item in iface.messageBar().items() if item.title() == "spatialcr"]


def messages():
    items = _own_items()
    texts = [box.toPlainText() for item in items for box in item.findChildren(QTextBrowser)]
    return " ".join(texts + [label.text() for item in items for label in item.findChildren(QLabel)])


def offered_button():
    return _own_items()[0].findChild(QPushButton)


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
    """The command lines of the processes that QGIS has started, by their ids."""
    found = {}
    for listing in Path("/proc/self/task").glob("*/children"):
        try:
            found.update({int(pid): Path(f"/proc/{pid}/cmdline").read_text() for pid in listing.read_text().split()})
        except OSError:
            continue
    return found


def workers():
    return [pid for pid, command in children().items() if command.endswith("worker\0")]


def close(actual, expected, tolerance):
    assert abs(actual - expected) <= tolerance, f"{actual} is not within {tolerance} of {expected}"


def tidy_window():
    window = iface.mainWindow()
    window.findChild(QDockWidget, "Browser").hide()
    for bar in window.findChildren(QToolBar, options=Qt.FindDirectChildrenOnly):
        bar.setVisible(bar.objectName() in ("mFileToolBar", "mMapNavToolBar", "mPluginToolBar"))
    window.resizeDocks([window.findChild(QDockWidget, "Layers")], [250], Qt.Horizontal)
