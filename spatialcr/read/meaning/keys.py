"""The columns that say which session, grid and period a row belongs to."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from spatialcr.arrays import Array
from spatialcr.read.formats import values
from spatialcr.read.formats.headers import SYNONYMS
from spatialcr.read.formats.patterns import FILE_COLUMN
from spatialcr.read.formats.table import blank_column
from spatialcr.read.meaning import spellings
from spatialcr.read.meaning.columns import Columns, joined_key

_GRID_WORDS = ("grid", *SYNONYMS["grid"])
_TIMES_OF_DAY = {"am", "pm", "day", "night", "morning", "evening", "dawn", "dusk", "d", "n"}


@dataclass(frozen=True, kw_only=True)
class Keys:
    """Each has a value for each row, which is "" where the table does not say.

    ``file`` is the part of the file's name that differs, under a pattern. ``grid_headers`` are where ``grid`` is from.
    """

    session: Array
    grid: Array
    period: Array
    file: Array
    grid_headers: tuple[str, ...] = ()

    def take(self, rows: Array) -> Keys:
        """The keys of some rows."""
        return Keys(
            session=self.session[rows],
            grid=self.grid[rows],
            period=self.period[rows],
            file=self.file[rows],
            grid_headers=self.grid_headers,
        )


def _fewest_that_tell_apart(columns: Columns, headers: list[str]) -> list[str]:
    """Of Site and Plot, Plot alone serves unless its names repeat between sites."""
    codes = {header: pd.factorize(columns.table.columns[header])[0] for header in headers}
    key = np.zeros(len(columns.table), int)
    needed: list[str] = []
    for header in sorted(headers, key=lambda header: -codes[header].max(initial=0)):
        finer = pd.factorize(key * (codes[header].max(initial=0) + 1) + codes[header])[0]
        if not needed or finer.max(initial=0) > key.max(initial=0):
            key = finer
            needed.append(header)
    return [header for header in headers if header in needed]


def _grid_headers(columns: Columns, as_in_traps: tuple[str, ...], ignored: list[str]) -> list[str]:
    if chosen := columns.chosen("grid"):
        return chosen
    shared = [columns.named(header)[:1] for header in as_in_traps]
    if shared and all(shared):
        return [found[0] for found in shared]
    found = {header for word in _GRID_WORDS for header in columns.named(word)}
    usable = [
        header
        for header, cells in columns.table.columns.items()
        if header in found - {*ignored} and columns.uses.get(header, "grid") in ("grid", "session") and any(cells)
    ]
    return _fewest_that_tell_apart(columns, usable)


def _period(columns: Columns) -> Array:
    """A column headed "period" may be the time of day, which is no round of the grids."""
    for header in columns.chosen("period") or columns.candidates("period")[:1]:
        cells = columns.table.columns[header]
        if columns.chosen("period"):
            return columns.or_blank("period")
        if not {cell.casefold() for cell in pd.unique(cells)} <= {"", *_TIMES_OF_DAY}:
            columns.use([header], "period")
            columns.check_names([header], "period")
            return cells
    return blank_column(len(columns.table))


def read_keys(columns: Columns, grid_as_in_traps: tuple[str, ...] = (), by: str | None = None) -> Keys:
    """A column that the user analyses apart is not taken as the grid, unless the traps have it too."""
    table = columns.table
    session = columns.or_blank("session")
    headers = _grid_headers(columns, grid_as_in_traps, ignored=columns.named(by) if by else [])
    columns.use(headers, "grid")
    columns.check_names(headers, "grid")
    grid = joined_key([table.columns[header] for header in headers]) if headers else blank_column(len(table))
    file = blank_column(len(table))
    if table.files:
        file = table.columns[FILE_COLUMN]
        columns.use([FILE_COLUMN], "grid or session")
    return Keys(
        session=values.identifiers(session),
        grid=values.identifiers(grid),
        period=values.identifiers(_period(columns)),
        file=file,
        grid_headers=tuple(headers),
    )


def settle_names(tables: list[Columns], by: str | None) -> None:
    """Write each session, grid, period and species alike in all the tables, and question the odd ones out."""
    kinds: dict[str, list[spellings.Named]] = {}
    for columns in tables:
        found = {name: columns.chosen(name) or columns.candidates(name) for name in ("session", "period", "species")}
        found["session"] += [header for name, header in columns.table.positional.items() if name == "session"]
        found["grid"] = columns.chosen("grid") or [one for word in _GRID_WORDS for one in columns.free(word)]
        found["group"] = columns.named(by)[:1] if by and columns.has("animal") else []
        seen: set[str] = set()
        for name, headers in found.items():
            for header in [header for header in dict.fromkeys(headers) if header not in seen]:
                kind = name if len({*headers}) == 1 else f"{name} {columns.word(header)}"
                kinds.setdefault(kind, []).append(spellings.Named(columns.table, header))
                seen.add(header)
    for own in kinds.values():
        spellings.write_alike(own)
        spellings.note_misspellings(own)
