"""Moving the map to a result."""

from __future__ import annotations

from typing import Any

from qgis.core import QgsMapLayerUtils, QgsProject
from qgis.PyQt.QtCore import QTimer


def zoom_to(canvas: Any, layers: list[Any]) -> None:
    """Show some layers whole. QGIS zooms to a project's first layers itself, so this waits until it has."""
    ids = [layer.id() for layer in layers if layer.isSpatial()]

    def zoom() -> None:
        shown = [*filter(None, map(QgsProject.instance().mapLayer, ids))]
        settings = canvas.mapSettings()
        extent = QgsMapLayerUtils.combinedExtent(shown, settings.destinationCrs(), settings.transformContext())
        if not extent.isEmpty():
            canvas.setExtent(extent.scaled(1.3))
            canvas.refresh()

    QTimer.singleShot(150, zoom)
