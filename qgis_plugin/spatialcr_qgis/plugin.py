"""The entry class. The panel's code loads when it is first opened, so that QGIS starts no slower."""

from __future__ import annotations

from typing import Any

from qgis.core import QgsApplication

from .algorithms.provider import Provider
from .resources import icon

_MENU = "&spatialcr"


def _delete_dialogs_of(provider: Provider) -> None:
    """Even a closed dialog that outlives its algorithm's provider crashes QGIS when the project is cleared."""
    from qgis.gui import QgsProcessingAlgorithmDialogBase
    from qgis.PyQt import sip
    from qgis.PyQt.QtWidgets import QApplication

    for dialog in QApplication.topLevelWidgets():
        if isinstance(dialog, QgsProcessingAlgorithmDialogBase) and not sip.isdeleted(dialog):
            algorithm = dialog.algorithm()
            if algorithm is not None and algorithm.id().startswith(f"{provider.id()}:"):
                dialog.cancelButton().click()
                dialog.close()
                sip.delete(dialog)


class Plugin:
    """A Processing provider and, on the desktop, a button that opens the panel."""

    def __init__(self, iface: Any) -> None:
        self.iface = iface
        self.provider: Provider | None = None
        self.action: Any = None
        self.dock: Any = None

    def initProcessing(self) -> None:
        """Register the algorithms."""
        if self.provider is None:
            self.provider = Provider()
            QgsApplication.processingRegistry().addProvider(self.provider)

    def initGui(self) -> None:
        """Add the button."""
        from qgis.PyQt.QtWidgets import QAction

        self.initProcessing()
        self.action = QAction(icon(), "Animal density", self.iface.mainWindow())
        self.action.setObjectName("spatialcrPanelAction")
        self.action.triggered.connect(self.show_panel)
        self.iface.addToolBarIcon(self.action)
        self.iface.addPluginToMenu(_MENU, self.action)

    def show_panel(self) -> None:
        """Open the panel."""
        from .gui.dock import Dock

        self.dock = self.dock or Dock(self.iface)
        self.dock.setUserVisible(True)

    def unload(self) -> None:
        """Stop any work, and take away all that was added. The user's layers stay."""
        from .core import warm

        if self.dock is not None:
            self.dock.shut()
        if self.action is not None:
            self.iface.removeToolBarIcon(self.action)
            self.iface.removePluginMenu(_MENU, self.action)
            self.action.deleteLater()
        if self.provider is not None:
            if self.iface is not None:
                _delete_dialogs_of(self.provider)
            QgsApplication.processingRegistry().removeProvider(self.provider)
        warm.stop()
        self.provider = self.action = self.dock = None
