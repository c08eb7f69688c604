"""Files to a Study: the one reading layer that every front shares."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from pyproj import CRS

from spatialcr import limits
from spatialcr.errors import Finding, InputError, listing
from spatialcr.geometry.frame import parse_crs
from spatialcr.read.assembly import unused
from spatialcr.read.assembly.occasions import from_spans, with_nights
from spatialcr.read.assembly.one_file import with_its_parts
from spatialcr.read.assembly.plan import SessionPlan, Tables
from spatialcr.read.assembly.scheduled import with_schedule
from spatialcr.read.assembly.sessions import Assembler
from spatialcr.read.assembly.sites import Sites
from spatialcr.read.formats.sources import read_table
from spatialcr.read.inputs import DEFAULT_NIGHTS, DesignInputs, MapInputs, SheetInputs, StudyInputs
from spatialcr.read.meaning.captures import CaptureTable, read_captures, tidy_captures
from spatialcr.read.meaning.columns import Columns, parse_choices
from spatialcr.read.meaning.dates import Calendar, local_zone, order_shown
from spatialcr.read.meaning.effort_source import EffortSource, effort_source
from spatialcr.read.meaning.habitat import HabitatMap, open_habitat
from spatialcr.read.meaning.occasion_table import read_occasion_table
from spatialcr.read.meaning.schedule import Schedule, read_schedule
from spatialcr.read.meaning.session_table import SessionTable, read_session_table
from spatialcr.read.meaning.shapes import Drawing
from spatialcr.read.meaning.tidying import drop_rejected
from spatialcr.read.meaning.times import date_texts
from spatialcr.read.meaning.traps import TrapTable, read_traps
from spatialcr.study.session import Session, before_trapping
from spatialcr.study.study import Study
from spatialcr.wording import named

_T = TypeVar("_T")
_LEVELS = ("error", "warning", "info")


class _Reading:
    """Carries on past a file that cannot be used, so that every problem is listed at once."""

    def __init__(self, inputs: SheetInputs) -> None:
        self.inputs, self.choices = inputs, parse_choices(inputs.column)
        self.logs: list[list[Finding]] = []
        self.opened: list[Columns] = []
        self.failed = False

    def attempt(self, step: Callable[..., _T], first: Any, *rest: Any) -> _T | None:
        """Run a step, unless what it works on is absent."""
        try:
            return None if first is None else step(first, *rest)
        except InputError as error:
            self.logs.append(error.findings)
            self.failed = True
            return None

    def columns(self, given: Any, usual: str, most_rows: int) -> Columns | None:
        table = self.attempt(read_table, given, usual, most_rows)
        if table is None:
            return None
        self.logs.append(table.findings)
        columns = Columns(table, self.choices)
        if usual == "traps":
            columns.keep_position_columns()
        self.opened.append(columns)
        return columns

    def traps(self, columns: Columns | None, crs: CRS | None, effort: EffortSource | None = None) -> TrapTable | None:
        has_deployments = effort is not None and effort.columns is columns and effort.has_deployments
        return self.attempt(read_traps, columns, crs, has_deployments)

    def habitat(self, inputs: MapInputs, crs: CRS | None) -> HabitatMap | None:
        habitat = self.attempt(open_habitat, inputs.habitat, inputs, crs)
        self.logs.append(habitat.source.findings if habitat else [])
        return habitat

    def calendar(
        self, captures: Columns | None, traps: TrapTable | None, effort: EffortSource | None, schedule: Columns | None
    ) -> Calendar:
        """One order serves all the dates, so that those of one file can settle those of another."""
        texts = [self.attempt(date_texts, one) for one in (captures, schedule)]
        texts.append(self.attempt(EffortSource.dates, effort))
        dates = np.concatenate([np.empty(0, object), *(pd.unique(own) for own in texts if own is not None)])
        return Calendar(
            order=self.inputs.date_order or order_shown(dates),
            zone=local_zone(self.inputs.timezone, traps.longitude if traps else None),
            whole_days=effort is not None and effort.has_deployments,
        )

    def check_choices(self) -> None:
        for name, choices in self.choices.items():
            for choice in choices:
                if not self.failed and not any(columns.parts_of(choice) for columns in self.opened):
                    problem = f'no file has a column "{choice}"' if "+" not in choice else "no file has these columns"
                    message = f"{named('column', f'{name}={choice}')}: {problem}. Check the spelling."
                    self.logs.append([Finding("error", "missing-column", message)])
                    self.failed = True

    def findings(self) -> list[Finding]:
        distinct = dict.fromkeys(finding for log in self.logs for finding in log)
        return sorted(distinct, key=lambda finding: _LEVELS.index(finding.level))

    def scheduled(self, tables: Tables, schedule: Schedule) -> Tables:
        scheduled = self.attempt(with_schedule, tables, schedule)
        if scheduled is None:
            raise InputError(self.findings())
        return scheduled

    def assemble(self, tables: Tables, sites: Sites, captures: Columns) -> Study:
        assembler = self.attempt(Assembler, tables, sites)
        plans = self.attempt(self._chosen, assembler)
        if assembler is None or plans is None:
            raise InputError(self.findings())
        study = assembler.study(plans)
        unused.check_species(tables.sheet)
        by, holds_animals = self.inputs.by, tables.holds_animals
        unused.check_capture_columns(
            captures, tables.sheet, assembler.tags, assembler.session_of_row, by, holds_animals
        )
        self.logs.append(study.findings)
        findings = self.findings()
        if all((plan.name, None) in study.unusable for plan in plans) and findings and findings[0].level == "error":
            raise InputError(findings)
        return replace(study, findings=findings, columns=[use for one in self.opened for use in one.account()])

    def _chosen(self, assembler: Assembler) -> list[SessionPlan]:
        """The sessions that were asked for, by their names or by their labels in the sheet."""
        plans, asked = assembler.plans, {*self.inputs.session}
        if unknown := sorted(asked - {name for plan in plans for name in (plan.name, plan.label)}):
            names = listing((plan.name for plan in plans), quoted=True)
            message = f"there is no session {listing(unknown, quoted=True)}. The sessions are {names}."
            raise assembler.tables.sheet.table.refusal("unknown-session", message)
        return [plan for plan in plans if not asked or asked & {plan.name, plan.label}]


def _check_sheet(sheet: CaptureTable, has_effort: bool) -> None:
    if len(sheet.table) == 0 and not has_effort:
        raise sheet.table.refusal("empty-file", "there are no captures in it. Add one row for each.")
    if sheet.group is not None and sheet.is_capture.any() and not any(sheet.group):
        raise sheet.table.refusal("missing-column", f"the column for {named('by')} is empty. Choose another.")


def read_study(inputs: StudyInputs) -> Study:
    """Read and check a study. Raises InputError, with every finding, when no session can be used."""
    return read_study_and_map(inputs, 0.0, None)[0]


def read_study_and_map(inputs: StudyInputs, reach_m: float, region: Drawing | None) -> tuple[Study, HabitatMap | None]:
    """Each session's habitat is read to at least ``reach_m`` from its traps, and over the region."""
    inputs, about_the_file = with_its_parts(inputs)
    reading = _Reading(inputs)
    reading.logs.append(about_the_file)
    crs = None if inputs.crs is None else parse_crs(inputs.crs)
    trap_columns = reading.columns(inputs.traps, "traps", limits.TRAPS)
    captures = reading.attempt(tidy_captures, reading.columns(inputs.captures, "captures", limits.CAPTURE_ROWS), True)
    effort_columns = reading.columns(inputs.effort, "effort", limits.EFFORT_ROWS)
    schedule_columns = reading.columns(inputs.schedule, "schedule", limits.EFFORT_ROWS)
    if schedule_columns is not None and effort_columns is not None and not len(effort_columns.table):
        effort_columns = None  # There are no exceptions.
    session_columns = reading.columns(inputs.session_covariates, "sessions", limits.SESSIONS)
    occasion_columns = reading.columns(inputs.occasion_covariates, "occasions", limits.EFFORT_ROWS)
    for columns in (trap_columns, effort_columns):
        reading.attempt(drop_rejected, columns)

    source = reading.attempt(effort_source, trap_columns, effort_columns, captures, inputs.occasions)
    traps = reading.traps(trap_columns, crs, source)
    calendar = reading.calendar(captures, traps, source, schedule_columns)
    sheet = reading.attempt(read_captures, captures, inputs, calendar, traps, crs or (traps and traps.crs), True)
    reading.attempt(_check_sheet, sheet, source is not None or inputs.is_given("effort") or inputs.is_given("schedule"))
    grid_headers = traps.keys.grid_headers if traps else ()
    effort = reading.attempt(EffortSource.read, source if traps else None, calendar, grid_headers)
    sessions = reading.attempt(read_session_table, session_columns, grid_headers) or SessionTable()
    occasions = reading.attempt(read_occasion_table, occasion_columns, replace(calendar, whole_days=True), grid_headers)
    schedule = reading.attempt(read_schedule, schedule_columns, replace(calendar, whole_days=True), grid_headers)
    habitat = reading.habitat(inputs, crs)
    reading.check_choices()
    if traps is None or trap_columns is None or sheet is None or captures is None or reading.failed:
        raise InputError(reading.findings())

    if traps.crs is None:
        traps.table.note("info", "local-grid", "there is no CRS, so x and y are taken as a local grid in metres.")
    unused.check_trap_columns(trap_columns, has_effort=effort is not None or schedule is not None)
    tables = Tables(traps=traps, sheet=sheet, effort=effort, sessions=sessions, occasions=occasions, inputs=inputs)
    if schedule is not None:
        tables = reading.scheduled(tables, schedule)
    study = reading.assemble(tables, Sites(traps, habitat, reach_m, region), captures)
    return replace(study, columns=study.columns + (habitat.source.columns if habitat else [])), habitat


def read_histories(captures: Any, inputs: SheetInputs, keeps_samples_together: bool = False) -> Study:
    """Read a capture sheet alone. Its sessions have one stand-in trap, and no capture is located."""
    reading = _Reading(inputs)
    columns = reading.attempt(tidy_captures, reading.columns(captures, "captures", limits.CAPTURE_ROWS), False)
    sheet = reading.attempt(
        read_captures, columns, inputs, reading.calendar(columns, None, None, None), None, None, False
    )
    reading.attempt(_check_sheet, sheet, False)
    reading.check_choices()
    if sheet is None or columns is None or reading.failed:
        raise InputError(reading.findings())
    stand_in = pd.DataFrame({"trap": ["any"], "x": np.zeros(1), "y": np.zeros(1)})
    traps = read_traps(Columns(read_table(stand_in, "traps", 1)), None)
    tables = Tables(
        traps=traps,
        sheet=sheet,
        effort=None,
        sessions=SessionTable(),
        inputs=StudyInputs(traps=stand_in, **{name: getattr(inputs, name) for name in SheetInputs.model_fields}),
        has_traps=False,
        keeps_samples_together=keeps_samples_together,
    )
    return reading.assemble(tables, Sites(traps, None, 0), columns)


def read_design(inputs: DesignInputs, reach_m: float = 0.0) -> tuple[Session, list[Finding]]:
    """Read a layout and its habitat, as a session in which nothing has been caught yet."""
    return read_design_and_map(inputs, reach_m)[:2]


def read_design_and_map(inputs: DesignInputs, reach_m: float) -> tuple[Session, list[Finding], HabitatMap | None]:
    """The same, with the whole habitat map."""
    reading = _Reading(SheetInputs(column=inputs.column))
    crs = None if inputs.crs is None else parse_crs(inputs.crs)
    traps = reading.traps(reading.columns(inputs.traps, "traps", limits.TRAPS), crs)
    habitat = reading.habitat(inputs, crs)
    if traps is not None and len({*traps.keys.session} - {""}) > 1:
        traps.table.note("error", "several-sessions", "it has several sessions. Give the traps of one.")
    elif traps is not None and len({*traps.keys.grid}) > 1 and len({*traps.traps.names}) < len(traps.traps):
        traps.table.note("error", "repeated-trap", "its grids share trap names. Give one grid, or names of their own.")
    site = reading.attempt(lambda own: Sites(own, habitat, reach_m).of(np.arange(len(own.traps))), traps)
    if traps is None or site is None or any(finding.level == "error" for finding in reading.findings()):
        raise InputError(reading.findings())
    first, last = traps.first_occasion, traps.last_occasion
    if inputs.nights is not None:
        first, last = with_nights(first, last, inputs.nights)
    elif not last.any():
        first, last = with_nights(first, last, DEFAULT_NIGHTS)
    effort = from_spans(first, last, int(max(first.max(), last.max())), traps.table.source)
    return before_trapping(site.traps, effort, site.frame, site.habitat), reading.findings(), habitat


def design_of(traps: Any, **options: Any) -> Session:
    """The session that a trap layer stands for."""
    return read_design(DesignInputs.checked({"traps": traps, **options}))[0]
