"""Files to a Study: the one reading layer that every front shares."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import shapely

from spatialcr import limits
from spatialcr.errors import Finding, InputError, listing, refusal
from spatialcr.geometry.frame import parse_crs
from spatialcr.read.assembly import resighting, unused
from spatialcr.read.assembly.idle_options import idle_barrier, idle_map_options, idle_options
from spatialcr.read.assembly.occasions import from_spans, with_nights
from spatialcr.read.assembly.one_file import unused_habitat, with_its_parts
from spatialcr.read.assembly.plan import SessionPlan, Tables
from spatialcr.read.assembly.reading import Reading, open_files
from spatialcr.read.assembly.scheduled import with_schedule
from spatialcr.read.assembly.sessions import Assembler
from spatialcr.read.assembly.sites import Sites
from spatialcr.read.assembly.telemetry import with_fixes
from spatialcr.read.formats.sources import read_table
from spatialcr.read.formats.table import combined, groups_of
from spatialcr.read.inputs import DEFAULT_NIGHTS, DesignInputs, SheetInputs, StudyInputs
from spatialcr.read.meaning import spellings
from spatialcr.read.meaning.captures import CaptureTable, read_captures, tidy_captures
from spatialcr.read.meaning.columns import Columns
from spatialcr.read.meaning.dates import Calendar
from spatialcr.read.meaning.effort_source import EffortSource
from spatialcr.read.meaning.fixes import FixTable
from spatialcr.read.meaning.habitat import HabitatMap
from spatialcr.read.meaning.keys import settle_names
from spatialcr.read.meaning.occasion_table import read_occasion_table
from spatialcr.read.meaning.schedule import read_schedule
from spatialcr.read.meaning.session_table import SessionTable, read_session_table
from spatialcr.read.meaning.shapes import Drawing
from spatialcr.read.meaning.traps import TrapTable, read_traps
from spatialcr.study.names import natural_key
from spatialcr.study.session import Session, before_trapping
from spatialcr.study.study import Study
from spatialcr.wording import named


def _chosen_sessions(assembler: Assembler) -> list[SessionPlan]:
    """The sessions that were asked for, by their names or by their labels in the sheet."""
    plans, tables = assembler.plans, assembler.tables
    found = spellings.matching(tables.inputs.session, (name for plan in plans for name in (plan.name, plan.label)))
    if unknown := sorted(name for name, own in found.items() if own is None):
        names = listing((plan.name for plan in plans), quoted=True)
        message = f"there is no session {listing(unknown, quoted=True)}. The sessions are {names}."
        raise tables.sheet.table.refusal("unknown-session", message)
    return [plan for plan in plans if not found or {*found.values()} & {plan.name, plan.label}]


def with_chosen_groups(study: Study, wanted: list[str]) -> Study:
    """The study with only the groups that were asked for, if any were."""
    groups = {session.group for session in study.sessions} | {group for _, group in study.unusable}
    names = sorted(filter(None, groups), key=natural_key)
    found = spellings.matching(wanted, names)
    if names and (unknown := [name for name, own in found.items() if own is None]):
        message = (
            f"There is no {listing(unknown, quoted=True)} for {named('group')}. Choose among "
            f"{listing(names, quoted=True)}."
        )
        raise refusal("unknown-group", message)
    return study.of_groups([*filter(None, found.values())]) if wanted else study


def _assembled(
    reading: Reading, tables: Tables, sites: Sites, captures: Columns, fixes: FixTable | None = None
) -> Study:
    assembler = reading.attempt(Assembler, tables, sites)
    plans = reading.attempt(_chosen_sessions, assembler)
    if assembler is None or plans is None:
        raise InputError(reading.findings())
    study, inputs, sessions = assembler.study(plans), tables.inputs, assembler.session_of_row
    unused.check_species(tables.sheet)
    unused.check_codes_for_no_catch(tables.sheet, sessions)
    unused.check_capture_columns(captures, tables.sheet, assembler.tags, sessions, inputs.by, tables.holds_animals)
    study = replace(study, sessions=reading.attempt(sites.widened, study.sessions) or [])
    reading.attempt(resighting.check_some_are_marked, study.sessions, tables.sheet.table, tables.sheet.mark)
    if fixes is not None:
        study = replace(study, sessions=reading.attempt(with_fixes, study.sessions, fixes) or [])
    reading.logs += [study.findings, idle_options(tables, reading.dates), idle_barrier(inputs, study.sessions)]
    findings = reading.findings()
    is_unusable = all((plan.name, None) in study.unusable for plan in plans)
    if reading.failed or (is_unusable and findings and findings[0].level == "error"):
        raise InputError(findings)
    study = replace(
        study,
        findings=findings,
        columns=[use for one in reading.opened for use in one.account()],
        spoiled={name: errors for one in reading.opened for name, errors in one.spoiled.items()},
    )
    return with_chosen_groups(study, inputs.group)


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
    reading = Reading(inputs)
    reading.logs.append(about_the_file)
    files = open_files(inputs, reading)
    traps, sheet, by_day = files.traps, files.sheet, replace(files.calendar, whole_days=True)
    has_effort = files.effort is not None or inputs.is_given("effort") or inputs.is_given("schedule")
    reading.attempt(_check_sheet, sheet, has_effort)
    grid_headers = traps.keys.grid_headers if traps else ()
    effort = reading.attempt(EffortSource.read, files.effort if traps else None, files.calendar, grid_headers)
    elsewhere = {name for own in (traps, effort) if own for name in pd.unique(own.keys.session)}
    sessions = sheet and reading.attempt(read_session_table, files.of_sessions, grid_headers, sheet.keys, elsewhere)
    occasions = reading.attempt(read_occasion_table, files.of_occasions, by_day, grid_headers)
    schedule = reading.attempt(read_schedule, files.of_schedule, by_day, grid_headers)
    habitat, barrier = reading.habitat(inputs, files.crs), reading.barrier(inputs, files.crs)
    reading.check_choices()
    if traps is None or files.of_traps is None or sheet is None or files.of_captures is None or reading.failed:
        raise InputError(reading.findings())

    if traps.crs is None:
        traps.table.note("info", "local-grid", "there is no CRS, so x and y are taken as a local grid in metres.")
    unused.check_trap_columns(files.of_traps, has_effort=effort is not None or schedule is not None)
    tables: Tables | None = Tables(
        traps=traps, sheet=sheet, effort=effort, sessions=sessions or SessionTable(), occasions=occasions, inputs=inputs
    )
    if schedule is not None:
        tables = reading.attempt(with_schedule, tables, schedule)
    if tables is None:
        raise InputError(reading.findings())
    sites = Sites(tables.traps, habitat, reach_m, region, barrier)
    return _assembled(reading, tables, sites, files.of_captures, files.fixes), habitat


def read_histories(captures: Any, inputs: SheetInputs, keeps_samples_together: bool = False) -> Study:
    """Read a capture sheet alone. Its sessions have one stand-in trap, and no capture is located."""
    reading = Reading(inputs)
    columns = reading.columns(captures, "captures", limits.CAPTURE_ROWS)
    reading.attempt(settle_names, reading.opened, inputs.by)
    columns = reading.attempt(tidy_captures, columns, inputs, False)
    sheet = reading.attempt(read_captures, columns, inputs, reading.calendar([columns], None, False), None, None, False)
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
    return _assembled(reading, tables, Sites(traps, None, 0), columns)


def read_design(inputs: DesignInputs, reach_m: float = 0.0) -> tuple[Session, list[Finding]]:
    """Read a layout and its habitat, as a session in which nothing has been caught yet."""
    return read_design_and_map(inputs, reach_m)[:2]


def _as_last_set(traps: TrapTable) -> TrapTable:
    """A study's traps as one layout: each place as in its last session or period, and each trap under its own name."""
    keys, names = traps.keys, traps.traps.names
    visit = pd.factorize(combined(keys.session, keys.period, keys.grid if traps.visits else ""))[0]
    is_kept, kept = np.zeros(len(visit), bool), list[shapely.Geometry]()
    for rows in reversed(groups_of(visit).values()):
        for own in (rows[one] for one in groups_of(keys.grid[rows]).values()):
            outline = shapely.multipoints(traps.traps.xy[own]).convex_hull
            if not shapely.intersects(kept, outline).any():
                is_kept[own] = True
                kept.append(outline)
    message = "these traps lie where those of a later session or another grid do, and are not in the plan."
    traps.table.note("warning" if visit.max() == 0 else "info", "earlier-traps", message, ~is_kept)
    if len({*names[is_kept]}) < is_kept.sum():
        traps = replace(traps, traps=replace(traps.traps, names=keys.session + " " + keys.grid + " " + names))
    return traps.take(np.flatnonzero(is_kept))


def read_design_and_map(
    inputs: DesignInputs, reach_m: float, takes_the_latest: bool = False
) -> tuple[Session, list[Finding], HabitatMap | None]:
    """The same, with the whole habitat map. If it ``takes_the_latest``, the traps may be those of a long study."""
    reading = Reading(SheetInputs(column=inputs.column))
    crs = None if inputs.crs is None else parse_crs(inputs.crs)
    traps = reading.attempt(
        read_traps,
        reading.columns(inputs.traps, "traps", limits.TRAPS),
        crs,
        inputs.coordinate_unit,
        calendar=Calendar(whole_days=True),
    )
    if traps is not None and not traps.set_until.all():
        traps.table.note(
            "info", "earlier-traps", "these traps have a set_until, and are left out.", traps.set_until > 0
        )
        traps = traps.take(np.flatnonzero(traps.set_until == 0))
    habitat, barrier = reading.habitat(inputs, crs), reading.barrier(inputs, crs)
    reading.logs.append(idle_map_options(inputs, traps) if traps else [])
    has_repeats = traps is not None and len({*traps.traps.names}) < len(traps.traps)
    if traps is not None and takes_the_latest and (has_repeats or len({*traps.keys.session}) > 1):
        traps = _as_last_set(traps)
    elif traps is not None and len({*traps.keys.session} - {""}) > 1:
        traps.table.note("error", "several-sessions", "it has several sessions. Give the traps of one.")
    elif traps is not None and len({*traps.keys.grid}) > 1 and has_repeats:
        traps.table.note("error", "repeated-trap", "its grids share trap names. Give one grid, or names of their own.")
    site = reading.attempt(lambda own: Sites(own, habitat, reach_m, None, barrier).of(np.arange(len(own.traps))), traps)
    if traps is None or site is None or any(finding.level == "error" for finding in reading.findings()):
        raise InputError(reading.findings())
    first, last = traps.first_occasion, traps.last_occasion
    if inputs.nights is not None:
        first, last = with_nights(first, last, inputs.nights)
    elif not last.any():
        first, last = with_nights(first, last, DEFAULT_NIGHTS)
    effort = from_spans(first, last, int(max(first.max(), last.max())), traps.table.source)
    design = replace(before_trapping(site.traps, effort, site.frame, site.habitat), barrier=site.barrier)
    return design, reading.findings() + idle_barrier(inputs, [design]) + unused_habitat(inputs), habitat


def design_of(traps: Any, **options: Any) -> Session:
    """The session that a trap layer stands for."""
    return read_design(DesignInputs.checked({"traps": traps, **options}))[0]
