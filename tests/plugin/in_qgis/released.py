"""The two promises in QGIS: each release's algorithms and parameters, and the project that it saved."""

import json
import shutil
from pathlib import Path

from algorithms import run
from desktop import GIVEN, click, close, estimated, iface, layers_in, messages, panel, project, texts, until, was_read
from fieldwork import Form, new_folder, saved, study
from qgis.core import QgsApplication, QgsRasterLayer
from qgis.PyQt.QtWidgets import QDialogButtonBox


def copies():
    assert GIVEN["releases"], "the records of the releases were not found"
    return [Path(folder) for folder in GIVEN["releases"]]


def with_a_study():
    """The releases whose project has a study, and says what the panel showed."""
    return [release for release in copies() if (release / "qgis-project/expected.json").exists()]


def with_loose_layers():
    return [release for release in copies() if release not in with_a_study()]


def check_every_released_algorithm_parameter_and_output():
    for release in copies():
        for name, expected in json.loads((release / "surface.json").read_text())["algorithms"].items():
            algorithm = QgsApplication.processingRegistry().algorithmById(name)
            assert algorithm is not None, name
            offered = {one.name() for one in [*algorithm.parameterDefinitions(), *algorithm.outputDefinitions()]}
            assert {*expected} <= offered, (name, {*expected} - offered)


def check_a_released_project_opens_whole():
    for release in copies():
        assert project.read(str(release / "qgis-project/study.qgs"))
        for expected in json.loads((release / "qgis-project/layers.json").read_text()):
            layer = layers_in(project.layerTreeRoot().findGroup(expected["group"]))[expected["name"]]
            assert layer.isValid() and layer.id() == expected["id"], expected
            if isinstance(layer, QgsRasterLayer):
                size = {"bands": layer.bandCount(), "width": layer.width(), "height": layer.height()}
                assert size == {key: expected[key] for key in size}
            else:
                assert layer.featureCount() == expected["features"], expected


def check_a_released_projects_layers_give_the_same_density():
    for release in with_loose_layers():
        assert project.read(str(release / "qgis-project/study.qgs"))
        own = layers_in(project.layerTreeRoot().findGroup("Trap layout"))
        outputs, _ = run("estimate", TRAPS=own["Traps"], CAPTURES=own["Captures"], METHOD=["secr"], LOAD=False)
        (stored,) = release.glob("qgis-project/spatialcr/density-*/result.json")
        then = next(row for row in json.loads(stored.read_text())["estimates"] if row["method"] == "secr")
        close(outputs["DENSITY_PER_HA"], then["density_per_ha"], 0.003 * then["density_per_ha"])


def _density_by_secr(dock):
    return next(row for row in estimated(dock).answer.document["estimates"] if row["method"] == "secr")[
        "density_per_ha"
    ]


def check_the_panel_takes_the_users_own_layers_and_they_can_become_a_study():
    for release in with_loose_layers():
        (stored,) = release.glob("qgis-project/spatialcr/density-*/result.json")
        then = next(row for row in json.loads(stored.read_text())["estimates"] if row["method"] == "secr")
        (layout,) = release.glob("qgis-project/spatialcr/layout-*/layout.gpkg")
        for _ in ("opened before the panel", "and after it"):
            assert project.read(str(release / "qgis-project/study.qgs"))
            dock, own = panel(), layers_in(project.layerTreeRoot().findGroup("Trap layout"))
            assert (dock.choices.layer("traps"), dock.choices.layer("captures")) == (own["Traps"], own["Captures"])
            assert texts(dock.study_tab.form.layers["traps"]).count("Traps") == 1
        as_layers, before = _density_by_secr(dock), layout.read_bytes()
        close(as_layers, then["density_per_ha"], 0.003 * then["density_per_ha"])
        iface.messageBar().clearWidgets()
        click(panel().study_tab.field.adopt_button)
        assert "copied into a study" in until(messages), messages()
        assert dock.choices.layer("traps") is layers_in(project.layerTreeRoot().findGroup("Study"))["Traps"]
        assert was_read(dock).startswith("Read as 1 grid, 1 period") and dock.study_tab.field.trip_button.isVisible()
        close(_density_by_secr(dock), as_layers, 1e-9)
        assert layout.read_bytes() == before and project.layerTreeRoot().findGroup("Trap layout")


def check_a_released_study_is_read_and_estimated_as_it_was():
    assert with_a_study()
    for release in with_a_study():
        expected = json.loads((release / "qgis-project/expected.json").read_text())
        assert project.read(str(release / "qgis-project/study.qgs"))
        dock = panel()
        assert was_read(dock) == expected["reading"], was_read(dock)
        shown = until(dock.result_tab.headline.text)
        assert all(part in shown for part in expected["headline"].split("; ")), shown
        answer = estimated(dock).answer
        assert {*expected["options"].items()} <= {*answer.options.items()}, answer.options
        rows = {(row["session"], row["group"]): row for row in answer.document["estimates"] if row["recommended"]}
        for then in expected["recommended"]:
            for key in ("density_per_ha", "lower", "upper"):
                close(rows[then["session"], then["group"]][key], then[key], 0.01 * then[key])


def check_a_released_study_loses_its_defaults_at_once_and_is_upgraded_when_it_is_written_to():
    for release in with_a_study():
        folder = Path(shutil.copytree(release / "qgis-project", new_folder() / "copy"))
        assert project.read(str(folder / "study.qgs")) and not project.isDirty()
        captures = study("Captures")
        assert not any(captures.defaultValueDefinition(place).expression() for place in captures.attributeList())
        tables = {"traps": "Traps", "captures": "Captures", "effort": "Closed or sprung traps", "schedule": "Nights"}
        fields = {table: study(name).fields().names() for table, name in tables.items()}
        before, dock = {table: saved(table, *names) for table, names in fields.items()}, panel()
        reading = was_read(dock)
        assert "uuid" not in captures.fields().names()
        click(dock.study_tab.field.captures_button)
        form = Form()
        assert len(texts(form["grid"])) == 3 and form["animal"].completer() is not None
        form.press(QDialogButtonBox.Cancel)
        assert {table: saved(table, *names) for table, names in fields.items()} == before and was_read(dock) == reading
        assert len({*saved("captures", "uuid")} - {("",)}) == len(before["captures"])
