"""Maps and totals, against exact areas, the truth of simulated reserves, and each other."""

import json
import sqlite3
import xml.etree.ElementTree as ET
from contextlib import closing

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
from builders import SAMPLES, cli, codes, design, grid_xy
from pyproj import Geod
from rasterio.features import geometry_mask

import spatialcr
from spatialcr import limits
from spatialcr.simulation.scenario import Behaviour
from spatialcr.simulation.trapping import trap
from spatialcr.write.tables import capture_sheet

UTM, CORNER = 32633, np.array([500_000, 5_500_000])
CLASSES = {
    name: shapely.box(*sides)
    for name, sides in {
        "wood": (0, 0, 1000, 2000),
        "open": (1000, 0, 1600, 2000),
        "rock": (1600, 0, 1800, 2000),
        "lake": (1800, 0, 2000, 2000),
    }.items()
}
REGIONS = {"A": shapely.Point(1300, 1400).buffer(560), "B": shapely.Polygon([(10, 10), (1990, 35), (700, 800)])}
GRIDS = {(300, 300): 30, (300, 1000): 50, (600, 1600): 40, (1200, 300): 10, (1200, 1000): 16, (1300, 1600): 13}


def layer(field, shapes, crs=UTM):
    moved = shapely.transform(shapely.segmentize(list(shapes.values()), 20), lambda xy: xy + CORNER)
    return gpd.GeoDataFrame({field: list(shapes)}, geometry=moved, crs=UTM).to_crs(crs)


def trapped(grids=GRIDS, periods=(1.0,), crs=UTM):
    """Each grid and period is a session."""
    rng, traps, captures = np.random.default_rng(1), [], []
    for number, (corner, density) in enumerate(grids.items()):
        plan = design(grid_xy(6, 6) + corner, nights=4)
        for period, factor in enumerate(periods, start=1):
            labels = {"session": f"{number}.{period}", "grid": f"G{number}", "period": period}
            traps.append(
                layer("trap", dict(zip(plan.traps.names, shapely.points(plan.traps.xy))), crs).assign(**labels)
            )
            session = trap(plan, density * factor, Behaviour(sigma=10, g0=0.25), rng).session
            captures.append(capture_sheet(session).assign(**labels))
    return {"traps": pd.concat(traps), "captures": pd.concat(captures), "occasions": 4}


def mapped(study, **options):
    given = {"habitat": layer("habitat", CLASSES), "region": layer("name", REGIONS), "region_field": "name"}
    return spatialcr.estimate(
        **study, **{"method": "secr-auto", "exclude_habitat": "lake", "map": True, **given, **options}
    )


def totals(result):
    return {(row.region, row.habitat): row for row in result.regions}


def raster_sum(path, region):
    """With each row's cells at their true area."""
    with rasterio.open(path) as raster:
        inside = geometry_mask(region.to_crs(raster.crs).geometry, raster.shape, raster.transform, invert=True)
        cells = [
            shapely.box(*raster.xy(row, 0, offset="ll"), *raster.xy(row, 0, offset="ur"))
            for row in range(raster.height)
        ]
        areas = [
            abs(Geod(ellps="WGS84").geometry_area_perimeter(cell)[0]) / 1e4
            for cell in gpd.GeoSeries(cells, crs=raster.crs).to_crs(4326)
        ]
        return float((raster.read(1, masked=True).filled(0) * inside).sum(axis=1) @ areas)


@pytest.fixture(scope="module")
def reserve(tmp_path_factory):
    folder = tmp_path_factory.mktemp("reserve")
    return mapped(trapped(), out=folder), folder


def test_a_total_is_each_classs_mean_times_its_exact_area():
    region = REGIONS["B"]
    result = mapped(trapped(), region=layer("name", {"B": region}), region_field=None, map=False)
    rows, means = totals(result), {mean.habitat: mean for mean in result.habitat_means}
    areas = {habitat: region.intersection(ground).area / 1e4 for habitat, ground in CLASSES.items()}
    whole, wood = rows[None, None], rows[None, "wood"]
    assert whole.abundance == pytest.approx(sum(areas[one] * means[one].density_per_ha for one in ("wood", "open")))
    assert (wood.se, wood.upper) == pytest.approx(
        (areas["wood"] * means["wood"].se, areas["wood"] * means["wood"].upper)
    )


def test_each_named_region_has_its_exact_areas_and_covers_the_truth(reserve):
    result, rows = reserve[0], totals(reserve[0])
    for name, region in REGIONS.items():
        areas = {habitat: region.intersection(ground).area / 1e4 for habitat, ground in CLASSES.items()}
        assert rows[name, None].abundance == pytest.approx(sum(rows[name, one].abundance for one in ("wood", "open")))
        assert (rows[name, None].area_ha, rows[name, None].unsampled_ha) == pytest.approx(
            (areas["wood"] + areas["open"], areas["rock"])
        )
        assert rows[name, None].lower < 40 * areas["wood"] + 13 * areas["open"] < rows[name, None].upper
        assert rows[name, "rock"].abundance is None and (name, "lake") not in rows and rows[name, None].session is None
    assert "unsampled" in codes(result) and "variation-unknown" not in codes(result)


@pytest.mark.slow
def test_a_regions_name_is_not_drawn_as_mathematics(tmp_path):
    name = r"Plot $\beta$ $\nonsense$"
    mapped(trapped(), region=layer("name", {name: REGIONS["B"]})).write(tmp_path)
    assert name in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_region_has_one_interval_wherever_it_is_given():
    result = mapped(trapped(periods=(1, 2)), region=layer("name", {"B": REGIONS["B"]}), region_field=None, map=False)
    total = next(row for row in result.regions if (row.habitat, row.period) == (None, "2"))
    in_rows = [row.details["region"] for row in result.estimates if row.session.endswith(".2") and not row.habitat]
    assert len(in_rows) == len(GRIDS)
    for own in in_rows:
        assert (own["abundance"], own["lower"], own["upper"]) == pytest.approx(
            (total.abundance, total.lower, total.upper)
        )


@pytest.mark.slow
def test_the_files_hold_the_map_and_their_styles(reserve):
    result, folder = reserve
    with rasterio.open(folder / "landscape.tif") as raster:
        assert raster.descriptions == ("density (period 1)", "standard error (period 1)")
        assert raster.profile["tiled"] and raster.compression and raster.overviews(1)
        wood, rock, lake = raster.sample([CORNER + (x, 1400) for x in (900, 1700, 1900)])
    row = totals(result)["A", "wood"]
    assert wood == pytest.approx([row.abundance / row.area_ha, row.se / row.area_ha]) and (*rock, *lake) == (
        -9999,
        -9999,
        0,
        0,
    )
    classes = gpd.read_file(folder / "result.gpkg", layer="landscape").set_index("habitat")
    assert classes.status.to_dict() == {
        "lake": "excluded",
        "open": "estimated",
        "rock": "unsampled",
        "wood": "estimated",
    }
    assert classes.area["wood"] == pytest.approx(2e6) and len(pd.read_csv(folder / "regions.csv")) == len(
        result.regions
    )
    with closing(sqlite3.connect(folder / "result.gpkg")) as database:
        styles = dict(database.execute("SELECT f_table_name, styleQML FROM layer_styles WHERE useAsDefault"))
    assert {"landscape", "regions", "traps"} <= {*styles} and all(len(ET.fromstring(text)) for text in styles.values())
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert page.index("The landscape") < page.index("Totals") < page.index("Mean density")
    assert result.write(folder) and result.plot().images


@pytest.mark.slow
@pytest.mark.parametrize("crs", [UTM, 4326])
def test_the_rasters_sum_is_the_total_where_density_slopes(crs, tmp_path):
    north = np.tile(np.arange(1990, 0, -20)[:, None], 100).astype("float32") / 1000
    profile = {"width": 100, "height": 100, "count": 1, "dtype": "float32", "crs": UTM}
    with rasterio.open(
        tmp_path / "north.tif", "w", transform=rasterio.Affine(20, 0, CORNER[0], 0, -20, CORNER[1] + 2000), **profile
    ) as raster:
        raster.write(north, 1)
    grids = {corner: density * np.exp(0.6 * corner[1] / 1000) for corner, density in zip(GRIDS, [20] * 3 + [8] * 3)}
    result = mapped(
        trapped(grids, crs=crs),
        method="secr",
        joint=True,
        model="D ~ habitat + north",
        covariate=tmp_path / "north.tif",
        out=tmp_path / "out",
    )
    x, y = np.mgrid[2.5:1600:5, 2.5:2000:5]
    for name, region in REGIONS.items():
        row = totals(result)[name, None]
        assert raster_sum(tmp_path / "out/landscape.tif", layer("name", {name: region})) == pytest.approx(
            row.abundance, rel=0.01
        )
        truth = np.where(x < 1000, 20, 8) * np.exp(0.6 * y / 1000) * 0.0025
        assert row.lower < truth[shapely.contains_xy(region, x, y)].sum() < row.upper
    south = REGIONS["B"].intersection(shapely.box(0, 0, 1600, 280)).area / 1e4
    assert totals(result)["B", None].extrapolated_ha == pytest.approx(south, rel=0.08)
    assert "extrapolated" in codes(result) and (tmp_path / "out/extrapolated.tif").exists()


def test_a_class_raster_past_the_limit_gets_coarser_cells_and_the_same_totals(reserve, tmp_path, monkeypatch):
    codes_by_column = np.repeat([1, 2, 3, 4], [25, 15, 5, 5]).astype("uint8")
    profile = {"width": 50, "height": 50, "count": 1, "dtype": "uint8", "crs": UTM}
    with rasterio.open(
        tmp_path / "classes.tif", "w", transform=rasterio.Affine(40, 0, CORNER[0], 0, -40, CORNER[1] + 2000), **profile
    ) as raster:
        raster.write(np.tile(codes_by_column, (50, 1)), 1)
    monkeypatch.setattr(limits, "MAP_CELLS", 400)
    result = mapped(trapped(), habitat=tmp_path / "classes.tif", exclude_habitat="4")
    for name in REGIONS:
        found, expected = totals(result)[name, None], totals(reserve[0])[name, None]
        assert (found.abundance, found.unsampled_ha) == pytest.approx(
            (expected.abundance, expected.unsampled_ha), rel=1e-4
        )
    assert "map-coarsened" in codes(result)


def test_grids_within_one_session_count_as_grids():
    study = trapped(dict(zip(GRIDS, [10, 90, 40, 5, 30, 13])))
    apart = totals(mapped(study, map=False))["A", None]
    traps, captures = (study[name].assign(trap=study[name].grid + study[name].trap) for name in ("traps", "captures"))
    captures["animal"] = captures.grid + captures.animal
    as_one = mapped(
        {"traps": traps[["trap", "geometry"]], "captures": captures[["animal", "occasion", "trap"]]}, map=False
    )
    together = totals(as_one)["A", None]
    assert (together.abundance, together.se) == pytest.approx((apart.abundance, apart.se), rel=0.05)
    wood = next(mean for mean in as_one.habitat_means if mean.habitat == "wood")
    assert wood.grids == 3
    assert wood.se > 3 * next(row.se for row in as_one.estimates if row.habitat == "wood")


def test_a_class_with_one_grid_or_no_catch():
    result = mapped(trapped({**dict([*GRIDS.items()][:4]), (1680, 300): 1e-6}), map=False)
    rock = totals(result)["A", "rock"]
    sampled_ha = next(row.area_ha for row in result.estimates if row.session == "4.1")
    assert rock.abundance == 0 and rock.upper == pytest.approx(3.689 * rock.area_ha / sampled_ha, rel=1e-3)
    (finding,) = [finding for finding in result.findings if finding.code == "variation-unknown"]
    assert '"open" has one grid' in finding.message and "unsampled" not in codes(result)


def test_what_lasts_of_a_grids_difference_cancels_from_the_change():
    study = trapped(dict(zip(GRIDS, [15, 90, 40, 5, 30, 13])), periods=(1, 2))
    result = mapped(study, map=False)
    change = next(row for row in result.changes if (row.region, row.habitat) == ("A", None))
    first, second = (row for row in result.regions if (row.region, row.habitat) == ("A", None))
    assert change.ratio == pytest.approx(second.abundance / first.abundance)
    assert change.lower < 2 < change.upper
    whole = next(row for row in mapped(study, region=None, region_field=None).changes if row.habitat is None)
    assert 1 < whole.lower < 2 < whole.upper
    assert change.upper / change.lower < first.upper / first.lower


def test_the_users_own_sessions_each_get_totals():
    rows = mapped(
        trapped(periods=(1, 2)), map=False, method="secr", model="D ~ session", session=["0.1", "0.2"]
    ).regions
    assert [row.session for row in rows if (row.region, row.habitat) == ("A", None)] == ["0.1", "0.2"]


@pytest.mark.parametrize(
    ("regions", "code"),
    [
        ({**REGIONS, "C": REGIONS["A"].buffer(-50)}, "regions-overlap"),
        ({**REGIONS, "": shapely.box(0, 1900, 50, 2000)}, "unnamed-region"),
        ({**REGIONS, "C": shapely.box(3000, 0, 3100, 100)}, "region-off-the-map"),
    ],
)
def test_a_bad_region_is_refused(regions, code):
    with pytest.raises(spatialcr.InputError) as refused:
        mapped(trapped(dict([*GRIDS.items()][:1])), region=layer("name", regions))
    assert {finding.code for finding in refused.value.findings} == {code}


def test_the_deer_mice_on_their_mask_match_r(reference):
    folder = reference / "deermouse"
    expected = json.loads((folder / "models.json").read_text())["g0 ~ 1, expected and realised N on the mask"]
    result = spatialcr.estimate(
        folder / "traps.csv", folder / "captures.csv", mask=folder / "mask.csv", method="secr", map=True
    )
    (row,) = result.regions
    assert (row.abundance, row.se) == pytest.approx((expected[0]["estimate"], expected[0]["se"]), rel=0.01)
    assert (row.lower, row.upper) == pytest.approx((expected[0]["lower"], expected[0]["upper"]), rel=0.001)
    assert "variation-unknown" in codes(result)


def test_units_change_what_is_shown_and_not_the_document():
    files = SAMPLES / "live/traps.gpkg", SAMPLES / "live/captures.csv", "--method", "secr"
    (row,) = json.loads(cli("estimate", *files, "--units", "km2", "--json").stdout)["estimates"]
    shown = cli("estimate", *files, "--units", "km2").stdout
    assert (
        row["density_per_ha"] < 30 and "Per km²" in shown and f" {round(100 * row['density_per_ha'], -1):.0f} " in shown
    )


def test_replicates_are_placed_planned_and_simulated_to_differ():
    habitat = layer("habitat", CLASSES)
    options = {
        "rows": 6,
        "columns": 6,
        "spacing": 10,
        "replicates": 3,
        "habitat": habitat,
        "exclude_habitat": ["lake", "rock"],
    }
    traps = spatialcr.layout(**options).traps
    assert traps.equals(spatialcr.layout(**options).traps) and not traps.equals(
        spatialcr.layout(**options, seed=2).traps
    )
    grids = traps.dissolve("grid")
    assert grids.habitat.value_counts().to_dict() == {"open": 3, "wood": 3} and traps.trap.is_unique
    assert all(habitat.set_index("habitat").geometry[row.habitat].contains(row.geometry) for row in grids.itertuples())
    assert all(np.sort(grids.distance(one))[1] >= 120 for one in grids.geometry)
    animals = {
        "habitat": habitat,
        "exclude_habitat": ["lake", "rock"],
        "density": {"wood": 40, "open": 10},
        "sigma": 10,
    }
    even, uneven = (spatialcr.plan(traps, **animals, grid_cv=cv).advice["landscape"] for cv in (0, 0.4))
    shares = np.array([200 * 40, 120 * 10]) / 9200
    assert uneven["abundance"] == pytest.approx(9200) and uneven["next_grid"] == "wood"
    assert uneven["cv"] ** 2 - even["cv"] ** 2 == pytest.approx(0.4**2 / 3 * shares @ shares)
    simulated = spatialcr.simulate(traps, **{**animals, "density": 300}, grid_cv=0.6)
    caught = simulated.captures.drop_duplicates("animal").trap.str.split("-").str[0].value_counts().sort_index()
    factors = np.array([*simulated.truth["grid_factors"].values()])
    assert (caught / caught.sum()).tolist() == pytest.approx(factors / factors.sum(), abs=0.03) and factors.std() > 0.2


def test_grids_of_unknown_place_get_the_remedy():
    study = trapped(dict([*GRIDS.items()][:2]))
    study["traps"] = study["traps"].query("grid == 'G0'")[["trap", "geometry"]]
    with pytest.raises(spatialcr.InputError, match="Give the traps their coordinates"):
        mapped(study)
    with pytest.raises(spatialcr.InputError, match="no places of their own"):
        mapped({**study, "captures": study["captures"].drop(columns="session")})


def test_further_grids_keep_apart_from_earlier_ones_and_count_on():
    options = {"rows": 4, "columns": 4, "habitat": layer("habitat", CLASSES), "exclude_habitat": ["rock", "lake"]}
    first = spatialcr.layout(**options, replicates=2)
    more = spatialcr.layout(**options, replicates=2, apart_from=first.layer("perimeter"), grid_number=5, apart=200)
    assert more.traps["grid"].unique().tolist() == ["G5", "G6", "G7", "G8"]
    assert first.traps.union_all().distance(more.traps.union_all()) >= 200
    assert spatialcr.layout(rows=1, columns=2, grid_number=9).traps["trap"].tolist() == ["G9-A1", "G9-B1"]
