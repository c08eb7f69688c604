"""Totals for a landscape, their change, and a map that ends at the plot, against the truth of simulated studies."""

from collections.abc import Callable, Iterator
from functools import partial
from unittest.mock import patch

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from harness import Measure, means_of

import spatialcr
from spatialcr.inference.landscape import landscape_of
from spatialcr.operations.analysis import Analysis
from spatialcr.predict import samples
from spatialcr.read.assembly.study import design_of
from spatialcr.simulation.scenario import Behaviour
from spatialcr.simulation.trapping import trap
from spatialcr.write.tables import capture_sheet

REPLICATES, RATIO = 300, 1.5
DENSITY = {"poor": 8.0, "rich": 24.0}
GROUND = {"poor": shapely.box(0, 0, 3000, 9000), "rich": shapely.box(3000, 0, 5000, 9000)}
ANIMAL = Behaviour(sigma=14, g0=0.2)


def _layer(classes: dict) -> gpd.GeoDataFrame:
    return gpd.GeoDataFrame({"habitat": list(classes)}, geometry=list(classes.values()))


def _factor(cv: float, rng: np.random.Generator) -> float:
    return rng.gamma(cv**-2, cv**2) if cv else 1.0


def _estimated(grids: int, factors: Callable[[], list[float]], rng: np.random.Generator) -> Analysis:
    """8 x 8 grids at 15 m, for 4 nights. ``factors`` draws one grid's density in each period, over its class's."""
    design, traps, captures = design_of(spatialcr.layout(rows=8, columns=8, nights=4).traps), [], []
    for name, east in (("poor", 1500), ("rich", 4000)):
        for grid in range(grids):
            x, y = (design.traps.xy + [east, 500 + 1000 * grid]).T
            for period, factor in enumerate(factors(), start=1):
                labels = {"session": f"{name}{grid}.{period}", "grid": f"{name}{grid}", "period": period}
                traps.append(pd.DataFrame({**labels, "trap": design.traps.names, "x": x, "y": y}))
                session = trap(design, DENSITY[name] * factor, ANIMAL, rng).session
                captures.append(capture_sheet(session).assign(**labels))
    ground = {"habitat": _layer(GROUND), "region": _layer(GROUND)}
    return spatialcr.estimate(
        pd.concat(traps), pd.concat(captures), **ground, method="secr-auto", occasions=4, workers=1
    )


def one_change(number: int) -> dict:
    """Two periods. Each grid has a lasting factor with a CV of 0.3, and another each time with a CV of 0.25."""
    rng = np.random.default_rng([15, 0, number])

    def factors() -> list[float]:
        lasting = _factor(0.3, rng)
        return [lasting * level * _factor(0.25, rng) for level in (1, RATIO)]

    change = next(one for one in _estimated(4, factors, rng).changes if one.habitat is None)
    return {"error": change.ratio / RATIO - 1, "covered": change.lower <= RATIO <= change.upper}


def one_reserve(grids: int, cv: float, number: int) -> dict:
    """One period, with a number of grids in each class."""
    rng = np.random.default_rng([15, grids, number])
    result = _estimated(grids, lambda: [_factor(cv, rng)], rng)
    total, truth = result.regions[0], sum(DENSITY[name] * ground.area / 1e4 for name, ground in GROUND.items())
    with patch.object(samples, "squared_cv_of", return_value=0.0):
        own = landscape_of(result._study.reserve, result._answers(), is_drawn=False, confidence=0.95).regions[0]
    return {
        "error": total.abundance / truth - 1,
        "covered": total.lower <= truth <= total.upper,
        "widening": (total.upper - total.lower) / (own.upper - own.lower),
    }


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
    for grids, cv in ((4, 0.4), (8, 0.4), (4, 0.0)):
        found, name = means_of(partial(one_reserve, grids, cv), replicates), f"{grids} grids a class, with a CV of {cv}"
        yield Measure(f"{name}: bias of the total", 100 * found.error, "%", least=-5, most=5)
        yield Measure(f"{name}: coverage", 100 * found.covered, "%", least=90, most=98)
        if not cv:
            yield Measure(f"{name}: width over the model's own", found.widening, "x", most=1.3)
    found = means_of(one_change, replicates)
    yield Measure("change between two periods: bias", 100 * found.error, "%", least=-5, most=5)
    yield Measure("change between two periods: coverage", 100 * found.covered, "%", least=90, most=98)
    found = means_of(one_plot, replicates)
    yield Measure("a map of the plot alone: bias", 100 * found.as_drawn, "%")
    yield Measure("a map of the plot alone: warned", 100 * found.warned, "%", least=90)
    yield Measure("the same with --outside nearest: bias", 100 * found.error, "%", least=-3, most=3)
