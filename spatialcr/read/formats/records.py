"""Rows of cells to a Table: finding the header, and passing over empty rows."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from spatialcr import limits
from spatialcr.arrays import Array
from spatialcr.errors import InputError, refusal
from spatialcr.read.formats.headers import known_headers, nightly_headers
from spatialcr.read.formats.table import Table, each_distinct

HEADER_SEARCH_ROWS = 30
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_UNIT = re.compile(
    r"\(.*\)|\[.*\]|[-–%°#]|[ckm]?m|[km]?g|ft|ha|h|d|dd|utm|deg(rees?)?|met(re|er)s?|grams?|days?|nights?|hours?|"
    r"decimal degrees|[ymd]{1,4}([-/.][ymd]{1,4}){2}|hh:mm(:ss)?|text|code|number|no\.|id|name|units?|n/?a|m/f|y/n",
    re.IGNORECASE,
)
_NUMBER = re.compile(r"[-+.,\d]+")
_PADDING = " \t\r\n\u00a0\u200b\ufeff\x1a"


def empty_file(source: str) -> InputError:
    """The error for a file with nothing in it."""
    return refusal("empty-file", "the file is empty. Give a header row and one row for each record.", source)


def too_many(source: str, what: str, most: int) -> InputError:
    """The error for input beyond a limit."""
    message = f"there are more than {most:,} {what}, which is the limit. Split the data and run each part."
    return refusal("too-large", message, source)


def header_index(records: Sequence[Sequence[str]]) -> int:
    """The first row that has the most headers that we know, or a series of occasions, else the first of the widest."""
    top = records[:HEADER_SEARCH_ROWS]
    filled = [sum(bool(cell.strip()) for cell in record) for record in top]
    widest = filled.index(max(filled))
    if max(filled) > limits.COLUMNS:
        return widest
    wide_enough = [index for index, count in enumerate(filled) if 2 * count >= max(filled)]
    scores = {index: known_headers(top[index]) for index in wide_enough}
    if max(scores.values()) < 3:
        nightly = [index for index in wide_enough if index <= widest and nightly_headers(top[index])]
        if nightly and scores[nightly[0]] + 1 >= max(scores.values()):
            return nightly[0]
    if not any(scores.values()) and all(map(_NUMBER.fullmatch, top[widest])):
        return wide_enough[0]
    if max(scores.values()) >= 2 or scores[widest] == max(scores.values()):
        return max(wide_enough, key=lambda index: (scores[index], filled[index], -index))
    return wide_enough[0]


def _trimmed(cell: str) -> str:
    """A cell without padding, or the apostrophe that keeps a formula-like text inert."""
    cell = cell.strip(_PADDING)
    return cell[1:] if cell[:1] == "'" and cell[1:2] in FORMULA_STARTS else cell


def unique_headers(header: Sequence[str]) -> list[str]:
    """Headers made distinct, so that no column hides another."""
    names: list[str] = []
    for position, cell in enumerate(header, start=1):
        name = _trimmed(cell) or f"column {position}"
        while name in names:
            name += " (repeated)"
        names.append(name)
    return names


def _units_row(columns: dict[str, Array], empty: Array) -> Array:
    """True for the first row under the header, if it has nothing but units."""
    is_units = np.zeros(len(empty), bool)
    if not empty.all():
        first = empty.argmin()
        cells = [cells[first] for cells in columns.values() if cells[first]]
        has_a_sure_one = any(len(cell) > 1 for cell in cells) or len(cells) < len(columns)
        is_units[first] = has_a_sure_one and all(_UNIT.fullmatch(cell) for cell in cells)
    return is_units


def build_table(source: str, header: Sequence[str], body: list[list[str]] | list[str], rows: Sequence[int]) -> Table:
    """A table from records as wide as the header, or their cells in order. Empty rows and repeats of the header go."""
    if len(header) > limits.COLUMNS:
        raise too_many(source, "columns", limits.COLUMNS)
    cells = np.array(body, dtype=object).reshape(len(rows), len(header))
    names = unique_headers(header)
    columns = {name: each_distinct(cells[:, index], _trimmed) for index, name in enumerate(names)}
    empty, repeat = np.ones(len(rows), bool), np.full(len(rows), len(header) > 1)
    for cell, values in zip(header, columns.values()):
        empty[empty] = values[empty] == ""
        repeat[repeat] = values[repeat] == _trimmed(cell)
    table = Table(source, columns, np.asarray(rows, dtype=int))
    table.note("info", "repeated-header", "the header is repeated here; passed over.", repeat)
    units = _units_row(columns, empty)
    table.note("info", "units-row", "this row has only units; passed over.", units)
    if units.any():
        table.units = {name: cells[units.argmax()] for name, cells in columns.items()}
    passed_over = empty | repeat | units
    return table.take(~passed_over) if passed_over.any() else table
