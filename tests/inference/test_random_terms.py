"""Random intercepts in a user's formula."""

import numpy as np
import pandas as pd
import pytest
from builders import codes
from programmes import Grid, effort_of, estimated, grids_of, layer, one, trapped, with_a_column
from shapely import box

import spatialcr

YEARS = {"2019": 12, "2020": 50, "2021": 15, "2022": 60, "2023": 14, "2024": 45}


@pytest.fixture(scope="module")
def years():
    rng = np.random.default_rng(1)
    grids = grids_of("G", 0, YEARS, rng, count=3, lasting=0.5, passing=0)
    study = trapped(grids, rng)
    covariates = pd.DataFrame({"session": list(YEARS), "year": [*map(int, YEARS)]})
    return {**study, "effort": effort_of(study, grids), "session_covariates": covariates, "method": "secr"}


def slope(result):
    return one(result.fits[0].coefficients, name="D.year")


def test_the_warning_gives_a_formula_that_ends_it(years):
    plain = estimated(years, model="D ~ year")
    advised = "D ~ year + (1 | grid) + (1 | period)"
    assert advised in one(plain.findings, code="density-varies").message
    mixed = estimated(years, model=advised)
    assert "density-varies" not in codes(mixed)
    assert [row.term for row in mixed.variation] == ["grid", "period"]
    by_least_squares = np.polyfit([*map(int, YEARS)], np.log([*YEARS.values()]), 1, cov=True)
    assert slope(mixed).se == pytest.approx(np.sqrt(by_least_squares[1][0, 0]), rel=0.25)
    assert slope(mixed).se > 3 * slope(plain).se


def test_a_formula_that_allows_for_all_the_variation_gets_no_warning():
    rng = np.random.default_rng(2)
    study = trapped(grids_of("G", 0, {"1": 20, "2": 40}, rng, lasting=0, passing=0), rng)
    assert "density-varies" not in codes(estimated(study, method="secr", model="D ~ session"))


def test_a_slash_nests_one_term_in_another(years):
    nested, spelled_out = (
        estimated(years, model=f"D ~ period + {terms}")
        for terms in ("(1|grid/period)", "(1 | grid) + (1 | grid:period)")
    )
    assert nested.period_means == spelled_out.period_means


@pytest.mark.parametrize(
    ("model", "words"),
    [
        ("D ~ (1 | habitat)", "habitat"),
        ("D ~ (1 | year) + (1 | period)", "(1 | period) is confounded with (1 | year)"),
        ("D ~ period + (1 | year)", "(1 | year) is confounded with the fixed terms"),
        ("D ~ (year | grid)", "intercept"),
        ("D ~ (1 | gird)", "grid"),
        ("sigma ~ (1 | grid)", "D"),
    ],
)
def test_a_term_that_cannot_be_fitted_is_named(years, model, words):
    try:
        said = " ".join(row.reason for row in estimated(years, model=model).skipped)
    except spatialcr.InputError as refusal:
        said = str(refusal)
    assert words in said


def test_a_term_with_one_level_is_named(years):
    result = estimated(years, model="D ~ (1 | period)", session="2020")
    assert "(1 | period) has one level" in result.skipped[0].reason


@pytest.mark.slow
def test_a_term_may_have_more_levels_than_a_formula_may_have_coefficients():
    rng = np.random.default_rng(3)
    densities = 30 * rng.lognormal(0, 0.5, 240)
    grids = [Grid(f"G{n}", 500 * (n % 20), 500 * (n // 20), {"1": own}) for n, own in enumerate(densities)]
    result = estimated(trapped(grids, rng, side=4), method="secr", model="D ~ (1 | grid)")
    assert one(result.variation, term="grid").sd == pytest.approx(0.5, abs=0.08)
    assert len(result.grid_estimates) == 240


def test_a_covariate_that_no_map_has_gives_a_total_for_each_of_its_values():
    densities = {"A": 30, "B": 60}
    grids = [Grid(name, 900 * n, 0, dict.fromkeys("12", own), name) for n, (name, own) in enumerate(densities.items())]
    study = with_a_column(trapped(grids, np.random.default_rng(4)), grids, "area")
    study["captures"]["session"] += study["captures"].trap.str[0]
    result = estimated(
        study, method="secr", model="D ~ area", region=layer("name", {"park": box(-500, -500, 1500, 500)})
    )
    for name, density in densities.items():
        total = one(result.regions, given=f"area = {name}", period="1")
        row = one(result.estimates, session=f"1{name}")
        assert total.lower < 200 * density < total.upper
        assert (total.lower, total.upper) == pytest.approx((200 * row.lower, 200 * row.upper))
    assert "covariate-not-mapped" in codes(result)


def test_grids_of_one_layout_each_have_the_covariates_of_their_own_ground():
    grids = [Grid(f"G{place}", 500 * place, 0, {"1": 10 * 1.35**place}) for place in range(6)]
    study = trapped(grids, np.random.default_rng(5))
    plain, mixed = (estimated(study, method="secr", model=f"D ~ x{terms}") for terms in ("", " + (1 | grid)"))
    slopes = [one(result.fits[0].coefficients, name="D.x").beta for result in (plain, mixed)]
    assert slopes[0] == pytest.approx(np.log(1.35) * np.std(range(6)), rel=0.25)
    assert slopes[1] == pytest.approx(slopes[0], rel=0.1)
    assert mixed.estimates[0].density_per_ha == pytest.approx(plain.estimates[0].density_per_ha, rel=0.02)


def test_slopes_that_each_grid_fitted_for_itself_give_no_total():
    grids = [Grid(f"G{place}", 500 * place, 0, {f"G{place}-2024": 50}) for place in range(3)]
    study = trapped(grids, np.random.default_rng(6))
    options = {"method": "secr", "model": "D ~ x", "region": layer("name", {"park": box(-500, -500, 1500, 500)})}
    apart, joint = (estimated(study, **options, joint=is_joint) for is_joint in (False, True))
    assert not apart.regions
    assert "joint" in one(apart.findings, code="no-landscape").message
    assert apart.habitat_means[0].lower < 50 < apart.habitat_means[0].upper
    assert joint.regions[0].lower < 200 * 50 < joint.regions[0].upper


def test_a_grid_that_stops_early_is_not_taken_for_animals_that_leave():
    grids = [Grid(f"G{place}", 500 * place, 0, {"1": 60}) for place in range(6)]
    study = trapped(grids, np.random.default_rng(7))
    effort, captures = (
        table[(table.trap < "G3") | (table.occasion <= 2)] for table in (effort_of(study, grids), study["captures"])
    )
    result = estimated(study, captures=captures, effort=effort, method="secr", model="D ~ (1 | grid)")
    assert "not-closed" not in codes(result)
    assert result.habitat_means[0].lower < 60 < result.habitat_means[0].upper
