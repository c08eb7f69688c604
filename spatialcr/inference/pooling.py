"""One model for each group, whether its sessions were fitted together or one at a time."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property
from statistics import fmean

import numpy as np
from scipy import sparse

from spatialcr.geometry.mask import Mask
from spatialcr.inference.across import default_model
from spatialcr.inference.estimates import Estimates
from spatialcr.inference.model import FittedModel
from spatialcr.inference.sessions import MethodResult
from spatialcr.inference.units import Unit, cells_of, classes_of_traps
from spatialcr.study.names import natural_key
from spatialcr.study.session import Session
from spatialcr.study.units import units_of

Answers = list[tuple[Session, MethodResult | None]]
"""Each session, with its recommended result if it has one."""


@dataclass(frozen=True, kw_only=True)
class GroupModel:
    """The model of one group's density, and the sessions that it stands on.

    ``by_session`` is for a spatial analysis in which each session has a formula or a density of the user's own.
    ``left_out`` are the sessions that have a catch and no estimate. Where those are most of a period's, the rest would
    not stand for it, and it is among the ``withheld_periods``. A model ``is_pooled`` if it was fitted to sessions that
    had been analysed apart.
    """

    group: str | None
    model: FittedModel
    by_session: FittedModel | None
    is_spatial: bool
    left_out: list[Session]
    withheld_periods: list[str]
    is_pooled: bool = False
    has_a_slope_for_each_grid: bool = False
    """Whether each grid fitted its own effect of a covariate of the ground, which then holds for no other ground."""


@dataclass(frozen=True)
class EachSession:
    """Sessions that were fitted apart, so that no two share an error. One with no model caught nothing."""

    models: dict[str, FittedModel]

    @property
    def unit_names(self) -> list[str]:
        """The session, and any covariate of the units."""
        return list(
            dict.fromkeys(["session", *(name for one in self.models.values() for name in one.predictor.unit_names)])
        )

    @cached_property
    def ground_names(self) -> list[str]:
        """The covariates of the ground that any session has."""
        return list(dict.fromkeys(name for model in self.models.values() for name in model.predictor.ground_names))

    @cached_property
    def _first_sources(self) -> dict[str, int]:
        counts = [model.predictor.sources for model in self.models.values()]
        return dict(zip(self.models, (np.cumsum(counts) - counts).tolist()))

    @cached_property
    def sources(self) -> int:
        """The sessions' sources of error, one after another."""
        return sum(model.predictor.sources for model in self.models.values())

    def predict(self, unit: Unit, cells: Mask) -> Estimates:
        """By the model of the unit's own session."""
        if unit.session not in self.models:
            return Estimates.zeros(len(cells), self.sources)
        own = self.models[unit.session].predictor.predict(unit, cells)
        placed = (own.errors.data, own.errors.indices + self._first_sources[unit.session], own.errors.indptr)
        return Estimates(own.value, sparse.csr_matrix(placed, (len(cells), self.sources)))


def _by_their_traps(session: Session, area_ha: float, log_se: float) -> list[Unit]:
    """A session's units, each with its traps' share of an area. An animal counts where it was first caught."""
    units, every = [], units_of(session)
    for own in every:
        classes, captures = classes_of_traps(own), own.captures.located()
        traps = Counter(name for name in classes.tolist() if name) or Counter(classes.tolist())
        first = Counter(classes[captures.trap[np.diff(captures.animal, prepend=-1) > 0]].tolist())
        counts = np.array([first[name] for name in traps], float) + 1e-9
        share = np.array([*traps.values()]) / traps.total() * len(own.traps) / sum(len(one.traps) for one in every)
        strata = replace(cells_of([*traps]), area_ha=area_ha * share)
        errors = {session.name: np.full(len(traps), log_se)}
        units.append(Unit.of(own, strata, counts=counts / counts.sum() * len(own.animals), area_errors=errors))
    return units


def _from_rows(session: Session, result: MethodResult) -> list[Unit]:
    """With no model, the area is that on which the catch gives the density. It has the error that the count leaves."""
    (whole, *classes), animals = result.estimates, len(session.animals)
    area_ha = animals / max(whole.density_per_ha, 1e-9)
    log_se = math.sqrt(max(math.log1p((whole.se / max(whole.density_per_ha, 1e-9)) ** 2) - 1 / animals, 0))
    classes = [row for row in classes if row.area_ha > 0]
    abundances, areas_ha = (np.array([getattr(row, key) for row in classes]) for key in ("abundance", "area_ha"))
    if len(session.units) > 1 or not abundances.any():
        return _by_their_traps(session, area_ha, log_se)
    strata = replace(cells_of([row.habitat or "" for row in classes]), area_ha=area_ha * areas_ha / areas_ha.sum())
    counts, errors = animals * abundances / abundances.sum(), {session.name: np.full(len(classes), log_se)}
    return [Unit.of(units_of(session)[0], strata, counts=counts, area_errors=errors)]


def _of_its_own_fit(session: Session, model: FittedModel) -> list[Unit]:
    """Its errors are no other session's, and it stands only for the classes whose density its fit tells."""
    units = []
    for unit in model.units:
        strata = model.known_cells(unit, unit.strata)
        units.append(replace(unit, strata=strata, sources=tuple(f"{session.name}: {name}" for name in unit.sources)))
    return units


def _units_apart(answers: Answers) -> list[Unit]:
    """A session that caught nothing has no estimate of its own area, so it gets that of its grid or of the others."""
    units: list[Unit] = []
    for session, result in answers:
        if result is not None and len(session.animals):
            model = result.fit.model
            units += _of_its_own_fit(session, model) if model else _from_rows(session, result)
    if not units:
        return []
    of_a_trap: dict[str, list[float]] = {}
    for unit in units:
        of_a_trap.setdefault(unit.grid, []).append(unit.area_ha / unit.traps.total())
    overall, unknown = fmean(map(fmean, of_a_trap.values())), dict.fromkeys(units[0].covariates, "")
    for session, _ in answers:
        if not len(session.animals) and session.effort.any():
            area_ha = fmean(of_a_trap.get(session.grid, [overall])) * int(session.effort.any(axis=1).sum())
            empty = _by_their_traps(session, area_ha, 0.0)
            units += [replace(unit, covariates={**unknown, **unit.covariates}) for unit in empty]
    return units


def _each_with_its_own_fit(answers: Answers, units: list[Unit]) -> FittedModel | None:
    models = {session.name: result.fit.model for session, result in answers if result and result.fit.model}
    if not models or any(unit.animals and unit.session not in models for unit in units):
        return None
    return FittedModel(
        units=units,
        predictor=EachSession(models),
        classes=sorted({name for model in models.values() for name in model.classes}, key=natural_key),
        formula=next(iter(models.values())).formula,
        is_the_users=True,
    )


def group_model(answers: Answers) -> GroupModel | None:
    """For one group's sessions. None if none has an estimate. Raises NoEstimate if they cannot be put together."""
    group, fits = answers[0][0].group, [result.fit for _, result in answers if result]
    joint = next((fit.model for fit in fits if fit.model and (len(fit.sessions) > 1 or len(answers) == 1)), None)
    units = joint.units if joint else _units_apart(answers)
    if not units:
        return None
    in_the_model = {unit.session for unit in units}
    with_catch = [session for session, _ in answers if len(session.animals)]
    left_out = [session for session in with_catch if session.name not in in_the_model]
    if joint:
        by_session = joint if joint.is_the_users and {"session", "Session"} & {*joint.predictor.unit_names} else None
        by_session = by_session if len(answers) > 1 else None
        return GroupModel(
            group=group, model=joint, by_session=by_session, is_spatial=True, left_out=left_out, withheld_periods=[]
        )
    caught, missing = (Counter(session.period for session in own) for own in (with_catch, left_out))
    withheld = [period for period in caught if 2 * missing[period] > caught[period]]
    units = [unit for unit in units if unit.period not in withheld]
    if not any(unit.animals for unit in units):
        return None
    apart = _each_with_its_own_fit(answers, units)
    has_slopes = apart is not None and bool(apart.covariates_of_the_ground)
    has_a_fit_for_each_period = len({unit.session for unit in units}) == len({unit.period for unit in units})
    is_as_fitted = apart is not None and (len(apart.grids) == 1 or (has_slopes and has_a_fit_for_each_period))
    labels_alone = [replace(unit, covariates={"session": unit.session, "period": unit.period}) for unit in units]
    return GroupModel(
        group=group,
        model=apart if apart and is_as_fitted else default_model(labels_alone),
        by_session=apart,
        is_spatial=apart is not None,
        left_out=left_out,
        withheld_periods=withheld,
        is_pooled=not is_as_fitted and len(answers) > 1,
        has_a_slope_for_each_grid=has_slopes and not is_as_fitted,
    )
