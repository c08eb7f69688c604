"""The entry class. The panel's code loads when it is first opened, so that QGIS starts no slower."""

from __future__ import annotations

from typing import Any

from qgis.core import QgsApplication, QgsProject

from .algorithms.provider import Provider
from .resources import icon

_MENU = "&spatialcr"


def _delete_dialogs_of(provider: Provider) -> None:
    """Even a closed dialog that outlives its algorithm's provider crashes QGIS when the project is cleared."""
    from qgis import gui
    from qgis.PyQt import sip
    from qgis.PyQt.QtWidgets import QApplication

    # QGIS 4.2 renamed the class, and may put one in a dock.
    kind = getattr(gui, "QgsProcessingAlgorithmWidgetBase", None) or gui.QgsProcessingAlgorithmDialogBase
    for dialog in [widget for widget in QApplication.allWidgets() if isinstance(widget, kind)]:
        if not sip.isdeleted(dialog):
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
        self.keeper: Any = None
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
        QgsProject.instance().readProject.connect(self._look_for_a_study)
        self._look_for_a_study()

    def _look_for_a_study(self, *_: Any) -> None:
        if QgsProject.instance().readEntry("spatialcr", "study")[0]:
            self._keep_the_study()

    def _keep_the_study(self) -> None:
        from .study.keeper import Keeper

        if self.keeper is None:
            self.keeper = Keeper(self.iface)
            self.keeper.pasted.connect(self._import_pasted)

    def _import_pasted(self, text: str) -> None:
        self.show_panel()
        self.dock.study_tab.field.import_pasted(text)

    def show_panel(self) -> None:
        """Open the panel."""
        from .gui.dock import Dock

        self._keep_the_study()
        self.dock = self.dock or Dock(self.iface, self.keeper)
        self.dock.setUserVisible(True)

    def unload(self) -> None:
        """Stop any work, and take away all that was added. The user's layers stay."""
        from .core import warm

        if self.dock is not None:
            self.dock.shut()
        if self.keeper is not None:
            self.keeper.shut()
        if self.action is not None:
            QgsProject.instance().readProject.disconnect(self._look_for_a_study)
            self.iface.removeToolBarIcon(self.action)
            self.iface.removePluginMenu(_MENU, self.action)
            self.action.deleteLater()
        if self.provider is not None:
            if self.iface is not None:
                _delete_dialogs_of(self.provider)
            QgsApplication.processingRegistry().removeProvider(self.provider)
        warm.stop()
        self.provider = self.action = self.keeper = self.dock = None
