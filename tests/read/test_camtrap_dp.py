"""Camera Trap Data Packages, made up here by the standard's fields."""

import shutil

import pandas as pd
import pytest
from builders import cli_json, codes

import spatialcr

DEPLOYMENTS = pd.DataFrame(
    [
        ("d1", "Ridge", -27.50, 153.00, "2024-06-01T12:00:00+10:00", "2024-06-04T06:00:00+10:00"),
        ("d2", "Ridge", -27.50, 153.00, "2024-06-06T00:00:00+10:00", "2024-06-07T00:00:00+10:00"),
        ("d3", "Creek", -27.51, 153.01, "2024-06-02T00:00:00+10:00", "2024-06-04T00:00:00+10:00"),
    ],
    columns=["deploymentID", "locationName", "latitude", "longitude", "deploymentStart", "deploymentEnd"],
)
OBSERVATIONS = pd.DataFrame(
    [
        ("o1", "d1", "e1", "2024-06-01T20:00:00Z", "event", "animal", "Q1"),
        ("o2", "d1", "e1", "2024-06-01T20:00:00Z", "media", "animal", "Q1"),
        ("o3", "d1", "e1", "2024-06-01T20:00:02Z", "media", "animal", "Q2"),
        ("o4", "d3", "e2", "2024-06-03T02:00:00+10:00", "event", "animal", "Q1"),
        ("o5", "d3", "e3", "2024-06-03T05:00:00+10:00", "event", "blank", ""),
        ("o6", "d2", "e4", "2024-06-06T05:00:00+10:00", "event", "animal", ""),
        ("o7", "d2", "e5", "2024-06-09T05:00:00+10:00", "event", "animal", "Q1"),
    ],
    columns=[
        "observationID",
        "deploymentID",
        "eventID",
        "eventStart",
        "observationLevel",
        "observationType",
        "individualID",
    ],
).assign(scientificName="Dasyurus maculatus")


def package(folder, deployments=DEPLOYMENTS, observations=OBSERVATIONS):
    folder.mkdir(exist_ok=True)
    deployments.to_csv(folder / "deployments.csv", index=False)
    observations.to_csv(folder / "observations.csv", index=False)
    (folder / "datapackage.json").write_text("{}")
    return folder


def test_effort_is_the_share_of_each_local_day_and_a_location_is_one_trap():
    imported = spatialcr.import_camtrap_dp(DEPLOYMENTS, OBSERVATIONS)
    effort = imported.effort.pivot(index="trap", columns="date", values="effort")
    assert [*imported.traps.trap] == ["Ridge", "Creek"] and [date[-1] for date in effort] == list("12346")
    assert effort.loc["Ridge"].tolist() == [0.5, 1, 1, 0.25, 1] and effort.loc["Creek"].tolist() == [0, 1, 1, 0, 0]


def test_every_observation_is_a_capture_or_in_a_finding():
    imported = spatialcr.import_camtrap_dp(DEPLOYMENTS, OBSERVATIONS)
    assert imported.captures[["uid", "animal", "date"]].to_numpy().tolist() == [
        ["o1", "Q1", "2024-06-02"],
        ["o3", "Q2", "2024-06-02"],
        ["o4", "Q1", "2024-06-03"],
        ["o6", "unidentified", "2024-06-06"],
    ]
    rows = {finding.code: finding.rows for finding in imported.findings}
    assert rows == {"same-visit": (2,), "not-an-animal": (5,), "untagged": (6,), "capture-in-closed-trap": (7,)}


@pytest.mark.parametrize("given", ["quolls", "quolls/datapackage.json", "quolls.zip"])
def test_a_package_becomes_files_that_read_as_a_study(tmp_path, given):
    shutil.make_archive(tmp_path / "quolls", "zip", package(tmp_path / "quolls"))
    out = tmp_path / "out"
    assert cli_json("import", "camtrap-dp", tmp_path / given, "--out", out)["camera_days"] == 5.75
    files = (out / "traps.gpkg", out / "captures.csv", "--effort", out / "effort.csv")
    study = cli_json("check", *files, "--detector", "count")["study"]
    assert (study["trap_nights"], study["animals"], study["recaptures"]) == (5.75, 2, 1)


def test_a_location_that_moved_is_a_new_station():
    imported = spatialcr.import_camtrap_dp(DEPLOYMENTS.assign(locationName="Ridge"), OBSERVATIONS)
    assert [*imported.traps.trap] == ["Ridge", "Ridge (2)"] and "moved-station" in codes(imported)


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"observations": OBSERVATIONS.replace("d3", "d9")}, "observations.csv, row 5: its deploymentID is not in"),
        ({"deployments": DEPLOYMENTS.replace("d3", "d1")}, "deployments.csv, rows 2 and 4: the deploymentID is used"),
        ({"deployments": DEPLOYMENTS.assign(deploymentEnd="2024-06-09")}, "not a time with its offset"),
        ({"deployments": DEPLOYMENTS.assign(deploymentEnd="2024-06-03T00:00:00Z")}, "row 3: the end is before"),
        ({"observations": OBSERVATIONS.drop(columns="eventStart")}, "No table has the fields"),
    ],
)
def test_faults_name_their_file_and_row(tmp_path, tables, words):
    with pytest.raises(spatialcr.InputError, match=words):
        spatialcr.import_camtrap_dp(package(tmp_path, **tables))
