"""One group's sessions in, and its rates, densities and diagnoses out."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import shapely

from spatialcr.arrays import one_thread
from spatialcr.batch.run import Workers
from spatialcr.errors import NoEstimate, breakdown_as_reason
from spatialcr.estimators import jolly_seber
from spatialcr.estimators.interval import Value
from spatialcr.estimators.open import enumeration_survival
from spatialcr.geometry.zones import hectares
from spatialcr.progress import Progress, part_of
from spatialcr.results.document import strict
from spatialcr.results.through_time import Count, ThroughTime, Withheld
from spatialcr.secr import parameters
from spatialcr.secr.fitting.selection import Selection
from spatialcr.secr.method import plan_for, refusing_large_masks
from spatialcr.secr.open import checks
from spatialcr.secr.open.fit import OpenFit, select
from spatialcr.secr.open.rows import Rows
from spatialcr.secr.open.screening import usable_grids
from spatialcr.secr.open.settings import OpenSettings
from spatialcr.study.series import Series
from spatialcr.study.study import Study

_LEAST_WEIGHT = 0.01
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
        "fit_test": {"p": checks.catch_test(best)},
        "mask": vars(best.maximum.mask_summary()),
    }


def _fill(result: ThroughTime, selection: Selection, time_unit: str, confidence: float, progress: Progress) -> None:
    rows = Rows(selection, result, time_unit, confidence)
    best = rows.fits[0]
    for number, series in enumerate(best.every_series):
        progress(number / len(best.every_series), "Finding the limits")
        rows.add_grid(number)
        result.counts += _counts(best, series)
    detection = parameters.detection(selection, best.maximum.sessions[0], confidence)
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
