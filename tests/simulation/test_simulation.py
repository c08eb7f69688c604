"""The simulator against closed forms. None of our estimators is used."""

import json

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from builders import LIVE, cli, design, grid_xy
from scipy.special import spence

import spatialcr
from spatialcr.geometry.habitat import Habitat
from spatialcr.simulation.scenario import Behaviour
from spatialcr.simulation.trapping import trap

SIGMA, G0 = 10.0, 0.3
RANGE_M2 = 2 * np.pi * SIGMA**2
LONE = grid_xy(5, 5, 400)
"""Traps so far apart that each stands alone."""


def run(xy=LONE, nights=1, per_m2=0.1, habitat=None, **behaviour):
    behaviour = Behaviour(**{"sigma": SIGMA, "g0": G0, **behaviour})
    density = per_m2 if isinstance(per_m2, dict) else per_m2 * 1e4
    return trap(design(xy, nights, habitat), density, behaviour, np.random.default_rng(7))


def assert_count(seen, expected, dispersion=1):
    """Within 3.5 standard deviations, which is never more than a tenth."""
    assert abs(seen - expected) < 3.5 * np.sqrt(dispersion * expected) < 0.1 * expected


def one_trap(**options):
    return run(np.zeros((1, 2)), **{"per_m2": 30, **options})


@pytest.mark.parametrize(
    ("shape", "detector"), [("halfnormal", "multi"), ("halfnormal", "proximity"), ("exponential", "multi")]
)
def test_a_lone_trap_catches_density_times_g0_times_2_pi_sigma_squared(shape, detector):
    assert_count(len(one_trap(per_m2=10, range_shape=shape, detector=detector).session.captures), 10 * G0 * RANGE_M2)


def test_counts_follow_the_integrated_hazard():
    assert_count(len(one_trap(detector="count").session.captures), 30 * RANGE_M2 * spence(1 - G0), 1.4)


def test_removal_catches_fall_as_the_closed_form_says():
    session = one_trap(nights=4, removal=True).session
    assert len(session.captures) == len(session.animals)
    for night, catch in enumerate(np.bincount(session.captures.occasion), start=1):
        assert_count(catch, 30 * RANGE_M2 * (1 - (1 - G0) ** night) / night)


def test_distances_from_the_centre_and_between_captures():
    trapped = run(grid_xy(40, 40, 8), nights=8, per_m2=0.02, g0=0.05, detector="proximity")
    session, captures = trapped.session, trapped.session.captures
    centres = trapped.stays.xy[[int(name[1:]) - 1 for name in session.animals.names]][captures.animal]
    inner, xy = (np.abs(centres - 156) < 115).all(axis=1), session.traps.xy[captures.trap]
    assert np.hypot(*(xy - centres)[inner].T).mean() == pytest.approx(SIGMA * np.sqrt(np.pi / 2), rel=0.025)
    steps = inner[1:] & (np.diff(captures.animal) == 0) & (np.diff(captures.occasion) > 0)
    first = np.unique(captures.animal * 8 + captures.occasion, return_counts=True, return_inverse=True)
    alone = first[2][first[1]] == 1
    moved = np.hypot(*np.diff(xy, axis=0)[steps & alone[1:] & alone[:-1]].T)
    assert moved.mean() == pytest.approx(SIGMA * np.sqrt(np.pi), rel=0.04)


def test_a_trap_that_fills_up():
    per_m2 = 0.005
    captures = run(grid_xy(50, 50, 100), per_m2=per_m2, detector="single").session.captures
    assert np.bincount(captures.trap).max() == 1
    assert_count(len(captures), 2500 * -np.expm1(-per_m2 * G0 * RANGE_M2), 0.4)


def test_variation_between_animals_keeps_the_mean_and_adds_repeats():
    """With counts, the pairs of captures of one animal grow with the mean square of its hazard."""
    captures = one_trap(g0=0.01, nights=40, detector="count", individual_variation=0.6).session.captures
    each = np.bincount(captures.animal)
    assert_count(len(captures), 30 * 40 * RANGE_M2 * spence(0.99), 1.3)
    assert (each * (each - 1)).sum() == pytest.approx(30 * 0.4**2 * RANGE_M2 / 2 * (1 + 0.6**2), rel=0.12)
    assert_count(len(one_trap(per_m2=10, range_variation=0.4).session.captures), 10 * G0 * RANGE_M2 * (1 + 0.4**2))


def test_variation_between_nights():
    catch = np.bincount(one_trap(per_m2=3, nights=300, detector="count", daily_variation=0.5).session.captures.occasion)
    assert catch.std() / catch.mean() == pytest.approx(0.5, abs=0.08)


@pytest.mark.parametrize("response", [0.5, 2])
def test_trap_happy_and_trap_shy(response):
    """A caught animal's chance becomes 1 - (1 - g)^response, and g is spread as dg/g."""
    captures = one_trap(per_m2=120, nights=2, response=response).session.captures
    twice = (np.bincount(captures.animal) == 2).sum()
    assert_count(twice, 120 * RANGE_M2 * (G0 - (1 - (1 - G0) ** (response + 1)) / (response + 1)))


def test_births_and_deaths():
    stays, first = one_trap(per_m2=3, nights=6, births=0.1, deaths=0.2).stays, 3 * 100**2
    for night in range(6):
        assert_count(stays.on(night).sum(), first * (0.5 + 0.5 * 0.8**night))
        assert Behaviour(births=0.1, deaths=0.2).growth(night) == pytest.approx(0.5 + 0.5 * 0.8**night)


def test_dispersal_has_its_rate_and_distance_and_keeps_each_classes_density():
    stays = run(nights=2, per_m2=0.01, dispersal=0.3, dispersal_distance=25).stays
    moves = np.hypot(*(stays.xy[stays.animals :] - stays.xy[stays.animal[stays.animals :]]).T)
    assert_count(len(moves), 0.3 * stays.animals)
    assert moves[moves < 200].mean() == pytest.approx(25, rel=0.02)
    habitat = Habitat(
        {"rich": shapely.box(-50, -50, 0, 50), "poor": shapely.box(0, -50, 50, 50)}, shapely.box(-500, -500, 500, 500)
    )
    stays = run(np.zeros((1, 2)), 12, {"rich": 12_000, "poor": 3000}, habitat, dispersal=0.5).stays
    x = stays.xy[stays.on(11), 0]
    assert np.abs(x).max() <= 50
    assert_count((x < 0).sum(), 6000)
    assert_count((x > 0).sum(), 1500)


def test_the_share_that_takes_the_bait():
    plan = design(np.zeros((1, 2)), 1)
    plan.traps.baited[:] = True
    animals = trap(
        plan, 300_000, Behaviour(sigma=SIGMA, g0=G0, prebait_nights=3), np.random.default_rng(1)
    ).session.animals
    assert_count(animals.marker.sum(), 30 * RANGE_M2 * (G0 - (1 - (1 - G0) ** 4) / 4))


def test_the_command_writes_ordinary_files_with_the_truth(tmp_path):
    given = [
        "simulate",
        LIVE / "traps.gpkg",
        "--habitat",
        LIVE / "habitat.gpkg",
        "--sigma",
        12,
        "--sessions",
        2,
        "--nights",
        4,
    ]
    given += ["--density", "forest=40", "--density", "marsh=0", "--density", "meadow=10"]
    for name, seed in (("a", 5), ("b", 5), ("c", 6)):
        assert cli(*given, "--seed", seed, "--out", tmp_path / name).exit_code == 0
    sheets = [(tmp_path / name / "captures.csv").read_text() for name in "abc"]
    assert sheets[0] == sheets[1] != sheets[2]
    assert json.loads((tmp_path / "a/truth.json").read_text())["density_per_ha"] == {
        "forest": 40,
        "marsh": 0,
        "meadow": 10,
    }
    centres = gpd.read_file(tmp_path / "a/truth.gpkg").sjoin(gpd.read_file(LIVE / "habitat.gpkg"))
    assert {*centres.habitat} == {"forest", "meadow"}
    assert centres.caught.sum() == len(pd.read_csv(tmp_path / "a/captures.csv").groupby(["session", "animal"]))
    checked = spatialcr.check(tmp_path / "a/traps.gpkg", tmp_path / "a/captures.csv")
    assert [one["occasions"] for one in checked.sessions] == [4, 4] and not checked.findings


@pytest.mark.parametrize("verb", ["simulate", "plan", "compare"])
@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--g0", "1.5"], "0.001 to 0.99"),
        (["--sigma", "-3"], "0.1 to 20000"),
        (["--density", "-1"], "from 0 to 100,000"),
        (["--density", "nan"], "from 0 to 100,000"),
        (["--density", "bog=3"], "no --habitat was given"),
    ],
)
def test_impossible_values_are_refused_with_their_range(verb, flags, words):
    result = cli(verb, LIVE / "traps.gpkg", *flags)
    assert result.exit_code == 2 and words in result.stderr


@pytest.mark.parametrize("verb", ["simulate", "compare"])
def test_a_simulation_past_the_limit_is_refused(verb):
    result = cli(verb, LIVE / "traps.gpkg", "--density", 90_000, "--sigma", 900)
    assert result.exit_code == 2 and "the limit is 2,000,000" in result.stderr


def test_field_data_is_never_replaced_by_simulated(tmp_path):
    (tmp_path / "captures.csv").write_text("mine")
    result = cli("simulate", LIVE / "traps.gpkg", "--out", tmp_path)
    assert result.exit_code == 2 and (tmp_path / "captures.csv").read_text() == "mine"
    assert [cli("simulate", LIVE / "traps.gpkg", "--out", tmp_path / "again").exit_code for _ in "12"] == [0, 0]
