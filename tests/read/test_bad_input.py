import geopandas as gpd
import pandas as pd
import pytest
import shapely
from builders import cli, cli_json, codes, small_study, whole

import spatialcr
from spatialcr import limits

TRAPS = "trap,x,y\nB1,0,0\nB2,10,0\nC1,0,10\nC2,10,10\n"
CAPTURES = "animal,occasion,trap,fate\na,1,B1,\na,2,B2,\nb,1,C1,\n"


@pytest.fixture
def files(tmp_path):
    def write(traps=TRAPS, captures=CAPTURES):
        (tmp_path / "traps.csv").write_text(traps)
        (tmp_path / "captures.csv").write_text(captures)
        return tmp_path / "traps.csv", tmp_path / "captures.csv"

    return write


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (
            {"captures": CAPTURES + "c,1,B12,\nd,2,B12,\n"},
            ['captures.csv, rows 5 and 6: trap "B12"', '"B1"', "add the"],
        ),
        ({"traps": TRAPS + "B2,20,0\n"}, ['traps.csv, rows 3 and 6: trap "B2" is listed more than once']),
        ({"captures": ""}, ["captures.csv: the file is empty"]),
        ({"captures": "animal,occasion,trap\n"}, ["captures.csv: there are no captures"]),
        ({"traps": "trap,x,y\n"}, ["traps.csv: there are no traps"]),
        ({"captures": "animal,trap\na,B1\n"}, ['captures.csv: there is no "occasion"', '"trap". Add one.']),
        ({"captures": "animal,trap,round\na,B1,1\n"}, ['there is no "occasion"', "--column occasion=Header"]),
        ({"captures": "animal,trap,nigth\na,B1,1\n"}, ['there is no "occasion"', "--column occasion=nigth"]),
        (
            {"captures": CAPTURES + "c,1,B1,dead\nc,3,B1,\n"},
            ['rows 5 and 6: animal "c" is caught after it died'],
        ),
        ({"captures": CAPTURES + "c,0,B1,\n"}, ["captures.csv, row 5: occasion", "from 1"]),
        ({"captures": CAPTURES + "c,1,B1,eaten\n"}, ['row 5: fate "eaten"']),
        ({"traps": TRAPS + "D1,ten,0\n"}, ['traps.csv, row 6: x is not a number: "ten"']),
        ({"traps": TRAPS.replace("10", "0.0001")}, ["look like degrees", "--crs"]),
        ({"traps": TRAPS.replace("10", "0")}, ["every trap is at the same place"]),
    ],
)
def test_bad_input_names_the_file_rows_and_remedy(files, change, words):
    result = cli("estimate", *files(**change))
    assert (result.exit_code, result.stdout) == (2, "")
    assert all(word in result.stderr for word in words), result.stderr


def test_check_lists_every_problem_at_once(files):
    paths = files(TRAPS + "B2,20,0\n", CAPTURES + "c,1,Z9,\nd,x,B1,\ne,1,B1,dead\ne,2,B1,\n")
    findings = cli_json("check", *paths, status=2)["findings"]
    errors = {finding["code"] for finding in findings if finding["level"] == "error"}
    assert errors == {"repeated-trap", "unknown-trap", "bad-number", "capture-after-death"}


def test_check_passes_clean_files(files):
    (session,) = cli_json("check", *files())["sessions"]
    assert (session["traps"], session["animals"], session["captures"]) == (4, 2, 3)


def test_habitat_that_misses_the_traps_or_lacks_their_crs(files, tmp_path):
    gpd.GeoDataFrame(geometry=[shapely.box(900, 900, 950, 950)], crs=32633).to_file(tmp_path / "h.gpkg")
    arguments = ("estimate", *files(), "--habitat", tmp_path / "h.gpkg")
    assert cli_json(*arguments, status=2)["findings"][0]["code"] == "crs-needed"
    finding = cli_json(*arguments, "--crs", "EPSG:32633", status=2)["findings"][0]
    assert (finding["code"], finding["source"]) == ("habitat-misses-traps", "h.gpkg")


@pytest.mark.parametrize(
    "flags",
    [
        ("--border", "-3"),
        ("--border", "nan"),
        ("--method", "magic"),
        ("--crs", "EPSG:0"),
        ("--session", "9"),
        ("--column", "trap=Stake"),
        ("--column", "nonsense"),
        ("--by", "colour"),
        ("--effort", "absent.csv"),
    ],
)
def test_bad_options(files, flags):
    result = cli("estimate", *files(), *flags)
    assert result.exit_code == 2
    assert flags[1].split("=")[-1] in result.stderr


def test_a_fault_stops_only_its_own_session():
    traps, captures = small_study()
    sheet = pd.concat([captures.assign(session="good"), captures.assign(session="bad", trap="nowhere")])
    analysis = spatialcr.estimate(traps, sheet, method="strip")
    assert [row.session for row in analysis.estimates] == ["good"]
    assert "nowhere" in analysis.skipped[0].reason


def test_input_past_a_limit_is_refused(files, monkeypatch):
    assert limits.CAPTURE_ROWS >= 1_000_000 and limits.TRAPS >= 100_000
    monkeypatch.setattr(limits, "CAPTURE_ROWS", 2)
    assert "more than 2 rows" in cli("estimate", *files()).stderr


def test_effort_adds_empty_nights_and_closes_traps():
    traps, captures = small_study()
    effort = pd.DataFrame(
        [(name, night, 1) for name in traps.trap for night in range(1, 8)],
        columns=["trap", "occasion", "effort"],
    )
    first = captures.iloc[0]
    effort.loc[(effort.trap == first.trap) & (effort.occasion == 1), "effort"] = 0
    checked = spatialcr.check(traps, captures, effort=effort)
    closed = ((captures.trap == first.trap) & (captures.occasion == 1)).sum()
    assert (checked.sessions[0]["occasions"], checked.sessions[0]["trap_nights"]) == (7, 49 * 7 - 1)
    assert checked.sessions[0]["captures"] == len(captures) - closed
    assert "capture-in-closed-trap" in codes(checked)


def test_the_users_frames_are_not_changed():
    traps, captures = small_study()
    before = traps.copy(), captures.copy()
    assert whole(spatialcr.estimate(traps, captures, method="strip"), "strip").density_per_ha > 0
    assert traps.equals(before[0]) and captures.equals(before[1])
