"""One night of simulated trapping: which meetings of an animal and a trap end in a capture."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass

import numpy as np

from spatialcr.arrays import Array


@dataclass(frozen=True)
class Pairs:
    """Each animal and trap that are within reach of each other."""

    animal: Array  # pairs
    trap: Array  # pairs


def _first_come(pairs: Pairs, met: Array, room: Array | None) -> Array:
    """Of meetings in order of time, those in which the animal was still free and the station still had room."""
    held, kept = set(), []
    occupants: Counter[int] = Counter()
    for pair, animal, trap in zip(met.tolist(), pairs.animal[met].tolist(), pairs.trap[met].tolist()):
        if animal not in held and occupants[trap] < (1 if room is None else room[trap]):
            held.add(animal)
            occupants[trap] += 1
            kept.append(pair)
    return np.array(kept, dtype=int)


def one_night(pairs: Pairs, hazard: Array, detector: str, rng: np.random.Generator, room: Array | None = None) -> Array:
    """The pairs that end in a capture. Each meets after an exponential wait, and the night lasts 1.

    ``room`` is how many single-catch traps each station has, by default one.
    """
    if detector == "count":
        return np.repeat(np.arange(len(hazard)), rng.poisson(hazard))
    wait = rng.standard_exponential(len(hazard))
    met = np.flatnonzero(wait < hazard)
    if detector == "proximity":
        return met
    met = met[np.argsort(wait[met] / hazard[met])]
    if detector == "single":
        return _first_come(pairs, met, room)
    return met[np.unique(pairs.animal[met], return_index=True)[1]]
