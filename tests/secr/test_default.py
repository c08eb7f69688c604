"""The default analysis, against the truth of simulated studies and against models that were fitted one by one."""

import math

import numpy as np
import pandas as pd
import pytest
import shapely
from builders import codes, design, grid_xy, many_grids, on_earth, reason, small_study, trap_frame, whole

import spatialcr
from spatialcr import thresholds
from spatialcr.geometry.habitat import Habitat
from spatialcr.simulation.scenario import Behaviour
from spatialcr.simulation.trapping import trap
from spatialcr.write.tables import capture_sheet


def auto(*files, **options):
    return spatialcr.estimate(*files, method="secr-auto", **options)


def weights(row):
    return {model["allows_for"]: model.get("weight") for model in row.details["models"]}


def sharing(result):
    return {level["level"]: level["weight"] for level in result.estimates[0].details["sharing"]}


def test_it_is_the_akaike_average_of_its_candidates_fitted_one_by_one():
    study = small_study(seed=2, rows=8, columns=8)
    row = whole(auto(*study), "secr-auto")
    models = [model["model"] for model in row.details["models"] if (model.get("weight") or 0) >= 0.01]
    fits = [whole(spatialcr.estimate(*study, method="secr", model=model), "secr") for model in models]
    weight = np.exp(-np.array([fit.details["aicc"] - fits[0].details["aicc"] for fit in fits]) / 2)
    log, log_se = np.log([(fit.density_per_ha, (fit.upper / fit.lower) ** (1 / 3.92)) for fit in fits]).T
    mean = np.average(log, weights=weight)
    assert len(models) > 2 and row.recommended
    assert row.density_per_ha == pytest.approx(math.exp(mean), rel=0.005)
    se = math.sqrt(np.average(log_se**2 + (log - mean) ** 2, weights=weight))
    assert math.log(row.upper / row.lower) / 3.92 == pytest.approx(se, rel=0.02)


def test_it_finds_trap_shyness_that_the_null_model_misses():
    result = spatialcr.estimate(
        *small_study(rows=14, columns=14, density=60, response=0.3), method=["secr", "secr-auto"]
    )
    row = whole(result, "secr-auto")
    assert row.lower < 60 < row.upper and whole(result, "secr").lower > 60
    assert weights(row)["response to capture"] > 0.5 and "response-unknown" not in codes(result)
    assert row.details["g0"]["lower"] < 0.2 < row.details["g0"]["upper"]


def test_it_says_when_trap_shyness_could_go_unseen():
    traps, captures = small_study(seed=4, density=30, g0=0.1)
    assert "response-unknown" in codes(auto(traps, captures[captures.occasion <= 3]))


def test_sex_and_habitat_are_candidates_where_they_are_recorded():
    rng, plan = np.random.default_rng(3), design(grid_xy(9, 9))
    sheets = [capture_sheet(trap(plan, 30, Behaviour(sigma=sigma, g0=0.2), rng).session) for sigma in (7, 14)]
    captures = pd.concat([sheet.assign(sex=sex, animal=sex + sheet.animal) for sex, sheet in zip("fm", sheets)])
    row = whole(auto(trap_frame(plan), captures), "secr-auto")
    assert weights(row)["sex"] > 0.5 and row.lower < 60 < row.upper
    ranges = many_grids([30] * 4, classes=("open", "wood"), animal_of=lambda grid, trip: {"sigma": (14, 8)[grid % 2]})
    rows = {row.session: row for row in auto(**ranges).estimates}
    assert max(weights(rows["G0-0"]), key=lambda name: weights(rows["G0-0"])[name] or 0).count("habitat")
    assert [rows[name].details["sigma_m"]["estimate"] for name in ("G0-0", "G1-0")] == pytest.approx([14, 8], rel=0.1)


@pytest.fixture(scope="module")
def sparse():
    return auto(**many_grids([0.001, 3, 3, 3, 40, 40], nights=3))


def test_every_sparse_session_has_a_density_or_an_upper_limit(sparse):
    rows = {row.session: row for row in sparse.estimates}
    assert len(rows) == 12 and all(row.recommended for row in rows.values()) and sharing(sparse)["shared"] > 0.5
    empty = rows["G0-0"]
    assert (empty.density_per_ha, empty.lower) == (0, 0)
    poisson_limit = -math.log(0.025) / empty.area_ha
    assert poisson_limit < empty.upper < 1.1 * poisson_limit
    assert sum(row.lower <= (3 if row.session < "G4" else 40) <= row.upper for row in rows.values()) >= 10


@pytest.mark.slow
def test_the_report_has_words_for_a_paper(sparse, tmp_path):
    sparse.write(tmp_path)
    page = (tmp_path / "report.html").read_text()
    assert page.index("Density through time") < page.index("Mean density across grids") < page.index("Each session")
    constant = weights(sparse.estimates[0])["constant"]
    assert f"constant ({constant:.2f})" in page and "fitted jointly to the 12 visits to 6 grids" in page
    assert f"detection that all shared ({sharing(sparse)['shared']:.2f})" in page


def test_sessions_that_differ_in_detection_do_not_share_it():
    g0s = (0.03, 0.08, 0.2, 0.4)
    study = many_grids([50], trips=4, side=10, animal_of=lambda grid, trip: {"g0": g0s[trip]})
    result = auto(**study)
    assert sharing(result)["shared"] < 0.01
    assert all(row.lower < 50 < row.upper for row in result.estimates)
    shared = spatialcr.estimate(**study, method="secr", model="D ~ session")
    assert shared.estimates[0].upper < 50


def test_a_large_study_compares_its_candidates_on_a_sample(monkeypatch):
    study = many_grids([40] * 6, trips=1, animal_of=lambda grid, trip: {"response": 0.3})
    on_all = auto(**study).estimates
    monkeypatch.setattr(thresholds, "MOST_GRIDS_COMPARED", 3)
    on_some = auto(**study).estimates
    assert on_some[0].details["sessions_compared"] == 3 and on_some[0].details["sessions_fitted"] == 6
    assert [row.density_per_ha for row in on_some] == pytest.approx([row.density_per_ha for row in on_all], rel=0.05)


def test_full_traps_are_known_from_the_records():
    full, shared = (small_study(density=200, g0=0.3, detector=detector) for detector in ("single", "multi"))
    inferred, stated = auto(*full), auto(*full, detector="single")
    assert inferred.estimates[0].density_per_ha == pytest.approx(stated.estimates[0].density_per_ha)
    assert "single-catch" in codes(inferred) and "single-catch" not in codes(auto(*shared))


@pytest.mark.slow
def test_on_a_map_the_sessions_share_the_ratio_between_classes():
    """Two grids straddle the edge of the wood, and one lies just inside it."""
    ground = {"open": shapely.box(-500, -500, 30, 2500), "wood": shapely.box(30, -500, 500, 2500)}
    habitat, rng, traps, captures = (
        Habitat(ground, shapely.box(-500, -500, 500, 2500)),
        np.random.default_rng(1),
        [],
        [],
    )
    for grid, corner in enumerate([(-5, 0), (-5, 1000), (35, 2000)]):
        plan = design(grid_xy(8, 8) + corner, habitat=habitat)
        session = trap(plan, {"open": 20, "wood": 60}, Behaviour(sigma=10, g0=0.2), rng).session
        traps.append(on_earth(shapely.points(plan.traps.xy), 15, 50, 32633, trap=plan.traps.names, session=f"S{grid}"))
        captures.append(capture_sheet(session).assign(session=f"S{grid}"))
    layer = on_earth(list(ground.values()), 15, 50, 32633, habitat=list(ground))
    result = auto(pd.concat(traps), pd.concat(captures), habitat=layer)
    rows = {(row.session, row.habitat): row for row in result.estimates}
    ratios = [rows[name, "wood"].density_per_ha / rows[name, "open"].density_per_ha for name in ("S0", "S1")]
    assert ratios[0] == pytest.approx(ratios[1]) and 2 < ratios[0] < 4.5
    means = {mean.habitat: mean for mean in result.habitat_means}
    assert means["open"].lower < 20 < means["open"].upper and means["wood"].lower < 60 < means["wood"].upper


def test_removal_on_a_small_grid_needs_sigma():
    study = small_study(rows=10, columns=10, density=20, sigma=25, g0=0.1, removal=True)
    assert "home range" in reason(auto(*study), "secr-auto")
    row = whole(auto(*study, sigma=25), "secr-auto")
    assert row.lower < 20 < row.upper
