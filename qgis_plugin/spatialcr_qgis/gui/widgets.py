"""Small widgets that several parts of the panel use."""

from __future__ import annotations

from typing import Any, Callable, Iterable

from qgis.core import QgsApplication, QgsIconUtils, QgsProject
from qgis.PyQt.QtCore import QDate, Qt
from qgis.PyQt.QtWidgets import (
    QComboBox,
    QDateEdit,
    QDialog,
    QDialogButtonBox,
    QFormLayout,
    QHBoxLayout,
    QLabel,
    QListWidget,
    QListWidgetItem,
    QPushButton,
    QSizePolicy,
    QWidget,
)

from ..core.failures import Failure
from ..study.choices import NEEDED, Choices, candidates

MISSING = "missing"
"""The data of a box's item for a layer that has left the project."""


def plain_label(text: str = "") -> QLabel:
    """It wraps, and takes no text for markup."""
    label = QLabel(text)
    label.setWordWrap(True)
    label.setTextFormat(Qt.TextFormat.PlainText)
    return label


def notice() -> QLabel:
    """A label for something that is wrong. Show it with ``say``."""
    label = plain_label()
    label.setStyleSheet("background: #fff3cd; color: #1f2933; border: 1px solid #e0b252; padding: 4px;")
    label.hide()
    return label


def say(label: QLabel, text: str) -> None:
    """Show a label if there is something to say."""
    label.setText(text)
    label.setVisible(bool(text))


def button(text: str, action: Callable[[], Any], tip: str = "") -> QPushButton:
    """A button that is never a dialog's default."""
    made = QPushButton(text)
    made.setAutoDefault(False)
    made.setToolTip(tip)
    made.clicked.connect(lambda: action())
    return made


def side_by_side(*widgets: QWidget) -> QWidget:
    """Some widgets in a row."""
    row = QWidget()
    layout = QHBoxLayout(row)
    layout.setContentsMargins(0, 0, 0, 0)
    for widget in widgets:
        layout.addWidget(widget)
    return row


def narrow(box: Any) -> Any:
    """A combo box that a long item does not widen."""
    box.setMinimumContentsLength(7)
    box.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
    box.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Fixed)
    return box


def fill(box: QComboBox, items: Iterable[tuple[str, Any]], chosen: Any) -> None:
    """Give a box its items, each a text and its data. A choice that is none of them still shows."""
    box.clear()
    for text, data in items:
        box.addItem(text, data)
    if chosen is not None and box.findData(chosen) < 0:
        box.addItem(f"{chosen} (not found)", chosen)
    box.setCurrentIndex(0 if chosen is None else box.findData(chosen))


def fill_with_layers(box: QComboBox, name: str, choices: Choices) -> None:
    """QGIS's own layer box moves on to another layer when its own is removed, which would change the study unseen."""
    box.clear()
    box.addItem("Choose a layer" if name in NEEDED else "None", None)
    chosen, layers = choices.layer(name), candidates(name)
    if chosen is not None and chosen not in layers:
        layers.append(chosen)
    names = [layer.name() for layer in layers]
    for layer in layers:
        node = QgsProject.instance().layerTreeRoot().findLayer(layer)
        group = node.parent().name() if node and names.count(layer.name()) > 1 else ""
        box.addItem(
            QgsIconUtils.iconForLayer(layer), f"{layer.name()} ({group})" if group else layer.name(), layer.id()
        )
    if choices.missing(name):
        box.addItem(QgsApplication.getThemeIcon("/mIconWarning.svg"), f"{choices.missing(name)} (missing)", MISSING)
    box.setCurrentIndex(max(box.findData(MISSING if choices.missing(name) else chosen and chosen.id()), 0))


class CheckList(QListWidget):
    """Items to tick, each a text and its data."""

    def offer(self, items: Iterable[tuple[str, Any]], ticked: Iterable[Any] = ()) -> None:
        """Replace the items."""
        self.clear()
        for text, data in items:
            item = QListWidgetItem(text, self)
            item.setData(Qt.ItemDataRole.UserRole, data)
            item.setCheckState(Qt.CheckState.Checked if data in ticked else Qt.CheckState.Unchecked)

    def ticked(self) -> list[Any]:
        """Their data."""
        items = map(self.item, range(self.count()))
        return [item.data(Qt.ItemDataRole.UserRole) for item in items if item.checkState() == Qt.CheckState.Checked]


def date_box(date: QDate) -> QDateEdit:
    """It shows ISO dates."""
    box = QDateEdit(date)
    box.setDisplayFormat("yyyy-MM-dd")
    box.setCalendarPopup(True)
    return box


def iso(box: QDateEdit) -> str:
    """A box's date."""
    return box.date().toString(Qt.DateFormat.ISODate)


def as_date(text: str) -> QDate:
    """An ISO date."""
    return QDate.fromString(text, Qt.DateFormat.ISODate)


class Dialog(QDialog):
    """It goes when it is closed. OK calls ``save``, and if that fails the dialog stays, with the ``problem``."""

    def __init__(self, title: str, parent: QWidget) -> None:
        super().__init__(parent)
        self.setWindowTitle(title)
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        kinds = QDialogButtonBox.StandardButton
        self.buttons = QDialogButtonBox(kinds.Ok | kinds.Cancel)
        self.ok_button = self.buttons.button(kinds.Ok)
        self.problem = notice()
        self.buttons.accepted.connect(self._try_to_save)
        self.buttons.rejected.connect(self.reject)

    def _try_to_save(self) -> None:
        try:
            self.save()
        except Failure as failure:
            say(self.problem, str(failure))

    def lay_out(self, *rows: Any) -> None:
        """Each row is a widget, or a title and a widget. The problem and the buttons come last."""
        form = QFormLayout(self)
        for row in (*rows, self.problem, self.buttons):
            form.addRow(*row) if isinstance(row, tuple) else form.addRow(row)

    def save(self) -> None:
        """Keep what was entered, and close."""
        self.accept()
