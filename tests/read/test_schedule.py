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
