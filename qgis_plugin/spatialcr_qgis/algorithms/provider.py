"""The provider: an algorithm for each of the core's operations, and one that installs the core."""

from __future__ import annotations

from qgis.core import QgsProcessingProvider
from qgis.PyQt.QtGui import QIcon

from ..resources import catalogue, icon
from .install import InstallAlgorithm
from .operation import OperationAlgorithm


class Provider(QgsProcessingProvider):
    """Its algorithms' ids are ``spatialcr:`` and the operation's name."""

    def id(self) -> str:
        return "spatialcr"

    def name(self) -> str:
        return "spatialcr"

    def longName(self) -> str:
        return "spatialcr: animal density from trapping records"

    def icon(self) -> QIcon:
        return icon()

    def loadAlgorithms(self) -> None:
        for name in catalogue()["operations"]:
            self.addAlgorithm(OperationAlgorithm(name))
        self.addAlgorithm(InstallAlgorithm())
