"""Which rows make a session, and on which traps."""

import pandas as pd
import pytest
from builders import codes
from field_study import CRS, GRIDS, is_whole, read, simulated

from spatialcr import InputError
from spatialcr.wording import keys_in

TRUTH = simulated()
TRAPS = TRUTH.traps.assign(trap=lambda rows: rows.grid.str[0] + rows.stake)[["trap", "x", "y"]]
GRID_OF_TRAP = TRUTH.traps.grid


def sheet(truth=TRUTH, **columns):
    rows = truth.captures
    frame = {"animal": rows.grid.str[0] + rows.number.astype(str), "trap": rows.grid.str[0] + rows.stake}
    frame["fate"] = rows.is_dead.map({False: "released", True: "dead"})
    return pd.DataFrame(frame).assign(**{name: make(rows) for name, make in columns.items()})


def numbered(truth=TRUTH, **columns):
    return sheet(
        truth, **{"session": lambda rows: rows.grid + rows.year, "occasion": lambda rows: rows.night, **columns}
    )


def with_empty(name):
    return pd.concat([numbered(), pd.DataFrame([{"session": name, "animal": "NONE", "occasion": 4, "trap": "0"}])])


def refusal(**inputs):
    with pytest.raises(InputError) as caught:
        read(**inputs)
    return caught.value.findings[0]


def named_session(study, name):
    (session,) = [session for session in study.sessions if session.name == name]
    return session


def test_one_layout_under_several_sites_is_several_grids_of_unknown_place():
    layout = TRUTH.traps[:25].rename(columns={"stake": "trap"}).drop(columns="grid")
    captures = numbered(
        session=lambda r: r.year, Site=lambda r: r.grid, trap=lambda r: r.stake, animal=lambda r: r.number
    )
    study = read(traps=layout, captures=captures)
    assert is_whole(study, TRUTH) and not any(session.is_placed for session in study.sessions)


def test_grids_trapped_together_stay_one_session_and_a_tag_that_jumps_is_reported():
    traps, captures = TRAPS.assign(Site=GRID_OF_TRAP), numbered(session=lambda rows: rows.year)
    study = read(traps=traps, captures=captures)
    assert [session.grid for session in study.sessions] == ["Alder + Birch + Cedar"] * 2
    assert is_whole(study, TRUTH) and "tag-on-two-grids" not in codes(study)
    slip = {"session": "2023", "animal": captures.animal[0], "occasion": 5, "trap": "CA1"}
    assert "tag-on-two-grids" in codes(read(traps=traps, captures=pd.concat([captures, pd.DataFrame([slip])])))


def test_a_catch_too_small_to_tell_which_clusters_were_set_gets_a_question():
    few = numbered().groupby("session").head(1)
    finding = refusal(traps=TRAPS, captures=few)
    assert finding.code == "which-traps" and keys_in(finding.message) == ("effort", "session_covariates")
    table = pd.DataFrame({"session": few.session, "Notes": "none"})
    assert keys_in(refusal(traps=TRAPS, captures=few, session_covariates=table).message) == ("effort",)


def test_an_empty_session_takes_the_grid_whose_sessions_are_named_like_it():
    study = read(traps=TRAPS, captures=with_empty("Birch2025"))
    assert named_session(study, "Birch2025").traps.names[0] == "BA1"
    (error,) = [one for one in read(traps=TRAPS, captures=with_empty("Extra")).findings if one.level == "error"]
    assert '"Grid 2" (with trap BA1)' in error.message


def test_the_sessions_table_gives_grids_and_periods():
    table = pd.DataFrame({"session": ["Extra"], "grid": ["cedar"], "period": ["late"]})
    study = read(traps=TRAPS.assign(grid=GRID_OF_TRAP), captures=with_empty("Extra"), session_covariates=table)
    extra = named_session(study, "Extra")
    assert (extra.grid, extra.period, extra.traps.names[0], extra.occasions) == ("Cedar", "late", "CA1", 4)


def test_a_sessions_table_may_have_its_own_names_for_the_grids():
    names = numbered().session.unique()
    table = pd.DataFrame({"session": names, "Site": [f"{name[:5]} wood" for name in names]})
    study = read(traps=TRAPS.assign(grid=GRID_OF_TRAP), captures=numbered(), session_covariates=table)
    assert is_whole(study, TRUTH) and study.grids == [f"{grid} wood" for grid in GRIDS]
    table.loc[0, "Site"] = "Alder"
    study = read(traps=TRAPS.assign(grid=GRID_OF_TRAP), captures=numbered(), session_covariates=table)
    assert "unknown-grid" in codes(study) and is_whole(study, TRUTH)


def test_folders_of_files_are_told_apart_and_noted_once(tmp_path):
    for folder, frame, key in (("traps", TRAPS, GRID_OF_TRAP), ("catch", numbered(), TRUTH.captures.grid)):
        (tmp_path / folder).mkdir()
        for grid, own in frame.groupby(key):
            if folder == "catch":
                own = own.assign(occasion=own.occasion.where(own.fate != "dead", -own.occasion))
                own = own[["session", "animal", "occasion", "trap"]]
            own.to_csv(tmp_path / folder / f"{grid}.txt", sep=" ", header=False, index=False)
    study = read(traps=tmp_path / "traps/*.txt", captures=tmp_path / "catch/*.txt")
    assert is_whole(study, TRUTH) and study.grids == list(GRIDS)
    assert [one.source for one in study.findings if one.code == "secr-text"] == ["traps/*.txt", "catch/*.txt"]
    with (tmp_path / "catch/Birch.txt").open("a") as file:
        file.write("Birch2023 B9 1 Z9\n")
    error = read(traps=tmp_path / "traps/*.txt", captures=tmp_path / "catch/*.txt").findings[0]
    assert (error.source, error.rows) == ("catch/Birch.txt", ((TRUTH.captures.grid == "Birch").sum() + 1,))
    assert "no file matches" in refusal(traps=tmp_path / "traps/*.csv", captures=numbered()).message


def test_a_trap_may_be_a_column_and_a_row_of_which_one_is_unknown():
    traps = TRUTH.traps[:25].rename(columns={"stake": "trap"}).drop(columns="grid")
    rows = TRUTH.captures[:30]
    captures = pd.DataFrame({"tag": rows.number, "night": rows.night, "X": rows.stake.str[0], "Y": rows.stake.str[1]})
    captures.loc[0, "Y"] = "NA"
    (session,) = read(traps=traps, captures=captures, column=["trap=X+Y"]).sessions
    assert session.captures.trap[0] == -1 and [*session.traps.names[session.captures.trap[1:]]] == [*rows.stake[1:]]


def one_grid(dates):
    """Each night of the first trip on a date of its own."""
    captures = sheet(date=lambda rows: rows.night.map(dict(enumerate(dates, start=1))))
    return {
        "traps": TRAPS[:25],
        "captures": captures[(TRUTH.captures.grid == "Alder") & (TRUTH.captures.year == "2023")],
    }


@pytest.mark.parametrize(
    ("dates", "options", "occasions"),
    [
        (["2024-05-01", "2024-05-02", "2024-05-09", "2024-05-10"], {}, [4]),
        (["2024-05-01", "2024-05-02", "2024-05-10", "2024-05-11"], {}, [2, 2]),
        (["2024-05-01", "2024-05-02", "2024-05-10", "2024-05-11"], {"bout_gap": 8}, [4]),
        (["2024-05-01", "2024-05-02", "2024-05-10", "2024-05-11"], {"detector": "proximity"}, [4]),
        (["2024-05-01", "2024-05-11", "2024-05-24", "2024-06-03"], {}, [4]),
    ],
)
def test_a_pause_starts_a_session_but_not_between_single_visits_or_for_cameras(dates, options, occasions):
    study = read(**one_grid(dates), **options)
    assert [session.occasions for session in study.sessions] == occasions
    assert ("sessions-from-dates" in codes(study)) == (len(occasions) > 1)


def test_days_are_pooled_with_their_effort():
    inputs = one_grid(["2024-05-01", "2024-05-02", "2024-05-03", "2024-05-05"])
    (session,) = read(**inputs, detector="count", occasion_days=3).sessions
    assert session.effort[0].tolist() == [3, 2] and len(session.captures) == len(inputs["captures"])


def test_two_digit_years_that_make_two_plausible_trips_get_a_question():
    inputs = one_grid(["11-05-11", "12-05-12", "11-05-12", "12-05-11"])
    assert keys_in(refusal(**inputs).message) == ("date_order",)
    assert read(**inputs, date_order="ymd").sessions[0].start_date == "2011-05-11"


def test_few_captures_on_different_dates_ask_whether_the_grids_were_trapped_in_turn():
    captures = sheet(simulated(lag_days=5), date=lambda rows: rows.date, night=lambda rows: rows.grid + rows.year)
    few = captures.groupby(captures.pop("night")).head(1)[::2]
    study = read(traps=TRAPS.assign(grid=GRID_OF_TRAP), captures=pd.concat([few, few.assign(animal="N" + few.animal)]))
    assert [one.level for one in study.findings if one.code == "grids-in-turn"] == ["warning"]


def test_a_sparse_session_that_seems_short_is_reported_until_its_length_is_given():
    captures = numbered()
    is_dropped = (captures.session == "Birch2024") & (
        (captures.occasion > 2) | captures.duplicated(["session", "occasion"])
    )
    study = read(traps=TRAPS, captures=captures[~is_dropped])
    (warning,) = [one for one in study.findings if one.code == "short-sessions"]
    assert '"Birch2024" (2)' in warning.message
    assert "short-sessions" not in codes(read(traps=TRAPS, captures=captures[~is_dropped], occasions=4))
    well_filled = captures[(captures.session != "Birch2024") | (captures.occasion <= 2)]
    assert "short-sessions" not in codes(read(traps=TRAPS, captures=well_filled))


def test_a_workbook_names_the_sheet_of_a_fault_and_a_lone_table_asks_for_the_captures(tmp_path):
    with pd.ExcelWriter(tmp_path / "study.xlsx") as book:
        TRAPS.to_excel(book, sheet_name="Traps", index=False)
        numbered().replace("AA1", "Z9").to_excel(book, sheet_name="Captures", index=False)
    study = read(traps=tmp_path / "study.xlsx", crs=CRS)
    assert study.findings[0].source == "study.xlsx:Captures" and len({use.source for use in study.columns}) == 2
    TRAPS.to_csv(tmp_path / "traps.csv")
    assert keys_in(refusal(traps=tmp_path / "traps.csv").message) == ("captures",)
