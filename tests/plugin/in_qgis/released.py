"""The two promises in QGIS: each release's algorithms and parameters, and the project that it saved."""

import json
from pathlib import Path

from algorithms import run
from desktop import GIVEN, close, layers_in, project
from qgis.core import QgsApplication, QgsRasterLayer


def copies():
    assert GIVEN["releases"], "the records of the releases were not found"
    return [Path(folder) for folder in GIVEN["releases"]]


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
        own = layers_in(project.layerTreeRoot().findGroup("Trap layout"))
        outputs, _ = run("estimate", TRAPS=own["Traps"], CAPTURES=own["Captures"], METHOD=["secr"], LOAD=False)
        (stored,) = release.glob("qgis-project/spatialcr/density-*/result.json")
        then = next(row for row in json.loads(stored.read_text())["estimates"] if row["method"] == "secr")
        close(outputs["DENSITY_PER_HA"], then["density_per_ha"], 0.003 * then["density_per_ha"])
