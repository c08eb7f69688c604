"""What differs between QGIS 3.22 and later versions."""

from __future__ import annotations

from typing import Any

from qgis.core import Qgis, QgsField, QgsPalLayerSettings
from qgis.PyQt.QtCore import QMetaType, QVariant

_META_TYPES = {"String": "QString", "Date": "QDate", "Double": "Double", "Int": "Int"}


def new_field(name: str, kind: str = "String") -> QgsField:
    """A field of the kind String, Date, Double or Int."""
    if Qgis.QGIS_VERSION_INT >= 33800:
        return QgsField(name, getattr(QMetaType.Type, _META_TYPES[kind]))
    return QgsField(name, getattr(QVariant, kind))


def is_null(value: Any) -> bool:
    """NULL is a QVariant under Qt 5, and None under Qt 6."""
    return value is None or (hasattr(value, "isNull") and value.isNull())


def label_placement(name: str) -> Any:
    """One of the ways to place a label, which moved to Qgis in 3.26."""
    return getattr(getattr(Qgis, "LabelPlacement", None) or QgsPalLayerSettings.Placement, name)
