"""What is settled before a fit: whether the data can support one, starting values, and the classes to tell apart."""

from __future__ import annotations

import math

import numpy as np
from scipy.spatial import cKDTree

from spatialcr.arrays import Array
from spatialcr.errors import NoEstimate
from spatialcr.geometry.mask import Mask
from spatialcr.secr.model.detection import Kernel
from spatialcr.secr.model.terms import INTERCEPT, Terms
from spatialcr.study.movement import scatter, spacing_m
from spatialcr.study.session import Session

FEWEST_ANIMALS = 4
_LEAST_EXPECTED_IN_A_CLASS = 0.5
_FARTHEST_CLASS_IN_SIGMAS = 2.0


def first_sigma_m(sessions: list[Session], kernel: Kernel) -> float:
    """A rough sigma. Raises NoEstimate if nothing in the data bears on it."""
    animals = sum(len(session.animals) for session in sessions)
    if animals < FEWEST_ANIMALS:
        raise NoEstimate(f"Too few animals for a spatial model: {animals} caught, and {FEWEST_ANIMALS} needed.")
    squares, freedom, moved = np.sum([scatter(session) for session in sessions], axis=0)
    largest = max(sessions, key=lambda session: len(session.animals))
    gap_m = spacing_m(largest)
    if gap_m == 0 or not (moved or largest.is_removal):
        raise NoEstimate("No animal was caught at two places, so the size of a home range is unknown.")
    if largest.occasions < 2 and not moved:
        raise NoEstimate("One occasion of removal does not show what share of the animals was caught.")
    spread_m = max(1.1 * math.sqrt(squares / freedom), 0.4 * gap_m) if moved else gap_m
    return spread_m if kernel.power == 2 else 0.55 * spread_m


def first_beta(sessions: list[Session], terms: Terms, kernel: Kernel, sigma_m: float) -> Array:
    """Starting values. The peak is set so that an animal beside a trap is caught about as often as those seen."""
    largest = max(sessions, key=lambda session: len(session.animals))
    xy, effort = largest.traps.xy, largest.effort.sum(axis=1)
    distance = np.hypot(*(xy[:, None] - xy[:: max(len(xy) // 20, 1)]).T)
    exposure = float(np.mean(np.exp(-((distance / sigma_m) ** kernel.power) / kernel.power) @ effort))
    catches = 3.0 if largest.is_removal else 2.2 * (len(largest.captures) / len(largest.animals) - 1)
    peak = float(np.clip(catches / max(exposure, 1e-9), 1e-5, 0.6))
    values = {("g0", INTERCEPT): math.log(peak / (1 - peak)), ("sigma", INTERCEPT): math.log(sigma_m)}
    beta = np.zeros(len(terms.names))
    for term in terms.terms:
        if term.name == "h2":  # Classes that start alike stay alike.
            beta[term.column] = 0.8 if term.parameter == "g0" else 0.4
        elif (term.parameter, term.name) in values:
            beta[term.column] = values[term.parameter, term.name]
    return beta


def shared_classes(sessions: list[Session], masks: list[Mask], reach_m: float) -> dict[str, str]:
    """For each class on the map, the class whose density it is given: itself, if the traps sample it.

    ``reach_m`` is about one half-normal sigma.
    """
    expected = {name: 0.0 for one in sessions if one.landscape.habitat for name in one.landscape.habitat.classes}
    nearest = dict.fromkeys(expected, math.inf)
    for session, mask in zip(sessions, masks):
        if not session.effort.any():
            continue
        distance = cKDTree(session.traps.xy[session.effort.any(axis=1)]).query(mask.xy)[0] / reach_m
        sampled = mask.area_ha * np.exp(-0.5 * distance**2)
        for name in {*mask.values["habitat"]}:
            own = mask.values["habitat"] == name
            expected[name] += len(session.animals) * sampled[own].sum() / max(sampled.sum(), 1e-300)
            nearest[name] = min(nearest[name], distance[own].min())
    best = max(expected, key=lambda name: expected[name])
    return {
        name: name if count >= _LEAST_EXPECTED_IN_A_CLASS and nearest[name] < _FARTHEST_CLASS_IN_SIGMAS else best
        for name, count in expected.items()
    }
