"""What each method found in each session: its densities, their table rows, and the polygons that they are for."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import shapely
from scipy.spatial import cKDTree

from spatialcr.arrays import Array
from spatialcr.errors import NUMERICAL_FAILURE, Finding, InputError, Level, NoEstimate, breakdown_as_reason
from spatialcr.estimators.determined import check_determined
from spatialcr.estimators.interval import Value
from spatialcr.geometry.mask import Mask
from spatialcr.geometry.zones import hectares, polygons_of
from spatialcr.inference.model import FittedModel
from spatialcr.results.document import strict
from spatialcr.results.figures import Plot, Shape
from spatialcr.results.fits import SpatialFit
from spatialcr.results.rows import Estimate, Skipped
from spatialcr.study.ground import Ground, SampledArea
from spatialcr.study.session import Session

NO_CATCH = "No animal was caught."
OUTSIDE_THE_AREA = "No trap samples this class: it lies outside the sampled area."
_NOT_IN_A_ROWS_DETAILS = ("method", "group", "density_coefficients")


@dataclass(frozen=True)
class Prediction:
    """The mean density over some ground in one session."""

    ground: Ground
    density_per_ha: Value
    details: dict[str, Any] = field(default_factory=dict)


@dataclass(kw_only=True, eq=False)
class GroupFit:
    """What one method found in some sessions together. It holds none of their captures.

    ``description`` and ``findings`` are about all of them, and ``effects`` show what density depends on.
    ``own_checks`` are the codes of a session's general findings that it has made a better test of. A spatial fit has
    a ``record``. It has a ``model`` too if it may be recommended, since means and maps are made from that.
    """

    sessions: list[str] = field(default_factory=list)
    description: str = ""
    findings: list[Finding] = field(default_factory=list)
    effects: list[Plot] = field(default_factory=list)
    own_checks: tuple[str, ...] = ()
    record: SpatialFit | None = None
    model: FittedModel | None = None

    @cached_property
    def details(self) -> dict[str, Any]:
        """The part of its record that each session's row has among its details. They all share this one copy."""
        every = strict(self.record) if self.record else {}
        return {
            key: one
            for key, one in every.items()
            if key not in _NOT_IN_A_ROWS_DETAILS and (one is not None or key == "aicc")
        }


@dataclass(kw_only=True)
class MethodResult:
    """Everything that one method found in one session. The method fills it in, and ``with_rows`` adds the rows.

    ``predictions`` has the whole area, and then each class that is not among the ``unknown_classes``, which have
    their reasons. ``subgroups`` are kinds of animal within the session's group. ``description`` is for a methods
    paragraph, and ``summary`` is a line for the terminal.
    """

    area: SampledArea
    fit: GroupFit = field(default_factory=GroupFit)
    predictions: list[Prediction] = field(default_factory=list)
    unknown_classes: dict[str, str] = field(default_factory=dict)
    subgroups: list[tuple[str, Prediction]] = field(default_factory=list)
    description: str = ""
    summary: str = ""
    details: dict[str, Any] = field(default_factory=dict)
    findings: list[Finding] = field(default_factory=list)
    plots: list[Plot] = field(default_factory=list)
    shapes: list[Shape] = field(default_factory=list)
    rests_on_abundance: bool = False
    """Whether the doubts about the grid's N apply to it."""
    holds_here: bool = True
    """For a method that was validated on some designs, whether this is one."""
    is_own_density: bool = True
    """Whether the session's density is its own catch over its own area, rather than a formula's."""
    is_uneven: bool = False
    """Whether density varies within a class, so that a map must ask the model."""

    method: str = ""
    estimates: list[Estimate] = field(default_factory=list)
    subgroup_estimates: list[Estimate] = field(default_factory=list)
    skipped: list[Skipped] = field(default_factory=list)
    shared_findings: list[Finding] = field(default_factory=list)

    def note(self, code: str, message: str, level: Level = "warning") -> None:
        """Add a finding. It is shown after the method's name."""
        self.findings.append(Finding(level, code, message))

    def predict_classes(self, predict: Callable[[Ground], Prediction]) -> None:
        """Give each class on the map a prediction, or else the reason that ``predict`` raises."""
        for name in self.area.classes:
            try:
                prediction = predict(self.area.ground.of_class(name))
                check_determined(prediction.density_per_ha, "this class's density")
                self.predictions.append(prediction)
            except NoEstimate as reason:
                self.unknown_classes[name] = str(reason)

    @property
    def whole(self) -> Prediction:
        """The prediction for the sampled area."""
        return self.predictions[0]

    def layer(self, name: str) -> list[Shape]:
        """The shapes of one layer."""
        return [shape for shape in self.shapes if shape.layer == name]


@dataclass
class SessionResult:
    """Every method's result for one session. ``shared_findings`` are about its group's other sessions too."""

    methods: list[MethodResult] = field(default_factory=list)
    skipped: list[Skipped] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)
    abundance_findings: list[Finding] = field(default_factory=list)
    shared_findings: list[Finding] = field(default_factory=list)
    shapes: list[Shape] = field(default_factory=list)
    closure: dict[str, float] | None = None

    @property
    def recommended(self) -> MethodResult | None:
        """The result to publish, if there is one."""
        return next((result for result in self.methods if result.estimates[0].recommended), None)

    @property
    def headline(self) -> MethodResult | None:
        """The recommended result, else that of the most trusted method, which the map shows in its place."""
        return self.recommended or next((one for one in self.methods if "stands_in" in one.estimates[0].details), None)


def each_session(sessions: Iterable[Session], find: Callable[[Session], MethodResult]) -> list[MethodResult | str]:
    """Each session's result, or the reason why it has none. One that fails does not cost the others theirs."""
    found: list[MethodResult | str] = []
    for session in sessions:
        try:
            with breakdown_as_reason():
                result = find(session)
            check_determined(result.whole.density_per_ha, "density")
            found.append(result)
        except NoEstimate as reason:
            found.append(str(reason))
        except InputError:
            raise
        except Exception as error:
            found.append(f"{NUMERICAL_FAILURE} ({type(error).__name__}: {error}).")
    return found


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
        abundance=float(density.estimate * prediction.ground.area_ha),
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


def _after_the_name(method: str, findings: list[Finding]) -> list[Finding]:
    return [replace(finding, made_by=method, message=f"{method}: {finding.message}") for finding in findings]


def with_rows(method: str, session: Session, result: MethodResult) -> MethodResult:
    """A method's result, with the sampled area's row and then each class's."""
    area, (cut_details, findings) = result.area, _habitat_cut(result.area)
    rows = [_row(method, session, area, prediction) for prediction in result.predictions]
    rows[0] = replace(rows[0], details={**result.fit.details, **strict({**result.details, **cut_details})})
    of_subgroups = [
        replace(
            _row(method, session, area, prediction),
            group=name if session.group is None else f"{session.group} {name}",
            details={"class": name},
        )
        for name, prediction in result.subgroups
    ]
    return replace(
        result,
        method=method,
        estimates=rows,
        subgroup_estimates=of_subgroups,
        skipped=[
            Skipped(session.name, session.group, method, why, name) for name, why in result.unknown_classes.items()
        ],
        shapes=[*result.shapes, *_border_zones(area), *map(_shape, rows, result.predictions)],
        findings=_after_the_name(method, findings + result.findings),
        shared_findings=_after_the_name(method, result.fit.findings),
    )


def nearest_unit(session: Session, xy: Array) -> Array:
    """For each of some points, the place among a session's units of that with the nearest trap."""
    if len(session.units) < 2:
        return np.zeros(len(xy), int)
    traps = np.concatenate([unit.traps for unit in session.units])
    unit = np.repeat(np.arange(len(session.units)), [len(one.traps) for one in session.units])
    return unit[cKDTree(session.traps.xy[traps]).query(xy)[1]]


def uneven_density_at(session: Session, model: FittedModel, xy: Array) -> Array:
    """Density and its SE (2 × points) where it varies within a class. NaN where a covariate has no value."""
    cells = Mask(xy, np.ones(len(xy)), math.inf, session.landscape.values_at(xy, model.covariates_of_the_ground))
    is_known = np.ones(len(xy), bool)
    for column in cells.values.values():
        is_known &= column != "" if column.dtype == object else ~np.isnan(column)
    values, nearest = np.full((2, len(xy)), np.nan), nearest_unit(session, xy)
    units = {unit.grid: unit for unit in model.units_by_session[session.name]}
    for number in np.unique(nearest[is_known]):
        unit = units.get(session.units[number].grid if session.units else session.grid)
        if unit is not None:
            own = is_known & (nearest == number)
            density = model.in_unit(unit, cells.take(own))
            values[:, own] = density.value, density.se
    return values


def density_at(session: Session, result: MethodResult, xy: Array) -> Array:
    """Density and its SE (2 × points), class by class where classes have them. NaN where the method says nothing."""
    values = np.full((2, len(xy)), np.nan, dtype=np.float32)
    whole, *classes = result.predictions
    for prediction in classes or [whole]:
        shapely.prepare(prediction.ground.polygon)
        inside = shapely.intersects_xy(prediction.ground.polygon, *xy.T)
        values[0, inside], values[1, inside] = prediction.density_per_ha.estimate, prediction.density_per_ha.se
    if result.is_uneven and result.fit.model and (inside := ~np.isnan(values[0])).any():
        values[:, inside] = uneven_density_at(session, result.fit.model, xy[inside])
    return values
