"""The algorithm that installs the core."""

from __future__ import annotations

from typing import Any

from qgis.core import QgsProcessingAlgorithm, QgsProcessingException


class InstallAlgorithm(QgsProcessingAlgorithm):
    """The same as the panel's Install button, for qgis_process."""

    def name(self) -> str:
        return "install"

    def displayName(self) -> str:
        return "Install the core"

    def shortHelpString(self) -> str:
        return (
            "Installs the spatialcr core, which does the calculations, into a private environment in your QGIS "
            "profile. It downloads the core's libraries, which take about 700 MB, and changes nothing else."
        )

    def createInstance(self) -> InstallAlgorithm:
        return InstallAlgorithm()

    def initAlgorithm(self, config: Any = None) -> None:
        """It has no parameters."""

    def processAlgorithm(self, parameters: Any, context: Any, feedback: Any) -> dict[str, Any]:
        from ..core.failures import Cancelled, Failure
        from ..core.install import install

        try:
            install(feedback)
        except (Failure, OSError) as failure:
            raise QgsProcessingException(str(failure)) from None
        except Cancelled:
            feedback.pushInfo("The core was not installed.")
        return {}
