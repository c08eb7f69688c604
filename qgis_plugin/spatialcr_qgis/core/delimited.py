"""A CSV layer's cells as its file has them. QGIS guesses their types, which makes one tag of 012 and 12."""

from __future__ import annotations

from typing import Any, Iterator

from qgis.core import QgsFeature, QgsFeatureRequest, QgsVectorLayer, QgsVectorLayerFeatureSource
from qgis.PyQt.QtCore import QUrl, QUrlQuery

from .failures import Failure

_GUESSES = ("detectTypes", "field", "subset", "watchFile")
_GEOMETRY = ("geomType", "xField", "yField", "zField", "mField", "wktField")


def _reopened(layer: Any, without: tuple[str, ...], more: list[tuple[str, str]]) -> QgsVectorLayer:
    url = QUrl.fromEncoded(layer.source().encode())
    query = QUrlQuery(url)
    for key in without:
        query.removeAllQueryItems(key)
    for key, value in [("detectTypes", "no"), *more]:
        query.addQueryItem(key, value)
    url.setQuery(query)
    return QgsVectorLayer(bytes(url.toEncoded()).decode(), layer.name(), "delimitedtext")


def _check_every_line_is_there(layer: Any, as_text: QgsVectorLayer) -> None:
    lines = _reopened(layer, (*_GUESSES, *_GEOMETRY), [("geomType", "none")]).allFeatureIds()
    if left_out := sorted({*lines} - {*as_text.allFeatureIds()}):
        raise Failure(
            f"{layer.name()}: QGIS leaves out line {', '.join(map(str, left_out[:8]))} of the file, where it cannot "
            "read the position. Correct it there."
        )


def has_guessed_types(layer: Any) -> bool:
    """Whether it is delimited text, by QGIS's own reader or by GDAL's with its guessing turned on."""
    return layer.providerType() == "delimitedtext" or "AUTODETECT_TYPE=YES" in layer.source().upper()


class AsWritten:
    """Such a layer's features, with the file's own text. Its filter, its unsaved edits and its added fields hold."""

    def __init__(self, layer: Any) -> None:
        self._file_only = layer.providerType() == "delimitedtext"
        if self._file_only:
            as_text = _reopened(layer, _GUESSES, [])
        else:
            parts = [part for part in layer.source().split("|") if "AUTODETECT" not in part.upper()]
            as_text = QgsVectorLayer("|".join(part for part in parts if not part.startswith("subset=")), "", "ogr")
        self._names = as_text.fields().names()
        if not as_text.isValid() or self._names != layer.dataProvider().fields().names():
            raise Failure(f"The file of {layer.name()} has moved, or its columns have changed. Add the layer again.")
        if self._file_only and layer.isSpatial():
            _check_every_line_is_there(layer, as_text)
        self._fields, self._text = layer.fields(), QgsVectorLayerFeatureSource(as_text)
        self._edited = layer.editBuffer().changedAttributeValues() if layer.editBuffer() else {}
        self.is_whole_file = self._file_only and not layer.subsetString() and self._fields.names() == self._names

    def whole_file(self) -> Iterator[QgsFeature]:
        """Every row that the file has now, which may be more than the layer shows."""
        return self._text.getFeatures(QgsFeatureRequest())

    def restored(self, features: Any) -> Iterator[QgsFeature]:
        """Some of the layer's features."""
        rows = {row.id(): dict(zip(self._names, row.attributes())) for row in self.whole_file()}
        for feature in features:
            row, edited = rows.get(feature.id(), {}), self._edited.get(feature.id(), {})
            for index, name in enumerate(self._fields.names()):
                if name in row and index not in edited:
                    feature.setAttribute(index, row[name])
            yield feature
