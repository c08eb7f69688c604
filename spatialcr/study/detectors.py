"""The ways of observing animals. Each says what its records mean, and simulates one night."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections import Counter
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from spatialcr.arrays import Array


@dataclass(frozen=True)
class Pairs:
    """Each animal and trap that are within reach of each other."""

    animal: Array  # pairs
    trap: Array  # pairs


@dataclass(frozen=True)
class Detector(ABC):
    """One kind of trap, camera or hair snag.

    One that ``holds_animals`` ends an animal's night, so such traps compete for it. One that ``fills`` also closes
    to other animals. One that ``counts_visits`` may record an animal several times in a night.
    """

    name: ClassVar[str]
    holds_animals: ClassVar[bool] = False
    fills: ClassVar[bool] = False
    counts_visits: ClassVar[bool] = False

    @property
    def never_full(self) -> Detector:
        """The detector that is like this one, but always has room."""
        return self

    @abstractmethod
    def expected_records(self, cell: Array, hazard: Array, cells: int) -> Array:
        """An animal's records in a night, by the cell of its centre. ``cell`` and ``hazard`` are by cell and trap."""

    @abstractmethod
    def one_night(self, pairs: Pairs, hazard: Array, rng: np.random.Generator, room: Array | None = None) -> Array:
        """The pairs that end in a record. ``room`` is how many traps each station has, by default one."""


def _meetings(hazard: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """The pairs that meet, and when. Each meets after an exponential wait, and the night lasts 1."""
    wait = rng.standard_exponential(len(hazard))
    met = np.flatnonzero(wait < hazard)
    return met, wait[met] / hazard[met]


class MultiCatch(Detector):
    """A trap or net that holds any number of animals."""

    name = "multi"
    holds_animals = True

    def expected_records(self, cell: Array, hazard: Array, cells: int) -> Array:
        """The chance of being caught in any trap."""
        return -np.expm1(-np.bincount(cell, hazard, cells))

    def one_night(self, pairs: Pairs, hazard: Array, rng: np.random.Generator, room: Array | None = None) -> Array:
        """Each animal's first meeting."""
        met, when = _meetings(hazard, rng)
        met = met[np.argsort(when)]
        return met[np.unique(pairs.animal[met], return_index=True)[1]]


class SingleCatch(MultiCatch):
    """A trap that holds one animal. The likelihood takes it as a multi-catch trap that was open for part of a night."""

    name = "single"
    fills = True

    @property
    def never_full(self) -> Detector:
        """A multi-catch trap."""
        return MULTI_CATCH

    def one_night(self, pairs: Pairs, hazard: Array, rng: np.random.Generator, room: Array | None = None) -> Array:
        """The meetings in which the animal was still free and the station still had room."""
        met, when = _meetings(hazard, rng)
        met = met[np.argsort(when)]
        held, kept = set(), []
        occupants: Counter[int] = Counter()
        for pair, animal, trap in zip(met.tolist(), pairs.animal[met].tolist(), pairs.trap[met].tolist()):
            if animal not in held and occupants[trap] < (1 if room is None else room[trap]):
                held.add(animal)
                occupants[trap] += 1
                kept.append(pair)
        return np.array(kept, dtype=int)


class Proximity(Detector):
    """A detector that records whether an animal came, and lets it go on."""

    name = "proximity"

    def expected_records(self, cell: Array, hazard: Array, cells: int) -> Array:
        """The sum of the detectors' chances."""
        return np.bincount(cell, -np.expm1(-hazard), cells)

    def one_night(self, pairs: Pairs, hazard: Array, rng: np.random.Generator, room: Array | None = None) -> Array:
        """Every pair that meets."""
        return _meetings(hazard, rng)[0]


class VisitCounter(Detector):
    """A detector that records every visit."""

    name = "count"
    counts_visits = True

    def expected_records(self, cell: Array, hazard: Array, cells: int) -> Array:
        """The sum of the detectors' hazards."""
        return np.bincount(cell, hazard, cells)

    def one_night(self, pairs: Pairs, hazard: Array, rng: np.random.Generator, room: Array | None = None) -> Array:
        """Each pair, once for each visit."""
        return np.repeat(np.arange(len(hazard)), rng.poisson(hazard))


MULTI_CATCH, SINGLE_CATCH = MultiCatch(), SingleCatch()
DETECTORS: dict[str, Detector] = {one.name: one for one in (MULTI_CATCH, SINGLE_CATCH, Proximity(), VisitCounter())}
