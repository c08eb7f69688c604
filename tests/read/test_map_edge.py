"""Habitat maps that end at the plot or at a shore, and classes that hold no animals."""

import geopandas as gpd
import numpy as np
import pytest
import shapely
from builders import codes, design, grid_xy, trap_frame

import spatialcr
from spatialcr.geometry.habitat import Habitat
from spatialcr.geometry.outside import with_nearest_class_beyond
from spatialcr.simulation.scenario import Behaviour
from spatialcr.simulation.trapping import trap
from spatialcr.write.tables import capture_sheet

WINDOW, PLOT, WARNING = shapely.box(-900, -900, 900, 900), shapely.box(-5, -5, 95, 95), "habitat-ends-at-the-traps"


def layer(**classes):
    return gpd.GeoDataFrame({"habitat": list(classes)}, geometry=list(classes.values()))


def study(lived_on):
    plan = design(grid_xy(10, 10), habitat=Habitat({"wood": lived_on}, WINDOW))
    session = trap(plan, 60, Behaviour(sigma=15, g0=0.15), np.random.default_rng(1)).session
    return {"traps": trap_frame(plan), "captures": capture_sheet(session), "method": "secr"}


def test_a_map_of_the_plot_alone_is_warned_of_with_the_size_of_the_effect():
    everywhere = study(WINDOW)
    cut, whole = (spatialcr.estimate(**everywhere, habitat=layer(wood=ground)) for ground in (PLOT, WINDOW))
    mended = spatialcr.estimate(**everywhere, habitat=layer(wood=PLOT), outside="nearest")
    assert mended.estimates[0].density_per_ha == pytest.approx(whole.estimates[0].density_per_ha, rel=1e-3)
    effect = cut.estimates[0].density_per_ha / whole.estimates[0].density_per_ha - 1
    (warning,) = [finding for finding in cut.findings if finding.code == WARNING]
    assert effect > 0.5 and f"{effect:.0%} too high" in warning.message and warning.options == ("outside",)
    stated = spatialcr.estimate(**everywhere, habitat=layer(wood=PLOT), outside="empty")
    assert WARNING not in codes(stated) | codes(mended) | codes(whole) and stated.estimates == cut.estimates


@pytest.mark.parametrize("land", [PLOT, shapely.box(-5, -900, 900, 900)], ids=["island", "shore"])
def test_a_real_edge_gets_no_warning(land):
    assert WARNING not in codes(spatialcr.estimate(**study(land), habitat=layer(wood=land)))


def test_each_class_runs_on_from_the_edge_and_a_lake_stays_empty():
    lake = shapely.box(-60, -10, -40, 10)
    classes = {"west": shapely.box(-100, -100, 0, 100) - lake, "east": shapely.box(0, -100, 100, 0)}
    grown = with_nearest_class_beyond(Habitat(classes, WINDOW, excluded=shapely.box(0, 0, 100, 100)))
    points = np.array([(-500, 300), (500, -300), (500, 300), (-50, 0)])
    assert grown.class_at(points).tolist() == ["west", "east", "", ""]
    assert grown.classes["west"].area == pytest.approx(900 * 1800 - lake.area, rel=1e-3)


def test_an_excluded_class_is_as_if_it_were_not_on_the_map():
    land = shapely.box(-5, -900, 900, 900)
    coast, both = study(land), layer(wood=land, sea=WINDOW - land)
    expected = spatialcr.estimate(**coast, habitat=layer(wood=land)).estimates
    found = spatialcr.estimate(**coast, habitat=both, exclude_habitat="sea", outside="nearest").estimates
    assert [row.density_per_ha for row in found] == pytest.approx([row.density_per_ha for row in expected])
    with pytest.raises(spatialcr.InputError, match=r'no class "lake".*"sea" and "wood"'):
        spatialcr.estimate(**coast, habitat=both, exclude_habitat="lake")
