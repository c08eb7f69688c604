"""plan --captures, against what the later nights of the same simulated studies really gave."""

import numpy as np
import pandas as pd
import pytest
from builders import LIVE, cli, design, grid_xy, many_grids, trap_frame

import spatialcr
from spatialcr.read.assembly.recorded_nights import cut_short, spans_of
from spatialcr.simulation.scenario import Behaviour
from spatialcr.simulation.trapping import trap
from spatialcr.write.tables import capture_sheet

LAYOUT = design(grid_xy(8, 8), nights=14)
TRAPS = trap_frame(LAYOUT).assign(last_occasion=14)


def sheet(seed):
    return capture_sheet(trap(LAYOUT, 60, Behaviour(sigma=9, g0=0.1), np.random.default_rng(seed)).session)


@pytest.mark.slow
def test_the_nights_needed_bring_the_cv_to_the_target():
    reached = []
    for seed in range(8):
        captures = sheet(seed)
        early = spatialcr.plan(TRAPS, captures=captures.query("occasion <= 3"), target_cv=0.17).so_far[0]
        assert early.nights == 3 and early.cv > 0.17
        if early.nights_needed and early.nights_needed <= 14:
            later = captures[captures["occasion"] <= early.nights_needed]
            reached.append(spatialcr.plan(TRAPS, captures=later).so_far[0].cv)
    assert len(reached) >= 6 and np.mean(reached) == pytest.approx(0.17, rel=0.1)


def test_the_cv_now_is_the_estimates_and_planned_nights_do_not_count():
    captures = sheet(1).query("occasion <= 5")
    (row,) = spatialcr.estimate(trap_frame(LAYOUT), captures, method="secr-auto").estimates
    document = spatialcr.plan(TRAPS, captures=captures, target_cv=0.5).to_dict()
    assert (document["nights"], document["nights_needed"]) == (5, 5)
    assert document["expected"][0]["cv"] == pytest.approx(row.se / row.density_per_ha)


def test_after_one_night_or_for_a_target_out_of_reach_there_is_a_reason():
    (first,) = spatialcr.plan(TRAPS, captures=sheet(1).query("occasion == 1")).so_far
    assert (first.cv, first.nights_needed) == (None, None) and "too early" in first.reason
    (hopeless,) = spatialcr.plan(TRAPS, captures=sheet(1), target_cv=0.02).so_far
    assert hopeless.nights_needed is None and "more ground" in hopeless.reason


def test_only_the_latest_round_of_the_grids_is_planned():
    study = many_grids([30, 40], trips=2)
    rows = spatialcr.plan(study["traps"], captures=study["captures"]).so_far
    assert len(rows) == len({row.grid for row in rows}) == 2


def programme(nights_on_the_last_trip):
    """Four grids with trap names of their own, all trapped in 2024, and some for some nights in 2025."""
    study = many_grids([40, 50, 60, 70], trips=2)
    traps = study["traps"].drop_duplicates(["grid", "trap"]).drop(columns=["session", "habitat"])
    captures = study["captures"].assign(period=lambda rows: rows.session.str[-1].map({"0": "2024", "1": "2025"}))
    done = captures.grid.map(nights_on_the_last_trip).fillna(0).where(captures.period == "2025", 4)
    captures = captures[captures.occasion <= done].drop(columns="session")
    return (table.assign(trap=table.grid + table.trap) for table in (traps, captures))


def test_each_grid_of_a_trip_has_its_own_row_and_only_the_nights_that_it_has_had():
    traps, captures = programme({"G0": 4, "G2": 2})
    empty_night = pd.DataFrame([{"grid": "G2", "period": "2025", "occasion": 3, "trap_effort": 1}])
    rows = spatialcr.plan(traps, captures=pd.concat([captures, empty_night])).so_far
    assert [(row.grid, row.period, row.nights) for row in rows] == [("G0", "2025", 4), ("G2", "2025", 3)]
    nights = [("2024", grid, 4) for grid in ("G0", "G1", "G2", "G3")] + [("2025", "G0", 4), ("2025", "G2", 3)]
    effort = [
        {"period": period, "trap": trap, "occasion": night + 1, "effort": 1}
        for period, grid, count in nights
        for trap in traps.trap[traps.grid == grid]
        for night in range(count)
    ]
    stated = spatialcr.estimate(traps, captures, effort=pd.DataFrame(effort), method="secr-auto").grid_estimates
    expected = [row.density_per_ha for row in stated if row.period == "2025"]
    assert [row.density_per_ha for row in rows] == pytest.approx(expected, rel=0.003)


def test_a_grid_that_plainly_ended_early_is_warned_of_and_under_way_is_cut_short():
    traps, captures = programme({"G0": 4, "G1": 4, "G2": 4, "G3": 2})
    as_given, under_way = (spatialcr.check(traps, captures, under_way=flag) for flag in (False, True))
    for checked, nights in ((as_given, 16), (under_way, 14)):
        (warning,) = [one for one in checked.findings if one.code == "grid-cut-short"]
        assert warning.message.startswith('grid "G3" has no record') and warning.session == "2025"
        assert [one["trap_nights"] for one in checked.sessions] == [49 * 16, 49 * nights]
    whole = spatialcr.estimate(traps, captures, under_way=True, method="secr-auto").grid_estimates
    planned = [row.density_per_ha for row in spatialcr.plan(traps, captures=captures).so_far]
    assert planned == pytest.approx([row.density_per_ha for row in whole if row.period == "2025"])


def test_grids_that_were_trapped_throughout_are_seldom_taken_as_cut_short():
    rng, names = np.random.default_rng(0), np.array([f"G{number}" for number in range(8)], object)
    is_set, alarms = dict.fromkeys(names, np.ones(4, bool)), 0
    for _ in range(1000):
        count = rng.integers(20, 200)
        grid, night = rng.choice(names, count), rng.choice(4, count, p=rng.dirichlet(np.ones(4)))
        alarms += bool(cut_short(spans_of(grid, night, are_dated=True), grid, night, is_set))
    assert alarms <= 10


def test_an_earlier_trip_is_named_by_its_period_or_a_date():
    traps, captures = programme({"G1": 3})
    assert [row.grid for row in spatialcr.plan(traps, captures=captures).so_far] == ["G1"]
    dated = captures.assign(date=captures.period + "-06-0" + captures.occasion.astype(str))
    for given, trip in ((captures, "2024"), (dated.drop(columns=["period", "occasion"]), "2024-06-03")):
        assert [row.nights for row in spatialcr.plan(traps, captures=given, trip=trip).so_far] == [4] * 4
    with pytest.raises(spatialcr.InputError, match='The periods are "2024" and "2025"'):
        spatialcr.plan(traps, captures=captures, trip="2204")


def test_guesses_and_captures_do_not_mix():
    done = cli("plan", LIVE / "traps.gpkg", "--captures", LIVE / "captures.csv", "--sigma", 9)
    assert done.exit_code == 2 and "Leave out --sigma" in done.output
    assert "--by is for --captures" in cli("plan", LIVE / "traps.gpkg", "--by", "sex").output


def test_rows_among_the_captures_give_a_traps_effort_and_an_empty_night():
    records = pd.DataFrame({"trap": ["T1", ""], "occasion": [2, 4], "trap_effort": [0.5, 1]})
    checked = spatialcr.check(TRAPS, pd.concat([sheet(1).query("occasion <= 3"), records]), under_way=True)
    assert checked.sessions[0]["trap_nights"] == 4 * 64 - 0.5
    assert {finding.level for finding in checked.findings} == {"info"}
