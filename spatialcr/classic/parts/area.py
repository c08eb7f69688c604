"""From a number of animals and a polygon to a session's fit."""

from __future__ import annotations

from typing import Any

import shapely

from spatialcr.classic.parts.fit import SessionFit
from spatialcr.classic.parts.strata import class_shares
from spatialcr.classic.parts.survey import Survey
from spatialcr.errors import NoEstimate
from spatialcr.estimators.interval import Value
from spatialcr.geometry.zones import hectares, zone
from spatialcr.study.fit import Account
from spatialcr.study.session import Session

_MOSTLY_OUTSIDE = 0.25
"""A class with less than this share of its area within half a spacing of the grid is poorly sampled."""


def account_for(survey: Survey, polygon: shapely.Geometry, border_width_m: float | None) -> Account:
    """An account of the session as having sampled a polygon, for the method to add to."""
    return Account(survey.sampled_area(polygon, border_width_m))


def _note_classes_outside(survey: Survey, account: Account) -> None:
    strata = account.area.ground.by_class
    trapped = zone(survey.perimeter, survey.network.spacing_m / 2)
    for name, ground in strata.items():
        within = ground.intersection(trapped).area / ground.area
        if within < _MOSTLY_OUTSIDE and len(strata) > 1:
            message = f'only {within:.0%} of "{name}" lies among the traps, so its density is unreliable.'
            account.note("class-outside-traps", message)


def by_habitat(survey: Survey, account: Account, density_per_ha: Value, caught: Session | None = None) -> SessionFit:
    """Share a density among the classes, as the animals were caught: those of the grid, unless others are given."""
    strata = account.area.ground.by_class
    if not strata:
        return SessionFit(account, density_per_ha)
    try:
        shares = class_shares(caught or survey.grid, strata, survey.settings.confidence)
    except NoEstimate as reason:
        return SessionFit(account, density_per_ha, why_no_shares=str(reason))
    _note_classes_outside(survey, account)
    return SessionFit(account, density_per_ha, class_shares=shares)


def _area_for_width(survey: Survey, width_m: Value, area_ha: float) -> Value:
    """The effective area, with the uncertainty that its width gives it."""
    if width_m.lower == width_m.upper:
        return Value.exact(area_ha)
    lower, upper = survey.zone_ha(width_m.lower), survey.zone_ha(width_m.upper)
    step_m = 0.01 * width_m.estimate + 0.01
    slope = (survey.zone_ha(width_m.estimate + step_m) - area_ha) / step_m
    return Value(area_ha, slope * width_m.se, min(lower, area_ha), max(upper, area_ha))


def add_abundance(survey: Survey, account: Account) -> None:
    """Add what every method that divides the grid's N by an area reports."""
    details: dict[str, Any] = {
        "estimator": survey.estimator,
        "animals_caught": len(survey.grid.animals),
        "abundance": {**survey.abundance.numbers(), **survey.abundance.details},
        "perimeter_area_ha": hectares(survey.perimeter),
    }
    account.details.update(details)
    account.rests_on_abundance = True


def bordered(survey: Survey, width_m: Value, size: Value | None = None) -> tuple[Account, Value]:
    """The zone of a width around the perimeter, and the grid's N over its area.

    Unless ``size`` is given for N, the interval allows for the chance in how many animals that ground holds.
    """
    account = account_for(survey, zone(survey.perimeter, width_m.estimate), width_m.estimate)
    add_abundance(survey, account)
    area_ha = _area_for_width(survey, width_m, account.area.ground.area_ha)
    return account, (size or survey.as_a_sample(survey.grid)).times(area_ha.inverse())
