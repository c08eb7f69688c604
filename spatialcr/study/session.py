"""One session in memory: its traps, effort, animals and captures, checked and in ground metres."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np
import shapely

from spatialcr.arrays import Array
from spatialcr.estimators.histories import Histories
from spatialcr.geometry.barrier import Barrier
from spatialcr.geometry.frame import Frame
from spatialcr.geometry.habitat import Habitat
from spatialcr.geometry.landscape import Landscape
from spatialcr.geometry.searched import spots_of
from spatialcr.study.fixes import Fixes
from spatialcr.study.names import natural_key
from spatialcr.study.sightings import Sightings

if TYPE_CHECKING:
    from spatialcr.geometry.resistance import Resistance

MAIN_ROLES = ("grid", "census")
DENSE_ROLES = ("dense_x", "dense_y", "dense_z")
ROLES = (*MAIN_ROLES, "assessment", *DENSE_ROLES)
UNKNOWN_TRAP = -1


def _as_label(value: str | float) -> str:
    if isinstance(value, str):
        return value
    return "" if math.isnan(value) else f"{value:.15g}"


@dataclass(frozen=True)
class Traps:
    """Trap stations, one entry each in every array. Searched polygons or lines have ``shapes``, and a point on each."""

    names: Array
    xy: Array  # traps × 2
    role: Array
    line: Array
    baited: Array
    covariates: dict[str, Array] = field(default_factory=dict)
    shapes: Array | None = None

    def __len__(self) -> int:
        return len(self.names)

    @property
    def dimensions(self) -> int:
        """0 for points, 1 for searched lines and 2 for searched polygons."""
        return 0 if self.shapes is None else int(shapely.get_dimensions(self.shapes).max(initial=1))

    def spots(self, step_m: float = math.inf) -> Array:
        """Points that stand for all the ground that was trapped or searched. With no step, they only outline it."""
        return self.xy if self.shapes is None else spots_of(self.shapes, step_m)

    def take(self, keep: Array) -> Traps:
        """The chosen traps."""
        covariates = {name: values[keep] for name, values in self.covariates.items()}
        return Traps(
            names=self.names[keep],
            xy=self.xy[keep],
            role=self.role[keep],
            line=self.line[keep],
            baited=self.baited[keep],
            covariates=covariates,
            shapes=None if self.shapes is None else self.shapes[keep],
        )

    def commonest(self, *headers: str) -> str | None:
        """The commonest value in the first covariate that has one of the headers, as text."""
        for header, values in self.covariates.items():
            if header.casefold() in headers:
                return _as_label(Counter(values.tolist()).most_common(1)[0][0]) or None
        return None

    @property
    def grids(self) -> list[str]:
        """The grids that the traps are in, as far as they say."""
        names = self.covariates.get("grid")
        return [] if names is None or names.dtype != object else sorted({*names} - {""}, key=natural_key)

    def with_role(self, *roles: str) -> Array:
        """True for each trap that has one of the roles."""
        found = np.zeros(len(self.role), bool)
        for role in roles:  # np.isin is slow for text.
            found |= self.role == role
        return found


@dataclass(frozen=True)
class Animals:
    """The animals caught. ``marker`` is true for those that carry the prebait marker."""

    names: Array
    marker: Array
    covariates: dict[str, Array] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.names)

    def take(self, keep: Array) -> Animals:
        """The chosen animals."""
        covariates = {name: values[keep] for name, values in self.covariates.items()}
        return Animals(self.names[keep], self.marker[keep], covariates)


@dataclass(frozen=True)
class Captures:
    """Captures as indices from 0, sorted by animal and occasion.

    ``trap`` is UNKNOWN_TRAP where the station was not recorded; ``lost`` is true where the
    animal died or was removed. The records of a search have ``xy``, which is NaN where only the shape is known.
    """

    animal: Array
    occasion: Array
    trap: Array
    lost: Array
    xy: Array | None = None

    def __len__(self) -> int:
        return len(self.animal)

    def take(self, keep: Array) -> Captures:
        """The chosen captures, with their indices unchanged."""
        xy = None if self.xy is None else self.xy[keep]
        return Captures(self.animal[keep], self.occasion[keep], self.trap[keep], self.lost[keep], xy)

    def located(self) -> Captures:
        """The captures whose station is known."""
        return self.take(self.trap != UNKNOWN_TRAP)

    def positions(self, traps: Traps) -> Array:
        """Where each of some located captures was."""
        at_the_trap = traps.xy[self.trap]
        return at_the_trap if self.xy is None else np.where(np.isnan(self.xy), at_the_trap, self.xy)


@dataclass(frozen=True, kw_only=True)
class UnitTraps:
    """The traps of one grid within a session, and the named region in which that grid lies."""

    grid: str
    traps: Array
    region: str


@dataclass(frozen=True)
class Session:
    """One or more grids trapped over one run of nights, for one group of animals.

    ``perimeter`` is the one that the user drew, or the name of the rule that finds it. A session that is not
    ``is_placed`` has a known layout at an unknown place. ``number`` is its place among the study's, from 0, and
    ``period_number`` is its period's place in time, from 1. For traps that hold animals, ``occupants`` counts the
    animals of every group, tagged or not. Where sessions are followed through time, ``time`` is from the study's first.

    ``units`` says which traps make each of its grids. A unit that was cut from a session is ``part_of`` that.

    ``decimal_year`` is when it began, such as 2024.5, if anything tells that. ``calendar`` has what a formula may take
    from that, such as its year.

    Where a session has several grids and nothing states their nights, ``recorded_nights`` has each grid's first and
    last occasion with a record, from 0. A grid with no record has no entry.
    """

    name: str
    traps: Traps
    effort: Array  # traps × occasions
    animals: Animals
    captures: Captures
    frame: Frame = field(default_factory=Frame)
    habitat: Habitat | None = None
    group: str | None = None
    start_date: str | None = None
    grid: str = "Grid 1"
    period: str = "1"
    period_number: int = 1
    is_placed: bool = True
    perimeter: shapely.Geometry | str = "outline"
    given_landscape: Landscape | None = None
    number: int = 0
    covariates: dict[str, float | str] = field(default_factory=dict)
    occasion_covariates: dict[str, Array] = field(default_factory=dict)  # occasions
    occupants: Array | None = None  # traps × occasions
    time: float = math.nan
    decimal_year: float = math.nan
    calendar: dict[str, float] = field(default_factory=dict)
    units: tuple[UnitTraps, ...] = ()
    part_of: str | None = None
    recorded_nights: dict[str, tuple[int, int]] | None = None
    barrier: Barrier | None = None
    resistance: Resistance | None = None
    fixes: Fixes | None = None
    sightings: Sightings | None = None

    @property
    def label(self) -> str:
        """The name of the user's session."""
        return self.part_of or self.name

    @property
    def key(self) -> tuple[str, str | None]:
        """Its name and group, which no other session of a study shares."""
        return self.name, self.group

    @property
    def landscape(self) -> Landscape:
        """The ground around the traps: the habitat alone, unless the user gave more."""
        return self.given_landscape or Landscape(
            self.habitat, has_classes=bool(self.habitat and self.habitat.has_classes)
        )

    @property
    def ground_key(self) -> tuple[str, bytes, int]:
        """Equal for sessions that have the same traps on the same ground. At one place, each may have its own mask."""
        mask = self.given_landscape.given_mask if self.given_landscape else None
        return self.frame.key, self.traps.spots().tobytes(), 0 if mask is None else mask.checksum

    @property
    def is_on_blank_ground(self) -> bool:
        """Whether its likelihood would be the same if its traps were moved or turned together."""
        of_the_place = (self.landscape.habitat, self.landscape.given_mask, self.barrier, self.resistance)
        return all(one is None for one in (*of_the_place, self.traps.shapes, self.fixes))

    @property
    def is_trapping(self) -> bool:
        """Whether its records are captures at stations, rather than those of searches or of mark-resight."""
        return self.traps.shapes is None and self.sightings is None

    @property
    def is_absent(self) -> bool:
        """Whether it stands for one of several groups, of which no animal was caught in it."""
        return self.group is not None and not len(self.animals)

    def habitat_of_traps(self) -> Array:
        """Each trap's class: by the map, else by a column "habitat" of the traps or the sessions. "" if unknown."""
        landscape = self.landscape
        if landscape.habitat is not None and landscape.has_classes:
            return landscape.habitat.class_at(self.traps.xy)
        for header, given in [*self.traps.covariates.items(), *self.covariates.items()]:
            if header.casefold() == "habitat":
                values = given.tolist() if isinstance(given, np.ndarray) else [given] * len(self.traps)
                return np.array([_as_label(value) for value in values], object)
        return np.full(len(self.traps), "", object)

    @property
    def occasions(self) -> int:
        """The number of occasions."""
        return int(self.effort.shape[1])

    @property
    def is_removal(self) -> bool:
        """Whether this is removal trapping: most animals were lost at their first capture."""
        if not self.captures.lost.any():
            return False
        first = np.unique(self.captures.animal, return_index=True)[1]
        return bool(self.captures.lost[first].mean() > 0.5)

    def trap_spans(self) -> tuple[Array, Array]:
        """The first and last occasion on which each trap is set, counted from 1."""
        is_set = self.effort > 0
        return is_set.argmax(axis=1) + 1, self.occasions - is_set[:, ::-1].argmax(axis=1)

    def first_phase(self) -> range:
        """The occasions, counted from 0, for which the first traps run: those before any assessment lines."""
        first, last = self.trap_spans()
        return range(first.min() - 1, last[first == first.min()].max())

    def by_grid(self) -> list[Session]:
        """The session on each of its grids, for one in which several were trapped together."""
        grids = self.traps.grids
        if len(grids) < 2:
            return [self]
        return [replace(self.on_traps(self.traps.covariates["grid"] == grid), grid=grid) for grid in grids]

    def with_captures(self, keep: Array) -> Session:
        """The session with only some captures, and only the animals that they concern."""
        captures = self.captures.take(keep)
        present, animal = np.unique(captures.animal, return_inverse=True)
        return replace(self, animals=self.animals.take(present), captures=replace(captures, animal=animal))

    def on_traps(self, keep: Array, with_unlocated: bool = False, keeps_occasions: bool = False) -> Session:
        """The session as some of its traps saw it, on the occasions when they were set or else on all."""
        nights = (self.effort[keep].sum(axis=0) > 0) | keeps_occasions
        trap = self.captures.trap
        seen = np.where(trap == UNKNOWN_TRAP, with_unlocated, keep[trap]) & nights[self.captures.occasion]
        part = self.with_captures(seen)
        new_trap = np.append(np.cumsum(keep) - 1, UNKNOWN_TRAP)[part.captures.trap]
        new_occasion = (np.cumsum(nights) - 1)[part.captures.occasion]
        return replace(
            part,
            units=(),
            traps=self.traps.take(keep),
            effort=self.effort[keep][:, nights],
            captures=replace(part.captures, trap=new_trap, occasion=new_occasion),
            occasion_covariates={name: values[nights] for name, values in self.occasion_covariates.items()},
            occupants=None if self.occupants is None else self.occupants[keep][:, nights],
            sightings=self.sightings and self.sightings.of(keep, nights),
        )

    def caught(self) -> Array:
        """A table of animals by occasions: true where the animal was caught."""
        table = np.zeros((len(self.animals), self.occasions), dtype=bool)
        table[self.captures.animal, self.captures.occasion] = True
        return table

    def lost(self) -> Array:
        """True for each animal that died or was removed at its last capture."""
        return np.bincount(self.captures.animal, self.captures.lost, len(self.animals)) > 0

    def histories(self) -> Histories:
        """Who was caught when, for the estimators that need no map."""
        return Histories(self.caught(), self.lost())

    def captures_per_trap(self) -> Array:
        """The number of captures in each trap."""
        return np.bincount(self.captures.located().trap, minlength=len(self.traps))


def animals_of(sessions: list[Session]) -> Animals:
    """The animals of several sessions, one session after another."""
    every = [session.animals for session in sessions]
    return Animals(
        names=np.concatenate([own.names for own in every]),
        marker=np.concatenate([own.marker for own in every]),
        covariates={name: np.concatenate([own.covariates[name] for own in every]) for name in every[0].covariates},
    )


def captures_of(sessions: list[Session]) -> Captures:
    """The captures of several sessions, with the animals numbered through."""
    offsets = np.cumsum([0, *(len(session.animals) for session in sessions)])
    parts = [session.captures for session in sessions]
    xy = [np.full((len(part), 2), np.nan) if part.xy is None else part.xy for part in parts]
    return Captures(
        animal=np.concatenate([part.animal + offset for part, offset in zip(parts, offsets)]),
        occasion=np.concatenate([part.occasion for part in parts]),
        trap=np.concatenate([part.trap for part in parts]),
        lost=np.concatenate([part.lost for part in parts]),
        xy=None if sessions[0].traps.shapes is None else np.vstack(xy),
    )


def before_trapping(traps: Traps, effort: Array, frame: Frame | None = None, habitat: Habitat | None = None) -> Session:
    """A session in which nothing has been caught yet."""
    no_numbers, no_flags = np.empty(0, int), np.empty(0, bool)
    return Session(
        name="1",
        traps=traps,
        effort=effort,
        animals=Animals(names=np.empty(0, object), marker=no_flags),
        captures=Captures(animal=no_numbers, occasion=no_numbers, trap=no_numbers, lost=no_flags),
        frame=frame or Frame(),
        habitat=habitat,
    )
