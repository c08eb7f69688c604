import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from spatialcr.errors import NoEstimate
from spatialcr.estimators import closed
from spatialcr.estimators.catalogue import ESTIMATORS
from spatialcr.estimators.histories import Histories


def released(caught):
    caught = caught[caught.any(axis=1)]
    return Histories(caught, np.zeros(len(caught), bool))


@pytest.fixture
def deermice(reference):
    captures = pd.read_csv(reference / "deermouse/captures.csv")
    expected = json.loads((reference / "deermouse/expected.json").read_text())
    return released(pd.crosstab(captures.animal, captures.occasion).to_numpy() > 0), expected


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [("m0", "null"), ("mt", "darroch"), ("zippin", "zippin"), ("jackknife", "jackknife"), ("chao", "chao")],
)
def test_deer_mice_agree_with_secr(deermice, ours, theirs):
    histories, expected = deermice
    (row,) = [row for row in expected["closed_abundance"] if row["estimator"] == theirs]
    value = ESTIMATORS[ours].value(histories, 0.95)
    assert value.estimate == pytest.approx(row["n"], abs=0.02)
    assert value.se == pytest.approx(row["se"], rel=0.02)
    assert value.lower == pytest.approx(row["lower"], abs=0.03)


def test_the_closure_test_agrees_with_secr(deermice):
    histories, expected = deermice
    assert [*closed.closure_test(histories).values()] == pytest.approx(expected["closure_test_otis"], abs=1e-6)


@pytest.mark.parametrize(
    ("frequencies", "size", "se"),  # From closedN in secr 5.5.0.
    [
        ((25, 22, 13, 5, 1, 2), 87.32, 6.76),
        ((43, 16, 8, 6, 0, 2, 1), 145.46, 19.43),
        ((60, 20, 8, 3, 1), 186.84, 19.26),
        ((2, 6, 9, 4), 22.5, 1.66),
        ((20, 9), 38.06, 3.87),
        ((200, 30, 8, 3, 1, 1), 682.71, 42.85),
    ],
)
def test_the_jackknife_agrees_with_secr_at_each_order(frequencies, size, se):
    occasions = np.arange(len(frequencies))
    value = closed.jackknife(released(np.repeat(occasions, frequencies)[:, None] >= occasions), 0.95)
    assert (value.estimate, value.se) == pytest.approx((size, se), abs=0.006)


@pytest.mark.parametrize("name", ["m0", "mt", "zippin"])
def test_intervals_cover_the_truth_when_the_model_holds(name):
    rng = np.random.default_rng(3)
    values = [ESTIMATORS[name].value(released(rng.random((200, 6)) < 0.3), 0.95) for _ in range(400)]
    assert np.mean([value.estimate for value in values]) == pytest.approx(200, rel=0.02)
    assert 0.91 < np.mean([value.lower <= 200 <= value.upper for value in values]) < 0.985


def test_an_animal_that_died_early_is_added_back():
    alive = released(np.random.default_rng(4).random((60, 5)) < 0.3)
    with_dead = Histories(np.vstack([alive.caught, [True, False, False, False, False]]), np.append(alive.lost, True))
    assert closed.m0(with_dead, 0.95).estimate == pytest.approx(closed.m0(alive, 0.95).estimate + 1)


@given(st.integers(0, 10**6), st.integers(1, 40), st.integers(1, 8), st.floats(0.02, 1), st.floats(0, 0.4))
def test_any_histories_give_an_ordered_interval_or_a_reason(seed, animals, occasions, chance, losses):
    rng = np.random.default_rng(seed)
    caught = released(rng.random((animals, occasions)) < chance).caught
    histories = Histories(caught, rng.random(len(caught)) < losses)
    for name in ("count", "m0", "mt", "zippin", "jackknife", "chao"):
        try:
            value = ESTIMATORS[name].value(histories, 0.95)
        except NoEstimate as reason:
            assert str(reason).endswith(".")
        else:
            assert histories.animals <= value.lower <= value.estimate <= value.upper < np.inf
