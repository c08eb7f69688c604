"""Turning a density on a polygon into a method's rows, shapes and findings."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import shapely

from spatialcr.classic.parts.strata import class_shares
from spatialcr.classic.parts.survey import Survey
from spatialcr.errors import Finding, Level, NoEstimate
from spatialcr.estimators.interval import Value
from spatialcr.geometry.zones import M2_PER_HA, hectares, polygons_of, solve_width, zone
from spatialcr.study.results import Estimate, MethodResult, Shape, Skipped, strict
from spatialcr.study.session import Session

_MOSTLY_OUTSIDE = 0.25
"""A class with less than this share of its area within half a spacing of the grid is poorly sampled."""


@dataclass
class Sampled:
    """The ground that a method sampled, before and after the cut to habitat."""

    survey: Survey
    method: str
    polygon: shapely.Geometry
    border_width_m: float | None
    ground: shapely.Geometry = field(init=False)
    result: MethodResult = field(init=False)

    def __post_init__(self) -> None:
        self.ground = self.survey.habitable(self.polygon)
        if self.ground.area == 0:
            raise NoEstimate("The sampled area is empty: it is a line, or lies outside the habitat.")
        self.result = MethodResult(self.method, [], "")

    @property
    def area_ha(self) -> float:
        """The habitable area."""
        return hectares(self.ground)

    def note(self, code: str, message: str, level: Level = "warning") -> None:
        """Attach a finding to the result."""
        self.result.findings.append(Finding(level, code, f"{self.method}: {message}"))

    def skip_class(self, name: str, reason: str) -> None:
        """Say why a habitat class has no estimate."""
        session = self.survey.session
        self.result.skipped.append(Skipped(session.name, session.group, self.method, reason, name))

    def add_row(self, habitat: str | None, density: Value, ground: shapely.Geometry, details: dict[str, Any]) -> None:
        """Add an estimate, and the polygon that it is for."""
        session, area_ha = self.survey.session, hectares(ground)
        numbers = [float(n) for n in (density.estimate, density.se, density.lower, density.upper)]
        if None in strict(numbers) or min(numbers) < 0:
            raise NoEstimate("The data put no upper bound on density.")
        per_ha, se, lower, upper = numbers
        self.result.estimates.append(
            Estimate(
                session.name, session.group, self.method, habitat, False, per_ha, se, lower, upper,
                per_ha * area_ha, area_ha, self.border_width_m, strict(details),
            )
        )  # fmt: skip
        attributes: dict[str, Any] = (
            {"habitat": habitat} if habitat is not None else {"border_width_m": self.border_width_m}
        )
        attributes.update(density_per_ha=per_ha, se=se, lower=lower, upper=upper, area_ha=area_ha)
        self.result.shapes.append(Shape("effective_area" if habitat is None else "strata", ground, attributes))

    def add_whole(self, density: Value, details: dict[str, Any]) -> None:
        """Add the whole area's estimate, and its border zone."""
        if self.survey.session.habitat is not None:
            empty_ha = max(hectares(self.polygon) - self.area_ha, 0.0)
            details = {
                **details,
                "area_before_habitat_cut_ha": hectares(self.polygon),
                "no_habitat_ha": empty_ha,
            }
            if empty_ha > 1e-4 * self.area_ha:
                share = empty_ha / hectares(self.polygon)
                message = f"{empty_ha:.3g} ha ({share:.1%}) of the sampled area has no habitat, and is left out."
                self.note("no-habitat", message, "info")
        self.add_row(None, density, self.ground, details)
        if (self.border_width_m or 0) > 0:
            border = polygons_of(self.ground.difference(self.survey.perimeter))
            attributes = {"border_width_m": self.border_width_m, "area_ha": hectares(border)}
            self.result.shapes.append(Shape("border_zone", border, attributes))

    def finish(self, density: Value, caught: Session, description: str, **details: Any) -> MethodResult:
        """The result of an area method. The animals in ``caught`` decide the classes' shares."""
        self.add_whole(density, details)
        self.result.description = description
        if self.survey.session.habitat is not None:
            self._add_classes(density, caught, self.survey.session.habitat.cut(self.polygon))
        return self.result

    def _add_classes(self, density: Value, caught: Session, strata: dict[str, shapely.Geometry]) -> None:
        assert caught.habitat is not None
        for name in [name for name in caught.habitat.classes if name not in strata]:
            self.skip_class(name, "No trap samples this class: it lies outside the sampled area.")
        try:
            shares = class_shares(caught, strata, self.survey.settings.confidence)
        except NoEstimate as reason:
            for name in strata:
                self.skip_class(name, str(reason))
            return
        trapped = zone(self.survey.perimeter, self.survey.network.spacing_m / 2)
        for name, ground in strata.items():
            within = ground.intersection(trapped).area / ground.area
            if within < _MOSTLY_OUTSIDE and len(strata) > 1:
                message = f'only {within:.0%} of "{name}" lies among the traps, so its density is unreliable.'
                self.note("class-outside-traps", message)
            in_class = density.times(shares[name]).scaled(self.ground.area / ground.area)
            self.add_row(name, in_class, ground, {"share_of_animals": shares[name].estimate})


def area_for_width(survey: Survey, width: Value, area_ha: float) -> Value:
    """The effective area, with the uncertainty that its width gives it."""
    if width.lower == width.upper:
        return Value.exact(area_ha)
    lower, upper = survey.zone_ha(width.lower), survey.zone_ha(width.upper)
    step_m = 0.01 * width.estimate + 0.01
    slope = (survey.zone_ha(width.estimate + step_m) - area_ha) / step_m
    return Value(area_ha, slope * width.se, min(lower, area_ha), max(upper, area_ha))


def bordered(survey: Survey, method: str, width: Value) -> tuple[Sampled, Value]:
    """The zone of a width around the perimeter, and the grid's abundance over its area.

    The interval allows for the chance in how many animals that ground holds, as secr's does. Only
    naive, which is no estimate of density, keeps the limits of N.
    """
    sampled = Sampled(survey, method, zone(survey.perimeter, width.estimate), width.estimate)
    size = survey.abundance if method == "naive" else survey.as_a_sample(survey.grid)
    return sampled, size.times(area_for_width(survey, width, sampled.area_ha).inverse())


def abundance_details(survey: Survey) -> dict[str, Any]:
    """What every method that divides the grid's N by an area reports."""
    return {
        "estimator": survey.estimator,
        "animals_caught": len(survey.grid.animals),
        "abundance": {**survey.abundance.numbers(), **survey.abundance.details},
        "perimeter_area_ha": hectares(survey.perimeter),
    }


def widest_m(survey: Survey) -> float:
    """The widest border worth looking for: within the habitat that was read, if there is any."""
    habitat, bounds = survey.session.habitat, np.array(survey.perimeter.bounds)
    if habitat is None:
        return 20 * max(float(np.ptp(survey.session.traps.xy, axis=0).max()), 100.0)
    return 0.7 * float(np.abs(bounds - habitat.window.bounds).min())


def width_for_area(survey: Survey, area_ha: float, square_corners: bool = False) -> float | None:
    """The width whose zone has an area of habitat; negative if the perimeter holds more than that."""

    def excess(width_m: float) -> float:
        return hectares(survey.habitable(zone(survey.perimeter, width_m, square_corners))) - area_ha

    if excess(0) > 0:
        return solve_width(excess, -math.sqrt(survey.perimeter.area), 0)
    # The zone of an outline holds at least its perimeter times the width: a close first bound.
    near_m = min(-2 * M2_PER_HA * excess(0) / max(survey.perimeter.length, 1.0) + 1, widest_m(survey))
    width_m = solve_width(excess, 0, near_m)
    return solve_width(excess, near_m, widest_m(survey)) if width_m is None else width_m
