"""The density of each kind of ground, by some of a group's sessions."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from spatialcr.arrays import Array
from spatialcr.estimators.interval import most_when_none_is_seen
from spatialcr.geometry.mask import Mask
from spatialcr.geometry.reserve import NO_CLASS, Reserve
from spatialcr.inference.strata import Kinds
from spatialcr.predict.linear import Linear
from spatialcr.predict.samples import Samples, Visit


@dataclass(frozen=True)
class KindDensities:
    """Per ha. A kind that is not known has 0, so that it adds nothing to a total."""

    density: Linear
    is_known: Array  # kinds


def _cells(reserve: Reserve, kinds: Kinds, chosen: Array, visit: Visit) -> Mask:
    """Some kinds, as cells on a session's ground."""
    xy, frame = kinds.xy[chosen], visit.session.frame
    if kinds.xy.any() and frame.key != reserve.frame.key:
        xy = frame.xy_to_ground(xy, reserve.frame.ground_crs)
    values = {"habitat": kinds.habitat[chosen], **{name: own[chosen] for name, own in kinds.values.items()}}
    return Mask(xy, np.ones(len(xy)), math.inf, values)


def _sampled_without_catch_ha(name: str, visits: list[Visit]) -> float:
    """The ground that was sampled in a class, if traps stand in it and they caught nothing; otherwise 0."""
    area_ha = 0.0
    for visit in visits:
        session, ground = visit.session, visit.result.whole.ground
        is_there = np.full(len(session.traps), True) if name == NO_CLASS else session.habitat_of_traps() == name
        if session.captures_per_trap()[is_there].any():
            return 0.0
        if is_there.any():
            area_ha += ground.of_class(name).area_ha if name in ground.by_class else ground.area_ha
    return area_ha


def kind_densities(
    reserve: Reserve, kinds: Kinds, samples: Samples, members: list[int], confidence: float
) -> KindDensities:
    """The weighted mean of what some visits predict. A class whose traps caught nothing has 0 and an upper limit."""
    count, classes = len(kinds.habitat), reserve.whole.classes
    weights, visits = samples.weights(members), [samples.visits[number] for number in members]
    class_number = np.array([*map({name: number for number, name in enumerate(classes)}.get, kinds.habitat)])
    estimate, shared = np.zeros(count), np.zeros((count, samples.sources))
    by_class = np.array([[weights.get(name, {}).get(number, 0.0) for name in classes] for number in members])
    for visit, own in zip(visits, by_class):
        weight = own[class_number] * kinds.is_complete
        if (chosen := weight > 0).any():
            density, errors = visit.reach.at(visit.session, _cells(reserve, kinds, chosen, visit))
            estimate[chosen] += weight[chosen] * density
            shared[chosen, visit.sources] += weight[chosen, None] * errors
    of_visits = np.zeros((len(samples.visits), len(classes)))
    of_visits[members] = by_class * samples.levels_are_free
    own = estimate[:, None] * of_visits[samples.visit].T[class_number] * samples.share
    is_known, unseen = (by_class.sum(axis=0) > 0)[class_number] & kinds.is_complete, np.zeros((count, len(classes)))
    for number, name in enumerate(classes):
        there = class_number == number
        if (
            name not in reserve.excluded
            and not estimate[there].any()
            and (area_ha := _sampled_without_catch_ha(name, visits))
        ):
            is_known[there], unseen[there, number] = True, most_when_none_is_seen(0, confidence) / area_ha
    return KindDensities(Linear(samples=samples, estimate=estimate, shared=shared, own=own, unseen=unseen), is_known)
