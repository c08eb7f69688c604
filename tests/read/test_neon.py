"""The NEON import: the older form on real data, and the current form on made-up data."""

import re
import shutil

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from builders import cli, cli_json, codes
from pyproj import Geod

import spatialcr

STATIONS = [f"{letter}{number}" for letter in "ABCDEFGHIJ" for number in range(1, 11)]


def rows_of(findings, code, source):
    return [row for one in findings if one["code"] == code and source in one["source"] for row in one["rows"]]


def course(traps, start, end):
    """The bearing and the distance from one station to another."""
    at = traps.set_index("trap").geometry
    return Geod(ellps="WGS84").inv(at[start].x, at[start].y, at[end].x, at[end].y)[::2]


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
    table.loc[250, ["plotID", "decimalLatitude"]] = "DEMO_002", np.nan
    imported = spatialcr.import_neon(table)
    left_out = {
        finding.code: finding.rows for finding in imported.findings if "so the row is left out" in finding.message
    }
    assert left_out == {"incomplete-row": (11,), "no-position": (251,)} and len(imported.captures) == 4


def test_a_missing_table_is_asked_for(reference):
    for file, wanted in zip(sorted(reference.glob("neon/*.csv")), ("mam_pertrapnight", "mam_capturedata")):
        result = cli("import", "neon", file)
        assert result.exit_code == 2 and f"Add {wanted}" in result.stderr
