"""Tables for people to read, in a terminal or a notebook. Users' text is never taken as markup."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import InitVar, dataclass, field, replace
from typing import TYPE_CHECKING, TextIO

from spatialcr.write.digits import Cell, aligned

if TYPE_CHECKING:
    from rich.table import Table

_NUMERIC = re.compile(r"([-+<>\d., %±()]|(?<=\d) to (no limit)?)*|unknown|no data|none|too large to tell")
_WIDEST_PROSE = 70


@dataclass(frozen=True)
class Listing:
    """A table for people to read. ``marked`` rows are the ones to look at first. One that ``wraps`` has prose."""

    title: str
    headers: list[str]
    cells: InitVar[Sequence[Sequence[Cell]]]
    marked: frozenset[int] = frozenset()
    notes: tuple[str, ...] = ()
    wraps: bool = False
    rows: list[list[str]] = field(init=False)

    def __post_init__(self, cells: Sequence[Sequence[Cell]]) -> None:
        object.__setattr__(self, "rows", aligned(cells))

    def is_numeric(self, column: int) -> bool:
        """Whether a column is set to the right."""
        return all(_NUMERIC.fullmatch(row[column]) for row in self.rows)

    def without(self, idle: Mapping[str, str | None]) -> Listing:
        """The table less each column, among those that ``idle`` names, that has only the value given there."""
        kept = [
            column
            for column, header in enumerate(self.headers)
            if any(row[column] != idle.get(header) for row in self.rows)
        ]
        rows = [[row[column] for column in kept] for row in self.rows]
        return replace(self, headers=[self.headers[column] for column in kept], cells=rows)

    def with_notes(self, *notes: str) -> Listing:
        """The table with more notes below it."""
        return replace(self, cells=self.rows, notes=(*self.notes, *notes))


def printable(text: str) -> str:
    """Text without the characters that would steer a terminal."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", text)


def _table(listing: Listing) -> Table:
    from rich import box
    from rich.table import Table

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1), collapse_padding=True)
    table.add_column("")
    for column, header in enumerate(listing.headers):
        table.add_column(
            printable(header),
            justify="right" if listing.is_numeric(column) else "left",
            max_width=_WIDEST_PROSE if listing.wraps else None,
            overflow="fold",
        )
    for number, row in enumerate(listing.rows):
        if number in listing.marked:
            table.add_row("*", *map(printable, row), style="bold green")
        else:
            table.add_row("", *map(printable, row))
    return table


def print_listings(listings: list[Listing], stream: TextIO) -> None:
    """Print tables, never cutting a number short."""
    from rich.console import Console

    console = Console(file=stream, markup=False, emoji=False, highlight=False, width=400, force_jupyter=False)
    for listing in listings:
        console.print(printable(listing.title), style="bold")
        if listing.rows:
            console.print(_table(listing))
        if listing.marked:
            print("* recommended", file=stream)
        for note in listing.notes:
            print(printable(note), file=stream)
        print(file=stream)
