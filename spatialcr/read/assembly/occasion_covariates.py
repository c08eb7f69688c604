"""The rows of the occasions table that belong to a session, as a value for each of its occasions."""

from __future__ import annotations

from itertools import product

import numpy as np
import pandas as pd

from spatialcr.arrays import Array
from spatialcr.read.assembly.occasions import Numbering, pooling
from spatialcr.read.assembly.plan import SessionPlan, Tables
from spatialcr.read.formats.table import combined
from spatialcr.read.meaning.occasion_table import OccasionTable


def _days(plan: SessionPlan, tables: Tables, numbering: Numbering, occasions: int) -> Array:
    """Each occasion's day, or 0 where no row gives it."""
    days = np.zeros(occasions, int)
    if numbering.days is not None:
        days[: len(numbering.days)] = numbering.days[:occasions]
        return days
    dated = [(numbering.of_capture, tables.sheet.when.take(plan.captures).night)]
    if tables.effort is not None and numbering.of_effort is not None:
        dated.append((numbering.of_effort, tables.effort.when.take(plan.effort).night))
    for occasion, night in dated:
        if night is not None:
            is_known = (occasion > 0) & (occasion <= occasions)
            days[occasion[is_known] - 1] = night[is_known]
    return days


def _rows(given: OccasionTable, keys: tuple[list[str], ...], numbers: Array, days: Array) -> Array:
    """Each occasion's row, or -1. Of several, the one that names the most of the session's keys is taken."""
    by_date = given.when.night is not None and (given.when.occasion is None or days.all())
    times, wanted = (given.when.night, days) if by_date else (given.when.occasion, numbers)
    assert times is not None
    found = np.full(len(wanted), -1)
    for key in sorted(product(*keys), key=lambda key: sum(map(bool, key))):
        rows = given.rows_by_key.get(combined(*key))
        if rows is not None:
            rows = rows[~pd.Index(times[rows]).duplicated(keep=False)]
            position = pd.Index(times[rows]).get_indexer(wanted)
            found[position >= 0] = rows[position[position >= 0]]
    return found


def _pooled(values: Array, pooled: Array, is_set: Array) -> Array:
    """The mean of a number, or the commonest text, over the days with effort. One gap leaves the occasion with none."""
    result = np.full(pooled.max() + 1, "" if values.dtype == object else np.nan, values.dtype)
    for occasion in np.unique(pooled[is_set]):
        own = values[is_set & (pooled == occasion)]
        if own.dtype != object:
            result[occasion] = own.mean()
        elif all(own):
            result[occasion] = pd.Series(own).mode()[0]
    return result


def of_session(
    plan: SessionPlan, tables: Tables, *, grid: str, numbering: Numbering, effort: Array
) -> dict[str, Array]:
    """Each covariate on each occasion, NaN or "" where the table has none. ``effort`` is before any pooling."""
    given, occasions = tables.occasions, effort.shape[1]
    if given is None:
        return {}
    period = plan.period or tables.sessions.periods.get(plan.label, "")
    keys = tuple(list(dict.fromkeys(["", *names])) for names in ([plan.label, plan.name], [grid], [period]))
    rows = _rows(given, keys, numbering.first + np.arange(occasions), _days(plan, tables, numbering, occasions))
    found = {
        header: np.where(rows >= 0, cells[rows], "" if cells.dtype == object else np.nan)
        for header, cells in given.covariates.items()
    }
    if (days_in_each := tables.inputs.occasion_days or 1) == 1:
        return found
    pooled = pooling(occasions, numbering.days, days_in_each)
    return {header: _pooled(values, pooled, effort.sum(axis=0) > 0) for header, values in found.items()}
