import math

import geopandas as gpd
import numpy as np
import pandas as pd
import pyogrio
import pytest
import shapely
from builders import SAMPLES, codes, reason, run_session, whole
from hypothesis import given
from hypothesis import strategies as st

import spatialcr
from spatialcr.classic.dense_line import is_resident
from spatialcr.errors import NUMERICAL_FAILURE
from spatialcr.estimators.dense_line import Crossings, crossing_estimate, daily_table, fewest_deaths, partition
from spatialcr.estimators.histories import Histories
from spatialcr.methods.catalogue import METHODS
from spatialcr.methods.settings import Settings
from spatialcr.read.assembly.study import design_of
from spatialcr.simulation.scenario import Behaviour
from spatialcr.simulation.trapping import trap
from spatialcr.write.tables import capture_sheet

CLASSIC = [name for name in METHODS if not name.startswith("secr")]
GRID = shapely.box(-112.5, -112.5, 112.5, 112.5)


def removals(traps, counts):
    """A sheet in which each trap removes its count on its first night."""
    rows = traps.loc[traps.index.repeat(counts)]
    return pd.DataFrame({"trap": rows.trap, "occasion": rows.first_occasion, "fate": "removed"})


def line_study(complete_m, partial_m, rates=(0, 1, 3), rotation=0):
    """Each assessment station catches exactly the rate of the zone that it stands in."""
    options = {"rows": 16, "columns": 16, "line_spacing": 10, "line_length": 150}
    flat = spatialcr.layout("assessment-lines", **options).traps
    out = flat.distance(GRID)
    counts = np.select([flat.role == "grid", out < complete_m, out < complete_m + partial_m], [1, *rates[:2]], rates[2])
    return spatialcr.layout("assessment-lines", rotation=rotation, **options).traps, removals(flat, counts)


@pytest.mark.parametrize("rotation", [0, 37])
@pytest.mark.parametrize("corners", ["round", "square"])
@pytest.mark.parametrize(("complete_m", "partial_m"), [(25, 40), (5, 70), (45, 0)])
def test_noise_free_lines_give_back_their_zones(complete_m, partial_m, corners, rotation):
    def area_ha(width):
        return (225**2 + 4 * 225 * width + (4 if corners == "square" else math.pi) * width**2) / 1e4

    study = line_study(complete_m, partial_m, rotation=rotation)
    row = whole(spatialcr.estimate(*study, method="assessment-lines", corners=corners), "assessment-lines")
    ring_ha = area_ha(complete_m + partial_m) - area_ha(complete_m)
    found = row.details
    assert (found["complete_width_m"], found["partial_width_m"]) == pytest.approx((complete_m, partial_m), abs=1e-6)
    assert (found["complete_area_ha"], found["partial_area_ha"]) == pytest.approx(
        (area_ha(complete_m), ring_ha), rel=1e-4
    )
    assert row.density_per_ha == pytest.approx(256 / (area_ha(complete_m) + ring_ha * 2 / 3), rel=1e-4)


@pytest.mark.parametrize(
    ("rates", "words"), [((2, 2, 2), "no clear drop"), ((3, 2, 1), "no clear drop"), ((0, 0, 0), "no new animal")]
)
def test_lines_without_a_drop_give_a_reason(rates, words):
    assert words in reason(
        spatialcr.estimate(*line_study(25, 40, rates), method="assessment-lines"), "assessment-lines"
    )


def test_a_grid_that_was_not_trapped_out_says_so():
    traps, _ = line_study(25, 40)
    counts = np.where(traps.role == "grid", 1, 3 * ~traps.within(GRID.buffer(-15)))
    analysis = spatialcr.estimate(traps, removals(traps, counts), method="assessment-lines")
    assert "not trapped out" in reason(analysis, "assessment-lines")


def test_sessions_pool_their_lines():
    traps, sheet = line_study(25, 0)
    _, other = line_study(45, 0)
    both = pd.concat([sheet.assign(session="a"), other.assign(session="b")])
    options = {"method": "assessment-lines", "fit_lines": 3, "joint": True}
    found = [row.details for row in spatialcr.estimate(traps, both, **options).estimates]
    assert [(d["complete_width_m"], d["partial_width_m"], d["sessions_pooled"]) for d in found] == [
        pytest.approx((25, 20, 2))
    ] * 2


def prebaited(marked, caught=100_000):
    traps = spatialcr.layout(rows=16, columns=16, spacing=15, baited=6).traps
    sheet = pd.DataFrame({"trap": "H8", "occasion": 1, "fate": "removed", "marker": np.arange(caught) < marked})
    return spatialcr.estimate(traps, sheet, method="prebait", abundance="count")


def test_the_prebait_ratio_gives_the_border():
    assert whole(prebaited(21_693), "prebait").border_width_m == pytest.approx(30, abs=0.005)
    assert "negative" in reason(prebaited(110, 1000), "prebait")


def edge_heavy(extra):
    traps = spatialcr.layout(rows=12, columns=12, spacing=10).traps
    belt = ((55 - np.maximum(traps.geometry.x.abs(), traps.geometry.y.abs())) / 10).round().astype(int)
    return traps, removals(traps, 2 + np.array([*extra, 0, 0, 0, 0])[belt])


def test_inner_square_and_hansson_on_even_catches():
    analysis = spatialcr.estimate(*edge_heavy((6, 2)), method=["inner-square", "hansson"], abundance="count")
    inner, hansson = whole(analysis, "inner-square"), whole(analysis, "hansson")
    assert (inner.area_ha, inner.density_per_ha, hansson.density_per_ha) == pytest.approx((0.64, 200, 200), rel=1e-5)
    width, caught = hansson.border_width_m, 288 + 44 * 6 + 36 * 2
    assert 110**2 + 440 * width + math.pi * width**2 == pytest.approx(caught / 200 * 1e4, rel=1e-4)


def test_belts_cross_where_lines_fitted_by_numpy_do():
    traps, sheet = edge_heavy((6, 2))
    stations = np.array([44, 36, 28, 20, 12, 4])
    rate, depth = np.cumsum(stations * [8, 4, 2, 2, 2, 2]) / np.cumsum(stations), np.arange(6) * 10
    fits = [[np.polyfit(depth[part], rate[part], 1, full=True) for part in (np.s_[:k], np.s_[k:])] for k in (2, 3, 4)]
    outer, inner = min(fits, key=lambda pair: sum(fit[1].sum() for fit in pair))
    row = whole(spatialcr.estimate(traps, sheet, method="belts", abundance="count"), "belts")
    assert row.border_width_m == pytest.approx((inner[0][1] - outer[0][1]) / (outer[0][0] - inner[0][0]))
    assert "no edge effect" in reason(spatialcr.estimate(*edge_heavy((0, 0)), method="belts"), "belts")


@pytest.mark.parametrize(("crossed", "limits"), [(5, (34.8, 89.0)), (10, (38.2, 72.5))])
def test_the_1972_interval(crossed, limits):
    value = crossing_estimate(40, crossed, round(0.8 * crossed), 0.95, exact=False)
    assert (value.estimate, value.lower, value.upper) == pytest.approx((50, *limits), abs=0.05)


def test_the_exact_interval_is_clopper_and_pearsons():
    value = crossing_estimate(40, 10, 8, 0.95)
    assert (40 / value.upper, 40 / value.lower) == pytest.approx((0.4439, 0.9748), abs=5e-5)


def test_the_residency_rules_differ_on_an_even_split():
    on_grid = np.arange(10) < np.array([[4], [5], [6]])
    assert is_resident(on_grid, ~on_grid, "1972").tolist() == [False, True, True]
    assert is_resident(on_grid, ~on_grid, "1978").tolist() == [False, False, True]


def test_the_partition_recovers_a_known_change():
    # 100 animals, of which 60 are marked by nightfall. Then 20 arrive, 10 leave and 5 die.
    psi = np.array([0.4, (60 - 0.6 * 15) / 105, np.nan])
    crossings = Crossings(np.array([0, 10, 0]), np.zeros(3), np.array([0, 10 * 0.5 * psi[1], 0]))
    parts = partition(np.array([100, 105, np.nan]), np.array([0.4, 0.3, np.nan]), psi, np.array([20, 0, 0]), crossings)
    day = {name: values[1] for name, values in parts.items()}
    assert [day[name] for name in ("change", "arrivals", "departures", "deaths")] == pytest.approx([5, 20, 10, 5])
    assert day["most_undetected_movers"] == 4  # 0.5 ** 4 > 0.05 > 0.5 ** 5
    assert parts["left_undetected"][0] == pytest.approx(0.5 * 10 / 100)
    assert parts["trap_avoidance"][0] == pytest.approx(0.7 * 0.65 * (1 - 0.05))


def test_the_bound_on_deaths_is_what_unseen_departures_cannot_explain():
    crossings = Crossings(arriving=np.zeros(3), recaught=np.zeros(3), leaving=np.array([0, 0, 2]))
    bound = fewest_deaths(np.array([10.0, 3.0, 10.0]), np.array([4.0, 4.0, 4.0]), crossings)
    assert bound == pytest.approx([6, 0, np.nan], nan_ok=True)


def test_the_losses_are_the_animals_that_vanish_from_a_grid_that_catches_all():
    on_grid = np.ones((100, 6), bool)
    on_grid[:30, 3:] = False
    residents = Histories(on_grid, np.zeros(100, bool))
    days = daily_table(on_grid, np.zeros_like(on_grid), np.ones(100, bool), residents, 0.95, exact=True)
    assert [day.details["losses"] for day in days[2:5]] == pytest.approx([0, 30, 0])


def test_the_daily_table_takes_crossings_where_there_are_enough():
    traps, sheet = spatialcr.layout("dense-line").traps, pd.read_csv(SAMPLES / "dense_line/captures.csv")
    arrivals = [(f"in{n}", day, "X_1" if day == 3 else "A1") for n in range(40) for day in (3, 4 + n % 2, 7)]
    sheet = pd.concat([sheet, pd.DataFrame(arrivals, columns=["animal", "occasion", "trap"])])
    details = whole(spatialcr.estimate(traps, sheet, method="dense-line"), "dense-line").details
    daily = details["daily"]
    assert [day["source"] for day in daily] == [None, "jolly", "jolly", "crossings", *["jolly"] * 5, None]
    assert daily[3]["phi"] == pytest.approx(0.5, abs=0.03)
    assert daily[0]["abundance"] is None and daily[0]["reason"]
    assert len(details["em2"]) == 9


LINES = {"rows": 14, "columns": 14}
REMOVAL, LIVE = Behaviour(sigma=12, g0=0.25, removal=True), Behaviour(sigma=12, g0=0.25)
# The band is three times the Monte Carlo error of 40 replicates (at most 2.7%). It is wider on one
# side for the methods whose bias docs/density.md explains.
DESIGNS = [
    ("assessment-lines", {"design": "assessment-lines", **LINES}, REMOVAL, {}, (0.92, 1.08)),
    ("assessment-lines", {"design": "assessment-lines", **LINES}, LIVE, {}, (0.92, 1.08)),
    ("assessment-lines", {"design": "cross-lines", "stations": 120, "lines": 6}, REMOVAL, {}, (0.92, 1.08)),
    ("assessment-lines", {"design": "octagon"}, REMOVAL, {}, (0.92, 1.08)),
    ("dense-line", {"design": "dense-line"}, LIVE, {}, (0.92, 1.08)),
    ("dense-line", {"design": "dense-line"}, LIVE, {"residency": 1978, "dense_estimator": "em2"}, (0.85, 1.08)),
    (
        "prebait",
        {**LINES, "baited": 6},
        REMOVAL.model_copy(update={"prebait_nights": 5}),
        {"abundance": "count"},
        (0.92, 1.08),
    ),
    ("inner-square", LINES, REMOVAL, {}, (0.92, 1.08)),
    ("hansson", LINES, REMOVAL, {}, (0.92, 1.15)),
    ("belts", LINES, REMOVAL, {}, (0.92, 1.15)),
]


@pytest.mark.slow
@pytest.mark.parametrize(("method", "layout", "behaviour", "settings", "band"), DESIGNS)
def test_the_mean_of_many_simulations_is_near_the_truth(method, layout, behaviour, settings, band):
    design, rng = design_of(spatialcr.layout(rotation=15, **layout).traps), np.random.default_rng(7)
    settings = Settings(method=method, **settings)
    results = [run_session(trap(design, 40, behaviour, rng).session, settings) for _ in range(40)]
    rows = [result.methods[0].estimates[0] for result in results if result.methods]
    assert len(rows) >= 36
    assert band[0] < np.mean([row.density_per_ha for row in rows]) / 40 < band[1]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("sample", "expected", "layers"),
    [
        ("live", {"naive", "strip", "belts", "hansson", "inner-square"}, set()),
        (
            "assessment_lines",
            {"naive", "belts", "hansson", "inner-square", "assessment-lines"},
            {"removal_zones", "assessment_lines"},
        ),
        ("dense_line", {"naive", "strip", "belts", "hansson", "inner-square", "dense-line"}, {"perimeter_line"}),
        ("prebait", {"naive", "belts", "hansson", "inner-square", "prebait"}, {"baited_area"}),
    ],
)
def test_each_sample_gets_its_methods_by_habitat(sample, expected, layers, tmp_path):
    traps = gpd.read_file(SAMPLES / sample / "traps.gpkg")
    x, y = traps.geometry.x.mean(), traps.geometry.y.mean()
    halves = [shapely.box(x - 900, y - 900, x, y + 900), shapely.box(x, y - 900, x + 900, y + 150)]
    habitat = gpd.GeoDataFrame({"habitat": ["west", "east"]}, geometry=halves, crs=traps.crs)
    analysis = spatialcr.estimate(traps, SAMPLES / sample / "captures.csv", habitat=habitat, out=tmp_path)
    table = analysis.to_frame().query("method in @CLASSIC")
    assert {*table.method} == expected
    assert {row.method for row in analysis.skipped if row.reason} == {*CLASSIC} - expected
    assert len({row.method for row in analysis.estimates if row.recommended}) == 1
    for _, (everything, *classes) in table.groupby("method").abundance:
        assert len(classes) == 2 and sum(classes) == pytest.approx(everything)
    assert layers <= {name for name, _ in pyogrio.list_layers(tmp_path / "result.gpkg")}
    assert "overestimate" in codes(analysis)


@pytest.mark.slow
@given(
    st.sampled_from(["grid", "assessment-lines", "dense-line", "cross-lines", "octagon"]),
    st.integers(2, 9),
    st.integers(1, 6),
    st.floats(0.5, 30),
    st.floats(2, 40),
    st.booleans(),
    st.integers(0, 999),
)
def test_any_study_gives_sound_numbers_or_reasons(design, size, nights, density, sigma, removal, seed):
    traps = spatialcr.layout(design, rows=size, columns=size + 1, stations=size + 2, nights=nights, baited=2).traps
    behaviour = Behaviour(sigma=sigma, removal=removal, prebait_nights=2)
    sheet = capture_sheet(trap(design_of(traps), density, behaviour, np.random.default_rng(seed)).session)
    sheet.loc[len(sheet)] = ["extra", 1, traps.trap[0], "removed", 1][: sheet.shape[1]]
    analysis = spatialcr.estimate(traps, sheet)
    assert sorted(row.method for row in analysis.estimates + analysis.skipped) == sorted(METHODS)
    assert all(0 <= row.lower <= row.density_per_ha <= row.upper < math.inf for row in analysis.estimates)
    assert not [row.reason for row in analysis.skipped if NUMERICAL_FAILURE in row.reason]
