"""The QGIS front. It imports only QGIS, Qt and the standard library, and gets every number from the core."""

from typing import Any


def classFactory(iface: Any) -> Any:
    """QGIS's entry point. ``iface`` is None under qgis_process."""
    from .plugin import Plugin

    return Plugin(iface)
