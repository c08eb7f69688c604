"""Checks of an open fit against its data and its assumptions."""

from __future__ import annotations

import numpy as np
from scipy.special import chdtrc, log_expit

from spatialcr.errors import Finding, listing
from spatialcr.estimators.interval import Value
from spatialcr.formula.design import Factor
from spatialcr.secr.diagnostics import mask_cautions, saturation_caution
from spatialcr.secr.fitting.selection import Selection
from spatialcr.secr.model.formula import RATES
from spatialcr.secr.open.fit import OpenFit
from spatialcr.secr.open.terms import rate_designs
from spatialcr.wording import named

_FEW_RETURNS = 10
_MANY_LOSSES = 0.1
_LEAST_EXPECTED = 2.0
_CLEARLY_HELD = 0.02


def catch_test(fitted: OpenFit) -> float | None:
    """Pearson's test of each session's new animals, which are independent counts, against what the rates predict."""
    seen = np.concatenate([series.histories.new for series in fitted.every_series])
    expected = np.concatenate([fitted.sampling[series.grid].expected_new for series in fitted.every_series])
    counted = expected >= _LEAST_EXPECTED
    grids = sum(bool((own.expected_new >= _LEAST_EXPECTED).any()) for own in fitted.sampling.values())
    freedom = int(counted.sum()) - grids - len(fitted.terms.columns_of("recruitment"))
    return float(chdtrc(freedom, ((seen - expected)[counted] ** 2 / expected[counted]).sum())) if freedom > 0 else None


def _held_at_survival(fitted: OpenFit) -> list[str]:
    """The sessions after which lambda's formula asks for a faster fall than the deaths give."""
    found = []
    for series in fitted.every_series:
        shape = (len(series.intervals), fitted.terms.covariates.classes)
        phi, growth = (
            design.link(fitted.beta).reshape(shape) for design in rate_designs(fitted.terms, series).values()
        )
        below = (log_expit(phi) - growth) * series.intervals[:, None]
        found += [series.sessions[place].name for place in np.flatnonzero((below > _CLEARLY_HELD).any(axis=1))]
    return list(dict.fromkeys(found))


def _of_the_rates(fitted: OpenFit) -> dict[str, str]:
    messages, model = {}, fitted.terms.model
    if (returns := fitted.maximum.returns) < _FEW_RETURNS:
        messages["few-returns"] = f"Survival rests on {returns} captures in a later session, so it is unreliable."
    if (p := catch_test(fitted)) is not None and p < 0.01:
        formula = f"{model.label('recruitment')} ~ period"
        messages["poor-fit"] = (
            f"New animals come more unevenly than this model's rates allow (p = {p:.1g}), so recruitment and growth "
            "are rough averages, with intervals that are too narrow. Each density follows its own session's catch. "
            f"Try {named('model', formula)}, or a covariate for the season."
        )
    lost = sum(int(series.histories.lost.sum()) for series in fitted.every_series)
    if lost > _MANY_LOSSES * (animals := fitted.maximum.animals):
        messages["many-losses"] = (
            f"{lost} of {animals} animals died in traps or were removed. The rates leave those losses out, so "
            "the population grew by less than its growth says."
        )
    if model.is_by_growth and (held := _held_at_survival(fitted)):
        messages["no-recruits"] = (
            f"After session {listing(held, quoted=True)}, the formula for lambda would make recruitment negative. It "
            "is held at 0, and growth there equals survival."
        )
    factors = [one for rate in RATES for one in fitted.terms.variables[rate] if isinstance(one, Factor)]
    if constant := [*fitted.terms.constant_factors(), *(one.name for one in factors if len(one.levels) < 2)]:
        names = listing(dict.fromkeys(constant), quoted=True)
        messages["constant-covariate"] = f"{names} is constant in these data, so it has no effect in the model."
    return messages


def cautions(selection: Selection, best: OpenFit, detection: dict[str, Value]) -> list[Finding]:
    """A finding for each check that fails. Those of the mask are for the session with the most animals."""
    largest, plan = max(best.maximum.sessions, key=lambda session: len(session.animals)), best.terms.plan
    of_detection = mask_cautions(largest, best.maximum, detection)
    of_detection.update(saturation_caution(largest, plan.detector))
    if plan.sigma_m is not None:
        of_detection["sigma-fixed"] = f"sigma was fixed at {plan.sigma_m:g} m, and the intervals take that as exact."
    found = [Finding("warning", code, message) for code, message in {**_of_the_rates(best), **of_detection}.items()]
    for model, reason in selection.failures.items():
        found.append(Finding("warning", "model-failed", f"{model} was left out of the comparison. {reason}"))
    return found
