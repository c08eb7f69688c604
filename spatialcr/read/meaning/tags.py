"""The columns that identify an animal."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from spatialcr.arrays import Array
from spatialcr.errors import listing
from spatialcr.read.formats import values
from spatialcr.read.formats.headers import LAST_RESORTS, ROUNDED_TAG
from spatialcr.read.formats.table import Origin, Table, blank_column, each_distinct
from spatialcr.read.meaning.columns import Columns
from spatialcr.read.meaning.spellings import check_totals

_NO_TAG = values.MISSING | {"untagged", "unmarked", "no tag", "notag", "not tagged"}
_NUMBERS_FOR_NONE = {"0", "-1"}
_NO_IDENTITY = re.compile(
    r"(un|not ?|non ?)(identifi(ed|able)|known|recogni[sz](ed|able)|clear|sure|assigned|determined|read(able)?)"
    r"|unk|unid|no ?id|indet(erminate)?|\?+",
    re.IGNORECASE,
)
_TAG = "(?:ear|eartag|tag|tagid|tagno|tagnumber)"
_FIRST = re.compile(f"(?:left|l){_TAG}|{_TAG}(?:left|l|1)")
_SECOND = re.compile(f"(?:right|r){_TAG}|{_TAG}(?:right|r|2)")


@dataclass(frozen=True)
class Tags:
    """Each has a value for each row, "" for none. A row with only a second tag has that as its ``tag``."""

    tag: Array
    second: Array
    alias: Array
    is_unidentified: Array


def _holds_tags(cells: Array) -> bool:
    """Whether a column's cells could be tags, as an ear's length or a yes-or-no could not."""
    distinct = {*pd.unique(cells)}
    return len(distinct) > 3 and not any(re.fullmatch(r"\d+[.,]\d*[1-9]", cell) for cell in distinct)


def is_one_of_two_tags(word: str) -> bool:
    """Whether a header, in its plain form, could be that of a left or a right tag."""
    return bool(_FIRST.fullmatch(word) or _SECOND.fullmatch(word))


def find_two_tag_columns(columns: Columns) -> None:
    """Take a left and a right tag, or a tag and either of those, as two ways to know one animal."""
    if columns.chosen("animal") or columns.chosen("second_tag") or columns.table.origin is not Origin.HEADED:
        return
    free = {header: columns.word(header) for header in columns.table.columns if columns.free(header)}
    first, second = ([header for header in free if side.fullmatch(free[header])] for side in (_FIRST, _SECOND))
    main = [header for header in columns.candidates("animal") if columns.word(header) not in LAST_RESORTS["animal"]]
    if not main and len(first) == len(second) == 1:
        columns.supply("animal", columns.table.columns[first[0]], made_of=first)
        columns.supply("second_tag", columns.table.columns[second[0]], made_of=second)
    elif not main and len(first + second) == 1 and "tag" in free[(first + second)[0]]:
        columns.supply("animal", columns.table.columns[(first + second)[0]], made_of=first + second)
    elif len(main) == 1 and "tag" in columns.word(main[0]):
        others = [one for one in first + second if "tag" in free[one] and _holds_tags(columns.table.columns[one])]
        if len(others) == 1:
            columns.supply("second_tag", columns.table.columns[others[0]], made_of=others)


def is_a_tag(text: str) -> bool:
    """Whether a cell under a header is read as one animal's tag."""
    is_none = values.identifier(text).casefold() in _NO_TAG | _NUMBERS_FOR_NONE or _NO_IDENTITY.fullmatch(text)
    return not (is_none or "|" in text or ROUNDED_TAG.fullmatch(text) or values.is_error_cell(text))


def _cleaned(table: Table, cells: Array) -> Array:
    rounded = each_distinct(cells, lambda text: bool(ROUNDED_TAG.fullmatch(text)), bool)
    message = (
        f"tag {listing(pd.unique(cells[rounded]), quoted=True)} has been rounded by a spreadsheet, so animals "
        "can no longer be told apart. Format the column as text and restore the tags."
    )
    table.note("error", "rounded-tag", message, rounded)
    none = _NO_TAG | _NUMBERS_FOR_NONE if table.origin is Origin.HEADED else _NO_TAG
    return each_distinct(
        values.identifiers(cells), lambda tag: "" if tag.casefold() in none or _NO_IDENTITY.fullmatch(tag) else tag
    )


def read_tags(columns: Columns, cells: Array, is_capture: Array) -> Tags:
    """The tags of each row. ``cells`` are those of the animal column."""
    table, blank = columns.table, blank_column(len(cells))
    for name in ("animal", "second_tag"):  # They may have been found under headers of their own.
        columns.check_names([header for header, use in columns.uses.items() if use == name], name)
    first, second, alias = (
        _cleaned(table, np.where(is_capture, own, blank))
        for own in (cells, columns.or_blank("second_tag"), columns.or_blank("alias"))
    )
    tag = np.where(first == "", second, first)
    check_totals(table, tag, "animal")
    is_unidentified = each_distinct(cells, lambda text: text != "?" and bool(_NO_IDENTITY.fullmatch(text)), bool)
    return Tags(tag, np.where(second == tag, "", second), alias, is_unidentified & is_capture & (tag == ""))
