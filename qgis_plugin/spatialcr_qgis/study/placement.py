"""Whether new traps would cross a grid of the study, or stand on ground that holds no animals."""

from __future__ import annotations

from collections import Counter
from contextlib import suppress
from typing import Any

from qgis.core import QgsFeatureRequest, QgsGeometry, QgsPointXY, QgsVectorLayer

from ..core.export import cell_text
from ..core.failures import Failure
from ..results.answer import counted
from .choices import Choices
from .package import Study
from .traps import by_grid, hull_of, in_crs


def _crossed(grids: list[QgsGeometry], crs: Any, study: Study) -> list[str]:
    hulls = [in_crs(points, crs, study.traps.crs()).convexHull() for points in grids]
    others = {grid: hull_of(own) for grid, own in by_grid(study.standing_traps()).items()}
    return [str(grid) for grid, other in others.items() if any(hull.intersects(other) for hull in hulls)]


def _classes(points: QgsGeometry, habitat: Any, field: str) -> list[str | None]:
    """Each point's class, or None where there is no map."""
    places = points.asMultiPoint()
    if not isinstance(habitat, QgsVectorLayer):
        samples = (habitat.dataProvider().sample(place, 1) for place in places)
        return [f"{value:g}" if is_there else None for value, is_there in samples]
    found: list[str | None] = [None] * len(places)
    for feature in habitat.getFeatures(QgsFeatureRequest(points.boundingBox().buffered(1e-9))):
        shape = feature.geometry()
        engine = QgsGeometry.createGeometryEngine(shape.constGet())
        engine.prepareGeometry()
        for number, place in enumerate(map(QgsGeometry.fromPointXY, places)):
            if found[number] is None and engine.intersects(place.constGet()):
                found[number] = (cell_text(feature[field]) or "") if habitat.fields().lookupField(field) >= 0 else ""
    return found


def doubts_about(grids: list[list[QgsPointXY]], crs: Any, choices: Choices) -> list[str]:
    """A sentence for each. ``grids`` has each new grid's stations."""
    shapes, found = [QgsGeometry.fromMultiPointXY(points) for points in grids], []
    study, habitat = Study.of(choices), choices.layer("habitat")
    with suppress(Failure):  # A place that cannot be transformed is refused when it is added.
        if study is not None and (crossed := _crossed(shapes, crs, study)):
            found.append(f"It crosses {', '.join(crossed)}. Grids that overlap share their animals.")
        if habitat is not None and habitat.isValid():
            excluded = {name.casefold() for name in choices.options.get("exclude_habitat", [])}
            stations = in_crs(QgsGeometry.fromMultiPointXY([one for own in grids for one in own]), crs, habitat.crs())
            classes = Counter(_classes(stations, habitat, choices.class_field()))
            for name, count in classes.items():
                if name is None:
                    found.append(f"It has {counted(count, 'station')} beyond the habitat map.")
                elif name.casefold() in excluded:
                    found.append(f"It has {counted(count, 'station')} in {name}, which holds no animals.")
    return found
