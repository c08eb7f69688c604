"""The live picture of a layout. The core makes it once; moving and turning it is one affine transform."""

from __future__ import annotations

import math
from typing import Any

from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsCoordinateTransform,
    QgsCsException,
    QgsDistanceArea,
    QgsGeometry,
    QgsPointXY,
    QgsProject,
    QgsUnitTypes,
)
from qgis.gui import QgsMapCanvasItem
from qgis.PyQt.QtCore import QRectF, Qt
from qgis.PyQt.QtGui import QColor, QPainter, QPen, QPolygonF, QTransform

from ..results.styles import LINES, ROLES

_STEP_M = 100.0
_TRUE_TO_SCALE = 0.0025
"""As in the core, a CRS this close to the ground is used as it is, with its own north."""
_PENS = {"dash": Qt.PenStyle.DashLine, "dash dot": Qt.PenStyle.DashDotLine, "solid": Qt.PenStyle.SolidLine}


def ground_to_map(crs: Any, at: QgsPointXY) -> QTransform | None:
    """From metres east and north of a point to map coordinates; None if the point is off the Earth."""
    if not crs.isValid():
        return QTransform.fromTranslate(at.x(), at.y())
    to_degrees, earth = (
        QgsCoordinateTransform(crs, QgsCoordinateReferenceSystem("EPSG:4326"), QgsProject.instance()),
        QgsDistanceArea(),
    )
    earth.setEllipsoid("EPSG:7030")
    try:
        place = to_degrees.transform(at)
        to_map = QgsCoordinateTransform(to_degrees.destinationCrs(), crs, QgsProject.instance())
        start, east, north = (
            to_map.transform(earth.computeSpheroidProject(place, *step))
            for step in ((0, 0), (_STEP_M, math.pi / 2), (_STEP_M, 0))
        )
    except QgsCsException:
        return None
    a, b, c, d = (
        (end - origin) / _STEP_M
        for point in (east, north)
        for end, origin in ((point.x(), start.x()), (point.y(), start.y()))
    )
    scales = (math.hypot(a, b), math.hypot(c, d), abs(a * d - b * c))
    if abs(place.y()) > 89.9 or not all(map(math.isfinite, scales)):
        return None
    if crs.mapUnits() == QgsUnitTypes.DistanceUnit.DistanceMeters and all(
        abs(scale - 1) <= _TRUE_TO_SCALE for scale in scales
    ):
        a, b, c, d = 1, 0, 0, 1
    return QTransform(a, b, c, d, at.x(), at.y())


class Preview(QgsMapCanvasItem):
    """Draws a layout's document through ``placement``, which leads to map coordinates."""

    def __init__(self, canvas: Any) -> None:
        super().__init__(canvas)
        self.canvas = canvas
        self.stations: dict[str, QPolygonF] = {}
        self.outlines: list[tuple[str, QPolygonF]] = []
        self.placement: QTransform | None = None
        self.setZValue(100)

    def set_layout(self, document: dict[str, Any] | None, to_map: Any = None) -> None:
        """Take the stations and outlines, through a coordinate transform if they are on the map already."""
        self.stations, self.outlines = {}, []
        for station in document["stations"] if document else []:
            point = QgsPointXY(station["x"], station["y"])
            self.stations.setdefault(station["role"], QPolygonF()).append(
                (to_map.transform(point) if to_map else point).toQPointF()
            )
        for outline in document["outlines"] if document else []:
            geometry = QgsGeometry.fromWkt(outline["wkt"])
            if to_map:
                geometry.transform(to_map)
            self.outlines += [(outline["layer"], part.asQPolygonF()) for part in geometry.asGeometryCollection()]
        self.update()

    def place(self, placement: QTransform | None) -> None:
        """Move it, or with None hide it."""
        self.placement = placement
        self.update()

    def boundingRect(self) -> QRectF:
        return QRectF(self.canvas.rect())

    def updatePosition(self) -> None:
        self.prepareGeometryChange()

    def paint(self, painter: QPainter, option: Any = None, widget: Any = None) -> None:
        if self.placement is None:
            return
        to_map = self.canvas.getCoordinateTransform().toMapCoordinatesF
        origin, right, down = to_map(0, 0), to_map(1000, 0), to_map(0, 1000)
        steps = [
            (end - start) / 1000
            for point in (right, down)
            for end, start in ((point.x(), origin.x()), (point.y(), origin.y()))
        ]
        # Qt calls a matrix with a tiny determinant singular, as one in degrees would be, so it is inverted here.
        a, b, c, d = (step / (steps[0] * steps[3] - steps[1] * steps[2]) for step in steps)
        to_pixels = self.placement * QTransform.fromTranslate(-origin.x(), -origin.y()) * QTransform(d, -b, -c, a, 0, 0)
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        for name, line in self.outlines:
            painter.setPen(QPen(QColor(LINES[name][0]), 1.5, _PENS[LINES[name][1]]))
            painter.drawPolyline(to_pixels.map(line))
        for role, points in self.stations.items():
            for colour, size in (("white", 7), (ROLES[role][1], 5)):
                painter.setPen(QPen(QColor(colour), size, Qt.PenStyle.SolidLine, Qt.PenCapStyle.RoundCap))
                painter.drawPoints(to_pixels.map(points))
