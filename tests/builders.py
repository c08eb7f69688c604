"""Small studies for tests, and the command line as a function."""

import json
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from click.testing import CliRunner
from pyproj import CRS, Transformer

from spatialcr.cli.main import commands
from spatialcr.methods.run import analyse_together
from spatialcr.simulation.scenario import Behaviour
from spatialcr.simulation.trapping import trap
from spatialcr.study.session import Traps, before_trapping
from spatialcr.study.study import Study
from spatialcr.write.tables import capture_sheet

ROOT = Path(__file__).parent.parent
SAMPLES = ROOT / "sample_layers"
LIVE = SAMPLES / "live"
LIVE_ARGS = (LIVE / "traps.gpkg", LIVE / "captures.csv", "--habitat", LIVE / "habitat.gpkg")


def cli(*arguments):
    """Run the command. An exception that it did not turn into a message fails the test."""
    return CliRunner().invoke(commands(), [str(argument) for argument in arguments], catch_exceptions=False)


def cli_json(*arguments, status=0):
    result = cli(*arguments, "--json")
    assert result.exit_code == status, result.output

    def refuse(constant):
        raise AssertionError(f"{constant} in JSON")

    return json.loads(result.stdout, parse_constant=refuse)


def grid_xy(rows, columns, spacing=10.0):
    return np.array([(c, r) for r in range(rows) for c in range(columns)]) * float(spacing)


def design(xy, nights=5, habitat=None):
    count = len(xy)
    names = np.array([f"T{number + 1}" for number in range(count)], dtype=object)
    traps = Traps(names, xy, np.full(count, "grid"), np.full(count, ""), np.zeros(count, bool))
    return before_trapping(traps, np.ones((count, nights)), habitat=habitat)


def trap_frame(session):
    return pd.DataFrame({"trap": session.traps.names, "x": session.traps.xy[:, 0], "y": session.traps.xy[:, 1]})


def small_study(seed=1, rows=7, columns=7, density=40, **behaviour):
    """A trap table in local metres and a capture sheet."""
    behaviour = Behaviour(**{"sigma": 10, "g0": 0.2, **behaviour})
    session = trap(design(grid_xy(rows, columns)), density, behaviour, np.random.default_rng(seed)).session
    return trap_frame(session), capture_sheet(session, behaviour.removal)


def on_earth(geometry, lon, lat, crs, **columns):
    """Geometries in metres from a place, as a layer in any CRS."""
    local = CRS.from_proj4(f"+proj=aeqd +lon_0={lon} +lat_0={lat} +datum=WGS84")
    transformer = Transformer.from_crs(local, crs, always_xy=True)
    placed = shapely.transform(geometry, lambda xy: np.column_stack(transformer.transform(*xy.T)))
    return gpd.GeoDataFrame(columns, geometry=list(placed), crs=crs)


def run_session(session, settings):
    """Every method's result for one session that is already in memory."""
    return analyse_together(Study([session]), settings)[0]


def whole(analysis, method):
    (row,) = [row for row in analysis.estimates if row.method == method and row.habitat is None]
    return row


def reason(analysis, method):
    assert not [row for row in analysis.estimates if row.method == method]
    (row,) = [row for row in analysis.skipped if row.method == method]
    return row.reason


def codes(outcome):
    return {finding.code for finding in outcome.findings}


def many_grids(densities, trips=2, seed=1, side=7, nights=4, animal_of=lambda grid, trip: {}, classes=("wood",)):
    """Traps and captures of grids 1 km apart, one for each density. They take the habitat classes in turn."""
    rng, plan, traps, captures = np.random.default_rng(seed), design(grid_xy(side, side), nights), [], []
    for grid, density in enumerate(densities):
        for trip in range(trips):
            labels = {"grid": f"G{grid}", "session": f"G{grid}-{trip}"}
            own = trap_frame(plan).assign(**labels, habitat=classes[grid % len(classes)])
            traps.append(own.assign(x=own.x + 1000 * grid))
            behaviour = Behaviour(**{"sigma": 10, "g0": 0.2, **animal_of(grid, trip)})
            sheet = capture_sheet(trap(plan, density, behaviour, rng).session)
            captures.append(sheet.assign(animal=f"{grid}.{trip}." + sheet.animal.astype(str), **labels))
    return {"traps": pd.concat(traps), "captures": pd.concat(captures), "occasions": nights}
