"""The group of layers that the panel's result has on the map, which the next one replaces."""

from __future__ import annotations

import time
from pathlib import Path
from typing import Any

from qgis.core import QgsProject

from .answer import Answer, View
from .loading import is_result, load_density

_IS_REPLACED, _IS_KEPT = "spatialcr/replaced", "spatialcr/kept"


def _groups_with(mark: str) -> list[Any]:
    return [group for group in QgsProject.instance().layerTreeRoot().findGroups(True) if group.customProperty(mark)]


def shown_groups() -> list[Any]:
    """As a rule one or none."""
    return _groups_with(_IS_REPLACED)


def remove_shown() -> None:
    """Layers of the user's own that were dragged into the group stay, and the group with them."""
    project = QgsProject.instance()
    for group in shown_groups():
        project.removeMapLayers(
            [node.layerId() for node in group.findLayers() if node.layer() and is_result(node.layer())]
        )
        if group.children():
            group.removeCustomProperty(_IS_REPLACED)
        else:
            group.parent().removeChildNode(group)


def show(folder: Path, answer: Answer, view: View, has_names: bool) -> Any:
    """Put a view on the map, in place of the last. Those that were kept are hidden."""
    remove_shown()
    for kept in _groups_with(_IS_KEPT):
        kept.setItemVisibilityChecked(False)
    group = load_density(QgsProject.instance(), folder, answer, view, has_names)
    group.setCustomProperty(_IS_REPLACED, 1)
    return group


def keep_shown() -> None:
    """Leave the layers in the project for good."""
    for group in shown_groups():
        group.removeCustomProperty(_IS_REPLACED)
        group.setCustomProperty(_IS_KEPT, 1)
        group.setName(f"{group.name()} (kept {time.strftime('%Y-%m-%d %H:%M')})")
