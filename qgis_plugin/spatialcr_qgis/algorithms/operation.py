"""One of the core's operations as a Processing algorithm."""

from __future__ import annotations

import html
import json
from pathlib import Path
from typing import Any

from qgis import core
from qgis.core import QgsProcessingAlgorithm, QgsProcessingException

from .. import resources
from .definitions import definitions

_VECTOR, _RASTER = core.QgsProcessingOutputVectorLayer, core.QgsProcessingOutputRasterLayer
_REPORT = ("REPORT", core.QgsProcessingOutputHtml, "report.html")
_STUDY = (("TRAPS_LAYER", _VECTOR, "traps.gpkg"), ("CAPTURES_TABLE", _VECTOR, "captures.csv"))
_FILES: dict[str, tuple[tuple[str, Any, str], ...]] = {
    "estimate": (
        _REPORT,
        ("ESTIMATES", _VECTOR, "estimates.csv"),
        ("EFFECTIVE_AREA", _VECTOR, "result.gpkg|layername=effective_area"),
        ("DENSITY", _RASTER, "density.tif"),
        ("LANDSCAPE", _RASTER, "landscape.tif"),
        ("REGION_TOTALS", _VECTOR, "regions.csv"),
    ),
    "predict": (_REPORT, ("LANDSCAPE", _RASTER, "landscape.tif"), ("REGION_TOTALS", _VECTOR, "regions.csv")),
    "rerun": (_REPORT,),
    "survival": (_REPORT, ("ESTIMATES", _VECTOR, "survival.csv")),
    "abundance": (("ESTIMATES", _VECTOR, "abundance.csv"),),
    "import-captures": (_STUDY[1],),
    "import-neon": _STUDY,
    "import-camtrap-dp": _STUDY,
    "import-secr": (("TRAPS_LAYER", _VECTOR, "traps.csv"), _STUDY[1]),
    "simulate": _STUDY,
    "compare": (_REPORT, ("ESTIMATES", _VECTOR, "scores.csv")),
    "layout": (("TRAPS_LAYER", _VECTOR, "layout.gpkg|layername=traps"),),
}
_NUMBERS = ("density_per_ha", "lower", "upper")


def _was_declined(document: dict[str, Any]) -> bool:
    """Whether an estimate is missing although a method was run that could have been recommended."""
    return any(one["code"] == "no-recommendation" and one["level"] == "warning" for one in document["findings"])


class OperationAlgorithm(QgsProcessingAlgorithm):
    """Its parameters come from the operation's options, as listed in operations.json."""

    def __init__(self, operation: str) -> None:
        super().__init__()
        self.operation, self._about = operation, resources.catalogue()["operations"][operation]
        self._request: Any = None
        self._to_load: Any = None
        self._refusal = ""

    def name(self) -> str:
        return self.operation.replace("-", "")

    def displayName(self) -> str:
        return self._about["title"]

    def shortHelpString(self) -> str:
        usual = [option for option in self._about["parameters"] if not option["advanced"]]
        lines = [f"<b>{option['label']}</b>: {html.escape(option['help'])}" for option in usual]
        return "\n".join([html.escape(self._about["description"]), *lines])

    def createInstance(self) -> OperationAlgorithm:
        return OperationAlgorithm(self.operation)

    def initAlgorithm(self, config: Any = None) -> None:
        for parameter in definitions(resources.parameters(self.operation), self._about["positional"]):
            self.addParameter(parameter)
        self.addParameter(core.QgsProcessingParameterBoolean("LOAD", "Add the results to the project", True))
        folder = core.QgsProcessingParameterFolderDestination("OUTPUT", "Folder for the results")
        folder.setHelp(
            "No file is overwritten: if the folder holds an earlier result, a numbered folder is made in it."
        )
        self.addParameter(folder)
        self.addOutput(core.QgsProcessingOutputFile("RESULT", "The result as JSON"))
        for name, kind, _ in _FILES.get(self.operation, ()):
            self.addOutput(kind(name, name.replace("_", " ").capitalize()))
        for name in _NUMBERS if self.operation == "estimate" else ():
            self.addOutput(core.QgsProcessingOutputNumber(name.upper(), f"{name} of the first session, as recommended"))

    def prepareAlgorithm(self, parameters: Any, context: Any, feedback: Any) -> bool:
        """Layers are taken hold of here, on the thread that owns them."""
        from ..core.failures import Failure
        from ..core.request import Request
        from .values import Values

        try:
            inputs = Values(self, parameters, context, feedback).inputs(resources.parameters(self.operation))
        except Failure as failure:
            self._refusal = str(failure)  # Raised here, its words would not reach a script.
            return True
        self._request = Request(self.operation, inputs, Path(self.parameterAsString(parameters, "OUTPUT", context)))
        return True

    def processAlgorithm(self, parameters: Any, context: Any, feedback: Any) -> dict[str, Any]:
        from ..core.failures import Cancelled, Failure
        from .log import log_result

        if self._refusal:
            raise QgsProcessingException(self._refusal)
        try:
            result = self._request.run(feedback)
        except Failure as failure:
            raise QgsProcessingException(str(failure)) from None
        except Cancelled:
            return {}
        finally:
            self._request = None
        log_result(result, feedback)
        self._to_load = result if self.parameterAsBoolean(parameters, "LOAD", context) else None
        return self._outputs(result)

    def _outputs(self, result: Any) -> dict[str, Any]:
        from ..results.answer import headlines

        folder, document = result.folder, result.folder / "result.json"
        if not document.exists():
            document.write_text(json.dumps(result.document, indent=1), encoding="utf-8")
        outputs: dict[str, Any] = {"OUTPUT": str(folder), "RESULT": str(document)}
        for name, _, file in _FILES.get(self.operation, ()):
            outputs[name] = str(folder / file) if (folder / file.partition("|")[0]).exists() else None
        for row in headlines(result.document)[:1] if self.operation == "estimate" else ():
            is_wanted = row["recommended"] or not _was_declined(result.document)
            outputs.update({name.upper(): row[name] if is_wanted else None for name in _NUMBERS})
        return outputs

    def postProcessAlgorithm(self, context: Any, feedback: Any) -> dict[str, Any]:
        """Load the layers. Inside a model that runs in the background, the model's outputs do that."""
        from qgis.PyQt.QtCore import QThread

        from ..results.loading import load

        project = context.project()
        if self._to_load is not None and project is not None and QThread.currentThread() == project.thread():
            load(project, self._to_load, self.displayName())
        return {}
