"""Trapping a simulated population, night by night."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import cKDTree

from spatialcr.arrays import Array
from spatialcr.simulation.population import Density, arena_around, scatter
from spatialcr.simulation.scenario import Behaviour
from spatialcr.study import Animals, Captures, Session

REACH_IN_SIGMAS = 5.0


@dataclass(frozen=True)
class Trapped:
    """A simulated session, and the centres of all the animals, caught or not."""

    session: Session
    centres: Array


@dataclass(frozen=True)
class _Pairs:
    """Each animal and trap within reach of each other, and the hazard of their meeting in a night."""

    animal: Array
    trap: Array
    hazard: Array

    @classmethod
    def within_reach(cls, centres: Array, trap_xy: Array, behaviour: Behaviour) -> _Pairs:
        reach_m = REACH_IN_SIGMAS * behaviour.sigma
        near = cKDTree(centres).sparse_distance_matrix(cKDTree(trap_xy), reach_m, output_type="ndarray")
        near = near[np.lexsort((near["j"], near["i"]))]
        chance = behaviour.g0 * np.exp(-0.5 * (near["v"] / behaviour.sigma) ** 2)
        return cls(near["i"], near["j"], -np.log1p(-chance))


def _first_come(pairs: _Pairs, met: Array) -> Array:
    """Of meetings in order of time, those in which both the animal and the trap were still free."""
    held, full, kept = set(), set(), []
    for pair, animal, trap in zip(met.tolist(), pairs.animal[met].tolist(), pairs.trap[met].tolist()):
        if animal not in held and trap not in full:
            held.add(animal)
            full.add(trap)
            kept.append(pair)
    return np.array(kept, dtype=int)


def _one_night(pairs: _Pairs, hazard: Array, detector: str, rng: np.random.Generator) -> Array:
    """The pairs that end in a capture. Each meets after an exponential wait, and the night lasts 1."""
    if detector == "count":
        return np.repeat(np.arange(len(hazard)), rng.poisson(hazard))
    wait = rng.standard_exponential(len(hazard))
    met = np.flatnonzero(wait < hazard)
    if detector == "proximity":
        return met
    met = met[np.argsort(wait[met] / hazard[met])]
    if detector == "single":
        return _first_come(pairs, met)
    return met[np.unique(pairs.animal[met], return_index=True)[1]]


def _with_catch(design: Session, nights: list[tuple[Array, Array]], marker: Array, removal: bool) -> Session:
    animal, trap = (np.concatenate(column) for column in zip(*nights))
    occasion = np.repeat(np.arange(len(nights)), [len(caught) for caught, _ in nights])
    present, animal = np.unique(animal, return_inverse=True)
    order = np.lexsort((occasion, animal))
    names = np.array([f"M{number + 1}" for number in present], dtype=object)
    captures = Captures(animal, occasion, trap, np.full(len(animal), removal)).take(order)
    return replace(design, animals=Animals(names, marker[present]), captures=captures)


def trap(design: Session, density_per_ha: Density, behaviour: Behaviour, rng: np.random.Generator) -> Trapped:
    """Trap a fresh population with the traps, effort and habitat of a session."""
    arena = arena_around(design.traps.xy, REACH_IN_SIGMAS * behaviour.sigma)
    centres = scatter(arena, density_per_ha, design.habitat, rng)
    pairs = _Pairs.within_reach(centres, design.traps.xy, behaviour)
    bait = np.bincount(pairs.animal, pairs.hazard * design.traps.baited[pairs.trap], len(centres))
    marker = rng.standard_exponential(len(centres)) < behaviour.prebait_nights * bait
    at_large, nights = np.ones(len(centres), bool), []
    for effort in design.effort.T:
        hazard = pairs.hazard * effort[pairs.trap] * at_large[pairs.animal]
        caught = _one_night(pairs, hazard, behaviour.detector, rng)
        nights.append((pairs.animal[caught], pairs.trap[caught]))
        at_large[pairs.animal[caught]] = not behaviour.removal
    return Trapped(_with_catch(design, nights, marker, behaviour.removal), centres)
