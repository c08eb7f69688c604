"""A table's own form for one new row, with its warnings in words."""

from __future__ import annotations

from typing import Any

from qgis.core import QgsVectorLayer, QgsVectorLayerUtils
from qgis.gui import QgsAttributeDialog, QgsAttributeEditorContext, QgsEditorWidgetWrapper
from qgis.PyQt.QtCore import Qt, QTimer
from qgis.PyQt.QtWidgets import QWidget

from .widgets import notice, say


def open_form(layer: QgsVectorLayer, parent: QWidget) -> Any:
    """The layer must be editable. QGIS itself gives a warning's reason only in a tool tip."""
    feature = QgsVectorLayerUtils.createFeature(layer, context=layer.createExpressionContext())
    dialog = QgsAttributeDialog(layer, feature, False, parent)
    dialog.feature_in_use = feature
    dialog.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
    dialog.setMode(QgsAttributeEditorContext.Mode.AddFeatureMode)
    dialog.setWindowTitle(f"{layer.name()}: row {layer.featureCount() + 1}. Cancel ends the entry")
    warnings, timer = notice(), QTimer(dialog)
    warnings.setObjectName("warnings")
    dialog.layout().addWidget(warnings)

    def show_warnings() -> None:
        doubted = [
            wrapper.field().constraints().constraintDescription()
            for wrapper in dialog.findChildren(QgsEditorWidgetWrapper)
            if wrapper.constraintResult() == QgsEditorWidgetWrapper.ConstraintResult.ConstraintResultFailSoft
            and wrapper.value()
        ]
        say(warnings, "\n".join(doubted))

    timer.setSingleShot(True)
    timer.timeout.connect(show_warnings)
    dialog.attributeForm().widgetValueChanged.connect(lambda *_: timer.start(0))
    timer.start(0)
    dialog.resize(500, 380)
    dialog.open()
    return dialog
