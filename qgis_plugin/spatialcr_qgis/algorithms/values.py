"""Processing parameters' values as an operation's inputs."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from qgis.core import QgsFeatureRequest, QgsProcessingFeatureSource, QgsProcessingFeatureSourceDefinition, QgsWkbTypes

from ..compat import is_null
from ..core.delimited import AsWritten, has_guessed_types
from ..core.export import Features, Raster, crs_text
from ..core.failures import Failure
from ..results.loading import is_result
from .definitions import COLUMN_PICKERS, Option, takes_a_study


class Values:
    """Reads one run's parameters."""

    def __init__(self, algorithm: Any, parameters: dict[str, Any], context: Any, feedback: Any) -> None:
        self.algorithm, self.parameters, self.context, self.feedback = algorithm, parameters, context, feedback

    def _as(self, kind: str, name: str, *more: Any) -> Any:
        return getattr(self.algorithm, f"parameterAs{kind}")(self.parameters, name, self.context, *more)

    def _given(self, name: str) -> bool:
        value = self.parameters.get(name)
        return not (is_null(value) or value in ("", []))

    def _layer_behind(self, name: str) -> Any:
        value = self.parameters.get(name)
        if isinstance(value, QgsProcessingFeatureSourceDefinition):
            return self.algorithm.parameterAsVectorLayer({name: value.source}, name, self.context)
        return self._as("VectorLayer", name)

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
        layer = self._layer_behind(name)
        as_written = AsWritten(layer) if layer is not None and has_guessed_types(layer) else None
        if layer is not None and layer.subsetString():
            self.feedback.pushWarning(
                f"{layer_name} has the filter {layer.subsetString()}, so its other rows are left out."
            )
        if name == "TRAPS" and layer is not None and is_result(layer):
            self.feedback.pushWarning(f"{layer_name} is a result's copy, without the traps' nights. Choose your own.")

        def read() -> Any:
            features = source.getFeatures(QgsFeatureRequest(), unchecked)
            return as_written.restored(features) if as_written else features

        return Features(layer_name, source.fields().names(), source.sourceCrs(), has_geometry, read)

    def _source(self, name: str, option: Option) -> Any:
        if option["kind"] == "result":
            return Path(self._as("File", name)).resolve() if self._given(name) else None
        if option["repeats"]:
            is_raster = option["kind"] == "raster"
            return (
                [*map(Raster, self._as("LayerList", name))]
                if is_raster
                else [Path(one).resolve() for one in self._as("FileList", name)]
            )
        if option["kind"] == "raster":
            layer = self._as("RasterLayer", name)
            if layer is None and self._given(name):
                raise Failure(f"The raster given as {name} cannot be opened. Check its path.")
            return None if layer is None else Raster(layer)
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
        """Every option's value. One that is still at its default has none, since the user may not have chosen it."""
        inputs = {name: self._value(option) for name, option in options.items()}
        inputs = {name: None if value == options[name]["default"] else value for name, value in inputs.items()}
        if takes_a_study(options):
            if self._given("STUDY") == bool(inputs["traps"]) or (self._given("STUDY") and inputs["captures"]):
                raise Failure("Give either the traps and the captures, or a whole study in one file.")
            inputs["traps"] = inputs["traps"] or Path(self._as("File", "STUDY")).resolve()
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
