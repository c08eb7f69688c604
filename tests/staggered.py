"""Simulated studies of a closed population, whose cameras or traps are set and taken in on different days."""

from dataclasses import replace

import numpy as np
import pandas as pd
from builders import design, grid_xy, trap_frame

from spatialcr.simulation.scenario import Behaviour
from spatialcr.simulation.trapping import trap
from spatialcr.write.tables import capture_sheet

SPACING_M = 1000.0


def _effort_table(names, is_set):
    trap_number, occasion = np.indices(is_set.shape).reshape(2, -1)
    return pd.DataFrame({"trap": names[trap_number], "occasion": occasion + 1, "effort": is_set.ravel().astype(int)})


def cameras(seed, rows=10, columns=10, days=90, *, per_km2=0.35, sigma_m=1000.0, g0=0.025, in_blocks=False):
    """Traps, captures and effort. Each camera misses some days at either end, and a tenth of them fail early.

    ``in_blocks``, each half of the array is out for half of the days.
    """
    rng, count = np.random.default_rng([25, seed]), rows * columns
    xy = np.mgrid[:rows, :columns].reshape(2, -1).T * SPACING_M + rng.normal(0, 0.1 * SPACING_M, (count, 2))
    first, last = rng.integers(0, days // 4 + 1, count), days - rng.integers(0, days // 4 + 1, count)
    last = np.where(rng.random(count) < 0.1, rng.integers(days // 2, days, count), last)
    if in_blocks:
        first = days // 2 * (np.arange(count) >= count // 2)
        last = first + days // 2
    is_set = (first[:, None] <= np.arange(days)) & (np.arange(days) < last[:, None])  # cameras × days
    low, size = xy.min(axis=0) - 5 * sigma_m, np.ptp(xy, axis=0) + 10 * sigma_m
    centres = low + size * rng.random((rng.poisson(per_km2 * size.prod() / 1e6), 2))
    chance = g0 * np.exp(-((centres[:, None] - xy) ** 2).sum(axis=2) / (2 * sigma_m**2))  # animals × cameras
    names, records = np.array([f"C{number}" for number in range(count)]), []
    for day in range(days):
        animal, camera = np.nonzero(rng.random(chance.shape) < chance * is_set[:, day])
        records.append(pd.DataFrame({"animal": animal + 1, "occasion": day + 1, "trap": names[camera]}))
    return {
        "traps": pd.DataFrame({"trap": names, "x": xy[:, 0], "y": xy[:, 1]}),
        "captures": pd.concat(records, ignore_index=True),
        "effort": _effort_table(names, is_set),
    }


def live_trapping(seed, side, nights, lag=0, trips=1, density=15):
    """A grid at 15 m, with sigma = 15 m and g0 = 0.15. Its last rows are set, and taken in, ``lag`` nights late."""
    rng, plan = np.random.default_rng([25, seed]), design(grid_xy(side, side, 15), nights)
    first = np.arange(side**2)[:, None] * (lag + 1) // side**2
    is_set = (first <= np.arange(nights)) & (np.arange(nights) < first + nights - lag)  # traps × nights
    captures, effort = [], []
    for trip in range(1, trips + 1):
        session = trap(replace(plan, effort=1.0 * is_set), density, Behaviour(sigma=15, g0=0.15), rng).session
        sheet = capture_sheet(session)
        captures.append(sheet.assign(session=trip, animal=f"{trip}-" + sheet.animal.astype(str)))
        effort.append(_effort_table(plan.traps.names, is_set).assign(session=trip))
    return {"traps": trap_frame(plan), "captures": pd.concat(captures, ignore_index=True), "effort": pd.concat(effort)}
