"""Checked tables to sessions. A fault stops only the session that it is in."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from spatialcr import limits
from spatialcr.arrays import Array
from spatialcr.errors import Finding, InputError, refusal
from spatialcr.read.assembly import matching, occasions
from spatialcr.read.assembly.animals import SessionRows
from spatialcr.read.assembly.rounds import with_grids_and_periods
from spatialcr.read.assembly.sites import Site, Sites
from spatialcr.read.formats.records import too_many
from spatialcr.read.formats.table import Table, groups_of
from spatialcr.read.meaning.captures import CaptureTable, EffortTable
from spatialcr.read.meaning.dates import iso
from spatialcr.read.meaning.traps import TrapTable
from spatialcr.study.names import natural_key
from spatialcr.study.session import UNKNOWN_TRAP, Session
from spatialcr.study.study import Study
from spatialcr.wording import named

DEFAULT_SESSION = "1"
_MANY_CAPTURES = 20
_NONE = np.empty(0, int)


@dataclass(frozen=True)
class Rules:
    """The user's choices that bear on how sessions are put together."""

    detector: str = "multi"
    occasions: int | None = None
    snap_distance_m: float | None = None
    has_traps: bool = True


def _part(table: Table, rows: Array, findings: list[Finding]) -> Table:
    """Some rows of a table, with findings going to a session's own list."""
    return Table(table.source, {}, table.rows[rows], findings=findings)


def _faults(table: Table) -> dict[int, Finding]:
    """The first error in each row that has one."""
    errors = [finding for finding in reversed(table.findings) if finding.level == "error"]
    return {row: finding for finding in errors for row in finding.rows}


class Assembler:
    """Puts the rows of the three tables together."""

    def __init__(
        self, traps: TrapTable, sheet: CaptureTable, effort: EffortTable | None, sites: Sites, rules: Rules
    ) -> None:
        self.traps, self.sheet, self.effort, self.sites, self.rules = traps, sheet, effort, sites, rules
        self._effort_rows = {} if effort is None or effort.session is None else groups_of(effort.session)
        self._capture_rows = self._rows_by_session()
        groups = [] if sheet.group is None else sorted({*sheet.group} - {""}, key=natural_key)
        self._group_names: list[str | None] = [*groups] or [None]
        self._faults = [_faults(part.table) if part else {} for part in (traps, sheet, effort)]

    def _rows_by_session(self) -> dict[str, Array]:
        empty = dict.fromkeys(self.sheet.table.empty_sessions, _NONE)
        if self.sheet.session is not None or empty:
            return {**empty, **({} if self.sheet.session is None else groups_of(self.sheet.session))}
        named = ({*self.traps.by_session} | {*self._effort_rows}) - {""}
        if len(named) > 1 and len(self.sheet.table):
            message = 'the traps or the effort have several sessions, so the captures need a "session" column.'
            raise refusal("missing-column", message, self.sheet.table.source)
        return {next(iter(named), DEFAULT_SESSION): np.arange(len(self.sheet.table))}

    def names(self) -> list[str]:
        """Every session that any table names, in natural order."""
        return sorted({*self._capture_rows, *self._effort_rows, *self.traps.by_session} - {""}, key=natural_key)

    def study(self, names: list[str]) -> Study:
        """The named sessions, one for each group."""
        study = Study([], self.rules.detector)
        for name in names:
            findings: list[Finding] = []
            try:
                sessions = self._sessions(name, findings, study)
            except InputError as error:
                findings += error.findings
            errors = [finding for finding in [*self._row_faults(name), *findings] if finding.level == "error"]
            if errors:
                study.unusable[name, None] = f"Its data cannot be used. {errors[0]}"
            else:
                study.sessions.extend(sessions)
            own = name if len(names) > 1 else None
            study.findings.extend(replace(finding, session=own) for finding in findings)
        return replace(study, sessions=with_grids_and_periods(study.sessions))

    def _effort_rows_of(self, name: str) -> Array:
        if self.effort is not None and self.effort.session is None:
            return np.arange(len(self.effort.table))
        return self._effort_rows.get(name, _NONE)

    def _row_faults(self, name: str) -> list[Finding]:
        """Errors found on reading that lie in this session's rows."""
        rows = (self.traps.rows_for(name), self._capture_rows.get(name, _NONE), self._effort_rows_of(name))
        return [
            faults[row]
            for part, positions, faults in zip((self.traps, self.sheet, self.effort), rows, self._faults)
            if part is not None and faults
            for row in np.intersect1d(part.table.rows[positions], [*faults])[:1]
        ]

    def _sessions(self, name: str, findings: list[Finding], study: Study) -> list[Session]:
        rows, trap_rows = self._capture_rows.get(name, _NONE), self.traps.rows_for(name)
        table = _part(self.sheet.table, rows, findings)
        if not len(trap_rows):
            message = f'{self.traps.table.source} has no traps for session "{name}". Add them, or correct the name.'
            raise refusal("no-traps", message, table.source, table.rows)
        site = self.sites.of(trap_rows)
        trap = self._locate(table, rows, site)
        occasion, effort, start = self._schedule(name, table, rows, trap_rows, site)
        if len(pd.unique(self.sheet.tag[rows])) * effort.shape[1] > limits.ANIMAL_OCCASIONS:
            raise too_many(table.source, "animals times occasions in one session", limits.ANIMAL_OCCASIONS)
        records = SessionRows(self.sheet, table, rows, occasion, trap)
        records.check_deaths()
        if self._row_faults(name) or any(finding.level == "error" for finding in findings):
            return []
        records.drop_closed_traps(effort)
        records.drop_repeats(self.rules.detector)
        records.note_gaps(self.rules.has_traps)
        sessions, groups = [], records.groups()
        for group in self._group_names:
            catch = records.catch(np.ones(len(rows), bool) if groups is None else groups == group)
            if catch.reason:
                study.unusable[name, group] = catch.reason
                continue
            sessions.append(
                Session(
                    name=name,
                    traps=site.traps,
                    effort=effort,
                    animals=catch.animals,
                    captures=catch.captures,
                    frame=site.frame,
                    habitat=site.habitat,
                    group=group,
                    start_date=start,
                )
            )
        return sessions

    def _locate(self, table: Table, rows: Array, site: Site) -> Array:
        if not self.rules.has_traps:
            return np.full(len(rows), UNKNOWN_TRAP)
        names, position = self.sheet.trap[rows], self.sheet.position
        trap = matching.match_names(table, names, site.traps.names, self.traps.table.source)
        if position is None:
            return trap
        by_position = (names == "") & ~np.isnan(position.xy[rows]).any(axis=1)
        if by_position.any():
            if site.frame.crs is None and position.crs is not None:
                message = f"the captures are on the map, but the traps have no CRS. Say which with {named('crs')}."
                raise refusal("crs-needed", message, table.source)
            xy = site.frame.xy_to_ground(position.xy[rows][by_position], position.crs)
            swapped = site.frame.xy_to_ground(position.xy[rows][by_position, ::-1], position.crs)
            within_m = self.rules.snap_distance_m or max(site.spacing_m / 2, 1.0)
            trap[by_position] = matching.snap(table.take(by_position), xy, swapped, site.traps.xy, within_m)
        return trap

    def _schedule(
        self, name: str, table: Table, rows: Array, trap_rows: Array, site: Site
    ) -> tuple[Array, Array, str | None]:
        """Each capture's occasion, the effort by trap and occasion, and the first date."""
        given, at = self.effort, self._effort_rows_of(name)
        if given is not None and not len(at):
            table.note("warning", "no-effort", "the effort table lacks this session; every trap is taken as set.")
            given = None
        when = occasions.take(self.sheet.when, rows)
        if given is not None and given.session is None and given.when.occasion is None and len(self.names()) > 1:
            message = 'effort by date needs a "session" column when there are several sessions.'
            raise refusal("missing-column", message, given.table.source)
        first, last = self.traps.first_occasion[trap_rows], self.traps.last_occasion[trap_rows]
        occasion, listed, start = occasions.number_occasions(
            table, when, occasions.take(given.when, at) if given else None, int(last.max())
        )
        if given is None and last.max() > occasion.max(initial=0) and len(rows) >= _MANY_CAPTURES:
            message = (
                f"nothing was caught after occasion {occasion.max()}, but the traps' last_occasion is {last.max()}. "
                "They count as set until then: correct last_occasion if the trapping ended sooner."
            )
            table.note("warning", "no-late-catch", message)
        fewest = max(self.rules.occasions or 1, self.sheet.table.empty_sessions.get(name, 1))
        stated = np.concatenate([occasion, first, last, [fewest]]) if listed is None else listed
        effort = occasions.from_spans(first, last, int(stated.max(initial=1)), table.source)
        if given is not None and listed is not None and not self._row_faults(name):
            part = _part(given.table, at, table.findings)
            trap = matching.match_names(part, given.trap[at], site.traps.names, self.traps.table.source)
            if not any(finding.code == "unknown-trap" for finding in table.findings):
                effort = occasions.with_table(effort, part, trap, listed, given.effort[at])
        return occasion, effort, None if start is None else iso(start)
