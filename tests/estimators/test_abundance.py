import json

import numpy as np
import pandas as pd
import pytest
from builders import cli, cli_json, codes, small_study, whole
from hypothesis import given
from hypothesis import strategies as st

import spatialcr
from spatialcr.estimators import jolly_seber
from spatialcr.estimators.catalogue import ESTIMATORS
from spatialcr.estimators.histories import Histories
from spatialcr.estimators.open import expected_enumeration_survival
from spatialcr.estimators.removal import expected_day, removal_line

MICE = {"counts": [15, 20, 16, 19, 25, 25], "recaptures": [0, 12, 10, 16, 22, 22]}
JANION = [28, 20, 18, 25, 10]


def sheet_of(caught):
    animal, occasion = np.nonzero(caught)
    return pd.DataFrame({"animal": animal + 1, "occasion": occasion + 1})


def open_population(rng, size=2000, occasions=5, survival=0.8, p=0.5):
    """Each death is replaced by a new animal, so that N stays the same."""
    present, caught = np.arange(size), np.zeros((size * occasions, occasions), bool)
    for occasion in range(occasions):
        caught[present[rng.random(size) < p], occasion] = True
        present = np.where(rng.random(size) < survival, present, (occasion + 1) * size + np.arange(size))
    return caught[caught.any(axis=1)]


@pytest.mark.parametrize(
    ("name", "size"), [("schnabel", 35.293), ("hayne-recapture", 36.273), ("hayne-removal", 40.148)]
)
def test_deer_mice_from_counts_and_from_the_sheet(name, size, reference):
    for given_data in (MICE, {"captures": reference / "deermouse/captures.csv"}):
        result = spatialcr.abundance(**given_data, estimator=name)
        assert result.estimates[0].abundance == pytest.approx(size, abs=5e-4)
        assert result.estimates[0].lower >= 38
        assert ("below-caught" in codes(result)) == (size < 38)


@pytest.mark.parametrize(("name", "size"), [("petersen", 25), ("chapman", 24.846), ("bailey", 24.231)])
def test_two_sample_estimates_of_the_first_two_nights(name, size):
    (alone,) = spatialcr.abundance(counts=[15, 20], recaptures=[0, 12], estimator=name).estimates
    series = spatialcr.abundance(**MICE, estimator=name).estimates
    assert (alone.occasion, [row.occasion for row in series]) == (None, [2, 3, 4, 5, 6])
    assert (alone.abundance, series[0].abundance) == pytest.approx((size, size), abs=5e-4)


def test_janions_example():
    (row,) = cli_json("abundance", "--counts", "28,20,18,25,10", "--estimator", "janion")["estimates"]
    assert row["abundance"] == pytest.approx(187.23, abs=0.005)
    assert row["details"]["mean_day"] == pytest.approx(1.6931, abs=5e-5)
    assert row["details"]["capture_probability"] == pytest.approx(0.14363, abs=5e-6)
    assert row["details"]["days_to_catch_99_percent"] == pytest.approx(4.60517 / -np.log(1 - 0.14363) - 1, rel=1e-4)
    assert pytest.approx(182, abs=0.5) == 101 / (1 - 0.85**5)  # The paper's figure, from a rounded p.


def test_the_removal_regression_is_ruled_out_when_not_significant():
    assert removal_line(np.array(JANION))[1] == pytest.approx(182.66, abs=0.005)
    document = cli_json("abundance", "--counts", "28,20,18,25,10", "--estimator", "hayne-removal", status=3)
    assert "not significant" in document["skipped"][0]["reason"]


@pytest.mark.parametrize(
    ("days", "printed"),  # Janion et al.'s Table 1 at p = 0.05, 0.15, 0.30, 0.50, 0.75 and 0.95.
    [
        (2, [0.487, 0.459, 0.412, 0.333, 0.200, 0.048]),
        (3, [0.962, 0.893, 0.767, 0.571, 0.286, 0.052]),
        (4, [1.437, 1.298, 1.069, 0.733, 0.318, 0.053]),
        (5, [1.896, 1.679, 1.323, 0.839, 0.329, 0.053]),
    ],
)
def test_janions_table_1(days, printed):
    assert [expected_day(p, days) for p in (0.05, 0.15, 0.3, 0.5, 0.75, 0.95)] == pytest.approx(printed, abs=0.006)


@pytest.mark.parametrize(("window", "table_2"), [((1, 3), 0.875), ((2, 4), 0.437), ((3, 5), 0.219), ((4, 5), 0.094)])
def test_janions_windows_recover_a_geometric_series(window, table_2):
    counts = [512, 256, 128, 64, 32]
    (row,) = spatialcr.abundance(counts=counts, estimator="janion", window=window).estimates
    assert (row.abundance, row.details["capture_probability"]) == pytest.approx((1024, 0.5))
    assert sum(counts[window[0] - 1 : window[1]]) / row.abundance == pytest.approx(table_2, abs=6e-4)


@pytest.mark.parametrize("counts", [[10, 18, 25, 30], [10, 10, 10]])
@pytest.mark.parametrize("name", ["janion", "zippin", "hayne-removal"])
def test_catches_that_do_not_fall_have_no_estimate(counts, name):
    result = spatialcr.abundance(counts=counts, estimator=name)
    assert (result.estimates, "do not fall" in result.skipped[0].reason) == ([], True)


def test_voles_agree_with_opencr(reference):
    rows = cli_json("abundance", reference / "voles/captures.csv", "--estimator", "jolly-seber")["estimates"]
    expected = json.loads((reference / "voles/expected.json").read_text())["jolly_seber"]
    keys = {"abundance": "N", "se": "seN", "survival": "phi", "survival_se": "sephi", "recruitment": "B"}
    for row, theirs, following in zip(rows, expected, [*expected[1:], None], strict=True):
        ours = {**row, **row["details"]}
        assert [ours[key] for key in keys] == pytest.approx([theirs[key] for key in keys.values()], abs=1e-6)
        assert ours["capture_probability"] == pytest.approx(theirs["p"], abs=1e-6)
        if theirs["seB"] is not None:
            # openCR's values have the next occasion's m in the term for this occasion's N.
            term = ours["survival"] ** 2 * (ours["abundance"] - theirs["n"]) * (ours["abundance"] - ours["marked"])
            swapped = ours["recruitment_se"] ** 2 + term * (1 / following["m"] - 1 / theirs["m"])
            assert swapped**0.5 == pytest.approx(theirs["seB"], abs=1e-6)
            assert ours["recruitment_se"] == pytest.approx(theirs["seB"], rel=0.02)


@pytest.mark.parametrize(("p", "expected"), [(0.9, [0.99, 0.90]), (0.8, [0.96, 0.80])])
def test_expected_enumeration_survival(p, expected):
    assert expected_enumeration_survival(np.ones(3), np.full(3, p))[:2] == pytest.approx(expected)


@given(st.integers(0, 10**6), st.floats(0.5, 1), st.floats(0.2, 0.9))
def test_jolly_seber_is_never_below_enumeration(seed, survival, p):
    caught = open_population(np.random.default_rng(seed), 40, 6, survival, p)
    histories = Histories(caught, np.zeros(len(caught), bool))
    model = jolly_seber.fit(histories, small_sample=False)
    known = [caught[:, : day + 1].any(axis=1) & caught[:, day:].any(axis=1) for day in range(6)]
    seen_again = [(caught[:, day] & caught[:, day + 1 :].any(axis=1)).sum() for day in range(6)]
    assert not (model.size < np.sum(known, axis=1) - 1e-9).any()
    assert not (model.survival * caught.sum(axis=0) < np.array(seen_again) - 1e-9).any()


@pytest.mark.parametrize("name", ["jolly-seber", "jolly-seber-plain", "manly-parr", "triple-catch"])
def test_open_estimators_find_a_simulated_truth(name):
    rng, values = np.random.default_rng(1), []
    for _ in range(150):
        caught = open_population(rng, 600)
        days = ESTIMATORS[name].days(Histories(caught, np.zeros(len(caught), bool)), 0.95)
        values += [day.value for day in days if day.occasion == 3]
    assert np.mean([value.estimate for value in values]) == pytest.approx(600, rel=0.03)
    assert np.mean([value.lower < 600 < value.upper for value in values]) > 0.9


def test_the_expected_bias_of_minimum_number_alive_is_its_real_bias():
    sheet = sheet_of(open_population(np.random.default_rng(2), 20_000))
    row = spatialcr.abundance(sheet, estimator="mna").estimates[2]
    assert row.details["expected_bias"] == pytest.approx(row.abundance / 20_000 - 1, abs=0.02)
    assert row.details["survival_expected_bias"] == pytest.approx(row.details["survival"] - 0.8, abs=0.02)


def test_tanton_finds_the_unseen_of_a_negative_binomial():
    rng, values = np.random.default_rng(3), []
    for _ in range(100):
        times = rng.negative_binomial(2, 0.5, 1000)
        caught = times[times > 0, None] > np.arange(30)
        values.append(ESTIMATORS["tanton"].value(Histories(caught, np.zeros(len(caught), bool)), 0.95))
    sizes = [value.estimate for value in values]
    assert np.mean(sizes) == pytest.approx(1000, rel=0.02)
    assert np.mean([value.se for value in values]) == pytest.approx(np.std(sizes), rel=0.2)


@pytest.mark.parametrize("name", ["petersen", "chapman", "schnabel", "hayne-recapture", "janion", "hayne-removal"])
def test_closed_intervals_cover_a_simulated_truth(name):
    rng, values = np.random.default_rng(4), []
    for _ in range(150):
        caught = rng.random((500, 6)) < 0.25
        caught = caught[caught.any(axis=1)]
        values.append(ESTIMATORS[name].value(Histories(caught, np.zeros(len(caught), bool)), 0.95))
    assert np.mean([value.estimate for value in values]) == pytest.approx(500, rel=0.02)
    assert np.mean([value.lower < 500 < value.upper for value in values]) > 0.9


def test_the_robust_design_by_class():
    rng, sheets = np.random.default_rng(5), []
    for sex, survival in (("f", 0.9), ("m", 0.6)):
        alive = open_population(rng, 1500, 4, survival, p=1)
        for session in range(4):
            sheet = sheet_of(alive[:, [session]] & (rng.random((len(alive), 5)) < 0.4))
            sheets.append(sheet.assign(animal=sex + sheet.animal.astype(str), session=session + 9, sex=sex))
    rows = spatialcr.abundance(pd.concat(sheets), estimator="robust-design", by="sex").estimates
    first = {row.group: row for row in rows if row.session == "9"}
    assert [first[sex].details["survival"] for sex in "fm"] == pytest.approx([0.9, 0.6], abs=0.04)
    assert first["f"].lower > 1300 and first["f"].abundance < 1900


@pytest.mark.parametrize("name", ESTIMATORS)
def test_every_estimator_feeds_the_area_methods(name):
    traps, captures = small_study(rows=10, columns=10, density=80, g0=0.12)
    row = whole(spatialcr.estimate(traps, captures, method="strip", abundance=name), "strip")
    sizes = spatialcr.abundance(captures, estimator="jackknife" if name == "robust-design" else name).to_frame()
    sizes = sizes[sizes.occasion.isna()] if sizes.occasion.isna().any() else sizes
    assert row.abundance == pytest.approx(sizes.abundance.mean())


@given(st.integers(0, 10**6), st.integers(1, 25), st.integers(1, 7), st.floats(0.05, 1), st.floats(0, 0.5))
def test_any_sheet_gives_numbers_or_reasons(seed, animals, occasions, chance, losses):
    rng = np.random.default_rng(seed)
    sheet = sheet_of(np.vstack([rng.random((animals, occasions)) < chance, np.arange(occasions) == 0]))
    dead = ~sheet.duplicated("animal", keep="last") & (rng.random(len(sheet)) < losses)
    document = spatialcr.abundance(sheet.assign(fate=np.where(dead, "dead", ""))).to_dict()
    assert {row["estimator"] for row in document["estimates"] + document["skipped"]} == {*ESTIMATORS}
    for row in document["estimates"]:
        assert row["details"]["reason"] if row["abundance"] is None else min(row["abundance"], row["se"]) >= 0


@pytest.mark.parametrize(
    "flags", [(), ("--counts", "3,x"), ("--counts", "3,-1"), ("--counts", "3,4", "--recaptures", "0,4")]
)
def test_bad_counts(flags):
    assert cli("abundance", *flags).exit_code == 2
