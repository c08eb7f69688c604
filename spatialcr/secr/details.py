"""What a spatial fit reports beside density: its coefficients, its detection curve, and its methods paragraph."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from spatialcr.arrays import Array
from spatialcr.classic.parts.survey import Survey
from spatialcr.estimators.interval import z_for
from spatialcr.secr.fit.fitted import Fitted
from spatialcr.secr.fit.select import Selection
from spatialcr.secr.model.terms import INTERCEPT, Sample
from spatialcr.study.results import Plot, Series


def _typical(fitted: Fitted, survey: Survey, parameter: str) -> Array:
    """A parameter's design in this session: at each factor's first level, and at the mean of each number."""
    sample, terms = Sample(survey.session, survey.landscape), fitted.terms
    values = {INTERCEPT: np.ones(1), "session": np.array([survey.session.name])}
    for term in terms.terms:
        if term.levels is None and term.scope in ("trap", "animal"):
            column = sample.trap_values(term.name) if term.scope == "trap" else sample.values("animal")[term.name]
            values[term.name] = np.array([column.mean()])
    return terms.matrix(parameter, values, 1)[0]


def _real(fitted: Fitted, survey: Survey, parameter: str) -> dict[str, float]:
    """A detection parameter on its natural scale."""
    row = _typical(fitted, survey, parameter)
    link, se = row @ fitted.beta, math.sqrt(row @ fitted.covariance @ row)
    links = link + z_for(survey.settings.confidence) * se * np.array([0, -1, 1])
    is_logit = parameter == "g0" and not fitted.kernel.on_hazard
    estimate, lower, upper = fitted.kernel.peak(links) if is_logit else np.exp(np.minimum(links, 50))
    spread = se * (1 - estimate) if is_logit else math.sqrt(math.expm1(min(se, 10) ** 2))
    return {"estimate": estimate, "se": estimate * spread, "lower": lower, "upper": upper}


def details(survey: Survey, selection: Selection) -> dict[str, Any]:
    """The fit in numbers."""
    fitted = selection.fits[0]
    coefficients = zip(fitted.terms.names, fitted.beta, np.sqrt(np.diag(fitted.covariance)))
    return {
        "model": str(fitted.terms.model),
        "detection": fitted.kernel.name,
        "detector": fitted.detector,
        "likelihood": "conditional" if fitted.terms.conditional else "full",
        "animals_caught": len(survey.session.animals),
        "sessions_fitted": len(fitted.sessions),
        fitted.kernel.peak_name: _real(fitted, survey, "g0"),
        "sigma_m": _real(fitted, survey, "sigma"),
        "effective_area_ha": fitted.sessions[survey.session.name].effective_area_ha,
        "coefficients": [{"name": name, "beta": beta, "se": se} for name, beta, se in coefficients],
        "log_likelihood": fitted.log_likelihood,
        "aicc": fitted.aicc,
        "models": selection.table(),
        "mask": {
            "cells": sum(map(len, fitted.masks)),
            "cell_m": fitted.masks[0].cell_m,
            "buffer_m": fitted.buffer_m,
            "last_change": fitted.mask_change,
        },
    }


def description(survey: Survey, selection: Selection) -> str:
    """The sentences for a methods paragraph."""
    fitted = selection.fits[0]
    peak, sigma = (_real(fitted, survey, parameter) for parameter in ("g0", "sigma"))
    within = (
        "of a mask that was supplied" if fitted.buffer_m is None else f"within {fitted.buffer_m:.0f} m of the traps"
    )
    sentences = [
        "Density was estimated by spatially explicit capture-recapture (Borchers and Efford 2008), maximising the "
        f"{'conditional' if fitted.terms.conditional else 'full'} likelihood for {fitted.detector} detectors with "
        f"the {fitted.kernel.name} detection function and the model {fitted.terms.model}.",
        f"That model had the lowest AICc of {len(selection.fits)}." * (len(selection.fits) > 1),
        f"{len(fitted.sessions)} sessions were fitted jointly." * (len(fitted.sessions) > 1),
        f"Home-range centres were integrated over {fitted.masks[0].cell_m:.1f} m cells {within}.",
        f"{fitted.kernel.peak_name} was {peak['estimate']:.3g} (SE {peak['se']:.2g}) and sigma "
        f"{sigma['estimate']:.3g} m (SE {sigma['se']:.2g}).",
    ]
    return " ".join(filter(None, sentences))


def detection_plot(survey: Survey, fitted: Fitted) -> Plot:
    """The fitted curve, with limits by the delta method on the log scale."""
    design = np.array([_typical(fitted, survey, parameter) for parameter in ("g0", "sigma")])
    links, covariance = design @ fitted.beta, design @ fitted.covariance @ design.T
    distance = np.linspace(0, fitted.kernel.reach_m(math.exp(links[1]), 5.5), 60)
    chance = fitted.kernel.chance(distance, *links)
    slopes = np.array(
        [np.log(fitted.kernel.chance(distance, *links + step) / chance) / 1e-5 for step in 1e-5 * np.eye(2)]
    )
    log_se = np.sqrt(np.maximum((covariance @ slopes * slopes).sum(axis=0), 0))
    factor = np.exp(np.minimum(z_for(survey.settings.confidence) * log_se, 20))
    varies = any(fitted.terms.model.g0 + fitted.terms.model.sigma)
    return Plot(
        "Detection curve",
        "Distance from the home range's centre (m)",
        "Chance of capture in a night",
        [
            Series(
                "Fitted, with its interval", distance, chance, "line", chance / factor, np.minimum(chance * factor, 1)
            )
        ],
        "For one trap on its own." + " Factors are at their first level, and numbers at their mean." * varies,
    )
