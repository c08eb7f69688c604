"""What a spatial fit reports beside density: its coefficients, its detection curve, and its methods paragraph."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from spatialcr.arrays import Array
from spatialcr.estimators.interval import z_for
from spatialcr.secr.fit.fitted import Fitted
from spatialcr.secr.fit.select import Selection
from spatialcr.secr.model.covariates import animal_covariates, trap_values
from spatialcr.secr.model.terms import INTERCEPT
from spatialcr.study.results import Plot, Series
from spatialcr.study.session import Session
from spatialcr.wording import figure


def _typical(fitted: Fitted, session: Session, parameter: str) -> Array:
    """A parameter's design in this session: at each factor's first level, and at the mean of each number."""
    terms = fitted.terms
    values = {INTERCEPT: np.ones(1), "session": np.array([session.name])}
    for term in terms.terms:
        if term.levels is None and term.scope in ("trap", "animal"):
            column = trap_values(session, term.name) if term.scope == "trap" else animal_covariates(session)[term.name]
            values[term.name] = np.array([column.mean()])
    return terms.matrix(parameter, values, 1)[0]


def _real(fitted: Fitted, session: Session, parameter: str, confidence: float) -> dict[str, float]:
    """A detection parameter on its natural scale."""
    row = _typical(fitted, session, parameter)
    link, se = row @ fitted.beta, math.sqrt(row @ fitted.covariance @ row)
    links = link + z_for(confidence) * se * np.array([0, -1, 1])
    is_logit = parameter == "g0" and not fitted.kernel.on_hazard
    estimate, lower, upper = fitted.kernel.peak(links) if is_logit else np.exp(np.minimum(links, 50))
    spread = se * (1 - estimate) if is_logit else math.sqrt(math.expm1(min(se, 10) ** 2))
    return {"estimate": estimate, "se": estimate * spread, "lower": lower, "upper": upper}


def details(session: Session, selection: Selection, confidence: float) -> dict[str, Any]:
    """The fit in numbers."""
    fitted = selection.best
    coefficients = zip(fitted.terms.names, fitted.beta, np.sqrt(np.diag(fitted.covariance)))
    return {
        "model": str(fitted.terms.model),
        "detection": fitted.kernel.name,
        "detector": fitted.detector,
        "likelihood": "conditional" if fitted.terms.conditional else "full",
        "animals_caught": len(session.animals),
        "sessions_fitted": len(fitted.density.sessions),
        fitted.kernel.peak_name: _real(fitted, session, "g0", confidence),
        "sigma_m": _real(fitted, session, "sigma", confidence),
        "effective_area_ha": fitted.density.sessions[session.name].effective_area_ha,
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


def description(session: Session, selection: Selection, confidence: float) -> str:
    """The sentences for a methods paragraph."""
    fitted = selection.best
    peak, sigma = (_real(fitted, session, parameter, confidence) for parameter in ("g0", "sigma"))
    within = (
        "of a mask that was supplied" if fitted.buffer_m is None else f"within {fitted.buffer_m:.0f} m of the traps"
    )
    sentences = [
        "Density was estimated by spatially explicit capture-recapture (Borchers and Efford 2008), maximising the "
        f"{'conditional' if fitted.terms.conditional else 'full'} likelihood for {fitted.detector} detectors with "
        f"the {fitted.kernel.name} detection function and the model {fitted.terms.model}.",
    ]
    if len(selection.fits) > 1:
        sentences.append(f"That model had the lowest AICc of {len(selection.fits)}.")
    if len(fitted.density.sessions) > 1:
        sentences.append(f"{len(fitted.density.sessions)} sessions were fitted jointly.")
    sentences += [
        f"Home-range centres were integrated over {fitted.masks[0].cell_m:.1f} m cells {within}.",
        f"{fitted.kernel.peak_name} was {peak['estimate']:.3g} (SE {peak['se']:.2g}) and sigma "
        f"{sigma['estimate']:.3g} m (SE {sigma['se']:.2g}).",
    ]
    return " ".join(sentences)


def summary(session: Session, fitted: Fitted, confidence: float) -> str:
    """The fit in one line."""
    peak, sigma_m = (_real(fitted, session, parameter, confidence)["estimate"] for parameter in ("g0", "sigma"))
    return f"{fitted.terms.model}. {fitted.kernel.peak_name} = {figure(peak)}, sigma = {figure(sigma_m)} m."


def detection_plot(session: Session, fitted: Fitted, confidence: float) -> Plot:
    """The fitted curve, with limits by the delta method on the log scale."""
    design = np.array([_typical(fitted, session, parameter) for parameter in ("g0", "sigma")])
    links, covariance = design @ fitted.beta, design @ fitted.covariance @ design.T
    distance = np.linspace(0, fitted.kernel.reach_m(math.exp(links[1]), 5.5), 60)
    chance = fitted.kernel.chance(distance, *links)
    slopes = np.array(
        [np.log(fitted.kernel.chance(distance, *links + step) / chance) / 1e-5 for step in 1e-5 * np.eye(2)]
    )
    log_se = np.sqrt(np.maximum((covariance @ slopes * slopes).sum(axis=0), 0))
    factor = np.exp(np.minimum(z_for(confidence) * log_se, 20))
    caption = "For one trap on its own."
    if fitted.terms.model.g0 or fitted.terms.model.sigma:
        caption += " Factors are at their first level, and numbers at their mean."
    lower, upper = chance / factor, np.minimum(chance * factor, 1)
    return Plot(
        title="Detection curve",
        x_label="Distance from the home range's centre (m)",
        y_label="Chance of capture in a night",
        series=[Series("Fitted, with its interval", distance, chance, "line", lower=lower, upper=upper)],
        caption=caption,
    )
