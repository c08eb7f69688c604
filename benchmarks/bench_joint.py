"""One model over 200 and 2,000 simulated sessions of 100 traps, with a density for each and shared detection."""

import json
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from harness import COMMAND, Measure, command_cost

import spatialcr
from spatialcr.read.assembly.study import design_of
from spatialcr.simulation.scenario import Behaviour
from spatialcr.simulation.trapping import trap
from spatialcr.write.tables import capture_sheet

TRIPS, NIGHTS, SIGMA_M, GPS_ERROR_M = 10, 4, 10.0, 1.0
FLAGS = ["--method=secr", "--model=D ~ session", f"--occasions={NIGHTS}", "--json"]


def write_study(grids: int, trips: int, folder: Path) -> None:
    """Each grid's stations stand a little differently, so no two grids share their hazards."""
    rng, layout = (
        np.random.default_rng(1),
        design_of(spatialcr.layout(rows=10, columns=10, spacing=10).traps, nights=NIGHTS),
    )
    traps, captures = [], []
    for grid in range(grids):
        xy = layout.traps.xy + rng.normal(0, GPS_ERROR_M, layout.traps.xy.shape) + 1000 * np.array(divmod(grid, 50))
        own = replace(layout, traps=replace(layout.traps, xy=xy))
        traps.append(pd.DataFrame({"grid": grid, "trap": own.traps.names, "x": xy[:, 0], "y": xy[:, 1]}))
        for trip in range(trips):
            session = trap(own, rng.lognormal(2.7, 0.4), Behaviour(sigma=SIGMA_M, g0=0.15), rng).session
            captures.append(capture_sheet(session).assign(grid=grid, session=f"{grid}-{trip}"))
    pd.concat(traps).to_csv(folder / "traps.csv", index=False)
    pd.concat(captures).to_csv(folder / "captures.csv", index=False)


def _cost(grids: int, trips: int) -> tuple[float, float]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_study(grids, trips, folder)
        with (folder / "result.json").open("w") as output:
            cost = command_cost([*COMMAND, "estimate", folder / "traps.csv", folder / "captures.csv", *FLAGS], output)
        rows = json.loads((folder / "result.json").read_text())["estimates"]
        sessions = pd.read_csv(folder / "captures.csv").session.nunique()
    if len(rows) != sessions or abs(rows[0]["details"]["sigma_m"]["estimate"] / SIGMA_M - 1) > 0.05:
        raise ValueError("The fit does not recover the simulation.")
    return cost


def measures() -> Iterator[Measure]:
    (few_s, _), (many_s, many_mb) = _cost(20, TRIPS), _cost(200, TRIPS)
    yield Measure("200 grids x 10 trips, whole command", many_s, "s", most=60)
    yield Measure("200 grids x 10 trips, whole command", many_mb, "MB", most=2000)
    yield Measure("2,000 sessions over 200", many_s / few_s, "x", most=12)
    seconds, memory_mb = _cost(2000, 1)
    yield Measure("2,000 grids, each trapped once", seconds, "s", most=60)
    yield Measure("2,000 grids, each trapped once", memory_mb, "MB", most=2000)
