"""A habitat map that ends at the plot, against the truth of simulated studies."""

from collections.abc import Iterator

import geopandas as gpd
import numpy as np
import shapely
from harness import Measure, means_of

import spatialcr
from spatialcr.read.assembly.study import design_of
from spatialcr.simulation.scenario import Behaviour
from spatialcr.simulation.trapping import trap
from spatialcr.write.tables import capture_sheet

REPLICATES, ANIMAL = 300, Behaviour(sigma=14, g0=0.2)


def _layer(classes: dict) -> gpd.GeoDataFrame:
    return gpd.GeoDataFrame({"habitat": list(classes)}, geometry=list(classes.values()))


def one_plot(number: int) -> dict:
    """A 10 x 10 grid at 10 m, whose map ends half a spacing beyond it."""
    layout = spatialcr.layout(rows=10, columns=10, spacing=10).traps
    sheet = capture_sheet(trap(design_of(layout), 30.0, ANIMAL, np.random.default_rng([15, number])).session)
    options = {"habitat": _layer({"wood": shapely.box(-50, -50, 50, 50)}), "method": "secr", "workers": 1}
    as_drawn, mended = (spatialcr.estimate(layout, sheet, **options, outside=one) for one in (None, "nearest"))
    return {
        "as_drawn": as_drawn.estimates[0].density_per_ha / 30 - 1,
        "warned": any(finding.code == "habitat-ends-at-the-traps" for finding in as_drawn.findings),
        "error": mended.estimates[0].density_per_ha / 30 - 1,
    }


def measures(replicates: int = REPLICATES) -> Iterator[Measure]:
    found = means_of(one_plot, replicates)
    yield Measure("a map of the plot alone: bias", 100 * found.as_drawn, "%")
    yield Measure("a map of the plot alone: warned", 100 * found.warned, "%", least=90)
    yield Measure("the same with --outside nearest: bias", 100 * found.error, "%", least=-3, most=3)
