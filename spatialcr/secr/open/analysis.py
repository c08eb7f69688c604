"""One group's sessions in, and its rates, densities and diagnoses out."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import shapely
from scipy.special import chdtrc, log_expit

from spatialcr import thresholds
from spatialcr.arrays import one_thread
from spatialcr.batch.run import Workers
from spatialcr.errors import Finding, NoEstimate, breakdown_as_reason, listing
from spatialcr.estimators import jolly_seber
from spatialcr.estimators.interval import Value
from spatialcr.estimators.open import enumeration_survival
from spatialcr.formula.design import Factor
from spatialcr.geometry.zones import hectares
from spatialcr.inference.variances import limits_of_an_sd
from spatialcr.progress import Progress, part_of
from spatialcr.results.document import strict
from spatialcr.results.through_time import Count, RateVariation, ThroughTime, Withheld
from spatialcr.secr import parameters
from spatialcr.secr.diagnostics import mask_cautions, saturation_caution
from spatialcr.secr.fitting.maximum import LikelihoodFit
from spatialcr.secr.fitting.search import SigmaUnknown
from spatialcr.secr.fitting.selection import Selection
from spatialcr.secr.method import plan_for, refusing_large_masks
from spatialcr.secr.model.formula import DETECTION, RATES
from spatialcr.secr.model.rates import names_of_intervals, of_intervals, rate_designs, with_rates
from spatialcr.secr.open.contrasts import Contrasts, Names
from spatialcr.secr.open.estimates import Rows
from spatialcr.secr.open.fit import OpenFit, select
from spatialcr.secr.open.intercepts import free_coefficients, grids_test
from spatialcr.secr.open.screening import usable_grids
from spatialcr.secr.open.settings import OpenSettings
from spatialcr.study.names import natural_key
from spatialcr.study.series import Series
from spatialcr.study.study import Study
from spatialcr.wording import named

_LEAST_EXPECTED = 2.0
_CLEARLY_HELD = 0.02


def catch_test(fitted: OpenFit) -> float | None:
    """Pearson's test of each session's new animals, which are independent counts, against what the rates predict."""
    seen = np.concatenate([series.histories.new for series in fitted.every_series])
    expected = np.concatenate([fitted.sampling[series.grid].expected_new for series in fitted.every_series])
    counted = expected >= _LEAST_EXPECTED
    grids = sum(bool((own.expected_new >= _LEAST_EXPECTED).any()) for own in fitted.sampling.values())
    freedom = int(counted.sum()) - grids - free_coefficients(fitted.maximum, "recruitment")
    return float(chdtrc(freedom, ((seen - expected)[counted] ** 2 / expected[counted]).sum())) if freedom >= 1 else None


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


def _between_grids(fitted: OpenFit) -> float | None:
    """The test that the grids' rates differ, for a model that has no random term."""
    grids = [fitted.sampling[series.grid] for series in with_rates(fitted.every_series)]
    return None if fitted.terms.random or len(grids) < 2 else grids_test(fitted.maximum, grids, fitted.shifts)


def _skipping_trips(fitted: OpenFit) -> list[str]:
    """The sessions whose interval runs on past a trip to other grids, at which a covariate of the rates changed."""
    every_series, found = with_rates(fitted.every_series), []
    for name in {*fitted.terms.model.names(*RATES)} & {*names_of_intervals(every_series[0].sessions)} - {"time"}:
        of_period: dict[str, set[object]] = {}
        for series in every_series:
            for session, value in zip(series.sessions, of_intervals(name, series).tolist()):
                of_period.setdefault(session.period, set()).add(value)
        if all(len(own) == 1 for own in of_period.values()):
            trips = {(one.time, one.period) for series in every_series for one in series.sessions[:-1]}
            for series in every_series:
                own = {session.period for session in series.sessions}
                for start, end in pairwise(series.sessions):
                    skipped = {period for time, period in trips if start.time < time < end.time} - own
                    found += [start.name] * any(of_period[period] != of_period[start.period] for period in skipped)
    return sorted({*found}, key=natural_key)


def _of_the_rates(fitted: OpenFit) -> dict[str, str]:
    messages, model = {}, fitted.terms.model
    if (returns := fitted.maximum.returns) < thresholds.FEW_RETURNS:
        messages["few-returns"] = f"Survival rests on {returns} captures in a later session, so it is unreliable."
    if (p := catch_test(fitted)) is not None and p < thresholds.CLEAR_P:
        formula = f"{model.label('recruitment')} ~ period"
        messages["poor-fit"] = (
            f"New animals come more unevenly than this model's rates allow (p = {p:.1g}), so recruitment and growth "
            "are rough averages, with intervals that are too narrow. Each density follows its own session's catch. "
            f"Try {named('model', formula)}, or a covariate for the season."
        )
    if (p := _between_grids(fitted)) is not None and p < thresholds.CLEAR_P:
        shared = [rate for rate in RATES if "grid" not in model.names(rate)] or RATES
        formulas = [f"{model.label(rate)} ~ {model.formula(rate).with_random(['grid']).text}" for rate in shared]
        messages["grids-differ"] = (
            f"The grids' rates differ by more than this model allows (p = {p:.1g}). Its rates are an average of these "
            "grids, with intervals that are too narrow for any one of them, or for other grids. "
            f"Give {' and '.join(named('model', formula) for formula in formulas)}."
        )
    if skipping := _skipping_trips(fitted):
        messages["trips-missed"] = (
            f"After session {listing(skipping, quoted=True)}, the grid missed a trip at which a covariate of the rates "
            "changed. The whole interval has the level of its first session, so the levels look too much alike."
        )
    lost = sum(int(series.histories.lost.sum()) for series in fitted.every_series)
    if lost > thresholds.MANY_LOSSES * (animals := fitted.maximum.animals):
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


def _shared_detection(selection: Selection) -> dict[str, str]:
    """A caution if the rates are by class, and no model was tried in which detection is."""
    models = [*(fitted.terms.model for fitted in selection.fits), *selection.failures]
    mixture = selection.best.terms.covariates.mixture
    if mixture is None or mixture.name not in models[0].names(*RATES):
        return {}
    if any({mixture.name, "h2"} & {*model.names(*DETECTION)} for model in models):
        return {}
    formulas = " and ".join(named("model", f"{parameter} ~ {mixture.name}") for parameter in ("g0", "sigma"))
    message = f'The rates depend on "{mixture.name}", and detection does not.'
    return {
        "shared-detection": f"{message} A class that is harder to catch then seems to survive less. Try {formulas}."
    }


def cautions(selection: Selection, best: OpenFit, detection: dict[str, Value]) -> list[Finding]:
    """A finding for each check that fails. Those of the mask are for the session with the most animals."""
    largest, plan = max(best.maximum.sessions, key=lambda session: len(session.animals)), best.terms.plan
    of_detection = mask_cautions(largest, best.maximum, detection)
    of_detection.update({**saturation_caution(largest, plan.detector), **_shared_detection(selection)})
    if plan.sigma_m is not None:
        of_detection["sigma-fixed"] = f"sigma was fixed at {plan.sigma_m:g} m, and the intervals take that as exact."
    found = [Finding("warning", code, message) for code, message in {**_of_the_rates(best), **of_detection}.items()]
    for model, reason in selection.failures.items():
        found.append(Finding("warning", "model-failed", f"{model} was left out of the comparison. {reason}"))
    return found


_IN_OPENCRS_ORDER = ("g0", "phi", "recruitment", "sigma", "z", "pmix")


def _counts(fitted: OpenFit, series: Series) -> list[Count]:
    histories, sampling = series.histories, fitted.sampling[series.grid]
    classic, lengths = jolly_seber.fit(histories), np.append(series.intervals, np.nan)
    columns = {
        "animals_caught": histories.catch,
        "losses": histories.losses,
        "expected_catch": sampling.expected_catch,
        "effective_area_ha": np.exp(sampling.log_area_ha),
        "minimum_alive": histories.catch + histories.missed,
        "minimum_alive_survival": enumeration_survival(histories) ** (1 / lengths),
        "jolly_seber": classic.size,
        "jolly_seber_survival": classic.survival ** (1 / lengths),
    }
    area_ha = hectares(shapely.multipoints(series.sessions[0].traps.xy).convex_hull)
    return [
        Count(
            grid=series.grid,
            session=session.name,
            group=session.group,
            start_date=session.start_date,
            time=session.time,
            grid_area_ha=area_ha,
            **strict({name: column[place].item() for name, column in columns.items()}),
        )
        for place, session in enumerate(series.sessions)
    ]


def _details(selection: Selection, best: OpenFit, detection: dict[str, Value]) -> dict[str, Any]:
    terms, errors = best.terms, np.sqrt(np.diag(best.maximum.density.covariance))
    order = np.concatenate([terms.columns_of(parameter) for parameter in _IN_OPENCRS_ORDER])
    return {
        "model": str(terms.model),
        "detection": terms.plan.detection_function.name,
        "detector": terms.plan.detector.name,
        "likelihood": "conditional",
        "grids": len(best.every_series),
        "sessions_fitted": len(best.maximum.sessions),
        "animals_caught": best.maximum.animals,
        "returns": best.maximum.returns,
        **{key: value.numbers() for key, value in detection.items()},
        "sigma_fixed": terms.plan.sigma_m is not None,
        "coefficients": [{"name": terms.names[one], "beta": best.beta[one], "se": errors[one]} for one in order],
        "log_likelihood": best.maximum.log_likelihood,
        "aicc": best.maximum.aicc,
        "models": [*map(vars, selection.table())],
        "averaged": selection.is_averaged,
        "fit_test": {"p": catch_test(best), "p_between_grids": _between_grids(best)},
        "mask": vars(best.maximum.mask_summary()),
    }


def _variation(best: LikelihoodFit, group: str | None, confidence: float) -> list[RateVariation]:
    if (posterior := best.posterior) is None:
        return []
    parameters = {"phi": "survival", "recruitment": "growth" if best.terms.model.is_by_growth else "recruitment"}
    return [
        RateVariation(
            group=group,
            parameter=parameters[term.rate],
            term=":".join(term.names),
            **limits_of_an_sd(sd, cube_root, confidence),
        )
        for term, sd, cube_root in zip(best.terms.random, posterior.sds.tolist(), posterior.cube_roots.T.tolist())
    ]


def _add_contrasts(
    result: ThroughTime, selection: Selection, best: OpenFit, asked: Sequence[Names], time_unit: str, confidence: float
) -> None:
    """Habitats are compared without being asked, if the model has them and lets grids and periods differ by chance."""
    model = best.terms.model
    has_habitat = [rate for rate in RATES if "habitat" in model.names(rate)]
    is_replicated = has_habitat and all({"grid", "period"} <= {*model.random_names(rate)} for rate in has_habitat)
    contrasts = Contrasts(selection.fits, best.every_series, result, time_unit, confidence)
    for names in dict.fromkeys([*asked, *[("habitat",)] * bool(is_replicated)]):
        contrasts.add(names)


def _fill(
    result: ThroughTime,
    selection: Selection,
    asked: Sequence[Names],
    time_unit: str,
    confidence: float,
    progress: Progress,
) -> None:
    rows = Rows(selection, result, time_unit, confidence)
    best = rows.fits[0]
    for number, series in enumerate(best.every_series):
        progress(number / len(best.every_series), "Finding the limits")
        rows.add_grid(number)
        result.counts += _counts(best, series)
    if any(fitted.terms.random for fitted in rows.fits):
        rows.add_typical_rates()
    result.variation = _variation(best.maximum, result.group, confidence)
    _add_contrasts(result, selection, best, asked, time_unit, confidence)
    detection = parameters.detection(selection, best.maximum.sessions[0], confidence)
    result.details = strict(_details(selection, best, detection))
    result.findings += cautions(selection, best, detection)


def follow(
    study: Study,
    settings: OpenSettings,
    contrasts: Sequence[Names],
    time_unit: str,
    progress: Progress,
    workers: Workers | None = None,
) -> ThroughTime:
    """Fit the user's models to all the grids of a study of one group. Its sessions are in order of time."""
    result = ThroughTime(study.sessions[0].group)
    try:
        with breakdown_as_reason(), refusing_large_masks(settings), one_thread(), np.errstate(all="ignore"):
            every_series = usable_grids(study, settings.models, result)
            if every_series:
                plan = plan_for(study, settings)
                selection = select(settings.models, contrasts, every_series, plan, part_of(progress, 0, 0.8), workers)
                is_averaged = settings.average and len(selection.fits) > 1
                selection = replace(selection, is_averaged=is_averaged, least_weight=thresholds.LEAST_WEIGHT)
                _fill(result, selection, contrasts, time_unit, settings.confidence, part_of(progress, 0.8, 1))
    except NoEstimate as reason:
        remedy = f" If it is known from elsewhere, give {named('sigma')}." if isinstance(reason, SigmaUnknown) else ""
        withheld = [*result.withheld, Withheld(group=result.group, reason=f"{reason}{remedy}")]
        result = ThroughTime(result.group, withheld=withheld, findings=result.findings)
    result.findings = [replace(finding, group=result.group) for finding in result.findings]
    return result
