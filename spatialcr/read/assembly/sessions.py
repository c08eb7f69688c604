"""Checked tables to sessions. A fault stops only the session that it is in."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from spatialcr import limits
from spatialcr.arrays import Array
from spatialcr.errors import Finding, InputError, listing
from spatialcr.read.assembly import (
    labels,
    matching,
    occasion_covariates,
    occasions,
    plausibility,
    recorded_nights,
    resighting,
    searches,
)
from spatialcr.read.assembly.animals import SessionRows
from spatialcr.read.assembly.bouts import split_into_bouts
from spatialcr.read.assembly.calendar import with_calendar
from spatialcr.read.assembly.grids import Grids
from spatialcr.read.assembly.links import linked_tags
from spatialcr.read.assembly.odd_tags import check_tags
from spatialcr.read.assembly.periods import with_grids_and_periods
from spatialcr.read.assembly.plan import SessionPlan, Tables
from spatialcr.read.assembly.recorded_nights import Spans
from spatialcr.read.assembly.sites import Site, Sites
from spatialcr.read.assembly.trap_sets import give_traps_and_effort
from spatialcr.read.formats.records import too_many
from spatialcr.read.formats.table import Table, blank_column
from spatialcr.read.meaning.dates import has_year, iso
from spatialcr.study.names import natural_key
from spatialcr.study.session import UNKNOWN_TRAP, Session
from spatialcr.study.study import Key, Study
from spatialcr.wording import named

_MANY_CAPTURES, _FEW_ROWS = 20, 3
_ALWAYS_AN_EARLY_START = 3


@dataclass(frozen=True)
class _Schedule:
    numbering: occasions.Numbering
    effort: Array  # traps × occasions
    start_date: str | None
    recorded_nights: Spans | None = None


class Assembler:
    """Puts the rows of the tables together."""

    def __init__(self, tables: Tables, sites: Sites) -> None:
        self.tables, self.sites, self.grids = tables, sites, Grids(tables)
        plans = split_into_bouts(labels.labelled_sessions(tables, self.grids), tables)
        self.plans = labels.with_names(plans)
        give_traps_and_effort(self.plans, tables, self.grids)
        if self.grids.splits and not tables.traps.visits:
            labels.note_missing_visits(self.plans, tables)
        self._check_shared_layout()
        tables.sessions.note_unused_rows({name for plan in self.plans for name in (plan.name, plan.label)})
        self.session_of_row, grid_of_row = blank_column(len(tables.sheet.table)), blank_column(len(tables.sheet.table))
        for plan in self.plans:
            self.session_of_row[plan.captures], grid_of_row[plan.captures] = plan.name, self._grid_of(plan)
        self.tags = linked_tags(tables.sheet, grid_of_row, self.session_of_row)
        check_tags(tables.sheet.table, self.tags, grid_of_row)
        groups = [] if tables.sheet.group is None else sorted({*tables.sheet.group} - {""}, key=natural_key)
        self._group_names: list[str | None] = [*groups] or [None]
        self._latest_start = self._longest_numbered_session()
        if tables.inputs.visit_gap is not None and (
            tables.sheet.when.second is None or np.isnan(tables.sheet.when.second).all()
        ):
            message = f"{named('visit_gap')} needs the time of each record. Give time stamps, or a column of times."
            raise tables.sheet.table.refusal("missing-column", message)
        self._sessions_with_traps_of = Counter(plan.grid for plan in self.plans)
        self._unusable: dict[Key, str] = {}
        self._with_untagged: list[Session] = []
        self._lengths: list[plausibility.Length] = []

    def _grid_of(self, plan: SessionPlan) -> str:
        """The grid that the session or all of its traps name, or ""."""
        own = {plan.grid} if plan.grid else {*self.grids.of_trap[plan.traps]}
        return own.pop() if len(own) == 1 else ""

    def _check_shared_layout(self) -> None:
        tables = self.tables
        if not (self.grids.shares_layout and tables.has_traps):
            return
        header = "+".join(tables.sheet.keys.grid_headers)
        remedy = f"To place them, give {tables.traps.table.source} that column too, with each grid's own traps."
        message = (
            f'the same trap names occur under each "{header}", so each is a grid with sessions of its own. All have '
            f"the one layout, and their places on the map are unknown. {remedy}"
        )
        tables.sheet.table.note("info", "one-layout", message)
        if given := [*filter(tables.inputs.is_given, ("habitat", "boundary", "barrier"))]:
            message = f'the grids under "{header}" have no places of their own, so their habitat is not known. {remedy}'
            if any(not plan.label for plan in self.plans):
                raise tables.sheet.table.refusal(
                    "place-unknown", f"{message} Or leave out {listing(map(named, given))}."
                )
            tables.sheet.table.note("warning", "place-unknown", f"{message} Each was given the layout's.")

    def _longest_numbered_session(self) -> int:
        """The latest occasion on which a session could have had its first catch, were each numbered from 1."""
        numbers, longest = self.tables.sheet.when.occasion, _ALWAYS_AN_EARLY_START
        for plan in self.plans if numbers is not None else ():
            assert numbers is not None
            own = numbers[plan.captures][numbers[plan.captures] > 0]
            longest = max(longest, int(np.ptp(own)) + 1 if len(own) else 0)
        return max(longest, self.tables.inputs.occasions or 0)

    def study(self, plans: list[SessionPlan]) -> Study:
        """The planned sessions, each once for each group."""
        sessions, every_finding, with_errors = [], [], []
        for number, plan in enumerate(plans):
            findings: list[Finding] = []
            try:
                made = self._sessions(plan, number, findings)
            except InputError as error:
                findings += error.findings
            if errors := [one for one in [*self._row_faults(plan), *findings] if one.level == "error"]:
                self._unusable[plan.name, None] = f"Its data cannot be used. {errors[0]}"
                with_errors.append((plan.name, None))
            else:
                sessions += made
            every_finding += [replace(one, session=plan.name) for one in findings] if len(plans) > 1 else findings
        plausibility.check_lengths(self._lengths, self.tables)
        first_rows = {plan.name: int(plan.captures.min(initial=len(self.session_of_row))) for plan in plans}
        counted = [one for one in self._with_untagged if (one.name, None) not in with_errors]
        every = with_calendar(with_grids_and_periods(sessions + counted, first_rows, every_finding))
        study = Study(
            every[: len(sessions)], self.tables.detector, every_finding, self._unusable, frozenset(with_errors)
        )
        return replace(study, with_untagged=every[len(sessions) :])

    def _row_faults(self, plan: SessionPlan) -> list[Finding]:
        """Errors found on reading that lie in this session's rows."""
        parts = [(self.tables.traps.table, plan.traps), (self.tables.sheet.table, plan.captures)]
        if self.tables.effort is not None:
            parts.append((self.tables.effort.table, plan.effort))
        faults = []
        for table, rows in parts:
            if table.faults:
                faults += [table.faults[row] for row in table.rows[rows].tolist() if row in table.faults][:1]
        return faults

    def _sessions(self, plan: SessionPlan, number: int, findings: list[Finding]) -> list[Session]:
        tables = self.tables
        table = tables.sheet.table.apart(plan.captures, findings)
        if plan.fault:
            raise table.refusal("which-traps", plan.fault, np.arange(len(table)))
        if not len(plan.traps):
            source = tables.traps.table.source
            message = f'{source} has no traps for session "{plan.name}". Add them, or correct the name.'
            raise table.refusal("no-traps", message, np.arange(len(table)))
        plausibility.refuse_a_stray_date(plan, tables.sheet.table, table)
        site = self.sites.of(plan.traps, self.grids.of_trap)
        trap, xy = self._locate(table, plan.captures, site)
        schedule = self._by_grid(plan, table, site, self._schedule(plan, table, site))
        if len(pd.unique(self.tags[plan.captures])) * schedule.effort.shape[1] > limits.ANIMAL_OCCASIONS:
            raise too_many(table.source, "animals times occasions in one session", limits.ANIMAL_OCCASIONS)
        occasion, grid = schedule.numbering.of_capture, self._grid_name(plan)
        if site.traps.shapes is not None:
            searches.check_apart(tables.traps.table.apart(plan.traps, findings), site.traps, schedule.effort)
            was_searched = schedule.effort[:, np.clip(occasion, 1, schedule.effort.shape[1]) - 1] > 0
            trap, xy = searches.locate(
                table, site.traps, named_as=trap, xy=xy, was_searched=was_searched, within_m=tables.inputs.snap_distance
            )
            searches.check_all_were_searched(table, trap, occasion, schedule.effort)
        visit = tables.traps.visits.get(plan.grid)
        by_occasion = occasion_covariates.of_session(
            plan, tables, grid=visit.grid if visit else grid, numbering=schedule.numbering, effort=schedule.effort
        )
        is_sighting, by_occasion = self._phases(table, schedule, by_occasion)
        records = SessionRows(
            tables,
            table,
            rows=plan.captures,
            tags=self.tags,
            occasion=occasion,
            trap=trap,
            xy=None if site.traps.shapes is None else xy,
            is_sighting=is_sighting,
        )
        records.check_deaths()
        if self._row_faults(plan) or any(finding.level == "error" for finding in findings):
            return []
        self._lengths.append(self._length(plan, schedule))
        effort = records.settle(schedule.effort, schedule.numbering.days)
        if is_sighting is not None:
            resighting.check_rows(records)
            resighting.check_stations(records, effort)
        if tables.has_traps:
            plausibility.check(records, site, effort, is_daily=schedule.numbering.days is not None)
        sessions, groups = [], records.groups()
        period = plan.period or tables.sessions.periods.get(plan.label, "")
        if visit:
            is_whole_period = self._sessions_with_traps_of[plan.grid] == 1
            grid, period = visit.grid, period or (visit.period if is_whole_period else "")
        of_visit = tables.of_visits.get((tables.traps.keys.grid[plan.traps[0]], plan.period), {})
        covariates = {**of_visit, **tables.sessions.covariates_of(plan.name, plan.label)}
        occupants = records.occupants(effort.shape) if tables.holds_animals and site.traps.shapes is None else None
        for group in self._group_names:
            member = np.ones(len(table), bool) if groups is None else groups == group
            catch = records.catch(member)
            session = Session(
                name=plan.name,
                traps=site.traps,
                effort=effort,
                animals=catch.animals,
                captures=catch.captures,
                frame=site.frame,
                habitat=site.habitat,
                barrier=site.barrier,
                group=group,
                start_date=schedule.start_date,
                grid=grid,
                period=period,
                is_placed=not (self.grids.shares_layout or tables.traps.is_local[plan.traps[0]]),
                number=number,
                covariates=covariates,
                occasion_covariates=by_occasion,
                occupants=occupants,
                recorded_nights=schedule.recorded_nights,
                sightings=None if is_sighting is None else resighting.sightings_of(records, member, group, effort),
            )
            if records.releases_untagged(member):
                counted = records.catch(member, counts_untagged=True)
                self._with_untagged.append(replace(session, animals=counted.animals, captures=counted.captures))
            if catch.reason:
                self._unusable[plan.name, group] = catch.reason
            else:
                sessions.append(session)
        return sessions

    def _phases(
        self, table: Table, schedule: _Schedule, by_occasion: dict[str, Array]
    ) -> tuple[Array | None, dict[str, Array]]:
        """Which occasions are of sighting, if the study is mark-resight, and the occasions' covariates."""
        tables, effort, has_phases = self.tables, schedule.effort, resighting.phase_header(by_occasion) is not None
        if tables.sheet.mark is None:
            if has_phases:
                message = (
                    'the occasions have phases, but there is no "mark" column of "identified", "unmarked" and '
                    '"unidentified", so this is not taken as mark-resight. Add one, with just those words.'
                )
                table.note("warning", "no-marks", message)
            return None, by_occasion
        if not has_phases and resighting.phase_header(tables.sheet.covariates):
            message = (
                "its column of phases is not used, so the marks count as natural ones, and density is then wrong. "
                f"Give each occasion's phase in {named('occasion_covariates')}."
            )
            table.note("warning", "no-phases", message)
        if not tables.has_traps or tables.traps.traps.shapes is not None:
            raise table.refusal("not-supported", 'mark-resight needs stations at points, and the operation "estimate".')
        if (days_in_each := tables.inputs.occasion_days or 1) > 1:
            if has_phases:
                raise table.refusal("not-supported", f"{named('occasion_days')} could join two phases. Leave it out.")
            effort = np.ones((1, occasions.pooling(effort.shape[1], schedule.numbering.days, days_in_each).max() + 1))
        return resighting.phases(table, by_occasion, effort)

    def _by_grid(self, plan: SessionPlan, table: Table, site: Site, schedule: _Schedule) -> _Schedule:
        """With the nights on which each of several grids has a record, if no effort states them."""
        inputs, of_trap = self.tables.inputs, site.traps.covariates.get("grid")
        if len(site.traps.grids) < 2 or len(plan.effort) or (inputs.occasion_days or 1) > 1:
            return schedule
        grid, night = self.grids.of_capture[plan.captures], schedule.numbering.of_capture - 1
        spans = recorded_nights.spans_of(grid, night, are_dated=schedule.numbering.days is not None)
        effort, is_capture = schedule.effort.copy(), self.tables.sheet.is_capture[plan.captures]
        is_set = {name: effort[of_trap == name].any(axis=0) for name in spans}
        if cut_short := recorded_nights.cut_short(spans, grid[is_capture], night[is_capture], is_set):
            recorded_nights.note_cut_short(table, cut_short, inputs.under_way)
        for name in cut_short if inputs.under_way else ():
            effort[of_trap == name, : spans[name][0]] = effort[of_trap == name, spans[name][1] + 1 :] = 0
        return replace(schedule, effort=effort, recorded_nights=spans or None)

    def _length(self, plan: SessionPlan, schedule: _Schedule) -> plausibility.Length:
        captures = int(self.tables.sheet.is_capture[plan.captures].sum())
        is_stated = len(plan.effort) > 0 or self.tables.traps.last_occasion[plan.traps].any() or captures == 0
        return plausibility.Length(
            session=plan.name, occasions=schedule.effort.shape[1], captures=captures, is_stated=bool(is_stated)
        )

    def _grid_name(self, plan: SessionPlan) -> str:
        """The sessions table's own name for the grid, else the traps', else the one that all the captures give."""
        listed = self.tables.sessions.grids.get(plan.label, "")
        if listed and not self.grids.listed and not self.grids.shares_layout:
            return listed
        if plan.grid or listed or self.grids.of_trap[plan.traps[0]]:
            return plan.grid or listed
        own = {*self.tables.sheet.keys.grid[plan.captures]}
        return own.pop() if len(own) == 1 else ""

    def _locate(self, table: Table, rows: Array, site: Site) -> tuple[Array, Array]:
        """Each row's trap, and any position in ground metres. A searched shape is found from that later."""
        xy = np.full((len(rows), 2), np.nan)
        if not self.tables.has_traps:
            return np.full(len(rows), UNKNOWN_TRAP), xy
        names, position = self.tables.sheet.trap[rows], self.tables.sheet.position
        trap = matching.match_names(table, names, site.traps.names, self.tables.traps.table.source)
        if position is None:
            return trap, xy
        by_position = ~np.isnan(position.xy[rows]).any(axis=1)
        by_position &= names == "" if site.traps.shapes is None else self.tables.sheet.is_capture[rows]
        if by_position.any():
            if site.frame.crs is None and position.crs is not None:
                message = f"the captures are on the map, but the traps have no CRS. Say which with {named('crs')}."
                raise table.refusal("crs-needed", message)
            xy[by_position] = site.frame.xy_to_ground(position.xy[rows][by_position], position.crs)
        if by_position.any() and site.traps.shapes is None:
            swapped = site.frame.xy_to_ground(position.xy[rows][by_position, ::-1], position.crs)
            within_m = self.tables.inputs.snap_distance or max(site.spacing_m / 2, 1.0)
            trap[by_position] = matching.snap(
                table.take(by_position), xy[by_position], swapped, site.traps.xy, within_m
            )
        return trap, xy

    def _numbering(self, plan: SessionPlan, table: Table, planned: int) -> tuple[occasions.Numbering, str | None]:
        """The occasions, and the first date."""
        tables = self.tables
        captures = tables.sheet.when.take(plan.captures)
        effort = tables.effort.when.take(plan.effort) if tables.effort and len(plan.effort) else None
        dated = [when.night[when.night > 0] for when in (effort, captures) if when and when.night is not None]
        nights = next((own for own in dated if len(own)), np.empty(0, int))
        occasions.check_span(table, nights, tables)
        start_date = iso(nights.min()) if len(nights) and has_year(nights.min()) else None
        if (
            effort
            and tables.effort
            and tables.effort.is_complete
            and effort.occasion is None
            and captures.night is None
        ):
            assert captures.occasion is not None
            return occasions.by_days_of_effort(table, captures.occasion, tables.effort, plan.effort, tables), start_date
        if captures.occasion is None or (effort is not None and effort.occasion is None):
            return occasions.by_date(table, captures, effort, planned, tables), start_date
        may_run_on = not planned and (effort is not None or tables.sheet.is_capture[plan.captures].any())
        latest_start = self._latest_start if may_run_on else None
        return occasions.by_number(
            table, captures.occasion, effort.occasion if effort else None, latest_start
        ), start_date

    def _schedule(self, plan: SessionPlan, table: Table, site: Site) -> _Schedule:
        traps, given = self.tables.traps, self.tables.effort
        if given is not None and not len(plan.effort):
            message = "the effort table lacks this session; every trap is taken as set."
            table.note("warning", "no-effort", message, np.arange(len(table)) if 0 < len(table) <= _FEW_ROWS else None)
            given = None
        first, last = traps.first_occasion[plan.traps], traps.last_occasion[plan.traps]
        numbering, start_date = self._numbering(plan, table, int(last.max()))
        caught, listed = numbering.of_capture, numbering.of_effort
        is_cut_short = self.tables.inputs.under_way and len(caught) > 0
        if given is None and last.max() > caught.max(initial=0) and len(table) >= _MANY_CAPTURES and not is_cut_short:
            message = (
                f"nothing was caught after occasion {caught.max()}, but the traps' last_occasion is {last.max()}. "
                "They count as set until then: correct last_occasion if the trapping ended sooner."
            )
            table.note("warning", "no-late-catch", message)
        if given is None and 0 < (stated_last := self.tables.inputs.occasions or 0) < caught.max(initial=0):
            message = (
                f"{named('occasions', str(stated_last))} was not used, since this row is on a later one. Correct "
                "whichever is wrong."
            )
            table.note("warning", "option-not-used", message, caught > stated_last)
        planned = [] if is_cut_short else [first, last]
        stated = np.concatenate([caught, *planned, [self.tables.inputs.occasions or 1]]) if listed is None else listed
        effort = occasions.from_spans(first, last, int(stated.max(initial=1)), table.source)
        if given is not None and listed is not None and not self._row_faults(plan):
            part = given.table.apart(plan.effort, table.findings)
            trap = matching.match_names(part, given.trap[plan.effort], site.traps.names, traps.table.source)
            if not any(finding.code == "unknown-trap" for finding in table.findings):
                shares, counts = given.effort[plan.effort], listed > 0
                if numbering.sums_effort:
                    shares = np.bincount(trap + 1, shares)[trap + 1]
                effort = occasions.with_table(
                    effort, part.take(counts), trap[counts], listed[counts], shares[counts], given.is_complete
                )
        return _Schedule(numbering, effort, start_date)
