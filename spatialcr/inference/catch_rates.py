"""Captures per 100 trap nights: the model of density, with trap nights in place of the effective area."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace

import numpy as np

from spatialcr.inference.across import default_model
from spatialcr.inference.means import Means
from spatialcr.inference.pooling import GroupModel
from spatialcr.inference.units import Unit, cells_of, classes_of_traps
from spatialcr.results.rows import CatchRate, HabitatMean, PeriodMean
from spatialcr.study.session import Session
from spatialcr.study.units import units_of

_TRAP_NIGHTS = 100


def _unit(session: Session) -> Unit:
    """A trap that is in no class goes with most of the others, and a capture at no known trap is shared out."""
    classes, nights = classes_of_traps(session), session.effort.sum(axis=1)
    usual = Counter(name for name in classes[nights > 0].tolist() if name).most_common(1)
    classes = np.where(classes == "", usual[0][0] if usual else "", classes)
    names = sorted({*classes[nights > 0].tolist()})
    is_in = classes[:, None] == np.array(names, object)  # traps × classes
    effort, caught = nights @ is_in, session.captures_per_trap() @ is_in
    counts = caught + (len(session.captures) - caught.sum()) * effort / effort.sum()
    unit = Unit.of(session, replace(cells_of(names), area_ha=effort / _TRAP_NIGHTS), counts=counts, area_errors={})
    return replace(unit, animals=len(session.captures))


def model_of_the_catch(sessions: list[Session]) -> GroupModel:
    """Of one group's sessions, which know their units. Raises NoEstimate if it cannot be fitted."""
    units = [_unit(own) for session in sessions for own in units_of(session) if own.effort.any()]
    return GroupModel(
        group=sessions[0].group,
        model=default_model(units),
        by_session=None,
        is_spatial=False,
        left_out=[],
        withheld_periods=[],
    )


def catch_rates(means: Means) -> list[CatchRate]:
    """Over all the periods, and then in each if there are several."""
    rows: list[tuple[HabitatMean | PeriodMean, str | None]] = [(row, None) for row in means.by_habitat()]
    if len(means.model.periods) > 1:
        rows += [(row, row.period) for row in means.by_period()]
    return [
        CatchRate(
            group=row.group,
            habitat=row.habitat,
            period=period,
            per_100_trap_nights=row.density_per_ha,
            lower=row.lower,
            upper=row.upper,
        )
        for row, period in rows
        if row.density_per_ha is not None and row.lower is not None and row.upper is not None
    ]
