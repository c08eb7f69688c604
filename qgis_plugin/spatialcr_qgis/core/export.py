"""Layers as files for the core. They are only ever read, with their unsaved edits."""

from __future__ import annotations

import hashlib
import re
import tempfile
import threading
import time
from pathlib import Path
from typing import Any, Callable, Iterable, Iterator

from qgis.core import (
    QgsCoordinateTransformContext,
    QgsFeature,
    QgsFeatureRequest,
    QgsFields,
    QgsGeometry,
    QgsProviderRegistry,
    QgsRasterFileWriter,
    QgsRasterPipe,
    QgsVectorFileWriter,
    QgsVectorLayerFeatureSource,
    QgsWkbTypes,
)
from qgis.PyQt.QtCore import QDate, QDateTime, Qt, QTime

from ..compat import is_null, new_field
from .delimited import AsWritten, has_guessed_types
from .failures import Cancelled, Failure


def cell_text(value: Any) -> str | None:
    """A cell as the core would find it in a file."""
    if is_null(value):
        return None
    return value.toString(Qt.DateFormat.ISODate) if isinstance(value, (QDate, QDateTime, QTime)) else str(value)


def file_of(layer: Any) -> Path | None:
    """The file that a layer is in, if it is in one."""
    path = QgsProviderRegistry.instance().decodeUri(layer.providerType(), layer.source()).get("path")
    return Path(path) if path and not path.startswith(("/vsi", "http")) else None


def _stem(name: str) -> str:
    return re.sub(r"[^\w ()+-]", "_", name).strip()[:40] or "layer"


def new_fields(kinds: dict[str, str]) -> QgsFields:
    """Fields from their names and kinds."""
    fields = QgsFields()
    for name, kind in kinds.items():
        fields.append(new_field(name, kind))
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


class Features:
    """A layer's features, which any thread may read. Once written, ``ids`` has the feature behind each row."""

    def __init__(
        self, name: str, field_names: list[str], crs: Any, has_geometry: bool, read: Callable[[], Iterable[QgsFeature]]
    ) -> None:
        self.name, self.field_names, self.crs, self.has_geometry, self.read = name, field_names, crs, has_geometry, read
        self.file_name, self.layer_id = f"{_stem(name)}.gpkg", ""
        self.ids: list[int] = []
        self._folder: tempfile.TemporaryDirectory[str] | None = None
        self._fingerprint: int | None = None
        self._lock = threading.Lock()

    @classmethod
    def of(cls, layer: Any, only: Iterable[int] | None = None) -> Features:
        """A snapshot of a layer, or of some of its features."""
        source, request = QgsVectorLayerFeatureSource(layer), QgsFeatureRequest()
        if only is not None:
            request.setFilterFids(list(only))
        as_written = AsWritten(layer) if has_guessed_types(layer) else None

        def read() -> Iterable[QgsFeature]:
            if as_written is None:
                return source.getFeatures(request)
            if as_written.is_whole_file and only is None:
                return as_written.whole_file()
            return as_written.restored(source.getFeatures(request))

        features = cls(layer.name(), layer.fields().names(), layer.crs(), layer.isSpatial(), read)
        features.layer_id = layer.id()
        return features

    @classmethod
    def of_rows(cls, name: str, rows: list[dict[str, Any]], crs: Any) -> Features:
        """Plain rows, each with its cells by field and any ``geometry``."""
        names = [*dict.fromkeys(key for row in rows for key in row if key not in ("fid", "geometry"))]
        features = []
        for row in rows:
            features.append(QgsFeature(row.get("fid") or 0))
            features[-1].setAttributes([row.get(key) for key in names])
            features[-1].setGeometry(row.get("geometry") or QgsGeometry())
        return cls(name, names, crs, any(row.get("geometry") for row in rows), lambda: features)

    def _rows(self, feedback: Any) -> Iterator[tuple[QgsFeature, list[str | None]]]:
        """The fingerprint ignores the features' order and ids, which change when edits are saved."""
        total = 0
        for feature in self.read():
            if feedback.isCanceled():
                raise Cancelled
            cells = [cell_text(value) for value in feature.attributes()]
            own = [(name, cell) for name, cell in zip(self.field_names, cells) if name != "fid" and cell]
            digest = hashlib.sha256(repr(own).encode(errors="replace") + bytes(feature.geometry().asWkb()))
            total += int.from_bytes(digest.digest()[:16], "big")
            yield feature, cells
        self._fingerprint = total

    def fingerprint(self, feedback: Any) -> str:
        """A text that changes when the features do."""
        with self._lock:
            for _ in self._rows(feedback) if self._fingerprint is None else ():
                pass
        return f"{self._fingerprint} {crs_text(self.crs)}"

    def _write(self, path: Path, feedback: Any) -> None:
        fields = new_fields(dict.fromkeys(self.field_names, "String"))
        ids: list[int] = []
        kind = QgsWkbTypes.Type.Unknown if self.has_geometry else QgsWkbTypes.Type.NoGeometry
        writer = writer_for(path, "layer", fields, kind, self.crs)
        for feature, cells in self._rows(feedback):
            copy = QgsFeature(fields)
            copy.setAttributes(cells)
            if feature.hasGeometry():
                geometry = feature.geometry()
                geometry.convertToStraightSegment()
                copy.setGeometry(geometry)
            if not writer.addFeature(copy):
                raise Failure(f"Feature {len(ids) + 1} of {self.name} cannot be copied ({writer.errorMessage()}).")
            ids.append(feature.id())
        self.ids = ids

    def write(self, folder: Path, feedback: Any) -> Path:
        """A GeoPackage named after the layer, so that the core's messages name it too. It lasts as this object does."""
        with self._lock:
            if self._folder is None:
                own = tempfile.TemporaryDirectory(prefix="spatialcr-")
                self._write(Path(own.name) / self.file_name, feedback)
                self._folder = own
        return Path(self._folder.name) / self.file_name


class Raster:
    """A raster layer. A GeoTIFF is passed as it is, and any other is copied to one."""

    def __init__(self, layer: Any) -> None:
        if layer.providerType() != "gdal":
            raise Failure(f"{layer.name()} is a picture from a server, and has no values. Use a raster file.")
        self.path, self.crs, self.provider = Path(layer.source()), layer.crs(), layer.dataProvider().clone()

    def fingerprint(self, feedback: Any) -> str:
        """A text that changes when the file does. A raster may be too large to read for it."""
        stamp = (self.path.stat().st_size, self.path.stat().st_mtime_ns) if self.path.is_file() else time.time()
        return f"{self.path.name} {stamp} {crs_text(self.crs)}"

    def write(self, folder: Path, feedback: Any) -> Path:
        """The GeoTIFF."""
        provider = self.provider
        if self.path.suffix.lower() in (".tif", ".tiff") and self.path.is_file() and self.crs == provider.crs():
            return self.path.resolve()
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
