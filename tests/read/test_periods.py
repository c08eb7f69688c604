"""Periods' names and order, and grids that were not trapped in every period."""

import pandas as pd
import pytest
from builders import codes, many_grids

import spatialcr


def by_trip(densities=(40, 40, 40), names=("2023", "2024", "2025"), without=()):
    """One table of traps, and a session for each trip. ``without`` has the visits that leave no row."""
    study = many_grids(densities, trips=len(names), side=5)
    traps, captures = (study[name].assign(trap=study[name].grid + study[name].trap) for name in ("traps", "captures"))
    captures = captures[~captures.session.isin(without)]
    captures = captures.assign(session=[names[int(label[-1])] for label in captures.session])
    return {"traps": traps.drop(columns="session").drop_duplicates(), "captures": captures, "occasions": 4}


def periods(study, **options):
    rows = spatialcr.check(**study, **options).to_dict()["sessions"]
    return list(dict.fromkeys(row["period"] for row in sorted(rows, key=lambda row: row["period_number"])))


@pytest.mark.parametrize(
    "names",
    [
        ("2023", "2024", "2025"),
        ("Autumn 2023", "Spring 2024", "Autumn 2024"),
        ("before", "after"),
        ("April", "August", "December"),
        ("trip 9", "trip 10"),
        ("11-2023", "02-2024"),
    ],
)
def test_periods_keep_their_names_and_their_order_whatever_that_of_the_rows(names):
    study = by_trip(names=names)
    assert periods({**study, "captures": study["captures"][::-1]}) == [*names]


def test_names_that_tell_no_order_follow_the_sheet_unless_there_are_dates():
    study = by_trip(names=("wet", "dry"))
    assert periods(study) == ["wet", "dry"]
    assert "period-order" in codes(spatialcr.check(**study))
    dates = pd.DataFrame({"session": ["wet", "dry"], "date": ["2024-11-01", "2024-06-01"]})
    assert periods(study, session_covariates=dates) == ["dry", "wet"]


def test_a_late_grids_first_session_is_in_the_period_that_its_name_gives():
    study = many_grids([40, 40], trips=2, side=5)
    study.update({name: study[name].query("session != 'G1-0'") for name in ("traps", "captures")})
    rows = spatialcr.check(**study).to_dict()["sessions"]
    assert {row["session"]: row["period"] for row in rows} == {"G0-0": "0", "G0-1": "1", "G1-1": "1"}


def test_a_rich_grid_with_no_row_was_not_trapped():
    result = spatialcr.check(**by_trip(without=["G2-0", "G1-1", "G2-1"]))
    assert [row["traps"] for row in result.to_dict()["sessions"]] == [50, 25, 75]
    (finding,) = [one for one in result.findings if one.code == "visits-without-rows"]
    assert "G2 in 2023, G1 in 2024 and G2 in 2024" in finding.message


def test_a_poor_grid_with_no_row_was_trapped_and_empty():
    result = spatialcr.check(**by_trip(densities=(40, 40, 3), without=["G2-0"]))
    assert [row["traps"] for row in result.to_dict()["sessions"]] == [75, 75, 75]
    assert "visits-without-rows" not in codes(result)


def test_stated_effort_keeps_a_grid_that_caught_nothing():
    study = by_trip(without=["G2-0"])
    nights = pd.MultiIndex.from_product([["2023", "2024", "2025"], study["traps"].trap, range(1, 5)])
    effort = nights.to_frame(index=False, name=["session", "trap", "occasion"]).assign(effort=1)
    assert [row["traps"] for row in spatialcr.check(**study, effort=effort).to_dict()["sessions"]] == [75, 75, 75]
