"""secr as users meet it: simulated truth, maps, and a diagnosis wherever there should be no number."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
from builders import LIVE, LIVE_ARGS, cli, cli_json, codes, design, grid_xy, reason, small_study, trap_frame, whole

import spatialcr
from spatialcr.geometry import mask
from spatialcr.geometry.habitat import Habitat
from spatialcr.secr.fitting import newton
from spatialcr.secr.model.formula import candidates
from spatialcr.simulation.scenario import Behaviour
from spatialcr.simulation.trapping import trap
from spatialcr.write.tables import capture_sheet

CRS = "EPSG:32634"
ORIGIN = np.array([500_000.0, 5_000_000.0])


def secr(*files, **options):
    return spatialcr.estimate(*files, method="secr", **options)


def bands(edges, names, **fields):
    """Habitat in bands from west to east."""
    boxes = [shapely.box(west, -700, east, 700) for west, east in zip(edges, edges[1:])]
    return gpd.GeoDataFrame({"habitat": names, **fields}, geometry=boxes)


def on_bands(habitat, density, columns=12, seed=3):
    ground = Habitat(dict(zip(habitat.habitat, habitat.geometry)), shapely.box(-700, -700, 700, 700))
    plan = design(grid_xy(10, columns), habitat=ground)
    session = trap(plan, density, Behaviour(sigma=9, g0=0.25), np.random.default_rng(seed)).session
    return trap_frame(session), capture_sheet(session)


def test_cut_cells_have_the_exact_area_of_each_class():
    disc, window = shapely.Point(3, -4).buffer(21.3), shapely.box(-200, -200, 200, 200)
    ring = shapely.Point(0, 0).buffer(44.4).difference(disc)
    for cell_m in (1.7, 6, 13):
        cells = mask.around(grid_xy(2, 2), 90, cell_m, Habitat({"disc": disc, "ring": ring}, window))
        for name, ground in (("disc", disc), ("ring", ring)):
            assert cells.area_ha[cells.values["habitat"] == name].sum() == pytest.approx(ground.area / 1e4, rel=1e-9)


def test_the_sample_is_estimated_within_its_errors_and_mapped(tmp_path):
    document = cli_json("estimate", *LIVE_ARGS, "--out", tmp_path)
    total, *classes = [row for row in document["estimates"] if row["recommended"]]
    assert total["method"] == "secr-auto" and total["details"]["model"].startswith("D ~ habitat")
    for row, truth in zip(classes, (30, 18, 10), strict=True):
        assert row["lower"] < truth < row["upper"]
    assert sum(row["abundance"] for row in classes) == pytest.approx(total["abundance"])
    drawn = gpd.read_file(tmp_path / "result.gpkg", layer="effective_area").query("recommended")
    assert drawn.area.sum() / 1e4 == pytest.approx(total["details"]["effective_area_ha"], rel=1e-4)
    with rasterio.open(tmp_path / "density.tif") as raster:
        for band, key in ((1, "density_per_ha"), (2, "se")):
            assert np.unique(raster.read(band, masked=True).compressed()) == pytest.approx(
                sorted(r[key] for r in classes)
            )
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "Detection curve" in page and "Check of fit" in page


@pytest.mark.parametrize("detector", ["multi", "single", "proximity", "count"])
def test_each_detector_recovers_the_truth(detector):
    analysis = secr(*small_study(4, 16, 16, density=25, detector=detector), detector=detector)
    row = whole(analysis, "secr")
    assert abs(row.density_per_ha - 25) < 2.5 * row.se
    assert row.se == pytest.approx(row.density_per_ha / np.sqrt(row.details["animals_caught"]), rel=0.1)
    assert row.details["sigma_m"]["estimate"] == pytest.approx(10, rel=0.1)
    assert ("single-catch" in codes(analysis)) == (detector == "single")


def test_full_traps_are_reported():
    analysis = secr(*small_study(density=400, detector="single"), detector="single")
    assert whole(analysis, "secr").details["trap_saturation"] > 0.8 and "traps-saturated" in codes(analysis)


def test_a_raster_and_a_field_with_the_same_values_give_the_same_surface(tmp_path):
    edges = np.arange(-700, 701, 20)
    height = np.clip(edges[:-1] / 100, -1, 2)
    habitat = bands(edges, [f"h{n}" for n in range(len(height))], height=height)
    traps, captures = on_bands(habitat, dict(zip(habitat.habitat, 30 * np.exp(1.2 * height))))
    traps[["x", "y"]] += ORIGIN
    habitat = habitat.assign(habitat="all").set_geometry(habitat.translate(*ORIGIN), crs=CRS)
    transform = rasterio.Affine(20, 0, ORIGIN[0] - 700, 0, -1400, ORIGIN[1] + 700)
    with rasterio.open(tmp_path / "Height.tif", "w", "GTiff", len(height), 1, 1, CRS, transform, "float32") as raster:
        raster.write(height[None, None])
    options = {"crs": CRS, "model": "D ~ height"}
    by_field = secr(traps, captures, habitat=habitat, **options).estimates[0]
    by_raster = secr(traps, captures, covariate=tmp_path / "Height.tif", out=tmp_path / "out", **options).estimates[0]
    assert by_raster.density_per_ha == pytest.approx(by_field.density_per_ha, rel=0.003)
    intercept, slope = by_raster.details["coefficients"][:2]
    assert slope["name"] == "D.height" and abs(slope["beta"] - 1.2) < 2.5 * slope["se"] < 0.8
    with rasterio.open(tmp_path / "out/density.tif") as raster:
        (density, se), *_ = raster.sample([ORIGIN + [70, 40]])
    assert density == pytest.approx(np.exp(intercept["beta"] + 0.6 * slope["beta"]), rel=1e-4) and 0 < se < density / 4


def test_a_region_far_larger_than_the_grid():
    habitat = bands([-700, 55, 700], ["dry", "wet"])
    region = gpd.GeoDataFrame(geometry=[shapely.box(-645, 0, 655, 2000)])
    total, dry, wet = secr(*on_bands(habitat, {"dry": 20, "wet": 50}), habitat=habitat, region=region).estimates
    found = total.details["region"]
    assert found["area_ha"] == pytest.approx(91)
    assert found["abundance"] == pytest.approx(49 * dry.density_per_ha + 42 * wet.density_per_ha)
    assert found["lower"] < 49 * 20 + 42 * 50 < found["upper"]


@pytest.mark.parametrize("empty", ["a first by name", "last by name"])
def test_classes_without_animals_or_traps_get_reasons(empty):
    habitat = bands([-700, -90, 80, 700], ["far", "good", empty])
    traps, captures = on_bands(habitat, {"far": 40, "good": 40}, columns=16)
    captures = captures[~captures.animal.isin(captures.animal[captures.trap.isin(traps.trap[traps.x > 70])])]
    analysis = secr(traps, captures, habitat=habitat)
    assert [row.habitat for row in analysis.estimates] == [None, "good"]
    reasons = {row.habitat: row.reason for row in analysis.skipped}
    assert "No trap is near" in reasons["far"] and "Too few animals" in reasons[empty]


def three_sessions():
    """Each has its own traps and nights, and the last caught nothing."""
    studies = {"a": small_study(1, 8, 8, 60), "b": small_study(2, 6, 9, 20)}
    traps = pd.concat([study[0].assign(session=name) for name, study in {**studies, "c": studies["a"]}.items()])
    captures = pd.concat([study[1].assign(session=name) for name, study in studies.items()])
    nights = pd.DataFrame({"occasion": range(1, 6), "effort": 1})
    effort = traps[["session", "trap"]].merge(nights, how="cross").query("session != 'b' or occasion < 5")
    return {"traps": traps, "captures": captures.query("session != 'b' or occasion < 5"), "effort": effort}


def test_an_empty_session_lowers_a_shared_density():
    rows = secr(**three_sessions(), joint=True).estimates
    caught = sum(row.details["animals_caught"] for row in rows)
    assert [row.session for row in rows] == ["a", "b", "c"]
    for row in rows:
        assert row.density_per_ha == pytest.approx(caught / sum(row.area_ha for row in rows), rel=1e-3)


def test_an_empty_session_with_its_own_density_has_an_upper_limit():
    first, second, empty = secr(**three_sessions(), model="D ~ session").estimates
    assert first.details["sigma_m"] == second.details["sigma_m"]
    assert first.density_per_ha * first.area_ha == pytest.approx(first.details["animals_caught"], rel=1e-3)
    assert empty.density_per_ha == 0 and empty.upper == pytest.approx(-np.log(0.025) / first.area_ha, rel=1e-3)


def test_a_session_with_one_animal_has_a_density_of_its_own():
    study = three_sessions()
    study["captures"] = pd.concat([study["captures"], study["captures"][:1].assign(session="c")])
    *_, lone = secr(**study, model="D ~ session").estimates
    assert lone.session == "c" and lone.density_per_ha * lone.area_ha == pytest.approx(1, rel=1e-3)


def test_models_are_ranked_by_aicc(reference):
    files = [reference / "deermouse" / name for name in ("traps.csv", "captures.csv")]
    models = whole(secr(*files, model=["g0 ~ 1", "g0 ~ bk", "g0 ~ b"]), "secr").details["models"]
    assert [model["model"].split("; ")[1] for model in models] == ["g0 ~ bk", "g0 ~ b", "g0 ~ 1"]
    # From the log-likelihoods of the R package, with 38 animals.
    assert models[2]["delta_aicc"] == pytest.approx(2 * (497.5909 - 483.5988) - 2 - 40 / 33 + 24 / 34, abs=0.02)


@pytest.mark.parametrize(
    "text",
    [
        "__import__('os').system('x')",
        "D ~ exp(x)",
        "D ~ a**b",
        "D ~",
        "N ~ 1",
        "g0 ~ T^2",
        "D ~ 1; D ~ x",
        "D ~ " + "a+" * 999,
    ],
)
def test_what_is_not_in_the_grammar_is_refused(text):
    result = cli("estimate", *LIVE_ARGS, "--model", text)
    assert result.exit_code == 2 and "--model: " in result.stderr


def test_formulas_combine_and_whole_models_stand_alone():
    assert len(candidates(["D ~ a", "D ~ b", "g0 ~ b", "g0 ~ t", "sigma ~ 1", "D ~ 1; g0 ~ bk"])) == 5


def test_an_unknown_name_lists_the_known_ones():
    result = cli("estimate", *LIVE_ARGS, "--model", "D ~ sex")
    assert result.exit_code == 2 and 'cannot depend on "sex"' in result.stderr and "session, habitat" in result.stderr


def test_no_animal_at_two_places():
    traps, captures = small_study()
    captures["trap"] = captures.groupby("animal").trap.transform("first")
    assert "two places" in reason(secr(traps, captures), "secr")


def test_covariates_that_repeat_each_other_make_the_hessian_singular():
    traps, captures = small_study()
    traps = traps.assign(east=traps.x > 25, bait=np.where(traps.x > 25, "oat", "nut")).rename(columns={"east": "side"})
    assert "singular" in reason(secr(traps, captures, model="g0 ~ side + bait"), "secr")


def test_a_fit_that_does_not_converge(monkeypatch):
    monkeypatch.setattr(newton, "_MOST_STEPS", 1)
    assert "did not converge" in reason(secr(*small_study()), "secr")


def test_a_missing_covariate_names_the_animal():
    traps, captures = small_study()
    captures["sex"] = np.where(captures.animal == captures.animal[0], "", "f")
    assert captures.animal[0] in reason(secr(traps, captures, model="sigma ~ sex"), "secr")


def test_removal_on_an_array_with_no_inside_cannot_identify_sigma():
    angle = np.linspace(0, 2 * np.pi, 24, endpoint=False)
    ring = design(60 * np.column_stack([np.cos(angle), np.sin(angle)]), nights=3)
    session = trap(ring, 30, Behaviour(sigma=12, g0=0.1, removal=True), np.random.default_rng(1)).session
    assert "sigma" in reason(secr(trap_frame(session), capture_sheet(session, True)), "secr")


def test_a_narrow_buffer_and_large_cells_are_reported():
    assert "buffer-too-narrow" in codes(secr(*small_study(), buffer=15))
    assert "cells-too-large" in codes(secr(*small_study(), cell_size=15))


def test_a_mask_past_the_limit_is_refused():
    result = cli("estimate", *LIVE_ARGS[:2], "--buffer", 50_000, "--cell-size", 0.1)
    assert result.exit_code == 2 and "2,000,000" in result.stderr


@pytest.mark.parametrize(
    ("xy", "words"),
    [
        (grid_xy(9, 9) + 9000, "no cell lies"),
        (grid_xy(9, 9) ** 1.1, "square lattice"),
        (np.zeros((9, 2)), "more than once"),
    ],
)
def test_a_faulty_mask_is_refused(xy, words):
    with pytest.raises(spatialcr.InputError, match=words):
        secr(*small_study(), mask=pd.DataFrame(xy, columns=["x", "y"]))


def test_a_fit_reports_progress():
    result = cli("estimate", LIVE / "traps.gpkg", LIVE / "captures.csv", "--method", "secr", "--progress-lines")
    assert result.stderr.count('"secr: D ~ 1') >= 2
