"""A field sheet with a row for each trap and a column for each night, whose cells hold tags and status letters."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from spatialcr import limits
from spatialcr.arrays import Array
from spatialcr.errors import listing
from spatialcr.read.formats import values
from spatialcr.read.formats.records import too_many
from spatialcr.read.formats.table import Table, combined, each_distinct
from spatialcr.read.meaning.columns import Columns
from spatialcr.read.meaning.keys import read_keys
from spatialcr.read.meaning.tidying import nightly_columns, time_name
from spatialcr.wording import named

_EMPTY = frozenset({"0", "o", "-", ".", "open", "empty", "none", "nil"})
_MOSTLY_FILLED = 0.9
_NOT_SET = frozenset({"na", "n/a", "#n/a", "not set"})
_STATUS_WORD = re.compile(r"[^\W\d_]{1,2}|sprung|closed|shut|missing|tripped|disturbed|stolen|[^\w\s]+", re.IGNORECASE)
_BETWEEN_TAGS = re.compile(r"\s*(?:[,;+&|]|\band\b)\s*|(?<=\d)\s+(?=\w*\d)")


def _is_nightly_by_trap(columns: Columns) -> bool:
    """A sheet of histories has an animal or a trap's name in each row's cells, and no column of traps."""
    return columns.has("trap") and not any(map(columns.has, ("animal", "occasion", "date")))


def _check_codes(table: Table, cells: Array, row: Array, night: Array, is_explained: Array) -> None:
    """A cell is a status if it is a letter or two, or if a word is in three traps on one night, as no animal is."""
    traps_at_once = pd.Series(row).groupby([cells, night]).transform("size").groupby(cells).transform("max").to_numpy()
    is_a_word = each_distinct(cells, lambda cell: not any(map(str.isdigit, cell)), bool)
    is_status = each_distinct(cells, lambda cell: bool(_STATUS_WORD.fullmatch(cell)), bool)
    unknown = (is_status | (is_a_word & (traps_at_once > 2))) & ~is_explained
    if unknown.any():
        codes = pd.unique(cells[unknown])
        message = (
            f"it has a row for each trap and a column for each night. Beside tags, its cells have the codes "
            f"{listing(codes, quoted=True)}. Say what effort each leaves, from 0 to 1, as in "
            f"{named('trap_status', f'{codes[0][:30]}=0.5')}."
        )
        raise table.refusal("bad-status", message, row[unknown])


def _nights_with_a_record(columns: Columns, is_filled: Array) -> Array:
    """Rows × nights. Of several grids or trips, each has the nights from its first filled column to its last."""
    keys = read_keys(columns)
    visit = pd.factorize(combined(keys.session, keys.grid, keys.period, keys.file))[0]
    filled = pd.DataFrame(is_filled).groupby(visit).any().to_numpy()  # visits × nights
    if len(filled) == 1 and is_filled[:, filled[0]].mean() < _MOSTLY_FILLED:
        return np.ones_like(is_filled)  # A blank is an empty trap, so a blank column is a night with no catch.
    is_between = (np.cumsum(filled, axis=1) > 0) & (np.cumsum(filled[:, ::-1], axis=1)[:, ::-1] > 0)
    return (is_between | ~filled.any(axis=1, keepdims=True))[visit]


def _supply_tags(columns: Columns, cells: Array) -> None:
    """Two tags with a stroke between them are those in one animal's ears."""
    pairs = each_distinct(cells, lambda cell: bool(re.fullmatch(r"[^/]+/[^/]+", cell)), bool)
    message = (
        f"{listing(pd.unique(cells[pairs]), quoted=True)} is taken as the two tags of one animal. For two animals in "
        "a trap, put a comma between their tags."
    )
    columns.table.note("warning", "two-tags", message, pairs)
    columns.supply("animal", np.where(pairs, each_distinct(cells, lambda cell: cell.partition("/")[0].strip()), cells))
    columns.supply("second_tag", np.where(pairs, each_distinct(cells, lambda cell: cell.partition("/")[2].strip()), ""))


def unfold_trap_rows(columns: Columns, statuses: set[str], no_catch: set[str]) -> None:
    """Give each tag a row, and each trap night with none a row that has its effort or its code."""
    if not _is_nightly_by_trap(columns) or not (nightly := nightly_columns(columns)) or not len(columns.table):
        return
    table, times = columns.table, list(nightly.values())
    if len(table) * len(times) > limits.CAPTURE_ROWS:
        raise too_many(table.source, "trap nights", limits.CAPTURE_ROWS)
    cells = np.column_stack([values.identifiers(table.columns[header]) for header in nightly]).ravel()
    row, night = np.divmod(np.arange(len(cells)), len(times))
    was_trapped = _nights_with_a_record(columns, (cells != "").reshape(len(table), -1)).ravel()
    cells, row, night = cells[was_trapped], row[was_trapped], night[was_trapped]
    folded = each_distinct(cells, str.casefold)
    has_a_status = np.isin(folded, [code.casefold() for code in statuses])
    is_empty = np.isin(folded, [*_EMPTY, *map(str.casefold, no_catch)]) & ~has_a_status
    is_blank, is_not_set = (cells == "") & ~has_a_status, np.isin(folded, [*_NOT_SET]) & ~has_a_status
    has_tags = ~(has_a_status | is_empty | is_blank | is_not_set)
    if {*folded[has_tags]} <= {"1", "2", "3", "x"}:
        message = (
            "it has a row for each trap and a column for each night, but its cells count animals or mark a catch, so "
            "animals cannot be told apart. Put each animal's tag in the cells."
        )
        raise table.refusal("no-identities", message)
    _check_codes(table, cells, row, night, is_explained=~has_tags)
    if is_empty.any():
        message = (
            "other cells mark an empty trap, but this one is blank. It counts as set and empty too. If a blank means "
            f"not set, give {named('trap_status', '=0')}."
        )
        table.note("warning", "blank-effort", message, row[is_blank])
    table.note(
        "info", "trap-by-night", "it has a row for each trap and a column for each night, with tags in the cells."
    )
    tags = [[*filter(None, _BETWEEN_TAGS.split(cell))] or [""] if own else [cell] for cell, own in zip(cells, has_tags)]
    cell = np.repeat(np.arange(len(cells)), [len(own) for own in tags])
    effort = np.select([is_empty | is_blank, is_not_set], ["1", "0"], "").astype(object)[cell]
    columns.use(nightly, "captures of one night")
    columns.keep_rows(row[cell])
    _supply_tags(columns, np.where(effort == "", np.array([tag for own in tags for tag in own], object), ""))
    columns.supply("trap_effort", effort)
    columns.supply(time_name(times), np.array(times, object)[night[cell]])
