"""The map tool: click to place a layout and drag to turn it, or click a feature to lay it out on."""

from __future__ import annotations

import math
from typing import Any

from qgis.core import QgsPointXY, QgsWkbTypes
from qgis.gui import QgsMapToolIdentify
from qgis.PyQt.QtCore import QPointF, Qt, pyqtSignal

from .preview import ground_to_map

_SHORTEST_DRAG_PX = 8
_SNAP_DEGREES = 15


class LayoutTool(QgsMapToolIdentify):
    """It only reports what the user does. Enter confirms; Escape or the right button starts again."""

    hovered = pyqtSignal(QgsPointXY)
    placed = pyqtSignal(QgsPointXY)
    turned = pyqtSignal(float)
    picked = pyqtSignal(object, object)
    confirmed = pyqtSignal()
    cleared = pyqtSignal()

    def __init__(self, canvas: Any) -> None:
        super().__init__(canvas)
        self.picks_features = False
        self._pressed: tuple[QgsPointXY, Any] | None = None
        self.setCursor(Qt.CursorShape.CrossCursor)

    def canvasPressEvent(self, event: Any) -> None:
        self.canvas().setFocus()
        if event.button() == Qt.MouseButton.RightButton:
            self.cleared.emit()
        elif self.picks_features:
            self._pick(event.pixelPoint())
        elif event.button() == Qt.MouseButton.LeftButton:
            self._pressed = event.mapPoint(), event.pixelPoint()
            self.placed.emit(event.mapPoint())

    def _pick(self, pixel: Any) -> None:
        shapes = (QgsWkbTypes.GeometryType.PolygonGeometry, QgsWkbTypes.GeometryType.LineGeometry)
        found = self.identify(pixel.x(), pixel.y(), self.IdentifyMode.TopDownAll, self.Type.VectorLayer)
        found = [one for one in found if one.mLayer.geometryType() in shapes]
        self.picked.emit(*((found[0].mLayer, found[0].mFeature) if found else (None, None)))

    def canvasMoveEvent(self, event: Any) -> None:
        if self._pressed is None:
            self.hovered.emit(event.mapPoint())
            return
        centre, pixel = self._pressed
        frame = ground_to_map(self.canvas().mapSettings().destinationCrs(), centre)
        if frame is not None and (event.pixelPoint() - pixel).manhattanLength() >= _SHORTEST_DRAG_PX:
            offset = event.mapPoint().toQPointF() - QPointF(centre.x(), centre.y())
            east, north = (
                offset.x() * frame.m22() - offset.y() * frame.m21(),
                offset.y() * frame.m11() - offset.x() * frame.m12(),
            )
            step = _SNAP_DEGREES if event.modifiers() & Qt.KeyboardModifier.ShiftModifier else 0.5
            self.turned.emit(step * round(math.degrees(math.atan2(east, north)) / step))

    def canvasReleaseEvent(self, event: Any) -> None:
        self._pressed = None

    def keyPressEvent(self, event: Any) -> None:
        if event.key() in (Qt.Key.Key_Return, Qt.Key.Key_Enter):
            self.confirmed.emit()
        elif event.key() == Qt.Key.Key_Escape:
            self.cleared.emit()
