import hashlib
import json
import re
import subprocess
import sys

import geopandas as gpd
import pandas as pd
import pyogrio
import pytest
import rasterio
from builders import LIVE, LIVE_ARGS, SAMPLES, cli_json
from pyproj import Geod

import spatialcr


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    folder = tmp_path_factory.mktemp("result")
    return folder, cli_json("estimate", *LIVE_ARGS, "--method", "naive", "--method", "strip", "--out", folder)


def test_the_folder_holds_the_document_with_its_provenance(result):
    folder, document = result
    assert {path.name for path in folder.iterdir()} == {
        "result.json",
        "estimates.csv",
        "contrasts.csv",
        "result.gpkg",
        "density.tif",
        "density.qml",
        "report.html",
        "figures",
    }
    stored = json.loads((folder / "result.json").read_text())
    assert {key: stored[key] for key in document} == document
    assert stored["inputs"]["captures"]["sha256"] == hashlib.sha256((LIVE / "captures.csv").read_bytes()).hexdigest()
    table = pd.read_csv(folder / "estimates.csv")
    assert (table.density_per_ha * table.area_ha).tolist() == pytest.approx(table.abundance.tolist())


def test_the_polygon_written_has_the_area_reported(result):
    folder, document = result
    names = {name for name, _ in pyogrio.list_layers(folder / "result.gpkg")}
    assert names == {"traps", "perimeter", "effective_area", "strata", "border_zone", "movements", "layer_styles"}
    drawn = pd.concat([gpd.read_file(folder / "result.gpkg", layer=name) for name in ("effective_area", "strata")])
    assert drawn.crs == "EPSG:32634"
    areas = dict(zip(zip(drawn.method, drawn.habitat.fillna("")), drawn.area / 1e4))
    assert areas == pytest.approx({(r["method"], r["habitat"] or ""): r["area_ha"] for r in document["estimates"]})


def test_the_polygon_written_in_degrees_has_the_area_reported(tmp_path):
    traps = gpd.read_file(LIVE / "traps.gpkg").to_crs(4326)
    (row,) = spatialcr.estimate(traps, LIVE / "captures.csv", method="strip", out=tmp_path).estimates
    polygon = gpd.read_file(tmp_path / "result.gpkg", layer="effective_area").geometry[0]
    assert abs(Geod(ellps="WGS84").geometry_area_perimeter(polygon)[0]) / 1e4 == pytest.approx(row.area_ha, rel=1e-5)


def test_the_raster_adds_up_to_the_animals(result):
    folder, document = result
    best = next(row for row in document["estimates"] if "stands_in" in row["details"])
    with rasterio.open(folder / "density.tif") as raster:
        assert (raster.crs.to_epsg(), raster.nodata, raster.units[0]) == (32634, -9999, "animals per ha")
        animals = raster.read(1, masked=True).sum() * raster.res[0] ** 2 / 1e4
    assert animals == pytest.approx(best["abundance"], rel=0.005)


def test_the_report_stands_alone_and_leads_with_the_density(result):
    folder, document = result
    page = (folder / "report.html").read_text(encoding="utf-8")
    best = next(row for row in document["estimates"] if "stands_in" in row["details"])
    assert f"of strip, {best['density_per_ha']:.1f} animals per ha" in page and "No estimate is recommended" in page
    assert all(link.startswith(("data:", "#")) for link in re.findall(r'(?:src|href)="([^"]*)"', page))
    assert page.count("<img") >= 2


@pytest.mark.slow
def test_the_samples_are_what_their_script_makes(tmp_path):
    subprocess.run([sys.executable, SAMPLES / "make_samples.py", tmp_path], check=True)
    made = [path.relative_to(tmp_path) for path in tmp_path.glob("*/*") if path.suffix in (".csv", ".json")]
    assert made
    assert all((tmp_path / path).read_text() == (SAMPLES / path).read_text() for path in made)


def test_help_loads_no_heavy_library():
    code = "import sys, spatialcr.cli.main as m; m.commands(); print({'numpy', 'pandas', 'rich'} & {*sys.modules})"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "set()\n"
