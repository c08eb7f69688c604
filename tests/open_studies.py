"""Simulated studies of an open population. They share no code with the model, so their truth can judge it."""

import datetime as dt
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit, logit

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


@dataclass(frozen=True)
class Programme:
    """Monthly trips to grids whose rates differ by chance. The SDs are on the scale of the links.

    Every second grid is burnt. Its typical survival is ``burnt_survival`` in each interval from ``first_burnt`` on.
    """

    grids: int = 8
    trips: int = 5
    side: int = 6
    density: float = 20.0
    survival: float = 0.7
    recruitment: float = 0.3
    burnt_survival: float = 0.7
    first_burnt: int = 0
    grid_sd: float = 0.5
    period_sd: float = 0.0
    visit_sd: float = 0.0

    def study(self, seed):
        """The traps, the captures, the sessions' covariates, and each grid's true survival in each interval."""
        rng, intervals = np.random.default_rng(seed), self.trips - 1
        of_periods, grids, sheets, truth = rng.normal(0, self.period_sd, (2, intervals)), [], [], {}
        for number in range(self.grids):
            name, is_burnt = f"G{number + 1}", number % 2 == 1
            typical = np.where(
                is_burnt & (np.arange(intervals) >= self.first_burnt), self.burnt_survival, self.survival
            )
            on_survival, on_recruitment = rng.normal(0, self.grid_sd, (2, 1)) + of_periods
            on_survival += rng.normal(0, self.visit_sd, intervals) if self.visit_sd else 0
            truth[name] = expit(logit(typical) + on_survival)
            population = Population(self.density, truth[name], self.recruitment * np.exp(on_recruitment / 2))
            traps = lattice(self.side, grid=f"{name}-", east_m=2000 * number)
            sheets.append(captures(traps, (30,) * intervals, population, rng, prefix=f"{name}."))
            grids.append(traps.assign(grid=name, treatment="burnt" if is_burnt else "control"))
        trips = np.arange(self.trips)
        sessions = pd.DataFrame({"session": trips + 1, "after": (trips >= self.first_burnt).astype(int)})
        return pd.concat(grids), pd.concat(sheets), sessions, truth
