"""The two promises: programs written against a release keep working, and what it stored still opens.

The plugin's part is in tests/plugin/in_qgis/released.py.
"""

import json
import re
import shlex

import click
import geopandas as gpd
import numpy as np
import pandas as pd
import pyogrio
import pytest
import rasterio
from builders import cli, cli_json
from releases import NOT_FOUND, REFERENCE, RELEASES, each_release, recorded, writable_copy
from serving import Service, Study, file_links

import spatialcr
from spatialcr.cli.main import commands

NUMBERS_WITHIN = 0.003
NAMES_OF_A_ROW = ("session", "group", "method", "estimator", "habitat", "occasion", "code", "source")
MAY_CHANGE = {"message", "reason", "summary", "recommended", "last_change"}
"""Wording, the choice of the recommended row, and a figure that is only the mask's rounding noise."""
CORRECTED = re.compile(r"document\.(habitat_means|regions|landscape|changes)\[\d+\]\.(se|lower|upper) was")
"""The intervals of means and totals are now those of the one fitted model."""

ANSWERS = [
    pytest.param(command, answer, id=f"{release.name} {number}")
    for release in RELEASES
    for number, (command, answer) in enumerate(recorded(release, "answers.json").items())
]
KEYS = [
    pytest.param(command, keys, id=f"{release.name} {number}")
    for release in RELEASES
    if (release / "keys.json").exists()
    for number, (command, keys) in enumerate(recorded(release, "keys.json").items())
]
WITH_STUDIES = [pytest.param(one, id=one.name) for one in RELEASES if (one / "studies.json").exists()]


def differences(then, now, place="document"):
    """Where a document has lost a key or a row, or changed a value. It may have gained keys, rows and limits."""
    if isinstance(then, dict) and isinstance(now, dict):
        for key, value in then.items():
            if key not in now:
                yield f"{place}.{key} is gone"
            elif key == "delta_aicc" and then.get("allows_for"):
                continue  # The default's candidates are fitted only closely enough to weigh them. AICc and weight stay.
            elif key not in MAY_CHANGE:
                yield from differences(value, now[key], f"{place}.{key}")
    elif isinstance(then, list) and isinstance(now, list):
        yield from differences_in_rows(then, now, place)
    elif isinstance(then, float):
        if now != pytest.approx(then, rel=NUMBERS_WITHIN, abs=1e-9):
            yield f"{place} was {then}, and is {now}"
    elif now != then and not (then is None and place.endswith((".se", ".lower", ".upper"))):
        yield f"{place} was {then!r}, and is {now!r}"


def differences_in_rows(then, now, place):
    def name_of(row):
        return tuple(row.get(key) for key in NAMES_OF_A_ROW) if isinstance(row, dict) else ()

    unmatched = {}
    for row in now:
        unmatched.setdefault(name_of(row), []).append(row)
    for number, row in enumerate(then):
        if unmatched.get(name_of(row)):
            yield from differences(row, unmatched[name_of(row)].pop(0), f"{place}[{number}]")
        else:
            yield f"{place}[{number}] is gone: {name_of(row)}"


def test_the_comparison_sees_what_would_break_a_program():
    then = {"rows": [{"method": "a", "se": 1.0}, {"method": "b", "se": 2.0}]}
    grown = {"rows": [{"method": "new"}, {"method": "b", "se": 2.005, "more": 1}, {"method": "a", "se": 1.0}]}
    assert not [*differences(then, grown)]
    for rows in ([{"method": "a", "se": 1.004}], [{"method": "a"}], []):
        assert len([*differences(then, {"rows": [*rows, then["rows"][1]]})]) == 1


@each_release
def test_python_names_and_keywords(release):
    surface = recorded(release, "surface.json")
    assert {*surface["python"]} <= {*spatialcr.__all__} <= {*dir(spatialcr)}
    for command, flags in surface["flags"].items():
        keywords = {flag[2:].replace("-", "_"): None for flag in flags if flag not in ("--help", "--json")}
        function = getattr(spatialcr, command.replace(" ", "_").replace("-", "_"))
        if command == "layout":
            assert len(function(**keywords).traps)
            continue
        files = ["absent.csv"] * (2 if command in ("estimate", "survival", "check", "export secr") else 1)
        try:
            findings = function(*files, **keywords).findings
        except spatialcr.InputError as error:
            findings = error.findings
        assert {finding.code for finding in findings} == {"no-file"}, command


@each_release
def test_flags(release):
    for name, flags in recorded(release, "surface.json")["flags"].items():
        command, context = commands(), click.Context(commands())
        for word in name.split():
            command = command.commands[word]
        offered = {flag for parameter in command.get_params(context) for flag in parameter.opts}
        assert {*flags} <= offered, name


@pytest.mark.parametrize(("command", "answer"), ANSWERS or [pytest.param(None, None, marks=NOT_FOUND)])
def test_answers(command, answer, monkeypatch):
    monkeypatch.chdir(REFERENCE.parent)
    assert [one for one in differences(answer, cli_json(*shlex.split(command))) if not CORRECTED.match(one)] == []


@pytest.mark.slow
@pytest.mark.parametrize(("command", "keys"), KEYS or [pytest.param(None, None, marks=NOT_FOUND)])
def test_lists_whose_numbers_were_corrected_keep_their_keys(command, keys, monkeypatch):
    monkeypatch.chdir(REFERENCE.parent)
    document = cli_json(*shlex.split(command))
    for name, expected in keys.items():
        assert document[name], name
        assert all({*expected} <= {*row} for row in document[name]), name


@each_release
def test_a_result_folder_is_written_as_it_was_stored(release, tmp_path):
    stored, folder = release / "result", writable_copy(release / "result", tmp_path / "result")
    mice = REFERENCE / "deermouse"
    cli_json("estimate", mice / "traps.csv", mice / "captures.csv", "--out", folder)
    assert {path.name for path in stored.iterdir()} <= {path.name for path in folder.iterdir()}
    then, now = recorded(stored, "result.json"), recorded(folder, "result.json")
    files = {name: {"operation": entry["operation"]} for name, entry in then.get("files", {}).items()}
    assert [*differences({**then, "version": spatialcr.__version__, "files": files}, now)] == []
    old_table, new_table = pd.read_csv(stored / "estimates.csv"), pd.read_csv(folder / "estimates.csv")
    assert [*old_table.columns] == [*new_table.columns[: len(old_table.columns)]]
    old_layers = writable_copy(stored, tmp_path / "stored") / "result.gpkg"
    for name, _ in pyogrio.list_layers(old_layers):
        old_layer, new_layer = (gpd.read_file(path, layer=name) for path in (old_layers, folder / "result.gpkg"))
        assert {*old_layer.columns} <= {*new_layer.columns} and len(new_layer) >= len(old_layer), name
    with rasterio.open(stored / "density.tif") as old_map, rasterio.open(folder / "density.tif") as new_map:
        assert (new_map.count, new_map.units, new_map.nodata) == (old_map.count, old_map.units, old_map.nodata)


@each_release
@pytest.mark.parametrize("name", ["site.gpkg", "site.gpx"])
def test_a_stored_layout_is_trapped_and_analysed(release, name, tmp_path):
    folder = writable_copy(release / "layout", tmp_path / "layout")
    stations = gpd.read_file(folder / "site.gpkg", layer="traps")
    simulated = spatialcr.simulate(folder / name, density=30, sigma=12, removal=True)
    for column in ("trap", "role", "line", "first_occasion", "last_occasion"):
        assert simulated.traps[column].tolist() == stations[column].tolist()
    assert np.max(simulated.traps.to_crs(3857).distance(stations.to_crs(3857))) < 0.01
    sheet = folder / "site_captures.csv"
    simulated.captures.reindex(columns=pd.read_csv(sheet).columns).to_csv(sheet, index=False)
    (row,) = cli_json("estimate", folder / name, sheet, "--method", "secr")["estimates"]
    assert abs(row["density_per_ha"] - 30) < 3 * row["se"]


@each_release
def test_a_stored_layout_can_be_written_again(release, tmp_path):
    folder = writable_copy(release / "layout", tmp_path / "layout")
    place = ["--centre", "-72.17,42.54", "--crs", "EPSG:4326"]
    assert cli("layout", "--rows", 3, "--columns", 3, *place, "--out", folder / "site.gpkg").exit_code == 0
    assert len(gpd.read_file(folder / "site.gpkg", layer="traps")) == 9
    assert len(gpd.read_file(folder / "site.gpx", layer="waypoints")) == 9


@pytest.mark.slow
@each_release
def test_the_service_keeps_its_routes_and_its_stored_jobs(release, tmp_path):
    writable_copy(release / "service-data", tmp_path / "data")
    with Service(tmp_path, workers=1, keep_hours=1_000_000) as service:
        paths = service.client.get("openapi.json").json()["paths"]
        routes = {f"{method.upper()} {path}" for path, methods in paths.items() for method in methods}
        assert {*recorded(release, "surface.json")["routes"]} <= routes
        jobs = recorded(release, "jobs.json")
        assert {job["jobID"] for job in service.client.get("jobs").json()["jobs"]} == {*jobs}
        for job, expected in jobs.items():
            assert service.status(job)["status"] == expected["status"]
            document = service.client.get(f"jobs/{job}/results").json()
            if expected["status"] == "failed":
                assert document["findings"]
                continue
            densities = [row["density_per_ha"] for row in document["estimates"]]
            assert densities == expected["densities"]
            files = {name: service.client.get(link) for name, link in file_links(document).items()}
            assert files and all(answer.status_code == 200 and answer.content for answer in files.values())
            written = json.loads(files["result.json"].content)["estimates"]
            assert [row["density_per_ha"] for row in written] == pytest.approx(densities, rel=NUMBERS_WITHIN)


@pytest.mark.slow
@pytest.mark.parametrize("release", WITH_STUDIES or [pytest.param(None, marks=NOT_FOUND)])
def test_the_service_keeps_its_stored_studies(release, tmp_path):
    writable_copy(release / "service-data", tmp_path / "data")
    with Service(tmp_path, workers=1, keep_hours=1_000_000, token="a-long-enough-test-token") as service:
        for study_id, expected in recorded(release, "studies.json").items():
            study, reader = Study(service, study_id), {"Authorization": f"Bearer {expected['read_token']}"}
            names = [feature["id"] for feature in study.items()]
            assert len(names) == expected["captures"]
            assert expected["edited"] in names and expected["deleted"] not in names
            for name in (expected["edited"], expected["deleted"]):
                history = service.client.get(study.path("captures", "items", name, "history"), headers=reader)
                assert len(history.raise_for_status().json()["versions"]) > 1
            assert service.client.post(study.path("captures", "items"), json={}, headers=reader).status_code == 403
            (row,) = study.run(method="secr").json()["estimates"]
            assert row["density_per_ha"] == pytest.approx(expected["secr_density_per_ha"], rel=NUMBERS_WITHIN)
