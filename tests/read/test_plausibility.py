"""Well-formed files that may have been misread, and the account of how a study was understood."""

import numpy as np
import pandas as pd
import pytest
from builders import cli, cli_json, small_study
from field_study import read, simulated

import spatialcr
from spatialcr.wording import Wording

TRAPS, SHEET = small_study(rows=12, columns=12, sigma=6, density=60)
NIGHTS = TRAPS[["trap"]].merge(pd.DataFrame({"occasion": range(1, 6)}), how="cross")
ANIMAL = pd.factorize(SHEET.animal)[0]


def warnings(**inputs):
    study = read(**{"traps": TRAPS, "captures": SHEET, **inputs})
    return {one.code: Wording("flag").of(one.message) for one in study.findings if one.level == "warning"}


def with_animal(name, traps):
    rows = pd.DataFrame({"animal": name, "occasion": np.arange(len(traps)) + 1, "trap": traps})
    return pd.concat([SHEET, rows])


@pytest.mark.parametrize("seed", range(30))
def test_a_sound_study_raises_no_alarm(seed):
    traps, sheet = small_study(seed, rows=10, columns=10, density=[5, 20, 60][seed % 3], sigma=[7, 15][seed % 2])
    rng, animal = np.random.default_rng(seed), pd.factorize(sheet.animal)[0]
    sheet = sheet.assign(Sex=np.array(["m", "f"])[animal % 2], Mass=animal + 10, Rain=rng.integers(2, size=len(sheet)))
    assert warnings(traps=traps, captures=sheet) == {}


SIGNS = {
    "far-movement": {"captures": with_animal("slip", ["T1", "T144"])},
    "caught-everywhere": {"captures": with_animal("escapee", ["T1", "T144", "T12", "T133", "T60", "T77", "T30"])},
    "idle-traps": {"traps": pd.concat([TRAPS, TRAPS.assign(trap="U" + TRAPS.trap, x=TRAPS.x + 120)])},
    "effort-out-of-scale": {"effort": NIGHTS.assign(effort=14)},
    "long-session": {
        "captures": SHEET.assign(session=1, date=[f"2024-0{night}-15" for night in SHEET.occasion]).drop(
            columns="occasion"
        )
    },
    "traps-overfull": {"captures": pd.concat([SHEET.assign(animal=f"{n}x" + SHEET.animal) for n in range(12)])},
}


@pytest.mark.parametrize("code", SIGNS)
def test_each_sign_of_a_misreading(code):
    assert code not in warnings() and code in warnings(**SIGNS[code])


def test_one_slip_in_the_effort_and_single_traps_that_are_shared():
    assert "one effort is 999" in warnings(effort=NIGHTS.assign(effort=[999] + [1] * 719))["effort-out-of-scale"]
    doubled = pd.concat([SHEET, SHEET.assign(animal="x" + SHEET.animal)])
    assert "traps-overfull" in warnings(captures=doubled, detector="single")
    assert "traps-overfull" not in warnings(captures=doubled)


@pytest.mark.parametrize(
    ("columns", "advice"),
    [
        ({"Paddock": np.array(["up", "down"])[ANIMAL % 2]}, "--column session=Paddock"),
        ({"session": 1, "Season": np.where(SHEET.occasion > 2, "wet", "dry")}, "--column session=session+Season"),
        ({"Outcome": np.where(np.arange(len(SHEET)) == len(SHEET) - 1, "died", "fine")}, "--column fate=Outcome"),
        ({"Count": 1 + ANIMAL % 2}, "each row is one capture"),
    ],
)
def test_a_column_that_could_change_the_meaning_is_named_with_its_option(columns, advice):
    assert advice in warnings(captures=SHEET.drop(columns="fate", errors="ignore").assign(**columns))["unused-column"]


def test_days_of_effort_beside_the_traps_are_not_passed_over():
    assert "--effort" in warnings(traps=TRAPS.assign(Trap_nights=3 + TRAPS.index % 3))["unused-column"]


@pytest.fixture
def files(tmp_path):
    truth = simulated(closed_share=0.05)
    names = {"grid": "Site", "stake": "Stake", "year": "Trip", "number": "Tag"}
    truth.traps.rename(columns=names).assign(Slope=1).to_csv(tmp_path / "traps.csv", index=False)
    truth.nights.rename(columns=names).assign(Moon="new").to_csv(tmp_path / "effort.csv", index=False)
    captures = truth.captures.rename(columns=names).drop(columns="is_dead").assign(**{"<b>Mass": 20, "Notes": "wet"})
    captures.to_csv(tmp_path / "captures.csv", index=False)
    paths = [tmp_path / f"{name}.csv" for name in ("traps", "captures", "effort")]
    return truth, [*paths[:2], "--effort", paths[2], "--column", "trap=Stake"]


def test_check_counts_the_study_and_accounts_for_every_column(files):
    truth, arguments = files
    document = cli_json("check", *arguments)
    animals = len(truth.captures.groupby(["grid", "year", "number"]))
    assert document["study"] == {
        "grids": 3,
        "periods": 2,
        "sessions": 6,
        "nights": 24,
        "trap_nights": truth.nights.effort.sum(),
        "animals": animals,
        "recaptures": len(truth.captures) - animals,
    }
    assert [row["trap_nights"] for row in document["grids"]] == truth.nights.groupby("grid").effort.sum().tolist()
    uses = {(one["source"], one["column"]): one["use"] for one in document["columns"]}
    paths = [arguments[position] for position in (0, 1, 3)]
    assert {*uses} == {(path.name, header) for path in paths for header in pd.read_csv(path).columns}
    assert [uses["captures.csv", name] for name in ("Site", "Trip", "Stake", "<b>Mass", "Notes")] == [
        "grid",
        "period",
        "trap",
        "covariate",
        "not used",
    ]
    assert uses["effort.csv", "Moon"] == "not used" and uses["traps.csv", "Slope"] == "covariate"


def test_the_screen_and_the_report_have_the_same_table(files, tmp_path):
    _, arguments = files
    screen = cli("check", *arguments).stdout
    cli("estimate", *arguments, "--method", "naive", "--out", tmp_path / "result")
    report = (tmp_path / "result/report.html").read_text(encoding="utf-8")
    for words in ("3 grids, 2 periods, 6 sessions", "Birch 2024", "Stake as trap", "Moon"):
        assert words in screen and words in report
    assert len(screen.splitlines()) < 30 and "<b>Mass" in screen and "<b>Mass" not in report


def test_hundreds_of_sessions_still_fit_on_a_screen():
    captures = pd.concat([SHEET[:9].assign(Site=f"S{site}", Trip=trip) for site in range(60) for trip in (1, 2, 3)])
    text = repr(spatialcr.check(TRAPS, captures))
    assert "60 grids, 3 periods, 180 sessions" in text and "37 more" in text and len(text.splitlines()) < 45
