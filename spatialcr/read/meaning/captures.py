"""The capture sheet and the effort table, row by row."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd
from pyproj import CRS

from spatialcr import limits
from spatialcr.arrays import Array
from spatialcr.errors import InputError, listing
from spatialcr.geometry.stations import components
from spatialcr.read.formats import values
from spatialcr.read.formats.headers import REMARKS, plain
from spatialcr.read.formats.table import Table, blank_column, each_distinct
from spatialcr.read.meaning.columns import Columns
from spatialcr.read.meaning.dates import Calendar, read_nights
from spatialcr.read.meaning.points import Points, read_points
from spatialcr.wording import named

_NO_TAG = values.MISSING | {"0", "-1", "untagged", "unmarked", "no tag"}
_ROUNDED_TAG = re.compile(r"\d([.,]\d+)?[eE]\+\d+")
_LOST = {
    **dict.fromkeys(["released", "release", "alive", "processed", "escaped", *values.MISSING], False),
    **dict.fromkeys(["removed", "dead", "died", "killed", "collected", "euthanized", "euthanised"], True),
}


@dataclass(frozen=True)
class When:
    """A table's times: occasions from 1, or nights as day numbers, or both. 0 is unknown."""

    occasion: Array | None
    night: Array | None


@dataclass(frozen=True)
class CaptureTable:
    """Every capture row. ``tag`` is "" for an animal without one."""

    table: Table
    session: Array | None
    tag: Array
    trap: Array
    position: Points | None
    when: When
    lost: Array
    marker: Array
    group: Array | None
    covariates: dict[str, Array]


@dataclass(frozen=True)
class EffortTable:
    """Every effort row."""

    table: Table
    session: Array | None
    trap: Array
    when: When
    effort: Array


def _when(columns: Columns, calendar: Calendar) -> When:
    table, occasions, dates = columns.table, columns.get("occasion"), columns.get("date")
    if dates is not None and len(table) and not any(dates):
        dates = None
    if occasions is not None and dates is not None and not any(occasions):
        occasions = None
    if occasions is None and dates is None:
        columns.missing("occasion", ' or "date" column')
        return When(None, None)
    if occasions is None:
        assert dates is not None
        return When(None, read_nights(table, dates, calendar))
    if dates is None and len(table) and all(re.match(r"\d+[-/.]\w+[-/.]\d", text) for text in occasions[:20]):
        return When(None, read_nights(table, occasions, calendar))
    numbered = values.whole_numbers(table, occasions, "occasion", limits.OCCASIONS)
    return When(numbered, None if dates is None else _nights_if_clear(table, dates, calendar))


def _nights_if_clear(table: Table, dates: Array, calendar: Calendar) -> Array | None:
    """Dates that stand beside occasions are optional, so faults in them stop nothing."""
    try:
        nights = read_nights(Table(table.source, {}, table.rows), dates, calendar)
    except InputError:
        return None
    return nights if nights.all() else None


def _sessions(columns: Columns) -> Array | None:
    session = columns.get("session")
    if session is None or not any(session):
        return None
    columns.table.note("error", "blank-session", "the session is blank. Fill it in.", session == "")
    return values.identifiers(session)


def _tags(table: Table, cells: Array) -> Array:
    rounded = each_distinct(cells, lambda text: bool(_ROUNDED_TAG.fullmatch(text)), bool)
    message = (
        f"tag {listing(pd.unique(cells[rounded]), quoted=True)} has been rounded by a spreadsheet, so animals "
        "can no longer be told apart. Format the column as text and restore the tags."
    )
    table.note("error", "rounded-tag", message, rounded)
    return each_distinct(values.identifiers(cells), lambda tag: "" if tag.casefold() in _NO_TAG else tag)


def _linked(table: Table, tag: Array, aliases: Array | None) -> Array:
    """Tags that a row gives as each other's alias are one animal, known by the first of them in the sheet."""
    if aliases is None:
        return tag
    codes, tags = pd.factorize(tag)
    aliases = _tags(table, aliases)
    other = np.where(aliases == "", -1, pd.Index(tags).get_indexer(aliases))
    links = (other >= 0) & (other != codes) & (tag != "")
    if not links.any():
        return tag
    animal = components(np.column_stack([codes[links], other[links]]), len(tags))
    first_use = np.unique(codes, return_index=True)[1]
    message = f"tag {listing(pd.unique(tag[links]), True)} replaced another, and the two count as one animal."
    table.note("info", "replaced-tag", message, np.append(np.flatnonzero(links), first_use[other[links]]))
    return tags[np.unique(animal, return_index=True)[1][animal]][codes]


def _groups(columns: Columns, by: str | None) -> Array | None:
    if by is None:
        return None
    header = next(iter(columns.named(by)), None) or columns.header(by)
    if header is None:
        message = (
            f'there is no column "{by}" for {named("by")}. The columns are {listing(columns.table.columns, True)}.'
        )
        columns.table.note("error", "missing-column", message)
        return None
    return values.identifiers(columns.table.columns[header])


def _covariates(columns: Columns) -> dict[str, Array]:
    species = columns.get("species")
    rest = {name: cells for name, cells in columns.rest().items() if plain(name) not in REMARKS}
    covariates = {name: values.covariate(cells, columns.table.decimal_mark) for name, cells in rest.items()}
    return covariates if species is None else {**covariates, "species": species}


def read_captures(
    columns: Columns, crs: CRS | None, calendar: Calendar, by: str | None, needs_traps: bool = True
) -> CaptureTable:
    """Read the capture sheet. Errors that name rows stop only the sessions of those rows."""
    table = columns.table
    lost = values.choices(table, columns.or_blank("fate"), "fate", _LOST, "released, removed or dead")
    lost = lost.astype(bool)
    tags, trap = columns.get("animal"), columns.get("trap")
    if tags is None and not (len(table) and lost.all()):
        columns.missing("animal")
    needs_position = needs_traps and (trap is None or not all(trap))
    position = read_points(columns, crs, required=False) if needs_position else None
    if needs_traps and trap is None and position is None:
        columns.missing("trap", " and no position")
    session, when, group = _sessions(columns), _when(columns, calendar), _groups(columns, by)
    marker = values.flags(table, columns.or_blank("marker"), "marker")
    if any(finding.code == "missing-column" for finding in table.findings):
        raise InputError(table.findings)
    blank = blank_column(len(table))
    tag = _linked(table, _tags(table, blank if tags is None else tags), columns.get("alias"))
    trap = values.identifiers(blank if trap is None else trap)
    return CaptureTable(
        table=table,
        session=session,
        tag=tag,
        trap=trap,
        position=position,
        when=when,
        lost=lost,
        marker=marker,
        group=group,
        covariates=_covariates(columns),
    )


def read_effort(columns: Columns, calendar: Calendar) -> EffortTable:
    """Read the effort table."""
    table, trap, cells = columns.table, columns.get("trap"), columns.get("effort")
    when = _when(columns, calendar)
    for name, found in (("trap", trap), ("effort", cells)):
        if found is None:
            columns.missing(name)
    if len(table) == 0:
        table.note("error", "empty-file", "there are no rows in it. Add one for each trap and occasion.")
    if trap is None or cells is None or len(table) == 0 or (when.occasion is None and when.night is None):
        raise InputError(table.findings)
    effort = values.numbers(table, cells, "effort")
    message = "effort must be from 0 to 10,000. Use 1 for a trap that was set and 0 for one that was not."
    table.note("error", "bad-effort", message, (effort < 0) | (effort > 10_000))
    return EffortTable(table, _sessions(columns), values.identifiers(trap), when, effort)
