import json

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
from builders import cli_json, codes, design, grid_xy, on_earth, reason, run_session, small_study, whole

import spatialcr
from spatialcr.geometry.habitat import Habitat
from spatialcr.methods.settings import Settings
from spatialcr.simulation.scenario import Behaviour
from spatialcr.simulation.trapping import trap

HALVES = shapely.segmentize([shapely.box(-200, -200, 25, 200), shapely.box(25, -200, 200, 75)], 10)


def test_deer_mice(reference):
    folder = reference / "deermouse"
    (row,) = cli_json("estimate", folder / "traps.csv", folder / "captures.csv", "--method", "strip")["estimates"]
    assert row["area_ha"] == pytest.approx(3.2286, abs=5e-5)
    assert row["density_per_ha"] == pytest.approx(13.51, abs=0.005)
    assert row["details"]["mmdm_m"] == pytest.approx(json.loads((folder / "expected.json").read_text())["mmdm_m"])
    # Wilson and Anderson's variance, with dA/dW from equation 2.9.
    area_se = (2 * (121.6 + 152) + 2 * np.pi * row["border_width_m"]) * row["details"]["mmdm_se_m"] / 2 / 1e4
    classic_cv = np.hypot(4.05 / 43.63, area_se / 3.2286)
    assert row["details"]["wilson_anderson_se"] == pytest.approx(13.51 * classic_cv, rel=0.003)
    assert row["se"] == pytest.approx(13.51 * np.sqrt(classic_cv**2 + 1 / 43.63), rel=0.003)


def test_possums_in_all_six_sessions(reference):
    folder = reference / "possum"
    options = {"crs": 27200, "habitat": folder / "forest.shp", "habitat_field": "forest", "method": "strip"}
    files = folder / "traps.csv", folder / "captures.csv"
    usual = spatialcr.estimate(*files, **options)
    assert [row.session for row in usual.estimates[::3]] == ["49", "50", "51", "52", "53", "54"]
    expected = json.loads((folder / "expected.json").read_text())["mmdm_m_session_49"]
    assert usual.estimates[0].details["mmdm_m"] == pytest.approx(expected)
    everything, beech, other = spatialcr.estimate(*files, **options, perimeter="convex", border=30).estimates[:3]
    assert everything.details["perimeter_area_ha"] == pytest.approx(13.725, rel=1e-4)
    assert everything.details["area_before_habitat_cut_ha"] == pytest.approx(18.3189, rel=1e-4)
    assert (beech.area_ha, other.area_ha) == pytest.approx((3.7538, 13.2742), rel=1e-4)


def two_habitats(lon, lat, crs, habitat_crs=None):
    traps, captures = small_study()
    layer = on_earth(shapely.points(traps[["x", "y"]]), lon, lat, crs, trap=traps.trap)
    return layer, captures, on_earth(HALVES, lon, lat, habitat_crs or crs, habitat=["wood", "field"])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("lon", "lat", "systems"),
    [
        (-147.5, 65, [32606, 4326, 3857, 6933, "+proj=utm +zone=6 +datum=WGS84 +units=us-ft"]),
        (179.9998, 65, [32660, 4326, 3857, "+proj=utm +zone=60 +datum=WGS84 +units=us-ft"]),
        (-179.9999, -16.8, [32701, 4326, 3460]),
        (-74, 40.7, [32618, 2263, 3857]),
        (10, 0, [32632, 3857]),
    ],
)
def test_density_is_the_same_in_any_crs(lon, lat, systems, tmp_path):
    traps, captures = small_study()
    habitat = gpd.GeoDataFrame({"habitat": ["wood", "field"]}, geometry=HALVES)
    local = spatialcr.estimate(traps, captures, habitat=habitat, method="strip").estimates
    densities = [[row.density_per_ha for row in local]]
    for crs in systems:
        layer, _, habitat = two_habitats(lon, lat, crs, habitat_crs=crs if crs == 3857 else 4326)
        rows = spatialcr.estimate(layer, captures, habitat=habitat, method="strip", out=tmp_path).estimates
        densities.append([row.density_per_ha for row in rows])
        assert (np.max(densities, axis=0) / np.min(densities, axis=0) < 1.003).all()
        with rasterio.open(tmp_path / "density.tif") as raster:
            assert raster.read(1, masked=True).mean() == pytest.approx(rows[0].density_per_ha, rel=0.02)


def test_strata_sum_to_the_whole():
    layer, captures, habitat = two_habitats(15, 50, 32633)
    everything, *classes = spatialcr.estimate(layer, captures, habitat=habitat, method="strip", border=25).estimates
    assert sum(row.area_ha for row in classes) == pytest.approx(everything.area_ha)
    assert sum(row.abundance for row in classes) == pytest.approx(everything.abundance)
    assert everything.details["no_habitat_ha"] > 0


def test_class_densities_and_their_intervals_follow_a_simulated_truth():
    classes = {"dense": shapely.box(-500, -500, 70, 600), "sparse": shapely.box(70, -500, 600, 600)}
    grid = design(grid_xy(15, 15), habitat=Habitat(classes, shapely.box(-500, -500, 600, 600)))
    rng, settings, ratios, covered = (
        np.random.default_rng(5),
        Settings(method="strip", abundance="m0", border=8),
        [],
        [],
    )
    for _ in range(60):
        session = trap(grid, {"dense": 60, "sparse": 20}, Behaviour(sigma=5, g0=0.4), rng).session
        _, dense, sparse = run_session(session, settings).methods[0].estimates
        ratios.append(sparse.abundance / (sparse.abundance + dense.abundance))
        covered.append(sparse.lower < (dense.density_per_ha + sparse.density_per_ha) / 4 < sparse.upper)
    assert np.mean(ratios) == pytest.approx(0.25, abs=0.025)
    assert np.mean(covered) > 0.85


def test_a_class_beyond_the_traps_has_a_reason_and_no_zero():
    traps, captures = small_study()
    ground = [
        shapely.box(-100, -100, 66, 200),
        shapely.box(66, -100, 150, 200),
        shapely.box(150, -100, 300, 200),
    ]
    habitat = gpd.GeoDataFrame({"habitat": ["here", "edge", "far"]}, geometry=ground)
    analysis = spatialcr.estimate(traps, captures, habitat=habitat, method="strip", border=15)
    assert [row.habitat for row in analysis.estimates] == [None, "edge", "here"]
    assert [row.habitat for row in analysis.skipped] == ["far"]
    assert "class-outside-traps" in codes(analysis)


def test_a_class_raster_gives_what_its_polygons_do(tmp_path):
    traps, captures = small_study()
    traps[["x", "y"]] += [500_000, 5_000_000]
    cells = np.ones((40, 40), dtype="uint8")
    cells[:, 22:], cells[:13] = 2, 0
    transform = rasterio.Affine(10, 0, 499_800, 0, -10, 5_000_200)
    with rasterio.open(tmp_path / "h.tif", "w", "GTiff", 40, 40, 1, "EPSG:32633", transform, "uint8", 0) as raster:
        raster.write(cells, 1)
    boxes = [
        shapely.box(499_800, 4_999_800, 500_020, 5_000_070),
        shapely.box(500_020, 4_999_800, 500_200, 5_000_070),
    ]
    polygons = gpd.GeoDataFrame({"class": [1, 2]}, geometry=boxes, crs=32633)
    one, other = (
        spatialcr.estimate(traps, captures, habitat=habitat, crs=32633, method="strip").to_frame()
        for habitat in (tmp_path / "h.tif", polygons)
    )
    pd.testing.assert_frame_equal(one, other)


@pytest.mark.parametrize(("border", "width"), [(12.5, 12.5), ("half-spacing", 5)])
def test_a_given_border(border, width):
    traps, captures = small_study()
    row = whole(spatialcr.estimate(traps, captures, method="strip", border=border, abundance="count"), "strip")
    area_ha = (3600 + 240 * width + np.pi * width**2) / 1e4
    assert row.density_per_ha == pytest.approx(captures.animal.nunique() / area_ha, rel=1e-4)


def test_a_drawn_perimeter():
    drawn = gpd.GeoDataFrame(geometry=[shapely.box(-10, -10, 70, 70)])
    assert whole(spatialcr.estimate(*small_study(), method="naive", perimeter=drawn), "naive").area_ha == 0.64


def test_too_few_recaptures_get_a_reason(tmp_path):
    traps, captures = small_study()
    traps.to_csv(tmp_path / "t.csv", index=False)
    captures.drop_duplicates("animal").to_csv(tmp_path / "c.csv", index=False)
    document = cli_json("estimate", tmp_path / "t.csv", tmp_path / "c.csv", "--method", "strip", status=3)
    assert document["estimates"] == []
    assert "no recaptures" in document["skipped"][0]["reason"]


def test_removal_trapping_takes_zippin_and_needs_a_border():
    traps, captures = small_study(removal=True)
    captures["animal"] = ""
    assert "`border`" in reason(spatialcr.estimate(traps, captures, method="strip"), "strip")
    row = whole(spatialcr.estimate(traps, captures, method="strip", border=10), "strip")
    assert (row.details["estimator"], row.details["animals_caught"]) == ("zippin", len(captures))


def test_sessions_and_groups_are_estimated_apart():
    (traps, first), (_, second) = small_study(1), small_study(2)
    both = pd.concat([first.assign(species="a"), second.assign(species="NA", animal="N" + second.animal)])
    sheet = pd.concat([both.assign(session=10), first.assign(session=2, species="a")])
    analysis = spatialcr.estimate(traps, sheet, method="strip", by="species")
    alone = [whole(spatialcr.estimate(traps, one, method="strip"), "strip").density_per_ha for one in (first, second)]
    found = {(row.session, row.group): row.density_per_ha for row in analysis.estimates}
    assert found == {("2", "a"): alone[0], ("10", "a"): alone[0], ("10", "NA"): alone[1]}
    assert [(row.session, row.group) for row in analysis.skipped] == [("2", "NA")]
