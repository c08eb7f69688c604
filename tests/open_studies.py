"""Simulated studies of an open population. They share no code with the model, so their truth can judge it."""

import datetime as dt
from dataclasses import dataclass

import numpy as np
import pandas as pd

MONTH_DAYS = 365.25 / 12
FIRST_DAY = dt.date(2024, 3, 4)


@dataclass(frozen=True)
class Population:
    """Rates are per month, and may have a value for each interval. ``shift_m`` is the SD of a centre's move in each."""

    density: float = 20.0
    survival: object = 0.7
    recruitment: object = 0.3
    lambda0: float = 0.15
    sigma_m: float = 15.0
    shift_m: float = 0.0
    trap_deaths: float = 0.0
    sex: str = ""

    def growth(self, months):
        """Over each interval."""
        return (np.asarray(self.survival) + np.asarray(self.recruitment)) ** np.asarray(months)

    def densities(self, months):
        return self.density * np.append(1, np.cumprod(self.growth(months)))


def lattice(side=8, spacing_m=20.0, grid=None, east_m=0.0):
    x, y = np.mgrid[:side, :side].reshape(2, -1) * spacing_m
    traps = pd.DataFrame({"trap": [f"{grid or 'T'}{number}" for number in range(side**2)], "x": x + east_m, "y": y})
    return traps if grid is None else traps.assign(grid=grid)


def _one_night(centres, xy, population, rng):
    """The animals caught, and their traps."""
    hazard = population.lambda0 * np.exp(-((centres[:, None] - xy) ** 2).sum(axis=2) / (2 * population.sigma_m**2))
    wait = rng.exponential(size=hazard.shape) / np.maximum(hazard, 1e-200)
    caught = np.flatnonzero(wait.min(axis=1) < 1)
    return caught, wait.argmin(axis=1)[caught]


def captures(traps, days, population, seed, nights=4, prefix="a"):
    """One population's captures, on trips that are some ``days`` apart. Centres wrap round the arena's edge."""
    rng, xy, months = np.random.default_rng(seed), traps[["x", "y"]].to_numpy(), np.asarray(days) / MONTH_DAYS
    low = xy.min(axis=0) - 5 * population.sigma_m - 3 * population.shift_m
    size = xy.max(axis=0) + (xy.min(axis=0) - low) - low
    survives = np.broadcast_to(np.asarray(population.survival) ** months, len(days))
    expected = population.densities(months) * size.prod() / 1e4
    entering = np.append(expected[0], np.maximum(expected[1:] - expected[:-1] * survives, 0))
    centres, tags, born, rows = np.empty((0, 2)), np.empty(0, int), 0, []
    for trip, start in enumerate(np.append(0, np.cumsum(days)).tolist()):
        stays = rng.random(len(tags)) < (survives[trip - 1] if trip else 1)
        moved = (centres[stays] + rng.normal(0, population.shift_m, (stays.sum(), 2)) - low) % size + low
        new = rng.poisson(entering[trip])
        centres = np.vstack([moved, low + size * rng.random((new, 2))])
        tags, born = np.append(tags[stays], born + np.arange(new)), born + new
        for night in range(nights):
            caught, trap = _one_night(centres, xy, population, rng)
            dies = rng.random(len(caught)) < population.trap_deaths
            date = (FIRST_DAY + dt.timedelta(days=start + night)).isoformat()
            for tag, name, dead in zip(tags[caught], traps.trap.to_numpy()[trap], dies):
                rows.append((trip + 1, f"{prefix}{tag}", night + 1, date, name, "dead" if dead else "released"))
            centres, tags = np.delete(centres, caught[dies], axis=0), np.delete(tags, caught[dies])
    sheet = pd.DataFrame(rows, columns=["session", "animal", "occasion", "date", "trap", "fate"])
    return sheet.assign(sex=population.sex) if population.sex else sheet
