"""The entry class. The panel's code loads when it is first opened, so that QGIS starts no slower."""

from __future__ import annotations

from typing import Any

from qgis.core import QgsApplication

from .algorithms.provider import Provider
from .resources import icon

_MENU = "&spatialcr"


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
        if self.dock is not None:
            self.dock.shut()
        if self.action is not None:
            self.iface.removeToolBarIcon(self.action)
            self.iface.removePluginMenu(_MENU, self.action)
            self.action.deleteLater()
        if self.provider is not None:
            QgsApplication.processingRegistry().removeProvider(self.provider)
        self.provider = self.action = self.dock = None
