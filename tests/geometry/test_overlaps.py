import numpy as np
import pytest
import shapely

from spatialcr.geometry.habitat import without_overlaps

CORNERS = np.mgrid[0:400:10, 0:400:10].reshape(2, -1).T
TILES = shapely.box(*CORNERS.T, *(CORNERS + 10).T)


@pytest.mark.parametrize("extra", [[], [TILES[700]], [shapely.box(52, 52, 54, 54)], [shapely.box(55, 55, 70, 70)]])
def test_many_patches_that_tile_the_ground_count_it_once_whatever_is_drawn_on_top(extra):
    patches = np.array([*TILES, *extra])
    assert shapely.area(without_overlaps(patches, np.arange(len(patches)))).sum() == pytest.approx(400**2, abs=1e-6)
