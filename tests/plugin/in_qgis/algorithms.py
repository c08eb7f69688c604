"""The Processing algorithms."""

import json
import tempfile
from pathlib import Path

from desktop import GIVEN, click, close, layers_in, project, scratch, until, use
from qgis import processing
from qgis.core import (
    QgsApplication,
    QgsFeature,
    QgsProcessingException,
    QgsProcessingFeatureSourceDefinition,
    QgsProcessingFeedback,
    QgsProcessingModelAlgorithm,
    QgsProcessingModelChildAlgorithm,
    QgsProcessingModelChildParameterSource,
    QgsVectorLayer,
    QgsVectorLayerUtils,
)
from qgis.PyQt.QtCore import QDate

SAMPLE, POSSUM = Path(GIVEN["sample"]), Path(GIVEN["reference"]) / "possum"
OVENBIRD = Path(GIVEN["reference"]) / "ovenbird"
STUDY = {"TRAPS": str(SAMPLE / "traps.gpkg"), "CAPTURES": str(SAMPLE / "captures.csv")}
SURVIVAL = "Estimate survival and density through time"
PACKAGE = {
    "deployments.csv": "deploymentID,latitude,longitude,deploymentStart,deploymentEnd\n"
    "D1,53.8,21.6,2024-06-01T09:00:00+02:00,2024-06-09T15:00:00+02:00\n",
    "observations.csv": "deploymentID,observationType,eventStart,individualID\nD1,animal,2024-06-03T02:10:00Z,F1\n",
}
TRAPS_IN_R = "A 2 262400 131840 787 2 14 3 0 9 9 14 3 0 0 9 1026 1 9 5 class 16 2 9 5 traps 9 10 data.frame 254 "
EXAMPLES = {
    "estimate": {**STUDY, "METHOD": ["strip", "naive"], "BORDER": "20", "PERIMETER_RULE": "convex"},
    "survival": {
        **{name.upper(): str(OVENBIRD / f"{name}.csv") for name in ("traps", "captures", "mask")},
        "DETECTION": "hazard-halfnormal",
        "MODEL": "lambda ~ 1",
    },
    "abundance": {"COUNTS": "28,20,18,25,10", "ESTIMATOR": ["janion"]},
    "check": STUDY,
    "importcaptures": {"TRAPS": STUDY["TRAPS"], "CAPTURES": str(Path(GIVEN["scratch"]) / "new.csv")},
    "importneon": {"FILES": [str(path) for path in Path(GIVEN["reference"]).glob("neon/*.csv")]},
    "importcamtrapdp": {"FILES": [str(Path(GIVEN["scratch"]) / name) for name in PACKAGE]},
    "importsecr": {"FILES": [str(Path(GIVEN["scratch"]) / "study.rds")]},
    "exportsecr": STUDY,
    "plan": {
        "TRAPS": STUDY["TRAPS"],
        "HABITAT": str(SAMPLE / "habitat.gpkg"),
        "DENSITY": "forest=30\nmarsh=0\nmeadow=9",
    },
    "simulate": {"TRAPS": STUDY["TRAPS"], "REMOVAL": True, "SEED": 0},
    "compare": {"TRAPS": STUDY["TRAPS"], "VARY": "sigma=10,14", "METHOD": "strip\nnaive", "REPLICATES": 2},
    "layout": {"DESIGN": "dense-line", "CENTRE": "21.6,53.8 [EPSG:4326]", "CRS": "EPSG:32634"},
}


class Log(QgsProcessingFeedback):
    def reportError(self, error, fatal=False):
        self.errors.append(error)


def run(name, **parameters):
    log = Log()
    log.errors = []
    outputs = processing.run(
        f"spatialcr:{name}", {"OUTPUT": tempfile.mkdtemp(dir=GIVEN["scratch"]), **parameters}, feedback=log
    )
    assert not log.errors, log.errors
    return outputs, json.loads(Path(outputs["RESULT"]).read_text())


def complaint(name, **parameters):
    try:
        run(name, **parameters)
    except QgsProcessingException as error:
        assert "Traceback" not in str(error), error
        return str(error)
    raise AssertionError("it ran")


def use_service(token=GIVEN["token"]):
    from spatialcr_qgis.core.settings import store_token

    QgsApplication.authManager().setMasterPassword("for the tests", True)
    use(service_url=GIVEN["service"], authcfg=store_token(token, ""))


def _every_algorithm():
    algorithms = QgsApplication.processingRegistry().providerById("spatialcr").algorithms()
    assert {algorithm.name() for algorithm in algorithms} == {*EXAMPLES, "predict", "rerun", "install"}
    assert all(
        parameter.help() for one in algorithms for parameter in one.parameterDefinitions() if parameter.name() != "LOAD"
    )
    for name, text in PACKAGE.items():
        (Path(GIVEN["scratch"]) / name).write_text(text, encoding="utf-8")
    (Path(GIVEN["scratch"]) / "new.csv").write_text("tag,date,trap\na,2024-05-01,g13\n", encoding="ascii")
    (Path(GIVEN["scratch"]) / "study.rds").write_text(TRAPS_IN_R.replace(" ", "\n"), encoding="ascii")
    results = {name: run(name, **parameters) for name, parameters in EXAMPLES.items()}
    earlier = run("estimate", **STUDY, HABITAT=str(SAMPLE / "habitat.gpkg"), METHOD=["secr"])[0]["OUTPUT"]
    results["predict"] = run("predict", RESULT=earlier, HABITAT=str(SAMPLE / "habitat.gpkg"), MAP=True)
    results["rerun"] = run("rerun", RESULT=results["abundance"][0]["OUTPUT"])
    assert results["predict"][1]["regions"][0]["abundance"] > 0
    assert results["rerun"][1]["moved"] == []
    assert results["importcaptures"][1]["captures"][0]["trap"] == "G13"
    assert [study["traps"] for study in results["importsecr"][1]["studies"]] == [3]
    assert all(
        Path(path.partition("|")[0]).exists()
        for outputs, _ in results.values()
        for path in outputs.values()
        if isinstance(path, str)
    )
    close(results["abundance"][1]["estimates"][0]["abundance"], 187.23, 0.01)
    by_opencr = json.loads((OVENBIRD / "expected.json").read_text())["open"]["JSSAsecrlCL"]
    close(results["survival"][1]["details"]["log_likelihood"], by_opencr["log_likelihood"], 0.001)
    assert [layer.featureCount() for layer in layers_in(project.layerTreeRoot().findGroup(SURVIVAL)).values()] == [17]
    assert [(row["method"], row["border_width_m"]) for row in results["estimate"][1]["estimates"]] == [
        ("strip", 20),
        ("naive", 0),
    ]
    assert [row["habitat"] for row in results["plan"][1]["expected"]] == [None, "forest", "meadow"]
    assert (results["simulate"][1]["truth"]["seed"], results["simulate"][1]["truth"]["removal"]) == (0, True)
    assert len(results["compare"][1]["scores"]) == 4
    assert QgsVectorLayer(results["layout"][0]["TRAPS_LAYER"]).crs().authid() == "EPSG:32634"
    assert "Perimeter line" in layers_in(project.layerTreeRoot().findGroup("Trap layout"))


def _possums():
    files = {"TRAPS": "traps.csv", "CAPTURES": "captures.csv", "HABITAT": "forest.shp"}
    outputs, document = run(
        "estimate",
        **{name: str(POSSUM / file) for name, file in files.items()},
        HABITAT_FIELD="forest",
        CRS="EPSG:27200",
    )
    expected = json.loads(Path(GIVEN["possums"]).read_text())["estimates"]
    assert len(document["estimates"]) == len(expected) > 50
    for ours, theirs in zip(document["estimates"], expected):
        assert all(ours[key] == theirs[key] for key in ("session", "method", "habitat", "recommended"))
        for key in ("density_per_ha", "se", "lower", "upper", "area_ha"):
            close(ours[key], theirs[key], 1e-7 * theirs[key])
    layers = layers_in(project.layerTreeRoot().findGroup("Density: Session 49, secr-auto"))
    assert {"Traps", "Border zone", "Density surface (per ha)", "Estimates"} <= {*layers}
    assert layers["Traps"].featureCount() == 167 and layers["Traps"].renderer().type() == "categorizedSymbol"
    strata = layers["Density by habitat"]
    assert strata.featureCount() == len(strata.renderer().ranges()) == 2 and strata.labelsEnabled()
    close(outputs["DENSITY_PER_HA"], next(row for row in expected if row["recommended"])["density_per_ha"], 1e-6)


def check_every_algorithm_on_the_local_core():
    _every_algorithm()


def check_every_algorithm_on_the_service():
    use_service()
    _every_algorithm()


def check_possums_on_the_local_core():
    _possums()


def check_possums_on_the_service():
    use_service()
    _possums()


def check_scratch_layers_unsaved_edits_and_selections():
    traps = scratch(
        "Point?crs=EPSG:32634&field=fid:string&field=Stake:integer",
        "stakes",
        [(f"Point ({500000 + 10 * n} 5000000)", "x", n) for n in range(5)],
    )
    captures = scratch(
        "None?field=tag:string&field=when:date&field=at:double", "notes", [(None, "007", QDate(2024, 4, 3), 1.0)]
    )
    captures.startEditing()
    for tag, day in (("007", 4), ("7b", 4), ("8", 5)):
        feature = QgsFeature(captures.fields())
        feature.setAttributes([tag, QDate(2024, 4, day), 2.0])
        captures.addFeature(feature)
    traps.selectByExpression('"Stake" < 4')
    pickers = {"TRAP_NAME_FIELD": "Stake", "TRAP_FIELD": "at", "DATE_FIELD": "when"}
    (session,) = run(
        "check", TRAPS=QgsProcessingFeatureSourceDefinition(traps.id(), True), CAPTURES=captures, **pickers
    )[1]["sessions"]
    assert [session[key] for key in ("traps", "occasions", "animals", "captures")] == [4, 3, 3, 4]
    assert captures.isModified() and captures.dataProvider().featureCount() == 1 and traps.selectedFeatureCount() == 4


def check_a_layouts_captures_table_and_form():
    run("layout", ROWS=3, COLUMNS=3, CENTRE="21.6,53.8 [EPSG:4326]", CRS="EPSG:32634")
    layers = layers_in(project.layerTreeRoot().findGroup("Trap layout"))
    captures, traps = layers["Captures"], layers["Traps"]
    picker = captures.editorWidgetSetup(captures.fields().lookupField("trap"))
    assert (picker.type(), picker.config()["Layer"]) == ("ValueRelation", traps.id())
    feature = QgsVectorLayerUtils.createFeature(captures)
    assert not feature["date"] and not feature["fate"], "a pasted row would get these"


def check_a_class_raster_and_no_file_overwritten():
    from osgeo import gdal

    folder = Path(tempfile.mkdtemp(dir=GIVEN["scratch"]))
    gdal.Rasterize(
        str(folder / "cover.img"), str(SAMPLE / "habitat.gpkg"), format="HFA", burnValues=[3], xRes=5, yRes=5, noData=0
    )
    (folder / "estimates.csv").write_text("mine")
    outputs, document = run(
        "estimate", **STUDY, HABITAT_RASTER=str(folder / "cover.img"), METHOD=["strip"], OUTPUT=str(folder)
    )
    assert [row["habitat"] for row in document["estimates"]] == [None, "3"]
    assert (folder / "estimates.csv").read_text() == "mine" and outputs["OUTPUT"] == str(folder / "run-2")


def check_the_dialog_runs_in_the_background_and_loads_the_result():
    dialog = processing.createAlgorithmDialog("spatialcr:estimate", {**STUDY, "METHOD": ["strip", "naive"]})
    dialog.show()
    click(dialog.runButton())
    assert not project.mapLayers()
    assert "Border zone" in layers_in(until(lambda: project.layerTreeRoot().findGroup("Density: Session 1, strip")))
    until(dialog.runButton().isEnabled)
    dialog.close()


def check_a_model_chains_two_algorithms():
    model, source = QgsProcessingModelAlgorithm(), QgsProcessingModelChildParameterSource
    first, second = (
        QgsProcessingModelChildAlgorithm("spatialcr:layout"),
        QgsProcessingModelChildAlgorithm("spatialcr:check"),
    )
    sheet = scratch("None?field=tag:string&field=night:integer&field=trap:string", "sheet", [(None, "a", 1, "B2")])
    first.setChildId("layout")
    first.addParameterSources("ROWS", [source.fromStaticValue(3)])
    second.setChildId("check")
    second.addParameterSources("TRAPS", [source.fromChildOutput("layout", "TRAPS_LAYER")])
    second.addParameterSources("CAPTURES", [source.fromStaticValue(sheet.id())])
    folder = tempfile.mkdtemp(dir=GIVEN["scratch"])
    for child in (first, second):
        child.addParameterSources("OUTPUT", [source.fromStaticValue(f"{folder}/{child.childId()}")])
        model.addChildAlgorithm(child)
    processing.run(model, {})
    assert json.loads(Path(folder, "check/result.json").read_text())["sessions"][0]["traps"] == 36


def check_each_failure_gives_its_cause():
    sheet = scratch("None?field=tag:string&field=night:integer&field=trap:string", "sheet", [(None, "a", 1, "Z99")])
    for prepare in (lambda: None, use_service):
        prepare()
        assert 'sheet, feature 1: trap "Z99" is not in traps' in complaint(
            "estimate", TRAPS=STUDY["TRAPS"], CAPTURES=sheet
        )
        assert "Give a point layer" in complaint("estimate", **{**STUDY, "TRAPS": str(SAMPLE / "habitat.gpkg")})
    use_service("not-the-right-token")
    assert "token" in complaint("check", **STUDY)
    use(service_url=GIVEN["closed_port"])
    assert "cannot be reached" in complaint("check", **STUDY)
    use()
    assert "is not installed" in complaint("check", **STUDY)
    old = Path(GIVEN["scratch"]) / "old-core"
    old.write_text("#!/bin/sh\necho spatialcr 0.0.9\n")
    old.chmod(0o755)
    use(command=str(old))
    assert "is version 0.0.9" in complaint("check", **STUDY)


def check_messages_name_the_dialogs_fields():
    for connect in (lambda: None, use_service):
        connect()
        files = {"TRAPS": "traps.csv", "CAPTURES": "captures.csv", "HABITAT": "forest.shp"}
        said = complaint("estimate", **{name: str(POSSUM / file) for name, file in files.items()}, BY="y")
        label = QgsApplication.processingRegistry().algorithmById("spatialcr:estimate").parameterDefinition("BY")
        assert f"“{label.description()}”" in said and "--" not in said, said
