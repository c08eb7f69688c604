import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from builders import cli, on_earth
from pyproj import Geod

import spatialcr
from spatialcr.read.assembly.study import design_of
from spatialcr.simulation.scenario import Behaviour
from spatialcr.simulation.trapping import trap
from spatialcr.write.tables import capture_sheet

PLACE = ("--centre", "-72.2,42.4", "--crs", "EPSG:4326")


@pytest.mark.parametrize(("crs", "centre"), [(4326, (25.03, 65)), (3857, (2786327, 9608371)), (4326, (180, -17))])
def test_a_grid_has_true_spacing_and_bearing(crs, centre):
    traps = spatialcr.layout(rows=3, columns=3, spacing=20, centre=centre, crs=crs, rotation=30).traps
    place = traps.set_index("trap").to_crs(4326).geometry
    bearing, _, distance = Geod(ellps="WGS84").inv(place["B3"].x, place["B3"].y, place["B1"].x, place["B1"].y)
    assert (bearing, distance) == pytest.approx((30, 40), abs=1e-3)


def test_the_1978_design_has_eight_lines_after_the_grid():
    traps = spatialcr.layout("assessment-lines", spacing=22, line_spacing=11, line_length=210).traps
    lines = traps[traps.role == "assessment"]
    assert lines.line.nunique() == 8 and traps.trap.is_unique
    assert lines.distance(shapely.box(-121, -121, 121, 121)).groupby(lines.line).max().tolist() == pytest.approx(
        [209] * 8
    )
    assert {*zip(traps.role, traps.first_occasion, traps.last_occasion)} == {("grid", 1, 10), ("assessment", 11, 14)}


def test_dense_lines_ring_the_grid(tmp_path):
    spatialcr.layout("dense-line", spacing=10, gap=20, out=tmp_path / "l.gpkg")
    traps = gpd.read_file(tmp_path / "l.gpkg", layer="traps")
    out = np.maximum(traps.geometry.x.abs(), traps.geometry.y.abs()) - 55
    assert out.groupby(traps.role).agg(["min", "max"]).loc["dense_x":"dense_z"].to_numpy() == pytest.approx(
        np.array([[20, 20], [30, 30], [35, 35]])
    )
    assert gpd.read_file(tmp_path / "l.gpkg", layer="perimeter_line").length[0] == pytest.approx(4 * 130)


@pytest.mark.parametrize(("gap", "status"), [(19, 2), (21, 0), (49, 0), (51, 2)])
def test_the_dense_line_must_suit_the_ranges(gap, status):
    result = cli("layout", "dense-line", "--spacing", 20, "--range-radius", "25,30", "--gap", gap)
    assert result.exit_code == status
    assert ("between 20 and 50 m" in result.stderr) == bool(status)


@pytest.mark.parametrize("design", ["grid", "assessment-lines", "dense-line"])
def test_stations_fill_a_drawn_polygon(design):
    drawn = on_earth([shapely.Polygon([(0, 0), (260, 20), (220, 200), (120, 130), (10, 210)])], 10, 60, 4326)
    traps = spatialcr.layout(design, area=drawn, spacing=15, rotation=25).traps.to_crs(32632)
    area = drawn.to_crs(32632).geometry[0]
    grid, others = traps[traps.role == "grid"], traps[traps.role != "grid"]
    assert grid.distance(area).max() < 0.01
    assert len(grid) == pytest.approx(area.area / 15**2, rel=0.06)
    assert others.line.nunique() == {"grid": 0, "assessment-lines": 8, "dense-line": 3}[design]


def test_stations_follow_a_drawn_line():
    line = shapely.LineString([(0, 0), (300, 0), (300, 300)])
    traps = spatialcr.layout(
        "cross-lines", along=gpd.GeoDataFrame(geometry=[line]), spacing=20, lines=2, angle=90
    ).traps
    assert (traps.role == "census").sum() == 31
    assert traps.distance(line).groupby(traps.role).max().to_dict() == pytest.approx({"assessment": 160, "census": 0})


@pytest.mark.parametrize("name", ["l.gpkg", "l.gpx", "l.csv", "l.geojson"])
def test_a_filled_in_sheet_is_read_with_the_layout(name, tmp_path):
    assert cli("layout", "assessment-lines", *PLACE, "--out", tmp_path / name).exit_code == 0
    design = design_of(tmp_path / name)
    assert (design.effort.sum(axis=0)[[0, 9, 10, 13]] == [144, 144, 184, 184]).all()
    assert len(gpd.read_file(tmp_path / "l.gpx", layer="waypoints")) == 144 + 184
    caught = capture_sheet(trap(design, 40, Behaviour(sigma=12, removal=True), np.random.default_rng(1)).session)
    sheet = tmp_path / "l_captures.csv"
    caught.reindex(columns=pd.read_csv(sheet).columns).to_csv(sheet, index=False)
    assert cli("estimate", tmp_path / name, sheet, "--method", "assessment-lines").exit_code == 0
    assert "was left as it is" in cli("layout", "grid", *PLACE, "--out", tmp_path / name).stderr
    assert len(pd.read_csv(sheet)) == len(caught)


@pytest.mark.parametrize(
    "flags",
    [
        ("grid", "--rows", 2000, "--columns", 2000),
        ("grid", "--centre", "42,-172", "--crs", 4326),
        ("grid", "--crs", 4326),
        ("dense-line", "--rows", 1),
        ("grid", "--spacing", 0),
        ("spiral",),
    ],
)
def test_impossible_layouts_are_refused(flags):
    assert cli("layout", *flags).exit_code == 2
