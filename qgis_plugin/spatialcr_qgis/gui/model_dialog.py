"""The model builder: tick covariates, list the models, and compare or average them."""

from __future__ import annotations

import re
from itertools import product
from pathlib import Path

from qgis.PyQt.QtWidgets import QCheckBox, QGridLayout, QLabel, QListWidget, QVBoxLayout, QWidget

from ..study.choices import Choices
from .widgets import CheckList, Dialog, button, plain_label, side_by_side

_PARAMETERS = {"D": "Density", "g0": "Catchability, g0", "sigma": "Range size, σ"}
_MEANINGS = {
    "session": "each session its own",
    "Session": "a trend over sessions",
    "t": "each night its own",
    "T": "a trend over nights",
    "b": "after a first capture",
    "bk": "at a known trap",
    "h2": "two hidden classes",
    "x": "a slope to the east",
    "y": "a slope to the north",
}
_SELDOM_WANTED = ("x2", "y2", "xy", "B", "Bk", "role", "baited", "line", "fid", "entered")


def _formula(terms: dict[str, list[str]]) -> str:
    return "; ".join(f"{parameter} ~ {' + '.join(own) or '1'}" for parameter, own in terms.items())


def _raster_names(choices: Choices) -> list[str]:
    """As a formula calls them."""
    return [
        re.sub(r"[\W_]+", "_", Path(one.source()).stem.casefold()).strip("_") for one in choices.layers("covariate")
    ]


class ModelDialog(Dialog):
    """It edits the options ``model``, ``average`` and ``joint``. ``terms`` are those that the core's check lists."""

    def __init__(self, choices: Choices, terms: dict[str, list[str]], sessions: int, parent: QWidget) -> None:
        super().__init__("Build and compare models", parent)
        self.choices, self.models = choices, QListWidget()
        self.terms = {parameter: CheckList() for parameter in _PARAMETERS}
        hidden = _SELDOM_WANTED if sessions > 1 else (*_SELDOM_WANTED, "session", "Session", "period")
        for parameter, own in self.terms.items():
            names = [name for name in [*terms[parameter], *_raster_names(choices)] if name not in hidden]
            own.offer((f"{name}: {_MEANINGS[name]}" if name in _MEANINGS else name, name) for name in names)
        self.add_button = button("Add this model", lambda: self._add([self._ticked()]))
        self.each_button = button(
            "Add with and without each", self._add_each, "For each of the three, what is ticked or nothing"
        )
        self.remove_button = button("Remove", lambda: self.models.takeItem(self.models.currentRow()))
        self.average, self.joint = QCheckBox("Average them by their weights"), QCheckBox("Fit all sessions together")
        options = choices.options
        self.models.addItems(options.get("model", []))
        self.average.setChecked(options.get("average", False))
        self.joint.setChecked(options.get("joint", sessions > 1 and "model" not in options))
        self.joint.setEnabled(sessions > 1)
        self.ok_button.setText("Compare")
        self._arrange()

    def _arrange(self) -> None:
        lists, layout = QGridLayout(), QVBoxLayout(self)
        for column, (parameter, title) in enumerate(_PARAMETERS.items()):
            lists.addWidget(QLabel(f"{title} depends on"), 0, column)
            lists.addWidget(self.terms[parameter], 1, column)
        layout.addLayout(lists, 3)
        layout.addWidget(side_by_side(self.add_button, self.each_button, self.remove_button))
        layout.addWidget(self.models, 2)
        layout.addWidget(side_by_side(self.average, self.joint))
        layout.addWidget(
            plain_label("The best by AICc becomes the answer. With no model listed, spatialcr chooses its own.")
        )
        layout.addWidget(self.buttons)
        self.resize(720, 540)

    def _ticked(self) -> dict[str, list[str]]:
        return {parameter: own.ticked() for parameter, own in self.terms.items()}

    def _listed(self) -> list[str]:
        return [self.models.item(row).text() for row in range(self.models.count())]

    def _add(self, models: list[dict[str, list[str]]]) -> None:
        for formula in map(_formula, models):
            if formula not in self._listed():
                self.models.addItem(formula)

    def _add_each(self) -> None:
        either = product(*([[], own] for own in self._ticked().values()))
        self._add([dict(zip(_PARAMETERS, terms)) for terms in either])

    def save(self) -> None:
        """Ticks that were not added count as the only model, if the list is empty."""
        if not self._listed() and any(self._ticked().values()):
            self._add([self._ticked()])
        models = self._listed()
        is_averaged, is_joint = self.average.isChecked() and len(models) > 1, self.joint.isChecked() and bool(models)
        self.choices.choose({}, model=models, average=is_averaged, joint=is_joint)
        self.accept()
