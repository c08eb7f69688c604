"""The service as its clients use it, against a real uvicorn process."""

import subprocess
import sys

import geopandas as gpd
import numpy as np
import pandas as pd
import pyogrio
import pytest
import rasterio
from builders import LIVE, SAMPLES, cli_json
from geometry_studies import write_moving_animals
from owslib.ogcapi.processes import Processes
from serving import Service, file_links

import spatialcr
from spatialcr.operations.catalogue import OPERATIONS

SAMPLE = {"traps": LIVE / "traps.gpkg", "captures": LIVE / "captures.csv", "habitat": LIVE / "habitat.gpkg"}
TOKEN = "a-long-enough-test-token"


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    with Service(tmp_path_factory.mktemp("service")) as running:
        yield running


def unworded(document):
    """Each front names options in its own way."""
    found = {
        key: [{**row, "message": ""} if row["options"] else row for row in document[key]]
        for key in ("findings", "notices")
    }
    return {**document, **found, "skipped": [{**row, "reason": ""} for row in document["skipped"]]}


@pytest.mark.slow
def test_messages_name_inputs_and_not_flags(service):
    traps = [{"trap": f"T{number}", "x": number / 1e4, "y": 0} for number in range(4)]
    inputs = {"traps": traps, "captures": [{"animal": "a", "occasion": 1, "trap": "T1"}]}
    assert 'for example "crs": "EPSG:4326".' in service.post(inputs).json()["detail"]
    assert service.post({**inputs, "cell_size": -1}).json()["detail"].startswith('"cell_size": ')
    for options, label in (({}, "“CRS, for inputs that have none” = EPSG:4326"), ({"buffer": 0}, "“Buffer (m)”")):
        answer = service.client.post("processes/estimate/execution?wording=label", json={"inputs": inputs | options})
        assert label in answer.json()["detail"]


@pytest.mark.slow
def test_a_barrier_fixes_and_resistance_give_what_python_gives(service, tmp_path):
    moving, river = write_moving_animals(tmp_path), SAMPLES / "riverside"
    tracked = moving["with fixes"]
    for inputs in (
        {"traps": river / "traps.gpkg", "captures": river / "captures.csv", "barrier": river / "river.gpkg"},
        tracked,
        {"traps": tracked["traps"], "captures": tracked["captures"], "resistance": moving["resistance"]},
    ):
        (row,) = service.upload(**inputs, method="secr").json()["estimates"]
        (expected,) = spatialcr.estimate(**inputs, method="secr").estimates
        assert row["density_per_ha"] == pytest.approx(expected.density_per_ha, rel=1e-9)


def test_a_whole_study_goes_in_one_upload(service, tmp_path):
    path, captures = tmp_path / "study.gpkg", pd.read_csv(SAMPLE["captures"], dtype=str)
    gpd.read_file(SAMPLE["traps"]).to_file(path, layer="traps")
    pyogrio.write_dataframe(captures, path, layer="captures")
    counts = service.upload("check", traps=path).json()["study"]
    assert (counts["animals"], counts["recaptures"]) == (captures.animal.nunique(), captures.animal.duplicated().sum())


@pytest.mark.slow
def test_the_possum_study_equals_the_command_line_and_the_api(service, reference):
    folder = reference / "possum"
    files, options = [folder / "traps.csv", folder / "captures.csv"], {"crs": "EPSG:27200", "habitat_field": "forest"}
    answer = service.upload(traps=files[0], captures=files[1], habitat=[*folder.glob("forest.*")], **options).json()
    flags = ["--habitat", folder / "forest.shp", "--crs", "EPSG:27200", "--habitat-field", "forest"]
    assert {"report.html", "result.gpkg", "density.tif", "strata.geojson"} <= {*file_links(answer)}
    del answer["links"]
    assert len(answer["estimates"]) > 50 and unworded(answer) == unworded(cli_json("estimate", *files, *flags))
    in_python = spatialcr.estimate(*files, habitat=folder / "forest.shp", **options).to_dict()
    assert unworded(answer) == unworded(in_python)


@pytest.mark.slow
def test_survival_equals_the_command_line_and_the_api_and_takes_a_study(service):
    files = {name: next((SAMPLES / "seasons").glob(f"{name}.*")) for name in ("traps", "captures")}
    expected = cli_json("survival", *files.values(), "--detection", "hazard-halfnormal")
    answer = service.upload("survival", **files, detection="hazard-halfnormal").json()
    assert {"report.html", "survival.csv"} <= {*file_links(answer)}
    in_python = spatialcr.survival(**files, detection="hazard-halfnormal").to_dict()
    assert len(expected["estimates"]) > 20 and answer["estimates"] == expected["estimates"] == in_python["estimates"]
    of_a_study = service.new_study(**files, detection="hazard-halfnormal", model="D ~ 1").run("survival").json()
    assert of_a_study["details"]["log_likelihood"] == pytest.approx(expected["details"]["log_likelihood"])


def test_inline_geojson_rows_and_text_give_the_same_as_files(service):
    inputs = {
        name: {"value": gpd.read_file(SAMPLE[name]).to_crs(4326).__geo_interface__} for name in ("traps", "habitat")
    }
    rows, text = pd.read_csv(SAMPLE["captures"]).to_dict("records"), SAMPLE["captures"].read_text()
    expected = [row.density_per_ha for row in spatialcr.estimate(**SAMPLE, method="strip").estimates]
    for captures in (rows, {"value": rows}, {"value": text, "mediaType": "text/csv"}):
        answer = service.post({**inputs, "captures": captures, "method": "strip"}).json()
        assert [row["density_per_ha"] for row in answer["estimates"]] == pytest.approx(expected, rel=0.003)


@pytest.mark.parametrize("name", OPERATIONS)
def test_each_documented_example_runs_and_every_link_opens(service, name):
    route = service.client.get("openapi.json").json()["paths"][f"/processes/{name}/execution"]["post"]
    response = service.post(route["requestBody"]["content"]["application/json"]["example"]["inputs"], name)
    assert response.status_code == 200 and response.json()[OPERATIONS[name].outputs[0]]
    links = file_links(response.json())
    assert links and all(service.client.get(href).status_code == 200 for href in links.values())
    assert file_links(service.client.get(f"{response.links['monitor']['url']}/results").json()) == links


def test_owslib_lists_describes_and_executes(service):
    client = Processes(service.url)
    assert [process["id"] for process in client.processes()] == list(OPERATIONS)
    assert client.api()["openapi"].startswith("3.0") and client.conformance()["conformsTo"]
    assert "janion" in client.process("abundance")["inputs"]["estimator"]["schema"]["enum"]
    answer = client.execute("abundance", {"counts": [28, 20, 18, 25, 10], "estimator": "janion"})
    assert answer["estimates"][0]["abundance"] == pytest.approx(187.23, abs=0.01)


def test_gdal_reads_layers_and_the_raster_by_url(service):
    answer = service.upload(**SAMPLE, method="strip").json()
    links, (total, *classes) = file_links(answer), answer["estimates"]
    strata = gpd.read_file(f"/vsicurl/{links['strata.geojson']}")
    assert strata.crs.to_epsg() == 4326 and strata.to_crs(32634).area.sum() / 1e4 == pytest.approx(
        total["area_ha"], rel=1e-4
    )
    assert len(gpd.read_file(f"/vsicurl/{links['result.gpkg']}", layer="strata")) == 3
    with rasterio.open(links["density.tif"]) as raster:
        assert np.unique(raster.read(1, masked=True).compressed()) == pytest.approx(
            sorted(row["density_per_ha"] for row in classes)
        )
    part = service.client.get(links["density.tif"], headers={"Range": "bytes=0-3"})
    assert (part.status_code, part.content) == (206, b"II*\0")


def test_bad_data_gets_the_cores_findings(service):
    response = service.upload(traps=SAMPLE["traps"], captures=("sheet.csv", b"animal,occasion,trap\n1,1,Z99\n"))
    assert (response.status_code, response.headers["content-type"]) == (422, "application/problem+json")
    (finding,) = response.json()["findings"]
    assert (finding["code"], finding["source"], finding["rows"]) == ("unknown-trap", "sheet.csv", [2])


def test_what_is_not_there_has_the_standard_type(service):
    for path, kind in (
        ("processes/none", "no-such-process"),
        ("jobs/none", "no-such-job"),
        ("jobs/none/results", "no-such-job"),
    ):
        response = service.client.get(path)
        assert response.status_code == 404 and response.json()["type"].endswith(f"/{kind}")


@pytest.mark.slow
def test_schemathesis_finds_no_fault(tmp_path):
    checks = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"
    with Service(tmp_path, job_seconds=3) as service:
        study = service.new_study(**SAMPLE).id
        known = f'"path.collectionId" = "{study}.captures"\n"path.featureId" = "upload-1"\n"path.night" = "2"\n'
        (tmp_path / "schemathesis.toml").write_text(f"[parameters]\n{known}")
        command = [sys.executable, "-m", "schemathesis.cli", "run", f"{service.url}openapi.json", "--checks", checks]
        flags = ["--seed", "1975", "--max-examples", "12", "--phases", "examples,fuzzing", "--no-color"]
        flags += ["--suppress-health-check", "all", "--generation-database", "none", "--request-timeout", "60"]
        run = subprocess.run([*command, *flags], cwd=tmp_path, capture_output=True, text=True)
    assert run.returncode == 0, run.stdout[-5000:] + run.stderr[-2000:]
    log = service.log.read_text()
    assert "Traceback" not in log and log.count("/execution") > 12 * len(OPERATIONS)
    assert log.count(f"{study}.captures/items") > 24
