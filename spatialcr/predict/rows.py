"""A fit's table rows for one session, and the polygons that they are for."""

from __future__ import annotations

import math
from dataclasses import replace
from itertools import product
from typing import Any

from spatialcr.errors import Finding, NoEstimate
from spatialcr.geometry.zones import hectares, polygons_of
from spatialcr.inference.sessions import MethodResult
from spatialcr.predict.totals import region_total
from spatialcr.results.document import strict
from spatialcr.results.figures import Shape
from spatialcr.results.rows import Estimate, Skipped
from spatialcr.study.fit import Account, Fit
from spatialcr.study.ground import Ground, SampledArea
from spatialcr.study.prediction import Prediction
from spatialcr.study.session import Session


def _bounded(fit: Fit, session: Session, ground: Ground) -> Prediction:
    prediction = fit.predict(session, ground)
    if not all(0 <= number < math.inf for number in prediction.density_per_ha.numbers().values()):
        raise NoEstimate("The data put no upper bound on density.")
    return prediction


def _row(method: str, session: Session, area: SampledArea, prediction: Prediction) -> Estimate:
    density = prediction.density_per_ha
    return Estimate(
        session=session.name,
        group=session.group,
        method=method,
        habitat=prediction.ground.habitat,
        recommended=False,
        density_per_ha=float(density.estimate),
        se=float(density.se),
        lower=float(density.lower),
        upper=float(density.upper),
        abundance=float(prediction.abundance.estimate),
        area_ha=prediction.ground.area_ha,
        border_width_m=area.border_width_m,
        details=strict(prediction.details),
    )


def _shape(row: Estimate, prediction: Prediction) -> Shape:
    numbers = {name: getattr(row, name) for name in ("density_per_ha", "se", "lower", "upper", "area_ha")}
    if row.habitat is None:
        return Shape("effective_area", prediction.ground.polygon, {"border_width_m": row.border_width_m, **numbers})
    return Shape("strata", prediction.ground.polygon, {"habitat": row.habitat, **numbers})


def _border_zones(area: SampledArea) -> list[Shape]:
    if (area.border_width_m or 0) <= 0:
        return []
    border = polygons_of(area.ground.polygon.difference(area.perimeter))
    return [Shape("border_zone", border, {"border_width_m": area.border_width_m, "area_ha": hectares(border)})]


def _habitat_cut(area: SampledArea) -> tuple[dict[str, Any], list[Finding]]:
    """How much of the sampled area has no habitat."""
    if area.uncut is None:
        return {}, []
    uncut_ha = hectares(area.uncut)
    empty_ha = max(uncut_ha - area.ground.area_ha, 0.0)
    details = {"area_before_habitat_cut_ha": uncut_ha, "no_habitat_ha": empty_ha}
    if empty_ha <= 1e-4 * area.ground.area_ha:
        return details, []
    message = f"{empty_ha:.3g} ha ({empty_ha / uncut_ha:.1%}) of the sampled area has no habitat, and is left out."
    return details, [Finding("info", "no-habitat", message)]


def _by_class(method: str, fit: Fit, session: Session, account: Account) -> tuple[list[Prediction], list[Skipped]]:
    predictions, skipped = [], []
    for name in account.area.classes:
        try:
            predictions.append(_bounded(fit, session, account.area.ground.of_class(name)))
        except NoEstimate as reason:
            skipped.append(Skipped(session.name, session.group, method, str(reason), habitat=name))
    return predictions, skipped


def _by_subgroup(
    method: str, fit: Fit, session: Session, grounds: list[Ground]
) -> tuple[list[Estimate], list[Finding]]:
    """Each subgroup's rows, for the ground that has a row for all."""
    area, rows, findings = fit.account_of(session).area, [], []
    for subgroup, ground in product(fit.subgroups, grounds):
        group = subgroup if session.group is None else f"{session.group} {subgroup}"
        try:
            row = _row(method, session, area, fit.predict_subgroup(session, ground, subgroup))
            rows.append(replace(row, group=group, details={"class": subgroup}))
        except NoEstimate as reason:
            where = "" if ground.habitat is None else f' in "{ground.habitat}"'
            findings.append(Finding("info", "no-class-estimate", f'"{subgroup}" has no estimate{where}. {reason}'))
    return rows, findings


def _after_the_name(method: str, findings: list[Finding]) -> list[Finding]:
    return [replace(finding, message=f"{method}: {finding.message}") for finding in findings]


def session_rows(method: str, fit: Fit, session: Session) -> MethodResult:
    """The sampled area's row, then each class's. Raises NoEstimate if the whole has none."""
    account = fit.account_of(session)
    whole = _bounded(fit, session, account.area.ground)
    classes, skipped = _by_class(method, fit, session, account)
    cut_details, findings = _habitat_cut(account.area)
    details = {**account.details, **cut_details}
    shapes = account.shapes + _border_zones(account.area)
    if session.landscape.region is not None and fit.reach is not None:
        total = region_total(fit, session, unknown_classes={row.habitat for row in skipped})
        details["region"] = total.numbers
        findings += total.findings
        shapes += total.shapes
    predictions = [replace(whole, details=details), *classes]
    rows = [_row(method, session, account.area, prediction) for prediction in predictions]
    subgroup_rows, of_subgroups = _by_subgroup(method, fit, session, [one.ground for one in predictions])
    return MethodResult(
        method=method,
        predictions=predictions,
        estimates=rows,
        description=account.description,
        summary=account.summary,
        shapes=shapes + [_shape(row, prediction) for row, prediction in zip(rows, predictions)],
        findings=_after_the_name(method, findings + of_subgroups + account.findings),
        shared_description=fit.description,
        shared_findings=_after_the_name(method, fit.findings),
        reach=fit.reach,
        own_checks=fit.own_checks,
        holds_here=account.holds_here,
        skipped=skipped,
        plots=list(account.plots),
        rests_on_abundance=account.rests_on_abundance,
        effects=account.effects,
        subgroup_estimates=subgroup_rows,
    )
