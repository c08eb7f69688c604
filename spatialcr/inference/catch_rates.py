"""Captures per 100 trap nights: the model of density, with trap nights in place of the effective area."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from spatialcr import thresholds
from spatialcr.errors import Finding
from spatialcr.inference.across import default_model
from spatialcr.inference.means import Means
from spatialcr.inference.pooling import GroupModel
from spatialcr.inference.units import Unit, cells_of, classes_of_traps
from spatialcr.results.rows import CatchRate, HabitatMean, PeriodMean
from spatialcr.study.session import Session
from spatialcr.study.units import units_of
from spatialcr.wording import named

_TRAP_NIGHTS, _ENOUGH_FOR_A_SHARE = 100, 30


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


def _years(sessions: Iterable[Session]) -> set[int]:
    return {int(session.decimal_year) for session in sessions if not math.isnan(session.decimal_year)}


def needs_an_index(sessions: list[Session], fitted: GroupModel | None) -> bool:
    """Whether a group has no density, or one that leaves out a whole year or most of its sessions with a catch."""
    with_catch = [session for session in sessions if len(session.captures)]
    names = {unit.session for unit in fitted.model.units if unit.animals} if fitted else set()
    modelled = [session for session in with_catch if session.name in names]
    return 2 * len(modelled) < len(with_catch) or _years(modelled) != _years(with_catch)


def uneven_tagging(sessions: list[Session], with_untagged: list[Session]) -> list[Finding]:
    """A warning if the share of a group's captures that had no tag differs between the years that have a density."""
    in_all = {session.name: len(session.captures) for session in with_untagged}
    tagged, caught = Counter[int](), Counter[int]()
    for session in sessions:
        for year in _years([session]):
            tagged[year] += len(session.captures)
            caught[year] += in_all.get(session.name, len(session.captures))
    shares = {year: 1 - tagged[year] / count for year, count in caught.items() if count >= _ENOUGH_FOR_A_SHARE}
    if not shares or max(shares.values()) - min(shares.values()) < thresholds.LARGEST_CHANGE_IN_THE_SHARE_TAGGED:
        return []
    least, most = min(shares, key=shares.__getitem__), max(shares, key=shares.__getitem__)
    message = (
        f"{shares[most]:.0%} of the captures were released with no tag in {most}, and {shares[least]:.0%} in {least}. "
        "Density leaves those animals out, so its trend and its changes partly show the tagging. For a trend of the "
        "catch rate instead, leave the column of tags blank."
    )
    return [Finding("warning", "uneven-tagging", message, group=sessions[0].group)]


def visits_not_listed(fitted: GroupModel) -> list[Finding]:
    """A visit that caught nothing has no row among the captures, so it looks like one that was never made."""
    model = fitted.model
    gaps = len(model.grids) * len(model.periods) - len({(unit.grid, unit.period) for unit in model.units})
    if not gaps or not 0 < min(unit.animals for unit in model.units) <= thresholds.FEW_FOR_A_VISIT:
        return []
    message = (
        f"a grid has no record in a period {gaps} times, and counts as not trapped then. If it was trapped and caught "
        f"nothing, the catch rates are too high: give the nights in {named('effort')}."
    )
    return [Finding("warning", "visits-not-listed", message, group=fitted.group)]
