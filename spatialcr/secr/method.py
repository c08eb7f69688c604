"""Spatially explicit capture-recapture (Borchers and Efford 2008)."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np
import shapely

from spatialcr.classic.parts.area import Sampled, widest_m, width_for_area
from spatialcr.classic.parts.survey import Survey
from spatialcr.errors import NoEstimate, listing, refusal
from spatialcr.estimators.interval import Value, poisson_limits, z_for
from spatialcr.geometry.mask import Mask, MaskTooLarge
from spatialcr.geometry.zones import hectares, zone
from spatialcr.secr import checks as secr_checks
from spatialcr.secr import details as secr_details
from spatialcr.secr.fit.fitted import Fitted
from spatialcr.secr.fit.search import Plan
from spatialcr.secr.fit.select import Selection, select
from spatialcr.secr.model.detection import KERNELS
from spatialcr.secr.model.formula import candidates
from spatialcr.secr.model.terms import Sample
from spatialcr.study.results import MethodResult, Shape, Surface
from spatialcr.study.session import MAIN_ROLES

_LARGEST_LOG_SE = 1.0
"""A density whose 95% interval spans more than a factor of 50 is not reported."""


def _selection(survey: Survey) -> Selection:
    """The fits of the survey's pool, which its sessions share."""
    settings, pool = survey.settings, survey.pool
    if "secr" not in pool.shared:
        plan = Plan(KERNELS[settings.detection], pool.detector, False, settings.buffer, settings.cell_size)
        samples = [Sample(one.session, one.landscape) for one in pool.surveys or [survey] if one.session.effort.any()]
        try:
            if not samples:
                raise NoEstimate("No trap was set.")
            pool.shared["secr"] = select(candidates(settings.model), samples, plan, pool.progress)
        except NoEstimate as reason:
            if isinstance(reason, MaskTooLarge) and (settings.buffer or settings.cell_size):
                raise refusal("too-large", str(reason)) from None
            pool.shared["secr"] = str(reason)
    if isinstance(pool.shared["secr"], str):
        raise NoEstimate(pool.shared["secr"])
    return pool.shared["secr"]


class _Densities:
    """One session's fitted density, averaged over polygons."""

    def __init__(self, survey: Survey, fitted: Fitted) -> None:
        self.survey, self.fitted, self.name = survey, fitted, survey.session.name

    def parts(self, area: shapely.Geometry) -> dict[str, shapely.Geometry]:
        habitat = self.survey.session.habitat
        return habitat.cut(area) if habitat and self.survey.landscape.has_classes else {"": self.survey.habitable(area)}

    def cells(self, parts: dict[str, shapely.Geometry]) -> Mask:
        return self.survey.landscape.over(parts, self.fitted.terms.model.terms("D"))

    def over(self, cells: Mask) -> Value:
        density, log_se = self.fitted.mean_density(self.name, cells)
        if not log_se <= _LARGEST_LOG_SE:
            raise NoEstimate(
                "Too few animals were caught there to tell its density: it could be near 0, or far higher."
            )
        factor = math.exp(z_for(self.survey.settings.confidence) * log_se)
        return Value(density, density * math.sqrt(math.expm1(log_se**2)), density / factor, density * factor)

    def of_class(self, name: str, ground: shapely.Geometry) -> Value:
        if self.fitted.classes.get(name, name) != name:
            raise NoEstimate("No trap is near enough to sample this class.")
        return self.over(self.cells({name: ground}))


def _on_the_map(survey: Survey) -> Survey:
    """The survey with the habitat of the user's mask, and with all its traps as the grid if it has none."""
    session = replace(survey.session, habitat=survey.landscape.habitat)
    if not (session.traps.with_role(*MAIN_ROLES) & session.effort.any(axis=1)).any():
        session = replace(session, traps=replace(session.traps, role=np.full(len(session.traps), "grid")))
    elif session.habitat is survey.session.habitat:
        return survey
    return replace(survey, session=session)


def _add_classes(sampled: Sampled, densities: _Densities, parts: dict[str, shapely.Geometry]) -> None:
    """A class that was fitted but lies outside the polygon has a density, and no area."""
    habitat, fitted = sampled.survey.session.habitat, densities.fitted
    assert habitat is not None
    for name, ground in habitat.classes.items():
        try:
            if name not in parts and name not in fitted.classes:
                raise NoEstimate("No trap samples this class: it lies outside the sampled area.")
            near = parts.get(name) or shapely.shortest_line(ground, sampled.polygon).buffer(0.5).intersection(ground)
            sampled.add_row(name, densities.of_class(name, near), parts.get(name, shapely.Polygon()), {})
        except NoEstimate as reason:
            sampled.skip_class(name, str(reason))


def _add_region(sampled: Sampled, densities: _Densities, region: shapely.Geometry) -> dict[str, Any] | None:
    """The number expected in the region's habitat, leaving out classes that have no estimate."""
    unknown = {row.habitat for row in sampled.result.skipped} if densities.fitted.classes else set()
    try:
        every = densities.parts(region)
        parts = {name: ground for name, ground in every.items() if name not in unknown and ground.area > 0}
        if not parts:
            raise NoEstimate("It holds no habitat whose density is known.")
        ground = shapely.union_all(list(parts.values()))
        size = densities.over(densities.cells(parts)).scaled(hectares(ground))
    except NoEstimate as reason:
        sampled.note("no-region", f"the region has no estimate. {reason}")
        return None
    if left_out := [name for name in every if name not in parts]:
        sampled.note(
            "region-in-part", f"the region's total leaves out {listing(left_out, True)}, which has no estimate."
        )
    interval = f"{size.lower:.1f} to {size.upper:.1f}"
    message = f"{size.estimate:.1f} animals ({interval}) are expected on the region's {hectares(ground):.4g} ha."
    sampled.note("region", message, "info")
    numbers = {"abundance": size.estimate, "se": size.se, "lower": size.lower, "upper": size.upper}
    sampled.result.shapes.append(Shape("region", ground, {**numbers, "area_ha": hectares(ground)}))
    return {**numbers, "area_ha": hectares(ground)}


def _add_empty(sampled: Sampled, area_ha: float, details: dict[str, Any]) -> MethodResult:
    """A session with a density of its own and no catch: the other sessions tell how much ground it sampled."""
    upper = poisson_limits(0, sampled.survey.settings.confidence)[1] / area_ha
    sampled.add_whole(Value(0.0, 0.0, 0.0, upper), details)
    sampled.note("empty-session", "no animal was caught, so read the upper limit and not the estimate.")
    return sampled.result


def estimate(survey: Survey) -> MethodResult:
    """Density by the model with the lowest AICc, over the polygon that has the effective area."""
    selection = _selection(survey)
    fitted, survey = selection.fits[0], _on_the_map(survey)
    if survey.session.name not in fitted.sessions:
        raise NoEstimate("No animal was caught.")
    area_ha = fitted.sessions[survey.session.name].effective_area_ha
    if (width_m := width_for_area(survey, area_ha)) is None:
        width_m = widest_m(survey)
    sampled, densities = Sampled(survey, "secr", zone(survey.perimeter, width_m), width_m), _Densities(survey, fitted)
    details = secr_details.details(survey, selection)
    sampled.result.description = secr_details.description(survey, selection)
    if not len(survey.session.animals) and "session" in fitted.terms.model.terms("D"):
        return _add_empty(sampled, area_ha, details)
    parts = densities.parts(sampled.polygon)
    cells = densities.cells(parts)
    try:
        sampled.add_whole(densities.over(cells), details)
    except NoEstimate:
        raise NoEstimate("Density is not determined: its interval spans more than a factor of 50.") from None
    if survey.landscape.has_classes:
        _add_classes(sampled, densities, parts)
    if math.isfinite(cells.cell_m):
        density, gradient = fitted.surface(densities.name, cells)
        spread = np.sqrt(np.expm1(np.minimum(fitted.log_se(densities.name, gradient), 5) ** 2))
        sampled.result.surface = Surface(cells.xy, density, density * spread)
    if survey.landscape.region is not None:
        sampled.result.estimates[0].details["region"] = _add_region(sampled, densities, survey.landscape.region)
    secr_checks.check(sampled, selection)
    return sampled.result
