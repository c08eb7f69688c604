"""Means across grids and periods, against closed forms and the truth of simulated programmes."""

import math
from dataclasses import replace

import numpy as np
import pytest
from builders import codes, many_grids
from hypothesis import given
from hypothesis import strategies as st
from programmes import EAST, WEST, Grid, effort_of, estimated, grids_of, layer, one, trapped, with_a_column
from scipy import sparse
from shapely import box

import spatialcr
from spatialcr.inference import variances
from spatialcr.inference.estimates import Estimates, none_seen
from spatialcr.secr.likelihood import closed

Z = 1.959964


def study_of(grids, seed=1, **options):
    study = with_a_column(trapped(grids, np.random.default_rng(seed)), grids, "habitat")
    return estimated(study, effort=effort_of(study, grids), **options)


def message(result, code):
    return one(result.findings, code=code).message


@given(st.lists(st.floats(0.1, 100), min_size=2, max_size=6), st.floats(0.01, 0.5), st.floats(0.01, 0.5))
def test_a_shared_error_stays_in_a_sum_and_cancels_from_a_ratio(densities, own, shared):
    count = len(densities)
    each = Estimates.from_logs(np.log(densities), np.column_stack([own * np.eye(count), np.full(count, shared)]))
    (total,) = each.summed(np.ones((1, count))).values(0.95)
    log_se = math.hypot(shared, own * np.linalg.norm(densities) / sum(densities))
    assert [total.lower, total.upper] == pytest.approx(sum(densities) * np.exp([-Z * log_se, Z * log_se]))
    first, second = (each.summed(sparse.eye(1, count, k=place)) for place in (0, 1))
    (ratio,) = second.over(first).values(0.95)
    assert ratio.upper == pytest.approx(densities[1] / densities[0] * math.exp(Z * math.sqrt(2) * own))


def test_ground_with_no_catch_has_poissons_upper_limit():
    assert none_seen(4.0, 0.0, 0.95).upper == pytest.approx(-math.log(0.025) / 4)


def test_the_means_of_a_study_have_every_session_and_the_variation_between_grids():
    densities = [1, 20, 2, 40, 3, 60, 2, 40]
    result = spatialcr.estimate(**many_grids(densities, classes=("poor", "rich"), nights=3), method="secr-auto")
    _, poor, rich = result.habitat_means
    assert (poor.sessions, poor.sessions_left_out, poor.grids) == (8, 0, 4)
    assert poor.sessions_without_catch
    assert poor.lower < 2 < poor.upper
    assert rich.lower < 40 < rich.upper
    assert rich.between_grids_cv == pytest.approx(np.std([20, 40, 60, 40], ddof=1) / 40, abs=0.2)
    own = [row.density_per_ha for row in result.grid_estimates if row.habitat == "rich"]
    assert len(own) == 8
    assert rich.density_per_ha == pytest.approx(np.mean(own), rel=0.02)


def test_grids_that_differ_far_more_than_their_counts_set_the_interval():
    densities = [30, 60, 120, 240, 45, 180, 90, 75]
    result = study_of([Grid(f"G{place}", 1000 * place, 0, {"1": own}) for place, own in enumerate(densities)])
    mean, spread = one(result.habitat_means, habitat=None), one(result.variation, term="grid")
    assert spread.lower < np.std(np.log(densities), ddof=1) < spread.upper
    assert mean.se == pytest.approx(np.std(densities, ddof=1) / math.sqrt(8), rel=0.3)


def test_each_class_has_its_own_change_with_no_map():
    rng = np.random.default_rng(1)
    grids = grids_of("forest", 0, {"2024": 40, "2025": 20}, rng) + grids_of(
        "meadow", 900, {"2024": 12, "2025": 30}, rng
    )
    result = study_of(grids)
    forest, meadow = (one(result.changes, habitat=name) for name in ("forest", "meadow"))
    assert (forest.region, forest.earlier_period, forest.period) == (None, "2024", "2025")
    assert forest.lower < 0.5 < forest.upper < meadow.lower < 2.5 < meadow.upper
    before, after = (one(result.period_means, habitat="forest", period=year) for year in ("2024", "2025"))
    assert forest.ratio == pytest.approx(after.density_per_ha / before.density_per_ha)


def test_a_grid_counts_once_however_often_it_was_trapped():
    often = Grid("often", 0, 0, dict.fromkeys("123456", 100))
    seldom = [Grid(f"G{place}", 1000 * place, 0, {"1": 25, "2": 25}) for place in (1, 2, 3)]
    result = study_of([often, *seldom])
    assert one(result.habitat_means, habitat=None).density_per_ha == pytest.approx((100 + 3 * 25) / 4, rel=0.1)
    assert all(row.lower < (100 + 3 * 25) / 4 < row.upper and row.density_per_ha < 60 for row in result.period_means)


def test_a_class_that_was_trapped_only_in_a_boom_is_compared_in_that_boom():
    rng = np.random.default_rng(2)
    alike = {"lasting": 0, "passing": 0}
    result = study_of(
        grids_of("usual", 0, {"1": 15, "2": 90}, rng, **alike) + grids_of("rare", 900, {"2": 54}, rng, **alike)
    )
    usual, rare = (one(result.habitat_means, habitat=name) for name in ("usual", "rare"))
    assert rare.density_per_ha / usual.density_per_ha == pytest.approx(0.6, rel=0.2)
    assert [row.period for row in result.period_means if row.habitat == "rare"] == ["2"]
    assert "rare" not in {row.habitat for row in result.changes}
    assert 'lack a grid in "rare"' in message(result, "class-carried-over")


def test_classes_that_share_no_period_are_said_not_to_be_comparable():
    rng = np.random.default_rng(3)
    result = study_of(grids_of("early", 0, {"2023": 30}, rng) + grids_of("late", 900, {"2024": 30}, rng))
    assert "classes-not-comparable" in codes(result)
    assert one(result.habitat_means, habitat="late").lower < 30 < one(result.habitat_means, habitat="late").upper


def test_a_class_and_a_period_with_no_catch_have_an_upper_limit():
    rng = np.random.default_rng(4)
    nearly_none = {"1": 1e-9, "2": 1e-9, "3": 1e-9}
    result = study_of(
        grids_of("wood", 0, {**nearly_none, "1": 30, "3": 30}, rng) + grids_of("rock", 900, nearly_none, rng)
    )
    for row in [one(result.habitat_means, habitat="rock"), one(result.period_means, habitat="wood", period="2")]:
        assert (row.density_per_ha, row.lower) == (0, 0)
        assert 0 < row.upper < 2
    fall = one(result.changes, habitat="wood")
    assert (fall.period, fall.ratio) == ("2", 0)
    assert 0 < fall.upper < 0.1


def test_grids_that_are_alike_have_a_small_sd_and_no_warning():
    result = study_of(grids_of("G", 0, {"1": 30}, np.random.default_rng(5), count=8, lasting=0, passing=0))
    spread = one(result.variation, term="grid")
    assert spread.lower < 0.05
    assert spread.lower <= spread.sd < spread.upper < 0.5
    assert not [finding for finding in result.findings if finding.level == "warning"]


def test_one_grid_in_each_class_is_said_to_tell_nothing_of_other_ground():
    result = study_of([Grid(name, 900 * place, 0, {"1": 30, "2": 40}, name) for place, name in enumerate("ab")])
    assert "variation between grids is unknown" in message(result, "variation-unknown")
    assert "grid" not in {row.term for row in result.variation}


def test_an_empty_trip_to_a_grid_that_is_always_poor_is_no_crash():
    rich = [Grid(f"G{place}", 1000 * place, 0, {"2019": 25, "2021": 25}) for place in range(1, 6)]
    result = study_of([Grid("poor", 0, 0, dict.fromkeys(["2019", "2020", "2021"], 1e-9)), *rich])
    assert [row.period for row in result.period_means] == ["2019", "2021"]
    assert [(row.earlier_period, row.period) for row in result.changes] == [("2019", "2021")]
    assert one(result.habitat_means, habitat=None).density_per_ha == pytest.approx(25 * 5 / 6, rel=0.15)
    assert "period 2020" in message(result, "periods-left-out")


def in_regions(grids, **options):
    ground = {name: box(1000 * place - 400, 0, 1000 * place + 400, 5000) for place, name in enumerate(["west", "east"])}
    return study_of(grids, region=layer("name", ground), region_field="name", **options)


def test_a_move_to_another_region_is_no_sure_change():
    rng = np.random.default_rng(6)
    west, east = grids_of("W", 0, {"2019": 30}, rng), grids_of("E", 1000, {"2020": 8}, rng)
    result = in_regions([replace(grid, habitat="wood") for grid in west + east])
    assert not [row for row in result.changes if row.region]
    assert all(row.lower < 1 < row.upper for row in result.changes)
    untrapped = one(result.regions, region="east", period="2019", habitat=None)
    assert untrapped.lower < 8 * 400 < untrapped.upper
    assert "No region was trapped twice" in message(result, "region-carried-over")
    assert "region" not in {row.term for row in result.variation}


def test_a_region_that_a_formula_sets_apart_and_that_caught_nothing_has_poissons_limit():
    rng = np.random.default_rng(7)
    grids = grids_of("W", 0, {"1": 30}, rng, lasting=0, passing=0) + grids_of("E", 1000, {"1": 1e-9}, rng)
    result = in_regions([replace(grid, habitat="") for grid in grids], method="secr", model="D ~ region + (1 | grid)")
    east = one(result.regions, region="east", habitat=None)
    trapped_ha = result.estimates[0].details["effective_area_ha"] / 2
    assert east.abundance == 0
    assert east.upper == pytest.approx(3.689 * 400 / trapped_ha, rel=0.1)


@pytest.mark.parametrize("model", ["D ~ habitat + period", "D ~ habitat + period + (1 | grid)"])
def test_a_class_whose_own_sessions_all_caught_nothing_is_not_given_anothers_density(model):
    rng, alike = np.random.default_rng(8), {"count": 2, "lasting": 0, "passing": 0}
    grids = grids_of("wood", 1500, {"2019": 30, "2020": 30}, rng, **alike)
    grids += grids_of("rock", 4000, {"2019": 1e-9, "2020": 1e-9}, rng, **alike)
    study = trapped(grids, rng)
    effort, captures = effort_of(study, grids), study["captures"]
    for table in (effort, captures):
        table["session"] = table.trap.str.split("-").str[0] + "_" + table.session
    habitat = layer("habitat", {"wood": WEST, "rock": EAST})
    result = estimated(study, effort=effort, habitat=habitat, method="secr", model=model)
    wood, rock = (one(result.habitat_means, habitat=name) for name in ("wood", "rock"))
    assert wood.lower < 30 < wood.upper
    assert rock.density_per_ha == 0 < rock.upper < 2


def test_the_shortcuts_of_a_very_large_study_hardly_change_its_means(monkeypatch):
    rng = np.random.default_rng(9)
    grids = grids_of("a", 0, {"1": 30, "2": 15}, rng) + grids_of("b", 900, {"1": 10, "2": 20}, rng)
    exact = study_of(grids)
    monkeypatch.setattr(closed, "_MOST_DISTANCES_KEPT", 0)
    assert study_of(grids).period_means == exact.period_means
    monkeypatch.setattr(variances, "_MOST_COLUMNS_AT_EACH_NODE", 0)
    for rough, row in zip(study_of(grids).period_means, exact.period_means):
        assert rough.density_per_ha == pytest.approx(row.density_per_ha)
        assert 1 <= rough.se / row.se < 1.1
