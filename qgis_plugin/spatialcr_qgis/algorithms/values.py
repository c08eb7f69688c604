"""Processing parameters' values as an operation's inputs."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from qgis.core import QgsFeatureRequest, QgsProcessingFeatureSource, QgsWkbTypes

from ..core.export import Features, Raster, crs_text
from ..core.failures import Failure
from .definitions import COLUMN_PICKERS, Option


class Values:
    """Reads one run's parameters."""

    def __init__(self, algorithm: Any, parameters: dict[str, Any], context: Any) -> None:
        self.algorithm, self.parameters, self.context = algorithm, parameters, context

    def _as(self, kind: str, name: str, *more: Any) -> Any:
        return getattr(self.algorithm, f"parameterAs{kind}")(self.parameters, name, self.context, *more)

    def _given(self, name: str) -> bool:
        value = self.parameters.get(name)
        return not (value is None or value in ("", []) or (hasattr(value, "isNull") and value.isNull()))

    def _features(self, name: str) -> Features | None:
        source = self._as("Source", name)
        if source is None:
            if self._given(name):
                raise Failure(f"The layer given as {name} cannot be opened. Check its path.")
            return None
        # The core repairs faulty geometry and says so; Processing would drop the feature, or stop.
        unchecked = QgsProcessingFeatureSource.Flag.FlagSkipGeometryValidityChecks
        has_geometry = source.wkbType() != QgsWkbTypes.Type.NoGeometry
        layer_name = source.sourceName() if source.sourceName() != name else name.lower()
        return Features(
            layer_name,
            source.fields().names(),
            source.sourceCrs(),
            has_geometry,
            lambda: source.getFeatures(QgsFeatureRequest(), unchecked),
        )

    def _source(self, name: str, option: Option) -> Any:
        if option["repeats"]:
            is_raster = option["kind"] == "raster"
            return (
                [*map(Raster, self._as("LayerList", name))] if is_raster else [*map(Path, self._as("FileList", name))]
            )
        features = self._features(name)
        if option["kind"] == "habitat" and self._given(f"{name}_RASTER"):
            if features is not None:
                raise Failure("Give the habitat as polygons or as a raster, not both.")
            return Raster(self._as("RasterLayer", f"{name}_RASTER"))
        return features or (self._as("EnumString", f"{name}_RULE") if option["choices"] else None)

    def _value(self, option: Option) -> Any:
        name = option["name"].upper()
        if option["is_source"]:
            return self._source(name, option)
        if not self._given(name) or option["name"] in ("crs", "centre"):
            return None
        if option["kind"] == "choice" and option["repeats"]:
            return self._as("EnumStrings", name)
        value = self._as({"flag": "Boolean", "integer": "Int", "number": "Double"}.get(option["kind"], "String"), name)
        return [line.strip() for line in value.splitlines() if line.strip()] if option["repeats"] else value

    def inputs(self, options: dict[str, Option]) -> dict[str, Any]:
        """Every option that has a value."""
        inputs = {name: self._value(option) for name, option in options.items()}
        if "crs" in options:
            crs = self._as("Crs", "CRS")
            if "centre" in options and self._given("CENTRE"):
                crs = crs if crs.isValid() else self._as("PointCrs", "CENTRE")
                centre = self._as("Point", "CENTRE", crs)
                inputs["centre"] = f"{centre.x()!r},{centre.y()!r}"
            inputs["crs"] = crs_text(crs)
        for name, (_, column, _) in COLUMN_PICKERS.items():
            if self._given(name):
                inputs["column"] = [*(inputs["column"] or []), f"{column}={self._as('String', name)}"]
        return inputs
