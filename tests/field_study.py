"""A simulated study of several grids and trips, and the truth that any way of writing it must give back."""

import datetime as dt
from collections import Counter
from dataclasses import dataclass

import numpy as np
import pandas as pd

from spatialcr.read.assembly.study import read_study
from spatialcr.read.inputs import StudyInputs

GRIDS = ("Alder", "Birch", "Cedar")
TRIP_STARTS = {"2023": dt.date(2023, 3, 23), "2024": dt.date(2024, 3, 28)}  # Europe's clocks change within each.
NIGHTS, SIDE, SPACING_M, SIGMA_M = 4, 5, 10, 8
CRS, ZONE, CORNER = "EPSG:32633", "Europe/Prague", np.array([500_000, 5_500_000])


@dataclass
class FieldStudy:
    """``stake`` and ``number`` name a trap and an animal within its grid. ``nights`` has every trap on every night."""

    traps: pd.DataFrame  # grid, stake, x, y
    nights: pd.DataFrame  # grid, year, stake, night, date, effort
    captures: pd.DataFrame  # grid, year, stake, night, date, number, is_dead


def _one_trip(rng, traps, nights, animals, first_number):
    rows, xy = [], traps[["x", "y"]].to_numpy()
    homes = rng.uniform(xy.min(axis=0) - 10, xy.max(axis=0) + 10, (animals, 2))
    for number, home in enumerate(homes, start=first_number):
        hazard = 0.4 * np.exp(-((xy - home) ** 2).sum(axis=1) / (2 * SIGMA_M**2))
        for _, tonight in nights.groupby("night"):
            waits = rng.exponential(1 / np.maximum(hazard * tonight.effort.to_numpy(), 1e-12))
            if waits.min() < 1:
                is_dead = rng.random() < 0.04
                rows.append({**tonight.iloc[waits.argmin()].drop("effort"), "number": number, "is_dead": is_dead})
                if is_dead:
                    break
    return rows


def simulated(seed=0, closed_share=0.0, animals=22, lag_days=0):
    """Three grids 2 km apart, each trapped in two years, ``lag_days`` after the grid before it."""
    rng, traps, nights, captures = np.random.default_rng(seed), [], [], []
    stakes = [f"{'ABCDE'[column]}{row + 1}" for row in range(SIDE) for column in range(SIDE)]
    layout = SPACING_M * np.array([(column, row) for row in range(SIDE) for column in range(SIDE)])
    for position, grid in enumerate(GRIDS):
        x, y = (CORNER + layout + [2000 * position, 0]).T
        traps.append(pd.DataFrame({"grid": grid, "stake": stakes, "x": x, "y": y}))
        for trip, (year, start) in enumerate(TRIP_STARTS.items()):
            own = pd.DataFrame({"night": range(1, NIGHTS + 1)}).merge(traps[-1][["grid", "stake"]], how="cross")
            own["year"], own["effort"] = year, (rng.random(len(own)) >= closed_share).astype(int)
            own["date"] = [start + dt.timedelta(days=lag_days * position + night - 1) for night in own.night]
            nights.append(own)
            captures += _one_trip(rng, traps[-1], own, animals, first_number=201 + 10 * trip)
    return FieldStudy(*(pd.concat(parts, ignore_index=True) for parts in (traps, nights)), pd.DataFrame(captures))


def _content(xy, effort, histories):
    """A session without its names: each trap's effort and each animal's captures, by place within the grid."""
    place = [tuple(row) for row in np.round(xy - xy.min(axis=0)).astype(int).tolist()]
    efforts = frozenset(zip(place, map(tuple, effort.tolist())))
    animals = Counter(frozenset((night, place[trap], lost) for night, trap, lost in own) for own in histories)
    return efforts, frozenset(animals.items())


def true_sessions(study):
    sessions = {}
    for (grid, year), nights in study.nights.groupby(["grid", "year"]):
        traps = study.traps[study.traps.grid == grid]
        effort = nights.pivot(index="stake", columns="night", values="effort").loc[traps.stake].to_numpy(float)
        caught = study.captures[(study.captures.grid == grid) & (study.captures.year == year)]
        position = {stake: number for number, stake in enumerate(traps.stake)}
        histories = [zip(own.night, own.stake.map(position), own.is_dead) for _, own in caught.groupby("number")]
        sessions[grid, year] = _content(traps[["x", "y"]].to_numpy(), effort, histories)
    return sessions


def content_of(session):
    captures = session.captures
    histories = [
        zip((captures.occasion[own] + 1).tolist(), captures.trap[own].tolist(), captures.lost[own].tolist())
        for own in (captures.animal == animal for animal in range(len(session.animals)))
    ]
    return _content(session.traps.xy, session.effort, histories)


def read(**inputs):
    return read_study(StudyInputs.checked(inputs))


def is_whole(study, truth):
    """Whether a study that was read has the true sessions, and groups them into the true grids and periods."""
    keys = {content: key for key, content in true_sessions(truth).items()}
    parts = [part for session in study.sessions for part in session.by_grid()]
    found = [keys.get(content_of(session)) for session in parts]
    if None in found or sorted(found) != sorted(keys.values()):
        return False
    grids = {(grid, session.grid) for (grid, _), session in zip(found, parts)}
    periods = {(year, session.period) for (_, year), session in zip(found, parts)}
    return len(grids) == len(study.grids) == len(GRIDS) and len(periods) == len(study.periods) == len(TRIP_STARTS)
