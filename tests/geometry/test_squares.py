import numpy as np
import pytest
import shapely

from spatialcr.geometry.squares import parts_within

PLACE = np.mgrid[0:20, 0:15].reshape(2, -1).T
ORIGIN, SIDE = np.array([500_000.3, 5_500_000.7]), 7.0


def overlaid(ground):
    corner = ORIGIN + PLACE * SIDE
    pieces = shapely.intersection(shapely.box(*corner.T, *(corner + SIDE).T), ground)
    pieces = pieces[shapely.area(pieces) > 1e-9 * SIDE**2]
    return shapely.area(pieces), shapely.get_coordinates(shapely.centroid(pieces))


@pytest.mark.parametrize("seed", range(10))
def test_parts_equal_an_overlay_for_islands_with_holes_that_run_off_the_lattice(seed):
    rng = np.random.default_rng(seed)
    blobs = shapely.buffer(shapely.points(ORIGIN + rng.uniform(-20, 150, (16, 2))), rng.uniform(3, 35, 16), quad_segs=3)
    ground = shapely.union_all(blobs[:10]).difference(shapely.union_all(blobs[10:]))
    for found, expected in zip(parts_within(PLACE, ORIGIN, SIDE, ground), overlaid(ground)):
        np.testing.assert_allclose(found, expected, rtol=0, atol=1e-5)


def test_edges_on_the_lattices_own_lines_leave_no_slivers():
    area, xy = parts_within(PLACE, ORIGIN, SIDE, shapely.box(*ORIGIN + 2 * SIDE, *ORIGIN + 5 * SIDE))
    assert area == pytest.approx([SIDE**2] * 9)
    assert xy.mean(axis=0) == pytest.approx(ORIGIN + 3.5 * SIDE, abs=1e-6)
