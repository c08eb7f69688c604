"""The pages that each ask the core one more question of a study: survival, another map, and the power of its design."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from qgis.core import QgsMapLayerStyle, QgsProject, QgsVectorFileWriter, QgsVectorLayer
from qgis.PyQt.QtCore import QUrl, pyqtSlot
from qgis.PyQt.QtGui import QDesktopServices
from qgis.PyQt.QtWidgets import QComboBox, QSpinBox, QVBoxLayout, QWidget

from ..core.failures import Failure, present
from ..core.request import Request, Result
from ..resources import parameters
from ..results import tables
from ..results.answer import Row, View
from ..study.choices import candidates
from ..study.folders import new_folder
from ..study.keeper import Keeper
from .findings_list import FindingsList
from .result_tab import ResultTab
from .table_view import TableView
from .widgets import button, fill, narrow, plain_label, side_by_side
from .work import Worker

_SCENARIO = "spatialcr/scenario"


class Question(QWidget):
    """Its ``result`` is dropped as soon as what it rests on changes."""

    hint = ""

    def __init__(self, keeper: Keeper, results: ResultTab, worker: Worker) -> None:
        super().__init__()
        self.keeper, self.choices, self.results, self.worker = keeper, keeper.choices, results, worker
        self.result: Result | None = None
        self.view = View(None, "")
        self._generation = 0
        self.text, self.table, self.findings = plain_label(), TableView(), FindingsList(keeper.iface)
        self.report_button = button("Open the report", self._open_report)
        self._layout = QVBoxLayout(self)
        for widget, stretch in ((self.text, 0), (self.table, 30), (self.findings, 15), (self.report_button, 0)):
            self._layout.addWidget(widget, stretch)
        self._layout.addStretch(1)
        self.forget()

    def _put_first(self, *widgets: QWidget) -> None:
        self._layout.insertWidget(0, side_by_side(*widgets))

    def _button(self, text: str) -> Any:
        return button(text, lambda: self.worker.attempt(self._ask))

    def request(self) -> Request:
        """What to ask the core. Raises Failure if it cannot be asked yet."""
        raise NotImplementedError

    def answer(self, document: Row) -> tuple[list[str], tables.Table]:
        """Sentences and a table, for the view."""
        raise NotImplementedError

    def _ask(self) -> None:
        self.forget()
        request, generation = self.request(), self._generation

        def work(feedback: Any) -> Result | Failure:
            try:
                return request.run(feedback)
            except Failure as failure:
                if not failure.findings:
                    raise
                return failure

        self.worker.start("Working it out", work, lambda found: self._took(found, generation))

    def _took(self, found: Result | Failure, generation: int) -> None:
        if generation != self._generation:
            self.text.setText("What it rests on changed meanwhile. Ask again.")
        elif isinstance(found, Failure):
            self.text.setText("There is no answer.")
            self.findings.show_findings(found.findings, None)
        else:
            self.result = found
            self.show_view(self.view)

    @pyqtSlot()
    def forget(self) -> None:
        """Back to the hint."""
        self.result, self._generation = None, self._generation + 1
        self.text.setText(self.hint)
        for widget in (self.table, self.findings, self.report_button):
            widget.hide()

    def show_view(self, view: View) -> None:
        """The result for a species and a period."""
        self.view = view
        if self.result is not None:
            document, folder = self.result.document, self.result.folder
            sentences, table = self.answer(document)
            self.text.setText(" ".join([*sentences, *self.choices.caveats()]))
            self.table.show_table(table)
            self.table.setVisible(bool(table.lines))
            self.findings.show_findings(
                [one for one in document["notices"] if one["group"] in (None, view.group)], None
            )
            self.report_button.setVisible(folder is not None and (folder / "report.html").exists())

    def _open_report(self) -> None:
        QDesktopServices.openUrl(QUrl.fromLocalFile(str(present(present(self.result).folder) / "report.html")))

    def _fresh_folder(self) -> Path:
        """That of an estimate which is still the study's."""
        if self.results.folder is None or self.results.is_stale:
            raise Failure("This rests on an estimate of the study as it is now. Press Estimate first.")
        return self.results.folder

    def _interval_name(self) -> str:
        return f"{100 * float(self.choices.options.get('confidence', 0.95)):g}% interval"


class SurvivalPage(Question):
    """It needs no estimate of density, only a study whose tags carry over."""

    hint = "Survival and recruitment from one trip to the next, for each species. Tags must carry over."
    _MODELS = (
        ("Differing by grid and trip", "phi ~ (1 | grid) + (1 | period); f ~ (1 | grid) + (1 | period)"),
        ("Differing by grid", "phi ~ (1 | grid); f ~ (1 | grid)"),
        ("The same throughout", None),
        ("Each trip its own", "phi ~ period; f ~ period"),
        ("Each habitat its own", "phi ~ habitat + (1 | grid); f ~ habitat + (1 | grid)"),
    )

    def __init__(self, keeper: Keeper, results: ResultTab, worker: Worker) -> None:
        super().__init__(keeper, results, worker)
        self.model, self.ask_button = narrow(QComboBox()), self._button("Estimate survival")
        self._was_chosen = False
        fill(self.model, self._MODELS, None)
        self.model.activated.connect(self._model_chosen)
        self._put_first(self.model, self.ask_button)

    def _model_chosen(self) -> None:
        self._was_chosen = True
        self.forget()

    def suit(self, grids: int, periods: int) -> None:
        """Until the user chooses, the rates differ by whatever has at least three levels."""
        if not self._was_chosen:
            self.model.setCurrentIndex(2 if grids < 3 else 1 if periods < 4 else 0)

    def request(self) -> Request:
        inputs = {name: one for name, one in self.choices.inputs().items() if name in parameters("survival")}
        own = {
            "model": [*filter(None, [self.model.currentData()])],
            "average": None,
            "covariate": None,
            "mixture": None,
        }
        return Request("survival", {**inputs, **own}, new_folder("survival"))

    def answer(self, document: Row) -> tuple[list[str], tables.Table]:
        group, details = self.view.group, document["details"]
        table = tables.rates(document, group, self._interval_name())
        sentences = [row["text"] for row in document["statements"] if row["group"] == group]
        sentences += [*dict.fromkeys(row["reason"] for row in document["skipped"] if row["group"] in (None, group))][:2]
        if model := details.get("groups", {}).get(group, details).get("model"):
            sentences.append(f"To leave for good counts as death. The model is {model}.")
        return sentences, table


class WhatIfPage(Question):
    """The fitted model on another habitat map, with no refit."""

    hint = (
        "Copy the habitat, change the copy as the ground might change, and compare. The captures are not fitted again."
    )

    def __init__(self, keeper: Keeper, results: ResultTab, worker: Worker) -> None:
        super().__init__(keeper, results, worker)
        self.layer, self.ask_button = narrow(QComboBox()), self._button("Compare")
        self.copy_button = button("Copy the habitat", lambda: worker.attempt(self._copy))
        self._watched: Any = None
        self.layer.activated.connect(self.forget)
        self._put_first(self.copy_button, self.layer, self.ask_button)

    def list_layers(self) -> None:
        """The copies come first."""
        layers = [
            one
            for one in candidates("habitat")
            if one not in (self.choices.layer("habitat"), self.choices.layer("grids"), self.choices.layer("region"))
        ]
        layers.sort(key=lambda one: not one.customProperty(_SCENARIO))
        chosen = self.layer.currentData() if self.layer.currentData() in [one.id() for one in layers] else None
        fill(self.layer, [(one.name(), one.id()) for one in layers], chosen)

    def _copy(self) -> None:
        habitat, project = self.choices.layer("habitat"), QgsProject.instance()
        if not isinstance(habitat, QgsVectorLayer):
            raise Failure(
                "Choose a habitat of polygons on the tab Study. For a raster, add a changed one and choose it here."
            )
        path, options = new_folder("scenario") / "habitat.gpkg", QgsVectorFileWriter.SaveVectorOptions()
        options.driverName = "GPKG"
        try:
            path.parent.mkdir(parents=True)
        except OSError as error:
            raise Failure(f"{path.parent} cannot be made ({error}). Save the project elsewhere.") from None
        error_code, message, *_ = QgsVectorFileWriter.writeAsVectorFormatV3(
            habitat, str(path), project.transformContext(), options
        )
        if error_code != QgsVectorFileWriter.WriterError.NoError:
            raise Failure(f"The habitat cannot be copied ({message}).")
        number = 1 + sum(bool(one.customProperty(_SCENARIO)) for one in project.mapLayers().values())
        copy, style = QgsVectorLayer(str(path), f"What if {number}", "ogr"), QgsMapLayerStyle()
        style.readFromLayer(habitat)
        style.writeToLayer(copy)
        copy.setCustomProperty(_SCENARIO, 1)
        project.layerTreeRoot().insertLayer(0, project.addMapLayer(copy, False))
        self.keeper.iface.setActiveLayer(copy)
        copy.startEditing()
        self.list_layers()
        self.layer.setCurrentIndex(self.layer.findData(copy.id()))
        self.forget()
        self.text.setText(f"Change the classes or the shapes of “{copy.name()}”, and press Compare.")

    def request(self) -> Request:
        model, scenario = (
            self._fresh_folder() / "model.json",
            QgsProject.instance().mapLayer(self.layer.currentData() or ""),
        )
        inputs = self.choices.inputs()
        if scenario is None or "habitat" not in inputs:
            raise Failure("Choose a habitat on the tab Study, and press “Copy the habitat” for a map to change.")
        if not model.exists():
            raise Failure("This estimate has no spatial model to predict from. Estimate again with the default method.")
        if isinstance(scenario, QgsVectorLayer) and scenario.id() != self._watched:
            self._watched = scenario.id()
            for signal in (scenario.layerModified, scenario.afterRollBack):
                signal.connect(self.forget)
        given = {name: inputs.get(name) for name in ("region", "region_field", "covariate", "boundary", "crs")}
        given.update({f"fitted_{name}": inputs.get(name) for name in ("habitat", "covariate", "boundary")})
        given.update(result=model, habitat=self.choices.data("scenario", scenario), map=inputs.get("map"))
        return Request("predict", given, new_folder("prediction"))

    def answer(self, document: Row) -> tuple[list[str], tables.Table]:
        table = tables.differences(document, self.view, self._interval_name())
        holds = "It holds if changed ground comes to have the density that such ground had in the study."
        sentences = [f"For period {self.view.period}. {holds}" if table.lines else "There is no total to compare."]
        if any(one["code"] == "habitat-overlap" for one in document["findings"]):
            sentences.append(
                "Polygons overlap, and the smaller keeps the ground, so one that you drew on top may not count. Use "
                "Split Features on the old ones, and change the parts' class."
            )
        return sentences, table


class PowerPage(Question):
    """For the traps as they stand, with the estimate's own density, detection and variation."""

    hint = "The chance that these grids, trapped once a year, would show a decline of this size."

    def __init__(self, keeper: Keeper, results: ResultTab, worker: Worker) -> None:
        super().__init__(keeper, results, worker)
        self.decline, self.years, self.ask_button = QSpinBox(), QSpinBox(), self._button("Find the chance")
        for box, (before, after), most, least, usual in (
            (self.decline, ("A fall of ", "%"), 99, 1, 30),
            (self.years, ("in ", " years"), 100, parameters("plan")["years"]["minimum"], 6),
        ):
            box.setRange(int(least), most)
            box.setValue(usual)
            box.setPrefix(before)
            box.setSuffix(after)
            box.valueChanged.connect(self.forget)
        self._put_first(self.decline, self.years, self.ask_button)

    def show_view(self, view: View) -> None:
        if view.group != self.view.group:
            self.forget()
        super().show_view(view)

    def request(self) -> Request:
        folder, inputs = self._fresh_folder(), self.choices.inputs()
        if self.view.group not in present(self.results.answer).groups:
            raise Failure(f"There is no density of {self.view.group} to plan from. Choose a species that has one.")
        given = {
            "decline": self.decline.value() / 100,
            "years": self.years.value(),
            "group": [*filter(None, [self.view.group])],
        }
        kept = {name: inputs.get(name) for name in ("crs", "coordinate_unit")}
        return Request("plan", {"traps": inputs["traps"], "from_": folder / "result.json", **given, **kept})

    def answer(self, document: Row) -> tuple[list[str], tables.Table]:
        return document["power_summary"], tables.power(document)
