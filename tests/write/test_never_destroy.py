"""No command destroys a user's data, and each can still be run again over its own result."""

import json
import sqlite3
import stat
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import geopandas as gpd
import pandas as pd
import pytest
import shapely
from builders import LIVE_ARGS, cli, small_study
from releases import each_release, writable_copy

import spatialcr

TRAPS, CAPTURES = small_study()
TWO_SITES = {
    "traps": pd.concat([TRAPS.assign(session="a"), TRAPS.assign(session="b", x=TRAPS.x + 50_000)]),
    "captures": pd.concat([CAPTURES.assign(session="a"), CAPTURES.assign(session="b")]),
}
PLACE = {"rows": 3, "columns": 3, "centre": (10, 60), "crs": 4326}
SHEET = b"animal,occasion,trap\nM1,1,A1\n"
RUNS = {
    "estimate": lambda: spatialcr.estimate(**TWO_SITES, method="strip"),
    "abundance": lambda: spatialcr.abundance(CAPTURES, estimator="m0"),
    "check": lambda: spatialcr.check(TRAPS, CAPTURES),
    "plan": lambda: spatialcr.plan(TRAPS, sigma=10),
    "simulate": lambda: spatialcr.simulate(TRAPS),
    "compare": lambda: spatialcr.compare(TRAPS, method="naive", replicates=2),
    "export": lambda: spatialcr.export_secr(**TWO_SITES),
    "layout": lambda: spatialcr.layout(**PLACE),
}


def contents(folder):
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def one_site(out, **options):
    return spatialcr.estimate(TRAPS, CAPTURES, **{"method": "naive", **options}, out=out)


def as_version_0_1_left_it(folder):
    record = json.loads((folder / "result.json").read_text())
    del record["files"]
    (folder / "result.json").write_text(json.dumps(record))
    for later in [
        "*.qml",
        "period_means.csv",
        "grid_estimates.csv",
        "variation.csv",
        "figures/*",
        "fields.json",
        "study.html",
        "plan.html",
    ]:
        for path in [*folder.glob(later)]:
            path.unlink()


@pytest.mark.parametrize("name", RUNS)
def test_a_result_replaces_itself_and_no_file_of_the_users(name, tmp_path):
    result, file = RUNS[name](), "site.gpkg" if name == "layout" else ""
    written = result.write(tmp_path / "own" / file)
    assert (
        result.write(tmp_path / "own" / file)
        == written
        == [tmp_path / "own" / one for one in sorted(contents(tmp_path / "own"))]
    )
    if name != "layout":
        as_version_0_1_left_it(tmp_path / "own")
        assert result.write(tmp_path / "own") == written
    folder = tmp_path / "users"
    folder.mkdir()
    theirs = {one for one in contents(tmp_path / "own") if not one.endswith(".qml")} - {"site_captures.csv"}
    for one in theirs:
        (folder / one).parent.mkdir(exist_ok=True)
        (folder / one).write_bytes(SHEET)
    with pytest.raises(spatialcr.InputError) as refused:
        result.write(folder / file)
    assert {Path(finding.source).relative_to(folder).as_posix() for finding in refused.value.findings} == theirs
    assert contents(folder) == dict.fromkeys(theirs, SHEET)


@pytest.mark.parametrize("is_listed", [True, False])
def test_only_the_earlier_results_files_are_removed(is_listed, tmp_path):
    RUNS["estimate"]().write(tmp_path)
    if not is_listed:
        as_version_0_1_left_it(tmp_path)
    assert {"density-site-2.tif", "habitat_means.csv"} <= {*contents(tmp_path)}
    kept = dict.fromkeys(["density-site-notes.tif", "density-site-7.tif"], (tmp_path / "density.tif").read_bytes())
    for name, data in kept.items():
        (tmp_path / name).write_bytes(data)
    one_site(tmp_path)
    own = {"density.qml", "density.tif", "estimates.csv", "report.html", "result.gpkg", "result.json"}
    own |= {"figures/grid-session-1.png", "figures/grid-session-1.svg"}
    assert {name: data for name, data in contents(tmp_path).items() if name not in own} == kept


def test_the_users_own_figures_stay_and_an_edited_one_is_not_replaced(tmp_path):
    one_site(tmp_path)
    (tmp_path / "figures/mine.svg").write_bytes(SHEET)
    one_site(tmp_path, method="strip")
    (tmp_path / "figures/grid-session-1.svg").write_bytes(SHEET)
    before = contents(tmp_path)
    assert before["figures/mine.svg"] == SHEET
    with pytest.raises(spatialcr.InputError, match=r"grid-session-1\.svg"):
        one_site(tmp_path)
    assert contents(tmp_path) == before


def test_an_outdated_file_that_the_user_changed_stays(tmp_path):
    RUNS["estimate"]().write(tmp_path)
    notes = (tmp_path / "habitat_means.csv").read_text() + "checked in the field\n"
    (tmp_path / "habitat_means.csv").write_text(notes)
    one_site(tmp_path)
    assert (tmp_path / "habitat_means.csv").read_text() == notes


@each_release
def test_a_users_raster_beside_a_released_result(release, tmp_path):
    folder = writable_copy(release / "result", tmp_path / "result")
    for name in ("density-site-notes.tif", "density-site-2.tif", "habitat_means.csv"):
        (folder / name).write_bytes(SHEET)
    one_site(folder)
    assert [*contents(folder).values()].count(SHEET) == 3
    assert pd.read_csv(folder / "estimates.csv").method.tolist() == ["naive"]


def test_operations_share_a_folder(tmp_path):
    spatialcr.simulate(TRAPS, out=tmp_path)
    sheet = (tmp_path / "captures.csv").read_bytes()
    spatialcr.estimate(tmp_path / "traps.gpkg", tmp_path / "captures.csv", method="naive", out=tmp_path)
    assert (tmp_path / "captures.csv").read_bytes() == sheet
    spatialcr.simulate(TRAPS, seed=2, out=tmp_path)
    assert (tmp_path / "captures.csv").read_bytes() != sheet and (tmp_path / "estimates.csv").exists()


@pytest.mark.parametrize("is_listed", [True, False])
@pytest.mark.parametrize(("name", "sheet"), [("simulate", "captures.csv"), ("export", "captures.txt")])
def test_captures_that_were_added_to_are_never_replaced(name, sheet, is_listed, tmp_path):
    RUNS[name]().write(tmp_path)
    if not is_listed:
        as_version_0_1_left_it(tmp_path)
    with (tmp_path / sheet).open("a") as file:
        file.write("a M99 1 T1\n")
    before = contents(tmp_path)
    with pytest.raises(spatialcr.InputError, match=f"{sheet}.*field data"):
        RUNS[name]().write(tmp_path)
    assert contents(tmp_path) == before


@pytest.mark.parametrize("sheet", [SHEET, b"M1,1,A1", b"tag;night;stake\n"])
def test_a_layout_never_replaces_a_capture_sheet(sheet, tmp_path):
    (tmp_path / "site_captures.csv").write_bytes(sheet)
    result = cli("layout", "--out", tmp_path / "site_captures.csv")
    assert result.exit_code == 2 and contents(tmp_path) == {"site_captures.csv": sheet}
    assert "left as it is" in cli("layout", "--out", tmp_path / "site.csv").stderr
    assert (tmp_path / "site_captures.csv").read_bytes() == sheet


def test_a_layout_keeps_a_gps_track_and_traps_that_were_moved(tmp_path):
    spatialcr.layout(**PLACE, out=tmp_path / "site.gpkg")
    track = gpd.GeoDataFrame(geometry=[shapely.MultiLineString([[(10, 60), (10.1, 60)]])], crs=4326)
    track.to_file(tmp_path / "walk.gpx", layer="tracks")
    with pytest.raises(spatialcr.InputError, match="walk.gpx"):
        spatialcr.layout(**PLACE, out=tmp_path / "walk.gpkg")
    with closing(sqlite3.connect(tmp_path / "site.gpkg")) as database, database:
        database.execute("DELETE FROM traps WHERE trap = 'B2'")
    with pytest.raises(spatialcr.InputError, match="site.gpkg"):
        spatialcr.layout(**PLACE, out=tmp_path / "site.gpkg")


def test_a_geopackage_may_be_opened_in_a_gis_but_not_added_to(tmp_path):
    one_site(tmp_path)
    with closing(sqlite3.connect(tmp_path / "result.gpkg")) as database:
        database.execute("PRAGMA journal_mode = WAL")
    (tmp_path / "density.tif.aux.xml").write_text("<PAMDataset/>")
    one_site(tmp_path)
    assert len(contents(tmp_path)) == 8
    gpd.GeoDataFrame(geometry=[shapely.Point(0, 0)], crs=4326).to_file(tmp_path / "result.gpkg", layer="burrows")
    with pytest.raises(spatialcr.InputError, match="result.gpkg"):
        one_site(tmp_path)


def test_an_input_is_never_overwritten(tmp_path):
    spatialcr.simulate(TRAPS, out=tmp_path)
    before = contents(tmp_path)
    with pytest.raises(spatialcr.InputError, match="is an input"):
        spatialcr.simulate(tmp_path / "traps.gpkg", seed=2, out=tmp_path)
    assert contents(tmp_path) == before


@pytest.mark.parametrize("held", ["habitat_means.csv", "density.tif", "report.html", "result.json"])
def test_a_file_held_by_another_program_leaves_the_earlier_result_whole(held, tmp_path, monkeypatch):
    RUNS["estimate"]().write(tmp_path)
    before, real = contents(tmp_path), Path.replace

    def as_on_windows(source, target):
        if tmp_path / held in (source, target):
            raise PermissionError(13, "Access is denied", str(source), None, str(target))
        real(source, target)

    monkeypatch.setattr(Path, "replace", as_on_windows)
    with pytest.raises(spatialcr.InputError, match=f"{held} cannot be written"):
        one_site(tmp_path)
    assert contents(tmp_path) == before


def test_an_interruption_leaves_the_earlier_result_whole(tmp_path, monkeypatch):
    one_site(tmp_path)
    before = contents(tmp_path)

    def interrupted(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr("spatialcr.write.report.page.density_report", interrupted)
    with pytest.raises(KeyboardInterrupt):
        one_site(tmp_path, method="strip")
    assert contents(tmp_path) == before


def test_results_get_the_folders_usual_permissions(tmp_path, monkeypatch):
    drafts = []
    result = RUNS["simulate"]()
    real = result._write_files
    monkeypatch.setattr(result, "_write_files", lambda folder: (drafts.append(folder.stat().st_mode), real(folder)))
    (tmp_path / "usual").mkdir()
    (tmp_path / "usual.txt").touch()
    modes = {stat.S_IMODE(path.stat().st_mode) for path in result.write(tmp_path / "result")}
    assert modes == {stat.S_IMODE((tmp_path / "usual.txt").stat().st_mode)}
    assert drafts == [(tmp_path / "usual").stat().st_mode]


def test_the_users_own_style_stays(tmp_path):
    one_site(tmp_path)
    (tmp_path / "density.qml").write_bytes(b"<qgis/>")
    one_site(tmp_path)
    assert contents(tmp_path)["density.qml"] == b"<qgis/>"


def test_another_run_that_finishes_there_first_is_replaced_as_any_earlier_result_is(tmp_path, monkeypatch):
    slower = one_site(None, method="strip")
    real = slower._write_files
    monkeypatch.setattr(slower, "_write_files", lambda folder: (one_site(tmp_path), real(folder)))
    slower.write(tmp_path)
    assert {*pd.read_csv(tmp_path / "estimates.csv").method} == {"strip"}


@pytest.mark.slow
@pytest.mark.parametrize("name", ["SIGHUP", "SIGTERM"])
def test_a_command_whose_terminal_is_closed_while_it_writes_leaves_no_draft(name, tmp_path):
    script = f"""
import signal, spatialcr.cli.main, spatialcr.write.report.page as page
signal.signal(signal.{name}, signal.SIG_DFL)
page.render = lambda *_, **__: signal.raise_signal(signal.{name})
spatialcr.cli.main.main()
"""
    command = [sys.executable, "-c", script, "estimate", *LIVE_ARGS, "--method=naive", "--out", tmp_path]
    assert subprocess.run(command, capture_output=True).returncode == 130
    assert [*tmp_path.iterdir()] == []
