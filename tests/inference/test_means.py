"""Means across grids, against closed forms."""

import math

import numpy as np
import pytest
import shapely
from builders import many_grids
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import spatialcr
from spatialcr.estimators.interval import Value
from spatialcr.predict.between_grids import Grids, Part, Sample
from spatialcr.study.ground import Ground
from spatialcr.study.prediction import Errors, Prediction

HECTARE = Ground(shapely.box(0, 0, 100, 100))


def grids(counts, shared_cv=0.0, names=None):
    """Sessions that each sampled one hectare of one class."""
    samples = []
    for number, count in enumerate(counts):
        errors = Errors(shared=np.array([shared_cv * count]), is_from_own_catch=True)
        part = Part(share=1.0, prediction=Prediction(HECTARE, Value(count, 0, 0, 0), errors=errors))
        samples.append(
            Sample(grid=str(names[number] if names else number), caught=count, parts={None: part, "a": part})
        )
    return Grids(samples, 0.95)


@given(st.lists(st.integers(1, 200), min_size=2, max_size=12), st.floats(0, 0.3))
def test_the_variance_is_the_grids_spread_or_their_counts_and_the_shared_error(counts, shared_cv):
    value, mean = grids(counts, shared_cv).mean("a"), np.mean(counts)
    assert value.estimate == pytest.approx(mean)
    expected = max(np.var(counts, ddof=1), mean) / len(counts) + (shared_cv * mean) ** 2
    assert value.se**2 == pytest.approx(expected, rel=1e-6)


def test_grids_that_differ_far_more_than_their_counts_get_students_interval():
    counts = [20_000, 50_000, 80_000]
    value = grids(counts).mean("a")
    assert value.upper == pytest.approx(50_000 * math.exp(stats.t.ppf(0.975, 2) * stats.sem(counts) / 50_000), rel=1e-3)


def test_a_grid_counts_once_however_often_it_was_trapped():
    assert grids([10, 10, 10, 30], names="aaab").mean("a").estimate == pytest.approx(20)
    assert not grids([10, 30], names="aa").knows_variation_in("a")


def test_a_class_with_no_catch_has_poissons_upper_limit():
    assert grids([0, 0, 0, 0]).mean("a").upper == pytest.approx(-math.log(0.025) / 4)


def test_the_means_of_a_study_have_every_session_and_the_variation_between_grids():
    densities = [1, 20, 2, 40, 3, 60, 2, 40]
    result = spatialcr.estimate(**many_grids(densities, classes=("poor", "rich"), nights=3), method="secr-auto")
    _, poor, rich = result.habitat_means
    assert (poor.sessions, poor.sessions_left_out, poor.grids) == (8, 0, 4) and poor.sessions_without_catch
    assert poor.lower < 2 < poor.upper and rich.lower < 40 < rich.upper
    assert rich.between_grids_cv == pytest.approx(np.std([20, 40, 60, 40], ddof=1) / 40, abs=0.2)
    rows = [row.density_per_ha for row in result.estimates if int(row.session[1]) % 2]
    assert rich.density_per_ha == pytest.approx(np.mean(rows))
