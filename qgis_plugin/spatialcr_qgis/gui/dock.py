"""The panel, with a tab for each of the two main jobs."""

from __future__ import annotations

from typing import Any

from qgis.core import QgsApplication
from qgis.gui import QgsDockWidget
from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtWidgets import QFrame, QScrollArea, QTabWidget, QToolButton

from .estimate_tab import EstimateTab
from .layout_tab import LayoutTab
from .settings_dialog import SettingsDialog


class Dock(QgsDockWidget):
    """Adds itself to the main window."""

    def __init__(self, iface: Any) -> None:
        super().__init__("Animal density", iface.mainWindow())
        self.setObjectName("spatialcrDock")
        self.iface, self.tabs = iface, QTabWidget()
        self.estimate_tab, self.layout_tab = EstimateTab(iface), LayoutTab(iface)
        for tab, title in ((self.estimate_tab, "Estimate"), (self.layout_tab, "Draw a layout")):
            scroll = QScrollArea()
            scroll.setWidgetResizable(True)
            scroll.setFrameShape(QFrame.Shape.NoFrame)
            scroll.setWidget(tab)
            self.tabs.addTab(scroll, title)
        self.settings_button = QToolButton()
        self.settings_button.setIcon(QgsApplication.getThemeIcon("/mActionOptions.svg"))
        self.settings_button.setToolTip("Where the calculations run")
        self.settings_button.setAutoRaise(True)
        self.settings_button.clicked.connect(self._open_settings)
        self.tabs.setCornerWidget(self.settings_button)
        self.tabs.setMinimumWidth(390)
        self.layout_tab.created.connect(self.estimate_tab.choose)
        self.closed.connect(self.layout_tab.put_down)
        self.setWidget(self.tabs)
        iface.addDockWidget(Qt.DockWidgetArea.RightDockWidgetArea, self)

    def _open_settings(self) -> None:
        self.tabs.setCurrentIndex(0)
        SettingsDialog(self.estimate_tab.worker, self).open()

    def shut(self) -> None:
        """Stop all work, and leave the main window."""
        self.estimate_tab.shut()
        self.layout_tab.shut()
        self.iface.removeDockWidget(self)
        self.setParent(None)
        self.deleteLater()
