import math

import numpy as np
import pytest
import shapely
from builders import grid_xy
from hypothesis import given
from hypothesis import strategies as st

from spatialcr.geometry.habitat import dissolve
from spatialcr.geometry.layouts import placed
from spatialcr.geometry.perimeter import outline, signed_distance
from spatialcr.geometry.stations import network, voronoi_cells
from spatialcr.geometry.zones import areas_within, zone

FAR = np.array([500_000.0, 6_000_000.0])
angles = st.floats(0, 360)


@given(st.integers(2, 14), st.floats(1, 200), st.floats(0, 1000), angles)
def test_a_square_grids_effective_area_is_equation_2_9(size, spacing, width, angle):
    perimeter = outline(network(placed(grid_xy(size, size, spacing), FAR, angle)))
    side = (size - 1) * spacing
    assert zone(perimeter, width).area == pytest.approx(side**2 + 4 * side * width + math.pi * width**2, rel=1e-4)


@given(st.integers(2, 9), st.integers(2, 9), st.floats(1, 5), angles)
def test_a_grid_with_unequal_spacings_is_its_rectangle(rows, columns, stretch, angle):
    xy = placed(grid_xy(rows, columns) * [1, stretch], FAR, angle)
    assert outline(network(xy)).area == pytest.approx((rows - 1) * (columns - 1) * 100 * stretch, rel=1e-6)


def test_gps_noise_neither_breaks_nor_inflates_the_outline():
    rng = np.random.default_rng(1)
    outlines = [outline(network(grid_xy(10, 10, 15) + rng.normal(0, 2.5, (100, 2)))) for _ in range(40)]
    assert {shape.geom_type for shape in outlines} == {"Polygon"}
    assert np.mean([shape.area for shape in outlines]) == pytest.approx(135**2, rel=0.01)


def test_the_outline_follows_a_concave_array():
    xy = grid_xy(10, 10)
    shape = outline(network(xy[(xy[:, 0] < 45) | (xy[:, 1] < 45)]))
    assert shape.area == pytest.approx(90**2 - 50**2 + 50)  # Half a cell spans the inner corner.


def test_distant_clusters_are_separate_and_a_missing_trap_is_no_hole():
    cluster = np.delete(grid_xy(5, 5), 12, axis=0)
    shape = outline(network(np.vstack([cluster, cluster + [300, 40]])))
    assert [part.area for part in shape.geoms] == pytest.approx([1600, 1600])


@pytest.mark.parametrize("noise", [0, 1.5])
def test_a_transect_is_a_line(noise):
    xy = placed(grid_xy(1, 20), FAR, 30) + np.random.default_rng(2).normal(0, noise, (20, 2))
    shape = outline(network(xy))
    assert shape.geom_type == "LineString"
    assert shape.length == pytest.approx(190, rel=0.05 if noise else 1e-9)


def test_two_traps_at_each_station_change_nothing():
    xy = grid_xy(6, 6, 15)
    net = network(np.vstack([xy - [0.4, 0], xy + [0.4, 0]]))
    assert (net.spacing_m, outline(net).area) == pytest.approx((15, 75**2))


@given(angles)
def test_voronoi_cells_of_a_grid_are_its_squares(angle):
    xy = placed(grid_xy(5, 6), FAR, angle)
    region = zone(outline(network(xy)), 5, square_corners=True)
    assert areas_within(voronoi_cells(xy, region), region) == pytest.approx(100, rel=1e-5)


def test_signed_distance_is_negative_inside():
    points = np.array([[5.0, 2], [13, 14], [10, 5]])
    assert signed_distance(shapely.box(0, 0, 10, 10), points) == pytest.approx([-2, 5, 0])


def test_the_smaller_of_two_overlapping_patches_keeps_the_ground():
    patches = np.array([shapely.box(0, 0, 10, 10), shapely.box(2, 2, 4, 4)])
    classes, overlap = dissolve(patches, np.array(["wood", "glade"], dtype=object))
    assert (classes["wood"].area, classes["glade"].area, overlap) == (96, 4, 4)
