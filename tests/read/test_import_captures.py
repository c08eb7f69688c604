"""A new sheet, read against its study's traps and nights."""

import pandas as pd
import pytest
from builders import cli, codes

import spatialcr

TRAPS = pd.DataFrame(
    [
        {"grid": grid, "trap": f"{grid}-A{number}", "x": east + 10 * number, "y": 10 * (number % 2)}
        for grid, east in (("G1", 0), ("G2", 900))
        for number in (1, 2, 3)
    ]
)
NIGHTS = pd.DataFrame(
    [
        {"grid": grid, "period": period, "date": f"2024-{month}-{day}"}
        for grid in ("G1", "G2")
        for period, month in (("spring", "04"), ("summer", "07"))
        for day in (13, 14, 15)
    ]
)


def imported(tmp_path, text, **options):
    (tmp_path / "sheet.csv").write_text(text)
    return spatialcr.import_captures(TRAPS, tmp_path / "sheet.csv", schedule=NIGHTS, **options)


def test_each_row_gets_its_date_grid_and_trap_and_keeps_its_other_cells(tmp_path):
    text = "Check date;Plot;Station;Sp;Tag;Weight (g);Sex;Notes\n13/04/2024;g2;a03;mouse;012;21,5;Female;torn ear\n"
    result = imported(tmp_path, text + "14/04/2024;;G1-A1;mouse;12;;;\n")
    assert result.captures.to_dict("list") == {
        "row": [2, 3],
        "date": ["2024-04-13", "2024-04-14"],
        "grid": ["G2", "G1"],
        "trap": ["G2-A3", "G1-A1"],
        "species": ["mouse", "mouse"],
        "animal": ["012", "12"],
        "Weight (g)": ["21,5", ""],
        "Sex": ["f", ""],
        "Notes": ["torn ear", ""],
    }
    guessed = [finding.message.split('"')[1] for finding in result.findings if finding.code == "column-guessed"]
    assert guessed == ["Check date", "Sp"]


def test_numbered_nights_get_the_dates_of_their_trip(tmp_path):
    text = "tag,night,trap,fate\na,1,A1,\na,3,A2,X\n"
    result = imported(tmp_path, text, grid="G2", trip="summer", fate="X=removed")
    assert result.captures[["date", "trap", "fate"]].to_numpy().tolist() == [
        ["2024-07-13", "G2-A1", ""],
        ["2024-07-15", "G2-A2", "removed"],
    ]
    assert "mixed-times" in codes(imported(tmp_path, text, grid="G2", fate="X=removed"))


def test_a_sheet_of_traps_by_nights_gives_captures_sprung_traps_and_empty_nights(tmp_path):
    text = "trap,2024-04-13,2024-04-14\nG1-A1,101,-\nG1-A2,S,-\nG1-A3,102,-\n"
    result = imported(tmp_path, text, trap_status="S=0.5")
    assert result.captures["animal"].tolist() == ["101", "102"]
    assert result.effort[["date", "trap", "effort"]].to_numpy().tolist() == [["2024-04-13", "G1-A2", 0.5]]
    assert result.nights[["date", "grid"]].to_numpy().tolist() == [["2024-04-14", "G1"]]


def test_a_position_finds_its_trap(tmp_path):
    assert imported(tmp_path, "tag,date,x,y\na,2024-04-13,921,1\n").captures["trap"].tolist() == ["G2-A2"]


@pytest.mark.parametrize(
    ("row", "code"),
    [
        ("b,2024-04-16,G1,A1", "date-without-effort"),
        ("b,2024-04-13,G1,G2-A1", "unknown-trap"),
        ("b,2024-04-13,G3,A1", "unknown-grid"),
        ("b,2024-04-13,,A1", "unknown-grid"),
        ("b,soon,G1,A1", "bad-date"),
    ],
)
def test_one_row_that_does_not_fit_is_named_and_no_row_is_given(tmp_path, row, code):
    result = imported(tmp_path, f"tag,date,grid,trap\na,2024-04-13,G1,A1\n{row}\n")
    assert [(one.code, one.rows) for one in result.findings if one.level == "error"] == [(code, (3,))]
    assert result.captures.empty and result.exit_status == 2


def test_a_sheet_with_no_known_date_still_lists_its_columns(tmp_path):
    text = "tag,when,trap\na,2024-04-13,G1-A1\n"
    assert [use["column"] for use in imported(tmp_path, text).to_dict()["columns"]] == ["tag", "when", "trap"]
    assert len(imported(tmp_path, text, column="date=when").captures) == 1


def test_the_command_writes_a_sheet_that_the_study_reads(tmp_path):
    TRAPS.to_csv(tmp_path / "traps.csv", index=False)
    (tmp_path / "sheet.csv").write_text("Tag,Check date,Station\na,2024-04-13,A1\na,2024-04-14,A2\n")
    cli("import", "captures", tmp_path / "traps.csv", tmp_path / "sheet.csv", "--grid", "G2", "--out", tmp_path / "out")
    (session,) = spatialcr.check(TRAPS, tmp_path / "out/captures.csv", schedule=NIGHTS).sessions
    assert (session["grid"], session["animals"], session["recaptures"]) == ("G2", 1, 1)


def test_a_trips_name_that_contradicts_the_date_is_warned_of(tmp_path):
    text = "trip,date,trap,tag\n{},2024-04-13,G1-A1,7\n"
    assert "other-period" in codes(imported(tmp_path, text.format("Summer")))
    for name in ("spring", "my first"):
        assert "other-period" not in codes(imported(tmp_path, text.format(name)))


def test_a_remark_in_the_place_of_a_tag_is_warned_of(tmp_path):
    text = "date,trap,tag\n" + "".join(f"2024-04-13,G1-A1,{tag}\n" for tag in [*range(100, 112), "sprug"])
    assert [one.rows for one in imported(tmp_path, text).findings if one.code == "odd-tag"] == [(14,)]
