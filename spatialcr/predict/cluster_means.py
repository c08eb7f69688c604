"""Means by habitat where a session holds several grids, whose differences its own interval does not show."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from spatialcr.arrays import Array
from spatialcr.geometry.reserve import NO_CLASS
from spatialcr.inference.sessions import MethodResult
from spatialcr.predict.linear import Linear
from spatialcr.predict.samples import Samples, clusters_of
from spatialcr.results.rows import HabitatMean
from spatialcr.study.session import Session


def has_clusters(sessions: list[Session]) -> bool:
    """Whether any has more than one grid."""
    arrays = {session.traps.xy.tobytes(): session for session in sessions}
    return any(len(clusters_of(session)[1]) > 1 for session in arrays.values())


def _relative_errors(samples: Samples, number: int, name: str) -> Array:
    """Those of one visit's density in a class, as shares of it."""
    visit = samples.visits[number]
    ground = visit.result.whole.ground
    parts = {name: ground.by_class[name]} if name in ground.by_class else ground.parts
    animals, errors = visit.animals_on(parts)
    return errors / (animals or 1.0)


def _mean(samples: Samples, name: str) -> Linear | None:
    """Over all the periods."""
    weights = samples.weights([*range(len(samples.visits))]).get(name)
    if weights is None:
        return None
    estimate, shared, of_visits = 0.0, np.zeros(samples.sources), np.zeros(len(samples.visits))
    for number, weight in weights.items():
        visit = samples.visits[number]
        part = weight * visit.classes[name][1]
        estimate += part
        shared[visit.sources] += part * _relative_errors(samples, number, name)
        of_visits[number] = part * samples.levels_are_free
    own = of_visits[samples.visit] * samples.share
    return Linear(
        samples=samples, estimate=np.array([estimate]), shared=shared[None], own=own[None], unseen=np.zeros((1, 1))
    )


def across_clusters(
    means: list[HabitatMean], answers: list[tuple[Session, MethodResult]], confidence: float
) -> list[HabitatMean]:
    """One group's means, with each cluster of traps as a grid."""
    by_class, as_one = Samples(answers, has_classes=True), Samples(answers, has_classes=False)
    # The whole keeps the classes' differences, which are by design, out of the variation between grids.
    if all(visit.classes for visit in by_class.visits):
        as_one.squared_cv, as_one.freedom = by_class.squared_cv, by_class.freedom
        as_one.freedom_of_cv = by_class.freedom_of_cv
    found = []
    for mean in means:
        samples, name = (as_one, NO_CLASS) if mean.habitat is None else (by_class, mean.habitat)
        if mean.density_per_ha and (linear := _mean(samples, name)):
            se, lower, upper = (float(one[0]) for one in linear.with_limits(confidence))
            grids = samples.grids_in(name, [*range(len(samples.visits))])
            cv = math.sqrt(samples.squared_cv) if samples.freedom and grids > 1 else None
            mean = replace(
                mean,
                density_per_ha=float(linear.estimate[0]),
                se=se,
                lower=lower,
                upper=upper,
                grids=grids,
                between_grids_cv=cv,
            )
        found.append(mean)
    return found
