"""One group's sessions in, and its rates, densities and diagnoses out."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import shapely

from spatialcr.arrays import one_thread
from spatialcr.batch.run import Workers
from spatialcr.errors import NoEstimate
from spatialcr.estimators import jolly_seber
from spatialcr.estimators.interval import Value
from spatialcr.estimators.open import enumeration_survival
from spatialcr.geometry.zones import hectares
from spatialcr.progress import Progress, part_of
from spatialcr.secr import parameters
from spatialcr.secr.fit.select import Selection
from spatialcr.secr.method import plan_for, refusing_large_masks
from spatialcr.secr.open import checks
from spatialcr.secr.open.estimates import GridEstimates, OnLink, combined
from spatialcr.secr.open.fit import OpenFitted, select
from spatialcr.secr.open.formula import RATES as FORMULAS_OF_RATES
from spatialcr.secr.open.profile import Profiles
from spatialcr.secr.open.screening import usable_grids
from spatialcr.secr.open.settings import OpenSettings
from spatialcr.study.fit import breakdown_as_reason
from spatialcr.study.results import strict
from spatialcr.study.series import Series
from spatialcr.study.study import Study
from spatialcr.study.through_time import RATES, Count, Row, ThroughTime, Withheld

_LEAST_WEIGHT = 0.01
_IN_OPENCRS_ORDER = ("g0", "phi", "recruitment", "sigma", "z", "pmix")


class _Rows:
    """Fills a result from the fitted models."""

    def __init__(self, selection: Selection, result: ThroughTime, time_unit: str, confidence: float) -> None:
        self.result, self.time_unit, self.confidence = result, time_unit, confidence
        self.weights = [weight for weight, _ in selection.members]
        self.fits = [fitted for _, fitted in selection.members if isinstance(fitted, OpenFitted)]
        self.profiles = [Profiles(fitted, confidence) for fitted in self.fits]
        mixture = next(filter(None, (fitted.terms.covariates.mixture for fitted in self.fits)), None)
        by_class: dict[int | None, str | None] = {}
        self.of_rates: dict[int | None, str | None] = {None: result.group}
        self.of_density = {**self.of_rates}
        if mixture is not None:
            names = [f"class {name}" if mixture.is_hidden else name for name in mixture.classes]
            by_class = {place: " ".join(filter(None, [result.group, name])) for place, name in enumerate(names)}
            if any({mixture.name, "h2"} & {*fitted.terms.model.names(*FORMULAS_OF_RATES)} for fitted in self.fits):
                self.of_rates = by_class
            if not mixture.is_hidden:
                self.of_density.update(by_class)

    def _add(
        self, parameter: str, series: Series, place: int, group: str | None, of: list[Callable[[], OnLink]]
    ) -> None:
        session = series.sessions[place]
        names: dict[str, Any] = {"parameter": parameter, "grid": series.grid, "session": session.name, "group": group}
        try:
            value = combined(parameter, self.weights, [one() for one in of], self.confidence)
        except NoEstimate as reason:
            self.result.withheld.append(Withheld(**names, reason=str(reason)))
            return
        is_rate = parameter in RATES
        row = Row(
            **names,
            **strict(value.numbers()),
            time_unit=self.time_unit if is_rate else None,
            interval=float(series.intervals[place]) if is_rate else None,
            period=session.period,
            start_date=session.start_date,
            time=session.time,
        )
        self.result.rows.append(row)

    def add_grid(self, number: int) -> None:
        """A grid's rates, and then its densities."""
        series = self.fits[0].every_series[number]
        each = [
            GridEstimates(fitted, fitted.every_series[number], profiles, self.confidence)
            for fitted, profiles in zip(self.fits, self.profiles)
        ]
        if not len(series.tag) or not len(series.intervals):
            why = "was trapped only once" if len(series.tag) else "caught no animal"
            reason = f"The grid {why}, so it has a density but no rates."
            self.result.withheld.append(Withheld(grid=series.grid, group=self.result.group, reason=reason))
        for parameter in RATES if len(series.tag) else ():
            for animal_class, group in self.of_rates.items():
                for place in range(len(series.intervals)):
                    of_models = [partial(one.rate, parameter, place, animal_class or 0) for one in each]
                    self._add(parameter, series, place, group, [*of_models])
        for animal_class, group in self.of_density.items():
            for place in range(len(series.sessions)):
                self._add("density", series, place, group, [partial(one.density, place, animal_class) for one in each])


def _counts(fitted: OpenFitted, series: Series) -> list[Count]:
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


def _details(selection: Selection, best: OpenFitted, detection: dict[str, Value]) -> dict[str, Any]:
    terms, errors = best.terms, np.sqrt(np.diag(best.density.covariance))
    order = np.concatenate([terms.columns_of(parameter) for parameter in _IN_OPENCRS_ORDER])
    masks = [mask for part in best.likelihood.parts.parts for mask in part.masks(best.likelihood.size)]
    return {
        "model": str(terms.model),
        "detection": terms.plan.kernel.name,
        "detector": terms.plan.detector,
        "likelihood": "conditional",
        "grids": len(best.every_series),
        "sessions_fitted": len(best.sessions),
        "animals_caught": best.animals,
        "returns": sum(len(series.returns[0]) for series in best.every_series),
        **{key: value.numbers() for key, value in detection.items()},
        "sigma_fixed": terms.plan.sigma_m is not None,
        "coefficients": [{"name": terms.names[one], "beta": best.beta[one], "se": errors[one]} for one in order],
        "log_likelihood": best.log_likelihood,
        "aicc": best.aicc,
        "models": selection.table(),
        "averaged": selection.is_averaged,
        "fit_test": {"p": checks.catch_test(best)},
        "mask": {
            "cells": sum(map(len, masks)),
            "cell_m": masks[0].cell_m,
            "buffer_m": best.buffer_m,
            "last_change": best.mask_change,
        },
    }


def _fill(result: ThroughTime, selection: Selection, time_unit: str, confidence: float, progress: Progress) -> None:
    rows = _Rows(selection, result, time_unit, confidence)
    best = rows.fits[0]
    for number, series in enumerate(best.every_series):
        progress(number / len(best.every_series), "Finding the limits")
        rows.add_grid(number)
        result.counts += _counts(best, series)
    detection = parameters.detection(selection, best.sessions[0], confidence)
    result.details = strict(_details(selection, best, detection))
    result.findings += checks.cautions(selection, best, detection)


def follow(
    study: Study, settings: OpenSettings, time_unit: str, progress: Progress, workers: Workers | None = None
) -> ThroughTime:
    """Fit the user's models to all the grids of a study of one group. Its sessions are in order of time."""
    result = ThroughTime(study.sessions[0].group)
    try:
        with breakdown_as_reason(), refusing_large_masks(settings), one_thread(), np.errstate(all="ignore"):
            every_series = usable_grids(study, settings.models, result)
            if every_series:
                plan = plan_for(study, settings)
                selection = select(settings.models, every_series, plan, part_of(progress, 0, 0.8), workers)
                is_averaged = settings.average and len(selection.fits) > 1
                selection = replace(selection, is_averaged=is_averaged, least_weight=_LEAST_WEIGHT)
                _fill(result, selection, time_unit, settings.confidence, part_of(progress, 0.8, 1))
    except NoEstimate as reason:
        withheld = [*result.withheld, Withheld(group=result.group, reason=str(reason))]
        result = ThroughTime(result.group, withheld=withheld, findings=result.findings)
    result.findings = [replace(finding, group=result.group) for finding in result.findings]
    return result
