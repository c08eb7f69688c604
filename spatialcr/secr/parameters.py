"""The parameters of detection on their natural scales, for a typical animal and trap of one session."""

from __future__ import annotations

import math

import numpy as np

from spatialcr.arrays import Array
from spatialcr.estimators.interval import Value, z_for
from spatialcr.formula.design import Factor
from spatialcr.secr.average import averaged, lognormal
from spatialcr.secr.fitting.maximum import Coefficients
from spatialcr.secr.fitting.selection import Selection
from spatialcr.secr.model.covariates import of_animals, of_occasions
from spatialcr.secr.model.detection import DetectionFunction
from spatialcr.secr.model.formula import DETECTION
from spatialcr.secr.model.terms import Design, Terms
from spatialcr.study.session import Session


def _typical(terms: Terms, session: Session, animal_class: int) -> dict[str, Array]:
    """The session's own covariates, each other factor at its first level, and each other number at its mean."""
    covariates = terms.covariates
    every = {
        **covariates.of_traps(session),
        **{name: of_animals(session, name) for name in covariates.names("animal")},
        **{name: of_occasions(session, name) for name in covariates.names("occasion")},
    }
    typical = {name: own.mean(keepdims=True) for name, own in every.items() if own.dtype != object and len(own)}
    typical.update({name: np.array([False]) for name in covariates.names("state")})
    for variable in (one for parameter in DETECTION for one in terms.variables.get(parameter, [])):
        if isinstance(variable, Factor):
            typical[variable.name] = np.array(variable.levels[:1], object)
    return {
        **typical,
        **covariates.of_sessions([session], *DETECTION),
        **covariates.of_classes(np.array([animal_class])),
    }


def typical_designs(terms: Terms, session: Session, animal_class: int = 0) -> dict[str, Design]:
    """One row for each parameter of detection."""
    typical = _typical(terms, session, animal_class)
    return {parameter: terms.design(parameter, typical, 1) for parameter in terms.plan.detection_function.parameters}


def _links(density: Coefficients, session: Session, animal_class: int) -> Array:
    """Parameters × the estimate and its variance."""
    designs = typical_designs(density.terms, session, min(animal_class, density.terms.covariates.classes - 1))
    return links_of(density, list(designs.values()))


def links_of(density: Coefficients, designs: list[Design]) -> Array:
    """For some designs of one row each, the estimate and its variance."""
    rows = np.vstack([design.in_full(len(density.beta)) for design in designs])
    links = np.concatenate([design.link(density.beta) for design in designs])
    return np.column_stack([links, ((rows @ density.covariance) * rows).sum(axis=1)])


def detection(selection: Selection, session: Session, confidence: float, animal_class: int = 0) -> dict[str, Value]:
    """Each parameter by its key in the details, averaged over the models on its link scale."""
    found = np.array([_links(fitted.density, session, animal_class) for _, fitted in selection.members])
    links, errors = averaged([weight for weight, _ in selection.members], found[..., 0], np.maximum(found[..., 1], 0))
    return on_natural_scales(selection.best.terms.plan.detection_function, links, errors, confidence)


def on_natural_scales(
    detection_function: DetectionFunction, links: Array, errors: Array, confidence: float
) -> dict[str, Value]:
    """A curve's parameters by their keys in the details, from their links and the standard errors of those."""
    keys = (detection_function.peak_name, "sigma_m", "z")
    result = {key: lognormal(link, se, confidence) for key, link, se in zip(keys, links.tolist(), errors.tolist())}
    if not detection_function.on_hazard:
        estimate, lower, upper = detection_function.peak(
            links[0] + z_for(confidence) * errors[0] * np.array([0, -1, 1])
        ).tolist()
        result["g0"] = Value(estimate, estimate * (1 - estimate) * float(errors[0]), lower, upper)
    return result


def class_share(density: Coefficients, whole: Array, part: Array, log_share: float, confidence: float) -> Value:
    """A class's share of density, with limits on the logit scale, from the gradients of the two log densities."""
    share = min(math.exp(log_share), 1 - 1e-12)
    logit_se = math.sqrt(max((part - whole) @ density.covariance @ (part - whole), 0)) / (1 - share)
    odds = share / (1 - share) * np.exp(min(z_for(confidence) * logit_se, 50) * np.array([-1, 1]))
    return Value(share, share * (1 - share) * logit_se, *(odds / (1 + odds)).tolist())
