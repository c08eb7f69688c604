"""Which traps each session used."""

from __future__ import annotations

import math
import os
from bisect import bisect_left
from collections import Counter

import numpy as np

from spatialcr.arrays import Array
from spatialcr.errors import listing
from spatialcr.read.assembly.bouts import share_dated_effort
from spatialcr.read.assembly.grids import UNLIKELY, Grids
from spatialcr.read.assembly.plan import NO_ROWS, SessionPlan, Tables
from spatialcr.read.formats.table import combined, groups_of
from spatialcr.wording import named

_MOST_STRAYS = 0.1
_SHORTEST_STEM = 3
_GAMMA_SHAPE_OF_A_CATCH = 4.0
"""A grid's expected catch is taken to vary from period to period with a CV of 0.5."""
_UNLIKELY_TO_BE_EMPTY, _DOUBTFUL_TO_BE_EMPTY = 0.02, 0.15


def _give_listed_traps(plans: list[SessionPlan], tables: Tables, grids: Grids) -> None:
    """The traps that name the session or no session and, where grids are apart, its grid."""
    keys = tables.traps.keys
    by_grid = grids.splits and not grids.shares_layout
    by_period = any(keys.period) and any(plan.period for plan in plans)
    listed = groups_of(combined(keys.session, grids.of_trap if by_grid else "", keys.period if by_period else ""))
    for plan in plans:
        grid, periods = plan.grid if by_grid else "", {"", plan.period if by_period else ""}
        found = [listed.get(combined(label, grid, period)) for label in {"", plan.label} for period in periods]
        parts = [rows for rows in found if rows is not None]
        plan.traps = parts[0] if len(parts) == 1 else np.sort(np.concatenate([NO_ROWS, *parts]))
        if grids.splits and not plan.grid:
            plan.fault = grids.which(plan.label) if by_grid else "the grid is blank. Fill it in."
        elif by_grid and not parts:
            known = listing(grids.names, quoted=True)
            plan.fault = f'{tables.traps.table.source} has no grid "{plan.grid}" for this session. It has {known}.'


def _stems(plans: list[SessionPlan], catches: list[Counter[str]]) -> dict[str, str]:
    """How the names of each grid's sessions begin, where it has several and no other grid's begin so."""
    labels: dict[str, list[str]] = {}
    for plan, catch in zip(plans, catches):
        if catch:
            labels.setdefault(catch.most_common(1)[0][0], []).append(plan.label)
    stems = {grid: os.path.commonprefix(own) for grid, own in labels.items() if len(own) > 1}
    every = sorted(label for own in labels.values() for label in own)
    return {
        grid: stem
        for grid, stem in stems.items()
        if len(stem) >= _SHORTEST_STEM
        and bisect_left(every, stem + "\U0010ffff") - bisect_left(every, stem) == len(labels[grid])
    }


def _chances_of_no_catch(caught: Array, now: Array) -> Array:
    """For each grid, the chance of catching nothing in a session, by the sessions in which it caught something.

    ``caught`` is sessions × grids, and ``now`` is one session's row. A grid is expected to catch less than usual if
    the others did.
    """
    has_catch = caught > 0
    sessions = np.maximum(has_catch.sum(axis=0), 1)  # grids
    usual = caught.sum(axis=0) / sessions  # grids
    expected = usual * min(now.sum() / usual[now > 0].sum(), 1.0)
    return (1 + expected / _GAMMA_SHAPE_OF_A_CATCH) ** -_GAMMA_SHAPE_OF_A_CATCH


class _Narrowing:
    """Finds the sessions that used only one of the grids in a table of traps."""

    def __init__(self, tables: Tables, grids: Grids) -> None:
        self.tables, self.grids = tables, grids
        self.traps_in = {name: grids.for_all[at] for name, at in groups_of(grids.of_trap[grids.for_all]).items()}
        self.effort_in = groups_of(grids.of_effort)

    def _animals_by_grid(self, plan: SessionPlan) -> Counter[str]:
        sheet = self.tables.sheet
        rows = plan.captures[sheet.is_capture[plan.captures] & (self.grids.of_capture[plan.captures] != "")]
        animals = {
            (tag or row, grid) for row, tag, grid in zip(rows, sheet.tags.tag[rows], self.grids.of_capture[rows])
        }
        return Counter(grid for _, grid in animals)

    def _use(self, plan: SessionPlan, grid: str) -> None:
        if grid not in self.traps_in:
            plan.fault = self.grids.which(plan.label)
            return
        plan.grid, plan.traps = grid, self.traps_in[grid]
        if plan.shares_effort:
            own = self.effort_in.get(grid, NO_ROWS)
            plan.effort = own if len(plan.effort) == len(self.grids.of_effort) else np.intersect1d(plan.effort, own)
        caught_in = self.grids.of_capture[plan.captures]
        message = (
            f'the rest of this session was on grid "{grid}", and this trap is not. Correct the trap or the session.'
        )
        self.tables.sheet.table.note(
            "error", "other-grid", message, plan.captures[(caught_in != grid) & (caught_in != "")]
        )

    def by_effort(self, plan: SessionPlan) -> None:
        """A grid that the session's own effort never mentions was not set."""
        listed = {*self.grids.of_effort[plan.effort], *self.grids.of_capture[plan.captures]} & {*self.traps_in}
        if 0 < len(listed) < len(self.traps_in):
            plan.traps = np.sort(np.concatenate([self.traps_in[name] for name in listed]))
            plan.grid = listed.pop() if len(listed) == 1 else ""

    def _are_apart(self, catches: list[Counter[str]]) -> bool | None:
        """Whether each session was on one grid; None if the catch is too small to tell."""
        mains = [catch.most_common(1)[0] for catch in catches]
        if any(count < (1 - _MOST_STRAYS) * catch.total() for catch, (_, count) in zip(catches, mains)):
            return False
        if self.tables.traps.table.files and not self.tables.traps.keys.grid_headers:
            return bool(mains)
        if len({grid for grid, _ in mains}) < 2:
            return False
        overall = np.array(list(sum(catches, Counter()).values()), float)
        shares = overall / overall.sum()
        pure = [catch.total() for catch in catches if len(catch) == 1]
        log_chance = sum(math.log(max((shares**animals).sum(), 1e-300)) for animals in pure)
        return True if log_chance < math.log(UNLIKELY) else None

    def _grid_of_empty(self, plan: SessionPlan, stems: dict[str, str]) -> str:
        """The grid that its name gives, or whose sessions' names begin as its own does."""
        if grid := self.grids.named_in(plan.label):
            return grid
        for grid, stem in stems.items():
            if plan.label.startswith(stem):
                message = f'session "{plan.label}" caught nothing, and is taken as on the grid of the other "{stem}…".'
                self.tables.sheet.table.note("info", "own-grid", message)
                return grid
        return ""

    def _without_idle_grids(self, plans: list[SessionPlan], catches: list[Counter[str]]) -> None:
        """With no effort to say so, a grid that has no row was not set if it would hardly have caught nothing."""
        names = list(self.traps_in)
        caught = np.array([[catch[name] for name in names] for catch in catches], float)  # sessions × grids
        dropped, doubtful = [], []
        for plan, own in zip(plans, caught):
            if len(plan.effort) or not own.any():
                continue
            listed = {*self.grids.of_capture[plan.captures]}
            chances = {
                name: chance
                for name, chance in zip(names, _chances_of_no_catch(caught, own))
                if name not in listed and chance < _DOUBTFUL_TO_BE_EMPTY
            }
            idle = [name for name, chance in chances.items() if chance < _UNLIKELY_TO_BE_EMPTY]
            dropped += [f"{name} in {plan.name}" for name in idle]
            doubtful += [f"{name} in {plan.name}" for name in chances if name not in idle]
            if idle:
                used = [name for name in names if name not in idle]
                plan.traps = np.sort(np.concatenate([self.traps_in[name] for name in used]))
                plan.grid = used[0] if len(used) == 1 else ""
        if dropped:
            message = (
                f"there is no row for {listing(dropped)}. Other sessions make an empty catch unlikely, so these are "
                f"taken as not trapped. If they caught nothing, list their nights in {named('effort')}: a mean without "
                "them is too high."
            )
            self.tables.sheet.table.note("warning", "visits-without-rows", message)
        if doubtful:
            message = (
                f"there is no row for {listing(doubtful)}. So little is caught there that these are taken as trapped "
                f"and empty. If they were not trapped, density is too low: give the nights in {named('effort')}."
            )
            self.tables.sheet.table.note("warning", "visits-taken-as-empty", message)

    def by_captures(self, plans: list[SessionPlan]) -> None:
        """Where every session caught on just one grid, it used just that one."""
        sessions = self.grids.listed
        for plan in [plan for plan in plans if plan.label in sessions]:
            self._use(plan, self.grids.named_in(plan.label))
        plans = [plan for plan in plans if plan.label not in sessions]
        catches = [self._animals_by_grid(plan) for plan in plans]
        are_apart = self._are_apart([catch for catch in catches if catch])
        if are_apart is False:
            self._without_idle_grids(plans, catches)
            return
        stems = _stems(plans, catches)
        for plan, catch in zip(plans, catches):
            main = catch.most_common(1)[0][0] if catch else self._grid_of_empty(plan, stems)
            if are_apart or (plan.label and main == self.grids.named_in(plan.label)):
                self._use(plan, main)
            else:
                where = 'under "session" in the effort' if self.tables.effort else f"with {named('effort')}"
                plan.fault = (
                    "each session caught on just one grid, but too few animals to tell whether the others were set. "
                    f"Say which traps each session used, {where}, or {self.grids.how_to_list(plan.label)}."
                )
        if are_apart:
            message = "each session caught on just one of the grids, and is taken to have used only that one."
            self.tables.traps.table.note("info", "own-grid", message)


def _note_idle_grids(plans: list[SessionPlan], tables: Tables, grids: Grids) -> None:
    is_used = np.zeros(len(grids.of_trap), bool)
    for rows in {id(plan.traps): plan.traps for plan in plans}.values():
        is_used[rows] = True
    idle = sorted({*grids.of_trap[~is_used]} - {*grids.of_trap[is_used]})
    if idle and not any(plan.fault for plan in plans):
        message = (
            f"grid {listing(idle, quoted=True)} is in no session, and is taken as not trapped. If it caught nothing, "
            "list its nights as effort, since a mean without it is too high."
        )
        tables.traps.table.note("warning", "grid-without-session", message)


def _note_unknown_grids(tables: Tables, grids: Grids) -> None:
    unknown = {grid for label, grid in tables.sessions.grids.items() if label not in grids.listed}
    if unknown and grids.listed:
        message = (
            f"it has no grid {listing(sorted(unknown), quoted=True)}, which the sessions table gives, so the captures "
            "were left to tell. Write the names alike."
        )
        tables.traps.table.note("warning", "unknown-grid", message)


def _note_idle_effort(plans: list[SessionPlan], tables: Tables) -> None:
    assert tables.effort is not None
    is_idle: Array = tables.effort.effort > 0
    for rows in {id(plan.effort): plan.effort for plan in plans}.values():
        is_idle[rows] = False
    message = 'these nights are in no session. If they were one that caught nothing, name it in a "session" column.'
    if not any(plan.fault for plan in plans):
        tables.effort.table.note("warning", "effort-without-session", message, is_idle)


def give_traps_and_effort(plans: list[SessionPlan], tables: Tables, grids: Grids) -> None:
    """Settle each session's traps, and its part of any effort that several share."""
    _give_listed_traps(plans, tables, grids)
    contested = share_dated_effort(plans, tables)
    if grids.are_several and not grids.splits:
        narrowing = _Narrowing(tables, grids)
        with_all = [
            plan for plan in plans if len(plan.traps) == len(grids.for_all) and plan.traps[0] == grids.for_all[0]
        ]
        for plan in with_all:
            if len(plan.effort) and not plan.shares_effort:
                narrowing.by_effort(plan)
        narrowing.by_captures([plan for plan in with_all if plan.shares_effort or not len(plan.effort)])
        contested = share_dated_effort(contested, tables)
    for plan in contested:
        plan.fault = plan.fault or 'its dates run on into another session\'s, so the effort needs a "session" column.'
    _note_idle_grids(plans, tables, grids)
    _note_unknown_grids(tables, grids)
    if tables.effort is not None:
        _note_idle_effort(plans, tables)
