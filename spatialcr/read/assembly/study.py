"""Files to a Study: the one reading layer that every front shares."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from spatialcr import limits
from spatialcr.errors import Finding, InputError, listing, refusal
from spatialcr.geometry.frame import parse_crs
from spatialcr.read.assembly.occasions import from_spans, with_nights
from spatialcr.read.assembly.sessions import Assembler, Rules
from spatialcr.read.assembly.sites import Sites
from spatialcr.read.formats.secr_text import settle_form
from spatialcr.read.formats.sources import read_table
from spatialcr.read.formats.table import Table
from spatialcr.read.inputs import DEFAULT_NIGHTS, DesignInputs, SheetInputs, StudyInputs
from spatialcr.read.meaning.captures import CaptureTable, read_captures, read_effort
from spatialcr.read.meaning.columns import Columns, parse_choices
from spatialcr.read.meaning.dates import Calendar, local_zone, order_shown
from spatialcr.read.meaning.habitat import open_habitat
from spatialcr.read.meaning.shapes import Drawing
from spatialcr.read.meaning.traps import read_traps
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
        self.tables: list[Table] = []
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
        self.tables.append(table)
        return Columns(table, self.choices)

    def calendar(self, longitude: float | None, *tables: Columns | None) -> Calendar:
        dates = [self.attempt(Columns.get, columns, "date") for columns in tables]
        orders = [order_shown(column) for column in dates if column is not None]
        order = next((order for order in [self.inputs.date_order, *orders] if order), None)
        return Calendar(order, local_zone(self.inputs.timezone, longitude))

    def check_choices(self) -> None:
        for name, headers in self.choices.items():
            for header in headers:
                if not self.failed and not any(Columns(table).named(header) for table in self.tables):
                    message = (
                        f'{named("column", f"{name}={header}")}: no file has a column "{header}". Check its spelling.'
                    )
                    self.logs.append([Finding("error", "missing-column", message)])
                    self.failed = True

    def findings(self) -> list[Finding]:
        distinct = dict.fromkeys(finding for log in self.logs for finding in log)
        return sorted(distinct, key=lambda finding: _LEVELS.index(finding.level))

    def assemble(self, assembler: Assembler | None) -> Study:
        names = self.attempt(self._chosen, assembler)
        if assembler is None or names is None or self.failed:
            raise InputError(self.findings())
        study = assembler.study(names)
        self.logs.append(study.findings)
        findings = self.findings()
        if all((name, None) in study.unusable for name in names) and findings[0].level == "error":
            raise InputError(findings)
        return replace(study, findings=findings)

    def _chosen(self, assembler: Assembler) -> list[str]:
        names, asked = assembler.names(), self.inputs.session
        if unknown := [name for name in asked if name not in names]:
            message = f"there is no session {listing(unknown, True)}. The sessions are {listing(names, True)}."
            raise refusal("unknown-session", message, assembler.sheet.table.source)
        return [name for name in names if name in asked or not asked]


def _check_sheet(sheet: CaptureTable, has_effort: bool) -> None:
    if len(sheet.table) == 0 and not (has_effort or sheet.table.empty_sessions):
        raise refusal("empty-file", "there are no captures in it. Add one row for each.", sheet.table.source)
    if sheet.group is not None and len(sheet.table) and not any(sheet.group):
        raise refusal("missing-column", f"the column for {named('by')} is empty. Choose another.", sheet.table.source)
    species = sorted({*sheet.covariates.get("species", ())} - {""})
    if sheet.group is None and len(species) > 1:
        message = f"species {listing(species, quoted=True)} are pooled. Add {named('by', 'species')} to estimate each."
        sheet.table.note("warning", "species-pooled", message)


def read_study(inputs: StudyInputs, reach_m: float = 0.0, region: Drawing | None = None) -> Study:
    """Read and check a study. Habitat is read to at least ``reach_m`` from the traps, and over the region.

    Raises InputError, with every finding, when no session can be used.
    """
    reading = _Reading(inputs)
    crs = None if inputs.crs is None else parse_crs(inputs.crs)
    trap_columns = reading.columns(inputs.traps, "traps", limits.TRAPS)
    capture_columns = reading.columns(inputs.captures, "captures", limits.CAPTURE_ROWS)
    effort_columns = reading.columns(inputs.effort, "effort", limits.EFFORT_ROWS)
    traps = reading.attempt(read_traps, trap_columns, crs)
    if traps and traps.table.usage and inputs.effort is None:
        effort_columns = Columns(traps.table.usage)
        reading.logs.append(traps.table.usage.findings)
    elif traps and traps.table.usage:
        traps.table.note("warning", "usage-ignored", "its usage was not used, since there is an effort table.")
    if traps and capture_columns and capture_columns.table.may_hold_positions:
        settle_form(capture_columns.table, traps.traps.names, traps.traps.xy)
    calendar = reading.calendar(traps.longitude if traps else None, capture_columns, effort_columns)
    sheet = reading.attempt(read_captures, capture_columns, crs or (traps and traps.crs), calendar, inputs.by)
    reading.attempt(_check_sheet, sheet, inputs.effort is not None or effort_columns is not None)
    effort = reading.attempt(read_effort, effort_columns, calendar)
    habitat = reading.attempt(open_habitat, inputs.habitat, inputs.habitat_field, crs)
    reading.logs.append(habitat.findings if habitat else [])
    reading.check_choices()
    if traps is None or sheet is None or reading.failed:
        raise InputError(reading.findings())
    if traps.crs is None:
        traps.table.note("info", "local-grid", "there is no CRS, so x and y are taken as a local grid in metres.")
    rules = Rules(inputs.detector, inputs.occasions, inputs.snap_distance)
    sites = Sites(traps, habitat, reach_m, region)
    return reading.assemble(reading.attempt(Assembler, traps, sheet, effort, sites, rules))


def read_histories(captures: Any, inputs: SheetInputs) -> Study:
    """Read a capture sheet alone. Its sessions have one stand-in trap, and no capture is located."""
    reading = _Reading(inputs)
    columns = reading.columns(captures, "captures", limits.CAPTURE_ROWS)
    sheet = reading.attempt(read_captures, columns, None, reading.calendar(None, columns), inputs.by, False)
    reading.attempt(_check_sheet, sheet, False)
    reading.check_choices()
    if sheet is None or reading.failed:
        raise InputError(reading.findings())
    stand_in = pd.DataFrame({"trap": ["any"], "x": np.zeros(1), "y": np.zeros(1)})
    traps = read_traps(Columns(read_table(stand_in, "traps", 1)), None)
    rules = Rules(occasions=inputs.occasions, has_traps=False)
    return reading.assemble(Assembler(traps, sheet, None, Sites(traps, None, 0), rules))


def read_design(inputs: DesignInputs, reach_m: float = 0.0) -> tuple[Session, list[Finding]]:
    """Read a layout and its habitat, as a session in which nothing has been caught yet."""
    reading = _Reading(SheetInputs(column=inputs.column))
    crs = None if inputs.crs is None else parse_crs(inputs.crs)
    traps = reading.attempt(read_traps, reading.columns(inputs.traps, "traps", limits.TRAPS), crs)
    habitat = reading.attempt(open_habitat, inputs.habitat, inputs.habitat_field, crs)
    reading.logs.append(habitat.findings if habitat else [])
    if traps is not None and len({*traps.by_session} - {""}) > 1:
        traps.table.note("error", "several-sessions", "it has several sessions. Give the traps of one.")
    site = reading.attempt(lambda t: Sites(t, habitat, reach_m).of(np.arange(len(t.traps))), traps)
    if traps is None or site is None or any(finding.level == "error" for finding in reading.findings()):
        raise InputError(reading.findings())
    first, last = traps.first_occasion, traps.last_occasion
    if inputs.nights is not None:
        first, last = with_nights(first, last, inputs.nights)
    elif not last.any():
        first, last = with_nights(first, last, DEFAULT_NIGHTS)
    effort = from_spans(first, last, int(max(first.max(), last.max())), traps.table.source)
    return before_trapping(site.traps, effort, site.frame, site.habitat), reading.findings()


def design_of(traps: Any, **options: Any) -> Session:
    """The session that a trap layer stands for."""
    return read_design(DesignInputs.checked({"traps": traps, **options}))[0]
