"""A schedule of planned nights, against the same study with its sessions and effort written out."""

import datetime as dt

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from builders import cli_json, codes, design, grid_xy, trap_frame

import spatialcr
from spatialcr.simulation.scenario import Behaviour
from spatialcr.simulation.trapping import trap
from spatialcr.write.geopackage import write_layer
from spatialcr.write.tables import capture_sheet

STARTS = {"spring": dt.date(2024, 4, 1), "summer": dt.date(2024, 7, 1)}


def day(period, occasion):
    return str(STARTS[period] + dt.timedelta(occasion - 1))


@pytest.fixture(scope="module")
def season():
    """Two grids with five nights planned on each of two trips. The second trip has had three."""
    rng, traps, captures, schedule = np.random.default_rng(4), [], [], []
    for east, grid in enumerate(["G1", "G2"]):
        xy = grid_xy(6, 6) + [500 * east, 0]
        traps.append(trap_frame(design(xy)).assign(grid=grid, trap=lambda frame: frame["grid"] + "-" + frame["trap"]))
        for period, nights in (("spring", 5), ("summer", 3)):
            sheet = capture_sheet(trap(design(xy, nights), 50, Behaviour(sigma=10, g0=0.25), rng).session)
            rows = {"animal": sheet["animal"], "trap": grid + "-" + sheet["trap"]}
            captures.append(pd.DataFrame({**rows, "date": [day(period, one) for one in sheet["occasion"]]}))
            schedule += [{"grid": grid, "period": period, "date": day(period, one)} for one in range(1, 6)]
    tables = {"traps": pd.concat(traps), "captures": pd.concat(captures), "schedule": pd.DataFrame(schedule)}
    return {name: table.reset_index(drop=True) for name, table in tables.items()}


def nights(checked):
    return {row["session"]: (row["occasions"], row["trap_nights"]) for row in checked.sessions}


def with_status(season, grid, date, status):
    schedule = season["schedule"]
    return schedule.assign(status=np.where((schedule["grid"] == grid) & (schedule["date"] == date), status, ""))


def test_planned_nights_do_not_count_until_they_have_a_record(season):
    checked = spatialcr.check(**season)
    assert nights(checked) == {
        "G1 spring": (5, 180),
        "G1 summer": (3, 108),
        "G2 spring": (5, 180),
        "G2 summer": (3, 108),
    }
    (warning,) = [one for one in checked.findings if one.level == "warning"]
    assert (warning.code, warning.rows) == ("nights-without-record", (9, 10, 19, 20))


def test_the_estimates_are_those_of_the_study_written_out(season):
    exceptions = pd.DataFrame({"trap": ["G1-T3", "G2-T9"], "date": day("spring", 2), "effort": 0.5})
    trapped = season["schedule"][season["schedule"]["date"] <= day("summer", 3)]
    effort = trapped.merge(season["traps"][["grid", "trap"]]).merge(exceptions, how="left").fillna({"effort": 1})
    effort["session"] = effort["grid"] + " " + effort["period"]
    captures = season["captures"].merge(effort[["trap", "date", "session"]])
    written_out = spatialcr.estimate(season["traps"], captures, effort=effort, method="secr").to_frame()
    scheduled = spatialcr.estimate(**season, effort=exceptions, method="secr").to_frame()
    assert scheduled["session"].tolist() == written_out["session"].tolist()
    assert scheduled["density_per_ha"].tolist() == pytest.approx(written_out["density_per_ha"].tolist(), rel=1e-9)


def test_nights_that_caught_nothing_count_once_they_are_called_trapped(season):
    captures = season["captures"].query("trap < 'G2' or date < '2024-07'")
    assert "G2 summer" not in nights(spatialcr.check(**{**season, "captures": captures}))
    schedule = with_status(season, "G2", day("summer", 4), "Trapped")
    assert nights(spatialcr.check(season["traps"], captures, schedule=schedule))["G2 summer"] == (4, 144)


def test_a_closed_night_is_no_occasion_and_an_empty_one_between_others_is(season):
    captures = season["captures"][season["captures"]["date"] != day("spring", 2)]
    schedule = with_status(season, "G1", day("spring", 2), "closed")
    found = nights(spatialcr.check(season["traps"], captures, schedule=schedule))
    assert (found["G1 spring"], found["G2 spring"]) == ((4, 144), (5, 180))


def test_nights_still_to_come_get_no_warning(season):
    soon = pd.DataFrame({"period": ["autumn"], "date": str(dt.date.today() + dt.timedelta(2))})
    schedule = pd.concat([season["schedule"].query("date <= '2024-07-03'"), soon])
    checked = spatialcr.check(**{**season, "schedule": schedule})
    assert "nights-planned" in codes(checked) and {one.level for one in checked.findings} == {"info"}


def test_a_traps_own_occasions_count_the_nights_of_each_period(season):
    late = pd.DataFrame({"trap": ["G1-line"], "grid": "G1", "x": -20, "y": 0, "first_occasion": 3, "last_occasion": 4})
    found = nights(spatialcr.check(**{**season, "traps": pd.concat([season["traps"], late])}))
    assert (found["G1 spring"], found["G1 summer"]) == ((5, 182), (3, 109))


def test_one_geopackage_holds_it_all(season, tmp_path):
    traps = season["traps"]
    points = gpd.points_from_xy(traps["x"] + 500_000, traps["y"] + 5_000_000, crs=32633)
    tables = {**season, "traps": gpd.GeoDataFrame(traps[["grid", "trap"]], geometry=points)}
    tables["effort"] = pd.DataFrame({"trap": [], "date": [], "effort": []})
    for name, table in tables.items():
        write_layer(table, tmp_path / "study.gpkg", name)
    assert cli_json("check", tmp_path / "study.gpkg")["study"]["trap_nights"] == 576


@pytest.mark.parametrize(
    ("table", "cells", "code"),
    [
        ("captures", {"date": "2024-04-09"}, "date-without-effort"),
        ("captures", {"trap": "G7-T1"}, "unknown-grid"),
        ("captures", {"period": "summer"}, "other-period"),
        ("schedule", {"grid": "G7"}, "unknown-grid"),
        ("schedule", {"date": "2024-04-01"}, "repeated-occasion"),
        ("schedule", {"status": "maybe"}, "bad-status"),
        ("schedule", {"period": ""}, "blank-session"),
        ("effort", {"trap": "G1-T99", "grid": "G1"}, "unknown-trap"),
        ("effort", {"trap": "G1-T1"}, "repeated-effort"),
        ("effort", {"date": "2024-05-01"}, "date-without-effort"),
    ],
)
def test_a_row_that_does_not_fit_is_named(season, table, cells, code):
    effort = pd.DataFrame({"trap": ["G1-T1", "G1-T2"], "date": day("spring", 1), "effort": [0.5, 0.75]})
    tables = {name: frame.copy() for name, frame in {**season, "effort": effort}.items()}
    for column, value in cells.items():
        tables[table].loc[1, column] = value
    with pytest.raises(spatialcr.InputError) as refused:
        spatialcr.estimate(**tables)
    first = refused.value.findings[0]
    assert (first.code, first.source) == (code, table) and 2 in first.rows


def test_a_schedule_with_nothing_trapped_says_so(season):
    checked = spatialcr.check(**{**season, "captures": season["captures"][:0]})
    assert checked.findings[0].code == "no-night-trapped"


def test_a_date_mistyped_as_a_later_planned_night_is_questioned(season):
    captures = season["captures"].copy()
    row = captures.index[captures["date"] == day("summer", 1)][0]
    captures.loc[row, "date"] = day("summer", 5)
    (finding,) = [
        one for one in spatialcr.check(**{**season, "captures": captures}).findings if one.code == "thin-nights"
    ]
    assert (
        len(finding.rows) == 1
        and "G1 in period summer counts as trapped on 2024-07-04 to 2024-07-05" in finding.message
    )
    confirmed = with_status(season, "G1", day("summer", 5), "trapped")
    assert "thin-nights" not in codes(spatialcr.check(**{**season, "captures": captures, "schedule": confirmed}))
    assert "thin-nights" not in codes(spatialcr.check(**season))


def test_a_trip_that_began_later_than_it_was_planned_is_questioned(season):
    late = season["captures"].query(f"date != '{day('spring', 1)}'")
    assert "thin-nights" in codes(spatialcr.check(**{**season, "captures": late}))


def with_a_move(season, date):
    """G1's first trap goes 40 m west from a date on, and its second is retired on the same date."""
    traps = season["traps"].assign(set_from="", set_until="")
    moved = traps[:1].assign(x=traps["x"][0] - 40, set_from=date)
    traps.loc[:1, "set_until"] = str(dt.date.fromisoformat(date) - dt.timedelta(1))
    captures = season["captures"]
    kept = captures[(captures["trap"] != traps["trap"][1]) | (captures["date"] < date)]
    return {**season, "traps": pd.concat([moved, traps], ignore_index=True), "captures": kept}


def densities(study):
    result = spatialcr.estimate(**study, method=["naive", "secr"])
    return {(row.session, row.method): row.density_per_ha for row in result.estimates}


def test_a_trip_keeps_the_layout_that_it_had(season):
    moved = with_a_move(season, day("summer", 1))
    as_in_summer = moved["traps"].query("set_until == ''").drop(columns=["set_from", "set_until"])
    captures = moved["captures"][moved["captures"]["trap"].isin(as_in_summer["trap"])]
    found, before = densities(moved), densities(season)
    after = densities({**season, "traps": as_in_summer, "captures": captures})
    expected = {key: (before if "spring" in key[0] else after)[key] for key in before}
    assert found == pytest.approx(expected, rel=1e-3)
    assert found["G1 summer", "naive"] != pytest.approx(before["G1 summer", "naive"], rel=0.03)


def test_a_trap_that_moves_within_a_trip_is_set_once_on_each_night(season):
    checked = spatialcr.check(**with_a_move(season, day("spring", 3)))
    assert nights(checked)["G1 spring"] == (5, 36 * 2 + 35 * 3) and checked.exit_status == 0


@pytest.mark.parametrize(("cells", "code"), [({"set_from": day("spring", 2)}, "repeated-trap"), ({}, "trap-not-set")])
def test_dates_of_a_trap_that_do_not_fit_are_named(season, cells, code):
    study = {**with_a_move(season, day("spring", 3)), "captures": season["captures"]}
    study["traps"].loc[0, [*cells]] = [*cells.values()]
    assert code in {finding.code for finding in spatialcr.check(**study).findings if finding.level == "error"}


def test_a_plan_is_for_the_traps_as_they_stand(season):
    traps = with_a_move(season, day("summer", 1))["traps"]
    now = traps.query("set_until == ''").drop(columns=["set_from", "set_until"])
    assert spatialcr.plan(traps).expected[0].cv == pytest.approx(spatialcr.plan(now).expected[0].cv)


def test_a_column_of_the_schedule_is_a_covariate_of_its_sessions(season):
    schedule = season["schedule"].assign(
        rain=range(20), burnt=lambda own: own["date"].map({day("summer", 2): "yes", day("spring", 1): "no"})
    )
    result = spatialcr.estimate(**{**season, "schedule": schedule}, contrast="burnt", method="secr-auto")
    assert [(row.level, row.reference) for row in result.contrasts] == [("yes", "no")]
    assert {session.period: session.covariates for session in result.sessions} == {
        "spring": {"burnt": "no"},
        "summer": {"burnt": "yes"},
    }
