"""Trips that only the dates tell apart."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace

import numpy as np

from spatialcr.arrays import Array
from spatialcr.read.assembly.plan import NO_ROWS, SessionPlan, Tables
from spatialcr.read.meaning.dates import iso
from spatialcr.wording import named

_LONGEST_PAUSE_BETWEEN_SINGLE_VISITS_DAYS = 21


def first_days(days: Array, pause_days: int) -> Array:
    """Of some distinct days in order, those that follow a longer pause."""
    return days[np.diff(days, prepend=-np.inf) > pause_days]


def _nights(plan: SessionPlan, tables: Tables) -> tuple[Array, Array | None]:
    """The nights of a session's captures, and of its effort if that is dated."""
    assert tables.sheet.when.night is not None
    dated = tables.effort.when.night if tables.effort and len(plan.effort) else None
    return tables.sheet.when.night[plan.captures], None if dated is None else dated[plan.effort]


def _days(plan: SessionPlan, tables: Tables) -> Array:
    caught, effort = _nights(plan, tables)
    if effort is not None and tables.effort is not None:
        return np.setdiff1d(effort[tables.effort.effort[plan.effort] > 0], [0])
    return np.setdiff1d(caught, [0])


def _pause_days(plans: list[SessionPlan], tables: Tables) -> int | None:
    """The pause that starts a session, or None if none does. Mist-netters' single visits stay together."""
    if tables.inputs.bout_gap is not None:
        return tables.inputs.bout_gap
    if not tables.holds_animals or tables.keeps_samples_together or any(plan.label or plan.period for plan in plans):
        return None
    singles = runs = 0
    for plan in plans:
        days = _days(plan, tables)
        lengths = np.diff(np.searchsorted(days, first_days(days, tables.inputs.pause_days)), append=len(days))
        singles, runs = singles + int((lengths == 1).sum()), runs + len(lengths)
    if 2 * singles <= runs:
        return tables.inputs.pause_days
    return _LONGEST_PAUSE_BETWEEN_SINGLE_VISITS_DAYS if tables.has_traps else None


def _by_bout(rows: Array, nights: Array, firsts: Array) -> list[Array]:
    bout = np.maximum(np.searchsorted(firsts, nights, side="right") - 1, 0)
    order = np.argsort(bout, kind="stable")
    return np.split(rows[order], np.cumsum(np.bincount(bout, minlength=len(firsts)))[:-1])


def split_into_bouts(plans: list[SessionPlan], tables: Tables) -> list[SessionPlan]:
    """Sessions cut at each long pause in their dates."""
    if tables.sheet.when.night is None or (pause_days := _pause_days(plans, tables)) is None:
        return plans
    bouts = []
    for plan in plans:
        firsts = first_days(_days(plan, tables), pause_days)
        if len(firsts) < 2:
            bouts.append(replace(plan, bout=iso(firsts[0])) if len(firsts) else plan)
            continue
        caught, effort = _nights(plan, tables)
        efforts = [plan.effort] * len(firsts) if effort is None else _by_bout(plan.effort, effort, firsts)
        for first, captures, own in zip(firsts, _by_bout(plan.captures, caught, firsts), efforts):
            bouts.append(replace(plan, bout=iso(first), captures=captures, effort=own, shares_effort=effort is None))
    if len(bouts) > len(plans):
        message = f"pauses of over {pause_days} days part the dates into {len(bouts)} sessions, named by their first."
        if tables.inputs.bout_gap is None:
            message += f" {named('bout_gap')} changes that."
        tables.sheet.table.note("info", "sessions-from-dates", message)
    return bouts


class _Runs:
    """Some dated rows of effort, in runs of nights."""

    def __init__(self, rows: Array, nights: Array, pause_days: int) -> None:
        order = np.argsort(nights[rows], kind="stable")
        self.given, self.rows, in_order = rows, rows[order], nights[rows][order]
        self.firsts = first_days(np.unique(in_order), pause_days)
        self.starts = np.append(np.searchsorted(in_order, self.firsts), len(rows))

    def around(self, nights: Array) -> range:
        """The runs from the one with the first of some nights to the one with the last."""
        if not nights.any():
            return range(0)
        first, last = np.searchsorted(self.firsts, [nights[nights > 0].min(), nights.max()], side="right") - 1
        return range(max(first, 0), max(last, 0) + 1)


def share_dated_effort(plans: list[SessionPlan], tables: Tables) -> list[SessionPlan]:
    """Give each session the runs of nights around its captures. Returns those whose runs another has too."""
    effort, caught = tables.effort, tables.sheet.when.night
    if effort is None or effort.when.night is None or effort.when.occasion is not None or caught is None:
        return []
    sharing = [plan for plan in plans if plan.shares_effort and len(plan.effort)]
    runs: dict[int, _Runs] = {}
    for plan in sharing:
        if id(plan.effort) not in runs:
            runs[id(plan.effort)] = _Runs(plan.effort, effort.when.night, tables.inputs.pause_days)
    wanted = [(plan, id(plan.effort), runs[id(plan.effort)].around(caught[plan.captures])) for plan in sharing]
    claims = Counter((key, number, plan.grid) for plan, key, numbers in wanted for number in numbers)
    contested = []
    for plan, key, numbers in wanted:
        if any(claims[key, number, plan.grid] > 1 for number in numbers):
            contested.append(plan)
        else:
            own = runs[key]
            plan.effort = own.rows[own.starts[numbers[0]] : own.starts[numbers[-1] + 1]] if numbers else NO_ROWS
            plan.shares_effort = False
    return contested
