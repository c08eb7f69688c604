"""What is settled before a fit: whether the data can support one, starting values, and the classes to tell apart."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial import cKDTree

from spatialcr.arrays import Array
from spatialcr.errors import NoEstimate
from spatialcr.geometry.mask import Mask
from spatialcr.geometry.zones import M2_PER_HA
from spatialcr.secr.fit.density import FittedDensity
from spatialcr.secr.fit.design_rows import DesignRows
from spatialcr.secr.fit.masks import MaskRule
from spatialcr.secr.model.covariates import Vocabulary
from spatialcr.secr.model.detection import USUAL_Z
from spatialcr.secr.model.formula import DETECTION, Model
from spatialcr.secr.model.plan import FitPlan
from spatialcr.secr.model.terms import Terms
from spatialcr.secr.model.values import COORDINATES
from spatialcr.study.movement import scatter, spacing_m
from spatialcr.study.session import Session
from spatialcr.wording import named

FEWEST_ANIMALS = 4
_LEAST_EXPECTED_IN_A_CLASS = 0.5
_FARTHEST_CLASS_IN_SIGMAS = 2.0
_GAPS_BETWEEN_CLASSES = {"g0": 1.6, "sigma": 0.5}
_SIGMA_IN_SPREADS = {2: 1.0, 1: 0.55, 0: 0.8}


def first_sigma_m(sessions: list[Session], plan: FitPlan) -> float:
    """A rough sigma. Raises NoEstimate if nothing in the data bears on it."""
    animals = sum(len(session.animals) for session in sessions)
    if animals < FEWEST_ANIMALS:
        raise NoEstimate(f"Too few animals for a spatial model: {animals} caught, and {FEWEST_ANIMALS} needed.")
    squares, freedom, moved = np.sum([scatter(session) for session in sessions], axis=0)
    largest = max(sessions, key=lambda session: len(session.animals))
    gap_m = spacing_m(largest)
    if plan.sigma_m is None and (gap_m == 0 or not (moved or largest.is_removal)):
        raise NoEstimate(
            "No animal was caught at two places, so the size of a home range is unknown. If it is known from "
            f"elsewhere, give {named('sigma')}."
        )
    if largest.is_removal and largest.occasions < 2 and not moved:
        raise NoEstimate("One occasion of removal does not show what share of the animals was caught.")
    if plan.sigma_m is not None:
        if not largest.is_removal and animals == sum(len(session.captures) for session in sessions):
            raise NoEstimate("No animal was caught twice, so the chance of capture is unknown, even with sigma given.")
        return plan.sigma_m
    spread_m = max(1.1 * math.sqrt(squares / freedom), 0.4 * gap_m) if moved else gap_m
    return spread_m * _SIGMA_IN_SPREADS[plan.kernel.power]


def _first_density(sessions: list[Session], plan: FitPlan, peak: float, exposure: float, sigma_m: float) -> float:
    """The density that would give the captures, if an animal among the traps has some exposure over a session."""
    largest = max(sessions, key=lambda session: len(session.animals))
    reached_ha = 2 * math.pi * sigma_m**2 / M2_PER_HA * peak * sum(session.effort.sum() for session in sessions)
    held = max(exposure if largest.is_removal else exposure / largest.occasions, 1e-9)
    free_share = -math.expm1(-held / 2) / (held / 2) if plan.detector in ("multi", "single") else 1.0
    return sum(len(session.captures) for session in sessions) / (reached_ha * free_share)


def first_beta(sessions: list[Session], rows: DesignRows, sigma_m: float) -> Array:
    """Starting values. The peak is set so that an animal beside a trap is caught about as often as those seen."""
    terms, largest = rows.terms, max(sessions, key=lambda session: len(session.animals))
    kernel, xy, effort = terms.plan.kernel, largest.traps.xy, largest.effort.sum(axis=1)
    links = {"sigma": np.log([sigma_m]), "z": np.log([USUAL_Z])}
    squared = ((xy[:, None] - xy[:: max(len(xy) // 20, 1)]) ** 2).sum(axis=2).T  # some traps × traps
    fall = kernel.fall(kernel.measure(squared), links)
    exposure = float(np.mean(fall.curve @ effort))
    catches = 3.0 if largest.is_removal else 2.2 * (len(largest.captures) / len(largest.animals) - 1)
    peak = float(np.clip(catches / max(exposure, 1e-9), 1e-5, 0.6))
    beta = rows.constant("g0", math.log(peak / (1 - peak))) + rows.constant("sigma", math.log(sigma_m))
    if not terms.sums_sessions:
        beta += rows.constant("D", math.log(_first_density(sessions, terms.plan, peak, peak * exposure, sigma_m)))
    if kernel.has_z:
        beta += rows.constant("z", math.log(USUAL_Z))
    if terms.covariates.mixture is not None and terms.covariates.mixture.is_hidden:
        for parameter in DETECTION:  # Classes that start alike stay alike.
            beta[terms.columns_of(parameter, "h2")[:1]] += 0.8 if parameter == "g0" else 0.4
    return beta


def beta_from(simpler: Sequence[FittedDensity], terms: Terms) -> Array:
    """Starting values from the fits of models that have some of the same coefficients. Later ones prevail."""
    known = {name: value for one in simpler for name, value in zip(one.terms.names, one.beta)}
    beta = np.array([known.get(name, 0.0) for name in terms.names])
    for parameter, gap in _GAPS_BETWEEN_CLASSES.items():
        for column in terms.columns_of(parameter, "h2"):
            if terms.names[column] not in known:  # Hidden classes start on either side of the simpler fit.
                beta[column] = gap
                beta[terms.columns_of(parameter)[0]] -= gap / 2
    return beta


def terms_for(model: Model, sessions: list[Session], rule: MaskRule) -> Terms:
    """A model's terms. What they need to learn of the ground, they learn on the user's mask or on a first one."""
    plan, sigma_m = rule.plan, rule.first_sigma_m
    scopes = Vocabulary(sessions, plan.mixture).scopes(model)
    of_cells = [name for (_, name), scope in scopes.items() if scope == "cell"]
    if not of_cells and not {*model.names()} & {*COORDINATES}:
        return Terms(model, sessions, plan, [], {})
    coarse = rule.coarse(sigma_m, sigma_m)
    is_plain = model.formula("D").is_plain and not {*model.names()} & {*COORDINATES}
    size = coarse if is_plain else replace(coarse, cell_m=plan.cell_m or coarse.cell_m, is_coarse=False, tail_m=None)
    masks: dict[tuple[str, bytes], Mask] = {}
    ground, of_session = [], []
    for session in sessions:
        key = (session.frame.key, session.traps.xy.tobytes())
        if key not in masks:
            masks[key] = size.around(session, of_cells)
            ground.append((session, masks[key]))
        of_session.append(masks[key])
    habitats = plan.habitats
    if not habitats and scopes.get(("D", "habitat")) == "cell":
        habitats = shared_classes(
            sessions, of_session, sigma_m if plan.kernel.has_z else plan.kernel.reach_m(sigma_m, 2) / 2
        )
    return Terms(model, sessions, plan, ground, habitats)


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
