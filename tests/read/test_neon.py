"""The NEON import: the older form on real data, and the current form on made-up data."""

import html
import re
import shutil

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio
from builders import cli, cli_json, codes, small_study
from pyproj import Geod

import spatialcr

STATIONS = [f"{letter}{number}" for letter in "ABCDEFGHIJ" for number in range(1, 11)]


def rows_of(findings, code, source):
    return [row for one in findings if one["code"] == code and source in one["source"] for row in one["rows"]]


def course(traps, start, end):
    """The bearing and the distance from one station to another."""
    at = traps.set_index("trap").geometry
    return Geod(ellps="WGS84").inv(at[start].x, at[start].y, at[end].x, at[end].y)[::2]


@pytest.mark.slow
def test_harvard_forest_from_import_to_estimates(reference, tmp_path):
    files = sorted(reference.glob("neon/*.csv"))
    document = cli_json("import", "neon", *files, "--out", tmp_path)
    captures, effort = (pd.read_csv(tmp_path / f"{name}.csv") for name in ("captures", "effort"))
    published = re.findall(r'^"([0-9A-F]{32})","D01"', files[0].read_text(encoding="utf-8"), re.M)
    assert len(published) == 2649 and sorted(captures.uid) == sorted(published) and len(document["sessions"]) == 59
    assert len(rows_of(document["findings"], "untagged", "captdata")) == 352
    assert len(rows_of(document["findings"], "unknown-station", "captdata")) == captures.trap.isna().sum() == 16
    named = [
        row
        for code in ("unknown-station", "repeated-trap-night")
        for row in rows_of(document["findings"], code, "pertrap")
    ]
    assert len(effort) + len(named) == 17_954 and (effort.effort == 0).sum() == 399

    traps = gpd.read_file(tmp_path / "traps.gpkg")
    plot = traps[traps["plot"] == "HARV_016"]
    assert plot.set_index("trap").geometry["F10"].coords[0] == pytest.approx((-72.230538, 42.457119), abs=1e-7)
    assert course(plot, "A1", "J1") == pytest.approx((91.9, 90), abs=0.3)

    study = [tmp_path / "traps.gpkg", tmp_path / "captures.csv", "--effort", tmp_path / "effort.csv"]
    result = cli_json("estimate", *study, "--by", "species")
    by_secr = [
        row for row in result["estimates"] + result["skipped"] if row["method"] == "secr" and row["group"] == "PELE"
    ]
    assert sorted(row["session"] for row in by_secr) == sorted(one["session"] for one in document["sessions"])
    assert not [row for row in result["skipped"] if "broke down" in row["reason"]]
    assert sum("density_per_ha" in row for row in by_secr) > 20
    assert {"evergreenForest", "deciduousForest"} <= {row["habitat"] for row in result["habitat_means"]}


def current_release():
    """One plot, two bouts of two nights. Every row has the plot's centre."""
    dates = ["2023-06-29", "2023-06-30", "2023-07-27", "2023-07-28"]
    nights = pd.DataFrame(
        {"nightuid": list("abcd"), "plotID": "DEMO_001", "collectDate": dates, "eventID": ["B26"] * 2 + ["B30"] * 2}
    )
    table = nights.drop(columns="eventID").merge(pd.DataFrame({"trapCoordinate": STATIONS}), how="cross")
    table = table.assign(
        trapStatus="6 - trap set and empty",
        tagID="NA",
        taxonID="",
        fate="",
        replacedTag="",
        decimalLatitude=-33.5,
        decimalLongitude=151.0,
    )
    table.loc[1:4, "trapStatus"] = [
        "1 - trap not set",
        "2 - trap disturbed/door closed but empty",
        "3 - spoor left",
        "0 - no data",
    ]
    caught = ["trapStatus", "tagID", "taxonID", "fate", "replacedTag"]
    table.loc[[10, 111, 112, 250], caught] = [
        ["5 - capture", "NEON.MAM.D01.R1001", "PELE", "released", ""],
        ["5 - capture", "NEON.MAM.D01.R2002", "PELE", "processed", "R1001"],
        ["4 - more than 1 capture in one trap", "", "BLBR", "dead", ""],
        ["5 - capture", "NEON.MAM.D01.R3003", "PELE", "escaped", "left"],
    ]
    return pd.concat(
        [table, table.loc[[112]], table.loc[[250]].assign(trapCoordinate="DX", tagID="R4")], ignore_index=True
    ), nights


def test_the_current_form(tmp_path):
    (tmp_path / "download").mkdir()
    for frame, name in zip(current_release(), ("mam_pertrapnight", "mam_perplotnight")):
        frame.to_csv(tmp_path / f"download/NEON.{name}.csv", index=False)
    for given in (tmp_path / "download", shutil.make_archive(tmp_path / "all", "zip", tmp_path / "download")):
        imported = spatialcr.import_neon(given, out=tmp_path / "out")
        first_night = imported.effort[:100].set_index("trap").effort
        assert first_night[["A1", "A2", "A3", "A4", "A5"]].tolist() == [1, 0, 0.5, 1, 0]
    traps = imported.traps[:100]
    assert (traps.geometry.x.mean(), traps.geometry.y.mean()) == pytest.approx((151, -33.5), abs=1e-7)
    assert course(traps, "A1", "J1") == pytest.approx((90, 90), abs=1.2) and abs(course(traps, "A1", "A10")[0]) > 178
    checked = spatialcr.check(
        *(tmp_path / "out" / name for name in ("traps.gpkg", "captures.csv")), effort=tmp_path / "out/effort.csv"
    )
    summary = [
        [one[key] for key in ("session", "occasions", "animals", "captures", "lost")] for one in checked.sessions
    ]
    assert summary == [["DEMO_001 B26", 2, 3, 4, 2], ["DEMO_001 B30", 2, 2, 2, 0]]


def test_bouts_from_dates_and_positions_from_geoneon():
    table = current_release()[0]
    east = np.array([ord(name[0]) - 65 for name in table.trapCoordinate])
    south = pd.to_numeric(table.trapCoordinate.str[1:], errors="coerce")
    imported = spatialcr.import_neon(
        table.assign(adjDecimalLongitude=151.2 + east * 1.076e-4, adjDecimalLatitude=-33.4 - south * 9e-5)
    )
    assert sorted({*imported.traps.session}) == ["DEMO_001 2023-06-29", "DEMO_001 2023-07-27"]
    assert imported.traps.geometry[0].coords[0] == pytest.approx((151.2, -33.40009), abs=1e-8)
    assert "bouts-from-dates" in codes(imported) and "positions-from-centre" not in codes(imported)


def test_rows_that_cannot_be_used_are_named():
    table = current_release()[0]
    table.loc[10, "collectDate"] = "soon"
    table.loc[250, "plotID"] = ""
    imported = spatialcr.import_neon(table)
    left_out = [row for one in imported.findings if "so the row is left out" in one.message for row in one.rows]
    assert left_out == [11, 251] and len(imported.captures) == 4


def test_a_missing_table_is_asked_for(reference):
    result = cli("import", "neon", *reference.glob("neon/*pertrap*.csv"))
    assert result.exit_code == 2 and "Add mam_capturedata" in result.stderr
    result = cli("import", "neon", reference / "possum" / "traps.csv")
    assert result.exit_code == 2 and "Add mam_pertrapnight" in result.stderr


def trapped_plot(plot, seed, lon=np.nan, lat=np.nan):
    """The capture rows of three simulated nights."""
    sheet = small_study(seed, rows=10, columns=10)[1]
    station = [STATIONS[int(name[1:]) - 1] for name in sheet.trap]
    rows = {"plotID": plot, "trapCoordinate": station, "collectDate": "2023-06-1" + sheet.occasion.astype(str)}
    return pd.DataFrame(
        {**rows, "trapStatus": "5 - capture", "tagID": sheet.animal, "decimalLongitude": lon, "decimalLatitude": lat}
    )


@pytest.mark.parametrize("other_place", [(151.0, -33.5), (np.nan, np.nan)])
def test_a_plot_with_no_position_is_kept_off_the_map(tmp_path, other_place):
    table = pd.concat([trapped_plot("DEMO_001", 1, *other_place), trapped_plot("DEMO_002", 1)])
    imported = spatialcr.import_neon(table, out=tmp_path / "in")
    assert len(imported.captures) == len(table) and "place-unknown" in codes(imported)
    files = [tmp_path / "in" / name for name in ("traps.gpkg", "captures.csv", "effort.csv")]
    analysis = spatialcr.estimate(*files[:2], effort=files[2], method="secr", out=tmp_path / "out")
    placed, unplaced = analysis.estimates
    assert unplaced.density_per_ha == pytest.approx(placed.density_per_ha, rel=2e-3)
    assert "place on the map is unknown" in html.unescape((tmp_path / "out/report.html").read_text(encoding="utf-8"))
    if not np.isnan(other_place[0]):
        assert {*analysis.layer("traps").session} == {placed.session} and analysis.layer("traps").crs == "EPSG:4326"
        assert {*analysis.layer("traps_unplaced").session} == {unplaced.session}
        with rasterio.open(tmp_path / "out/density.tif") as raster:
            assert raster.count == 2 and raster.bounds.left == pytest.approx(151, abs=0.01)


def test_a_file_of_captures_alone_counts_every_trap_as_set():
    table, nights = current_release()
    caught = table[table.trapStatus.str.match("[45]")]
    for given in (caught, caught.drop(columns="trapStatus")):
        imported = spatialcr.import_neon(given, nights)
        assert len(imported.captures) == len(caught) and imported.effort.effort.sum() == 400
        assert "effort-unknown" in codes(imported) and "capture-in-closed-trap" not in codes(imported)
    assert "effort-unknown" not in codes(spatialcr.import_neon(table, nights))


def test_a_table_that_went_through_a_join_and_a_spreadsheet():
    table, nights = current_release()
    clean = spatialcr.import_neon(table, nights)
    joined = table.merge(nights, on="nightuid", suffixes=(".x", ".y"))
    for name in ("collectDate.x", "collectDate.y"):
        joined[name] = pd.to_datetime(joined[name]).dt.strftime("%m/%d/%Y")
    imported = spatialcr.import_neon(joined.replace({"fate": {"escaped": "not processed"}}))
    assert imported.captures.equals(clean.captures) and imported.effort.equals(clean.effort)
    assert "bad-fate" not in codes(imported)


@pytest.mark.parametrize(
    ("tag", "is_stand_in"),
    [
        *((tag, True) for tag in ("O001A5", "001D10", "O008X4", "O008A420220825", "O008A1020220823")),
        *((tag, True) for tag in ("O008D920240702.11", "UNABLE")),
        *((tag, False) for tag in ("OL1001", "OR800", "R1001", "311952")),
    ],
)
def test_stand_in_ids(tag, is_stand_in):
    table = current_release()[0]
    table.loc[10, "tagID"] = f"NEON.MAM.D01.{tag}"
    assert (spatialcr.import_neon(table).captures.animal[0] == "") == is_stand_in


def test_a_replaced_tag_links_nothing_at_another_site(tmp_path):
    table = current_release()[0]
    other = table.assign(plotID="OTHR_001", replacedTag="")
    other.loc[250, ["tagID", "replacedTag"]] = "NEON.MAM.D01.R7007", "R3003"
    imported = spatialcr.import_neon(pd.concat([table, other]))
    assert imported.captures.alias[imported.captures.session.str.startswith("OTHR")].tolist() == [""] * 6
    checked = spatialcr.check(imported.traps, imported.captures, effort=imported.effort)
    assert [one["animals"] for one in checked.sessions] == [3, 2, 4, 2]
