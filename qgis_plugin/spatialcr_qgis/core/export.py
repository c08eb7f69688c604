"""Layers as files for the core. They are only ever read, with their unsaved edits."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Callable, Iterable

from qgis.core import (
    QgsCoordinateTransformContext,
    QgsFeature,
    QgsFeatureRequest,
    QgsField,
    QgsFields,
    QgsRasterFileWriter,
    QgsRasterPipe,
    QgsVectorFileWriter,
    QgsVectorLayerFeatureSource,
    QgsWkbTypes,
)
from qgis.PyQt.QtCore import QDate, QDateTime, Qt, QTime, QVariant

from .failures import Cancelled, Failure


def _text(value: Any) -> str | None:
    """A cell as the core would find it in a file."""
    if value is None or (hasattr(value, "isNull") and value.isNull()):
        return None
    return value.toString(Qt.DateFormat.ISODate) if isinstance(value, (QDate, QDateTime, QTime)) else str(value)


def _stem(name: str) -> str:
    return re.sub(r"[^\w ()+-]", "_", name).strip()[:40] or "layer"


def text_fields(names: Iterable[str]) -> QgsFields:
    """Fields that all hold text."""
    fields = QgsFields()
    for name in names:
        fields.append(QgsField(name, QVariant.String))
    return fields


def writer_for(path: Path, layer: str, fields: QgsFields, kind: Any, crs: Any) -> QgsVectorFileWriter:
    """A new layer in a GeoPackage. It is closed when the last reference to it goes."""
    options = QgsVectorFileWriter.SaveVectorOptions()
    options.driverName, options.layerName, options.fileEncoding = "GPKG", layer, "UTF-8"
    layer_options = ["SPATIAL_INDEX=NO", "GEOMETRY_NAME=spatialcr_shape"]
    if fields.lookupField("fid") >= 0:
        layer_options.append("FID=spatialcr_row")
    options.layerOptions = layer_options
    if path.exists():
        options.actionOnExistingFile = QgsVectorFileWriter.ActionOnExistingFile.CreateOrOverwriteLayer
    writer = QgsVectorFileWriter.create(str(path), fields, kind, crs, QgsCoordinateTransformContext(), options)
    if writer.hasError():
        raise Failure(
            f"{path.name} cannot be written ({writer.errorMessage()}). Check the free space and the field names."
        )
    return writer


@dataclass
class Features:
    """A layer's features, which any thread may read. Once written, ``ids`` has the feature behind each row."""

    name: str
    field_names: list[str]
    crs: Any
    has_geometry: bool
    read: Callable[[], Iterable[QgsFeature]]
    layer_id: str = ""
    ids: list[int] = field(default_factory=list)
    file_name: str = ""

    @classmethod
    def of(cls, layer: Any, only: Iterable[int] | None = None) -> Features:
        """A snapshot of a layer, or of some of its features."""
        source, request = QgsVectorLayerFeatureSource(layer), QgsFeatureRequest()
        if only is not None:
            request.setFilterFids(list(only))
        return cls(
            name=layer.name(),
            field_names=layer.fields().names(),
            crs=layer.crs(),
            has_geometry=layer.isSpatial(),
            read=lambda: source.getFeatures(request),
            layer_id=layer.id(),
        )

    def write(self, folder: Path, feedback: Any) -> Path:
        """Write a GeoPackage named after the layer, so that the core's messages name it too."""
        path, fields = folder / f"{_stem(self.name)}.gpkg", text_fields(self.field_names)
        while path.exists():
            path = path.with_name(f"{path.stem}_.gpkg")
        kind = QgsWkbTypes.Type.Unknown if self.has_geometry else QgsWkbTypes.Type.NoGeometry
        writer, self.ids, self.file_name = writer_for(path, "layer", fields, kind, self.crs), [], path.name
        for feature in self.read():
            if feedback.isCanceled():
                raise Cancelled
            copy = QgsFeature(fields)
            copy.setAttributes([_text(value) for value in feature.attributes()])
            if feature.hasGeometry():
                geometry = feature.geometry()
                geometry.convertToStraightSegment()
                copy.setGeometry(geometry)
            if not writer.addFeature(copy):
                raise Failure(f"Feature {len(self.ids) + 1} of {self.name} cannot be copied ({writer.errorMessage()}).")
            self.ids.append(feature.id())
        del writer
        return path


class Raster:
    """A raster layer. A GeoTIFF is passed as it is, and any other is copied to one."""

    def __init__(self, layer: Any) -> None:
        if layer.providerType() != "gdal":
            raise Failure(f"{layer.name()} is a picture from a server, and has no values. Use a raster file.")
        self.path, self.crs, self.provider = Path(layer.source()), layer.crs(), layer.dataProvider().clone()

    def write(self, folder: Path, feedback: Any) -> Path:
        """The GeoTIFF."""
        provider = self.provider
        if self.path.suffix.lower() in (".tif", ".tiff") and self.path.is_file() and self.crs == provider.crs():
            return self.path
        path, pipe = folder / f"{_stem(self.path.stem)}.tif", QgsRasterPipe()
        pipe.set(provider.clone())
        size = (provider.xSize(), provider.ySize(), provider.extent())
        QgsRasterFileWriter(str(path)).writeRaster(pipe, *size, self.crs, QgsCoordinateTransformContext())
        return path


def crs_text(crs: Any) -> str | None:
    """A CRS as the core takes it."""
    if not crs.isValid():
        return None
    return crs.authid() if crs.authid().startswith(("EPSG:", "ESRI:")) else crs.toWkt()
