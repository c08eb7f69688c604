"""Rows of cells to a Table: finding the header, and passing over empty rows."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from spatialcr import limits
from spatialcr.errors import InputError, refusal
from spatialcr.read.formats.headers import known_headers
from spatialcr.read.formats.table import Table, each_distinct

HEADER_SEARCH_ROWS = 30
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_PADDING = " \t\r\n\u00a0\u200b\ufeff\x1a"


def empty_file(source: str) -> InputError:
    """The error for a file with nothing in it."""
    return refusal("empty-file", "the file is empty. Give a header row and one row for each record.", source)


def too_many(source: str, what: str, most: int) -> InputError:
    """The error for input beyond a limit."""
    message = f"there are more than {most:,} {what}, which is the limit. Split the data and run each part."
    return refusal("too-large", message, source)


def header_index(records: Sequence[Sequence[str]]) -> int:
    """The row that has the most headers that we know, else the first of the widest."""
    top = records[:HEADER_SEARCH_ROWS]
    filled = [sum(bool(cell.strip()) for cell in record) for record in top]
    if max(filled) > limits.COLUMNS:
        return filled.index(max(filled))
    scores = [known_headers(record) if 2 * count >= max(filled) else 0 for record, count in zip(top, filled)]
    if max(scores) >= 2 or scores[filled.index(max(filled))] >= max(scores):
        return max(range(len(top)), key=lambda index: (scores[index], filled[index], -index))
    return next(index for index, count in enumerate(filled) if 2 * count >= max(filled))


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
    return table.take(~empty & ~repeat) if (empty | repeat).any() else table
