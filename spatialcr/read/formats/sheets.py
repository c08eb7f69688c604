"""Spreadsheets: .xlsx, .xls and .ods."""

from __future__ import annotations

from pathlib import Path

from spatialcr import limits
from spatialcr.errors import listing, refusal
from spatialcr.read.formats.records import HEADER_SEARCH_ROWS, build_table, empty_file, header_index, too_many
from spatialcr.read.formats.table import Table, cell_text

SUFFIXES = (".xlsx", ".xlsm", ".xls", ".ods")


def choose_part(names: list[str], asked: str | None, usual: str, path: Path, kind: str) -> str:
    """The sheet or layer that was asked for, the only one, or the one with the usual name."""
    matching = [name for name in names if name.casefold() == (asked or usual).casefold()]
    if matching or (asked is None and len(names) == 1):
        return (matching or names)[0]
    if not names:
        raise empty_file(path.name)
    problem = f'there is no {kind} "{asked}"' if asked else f"there are several {kind}s"
    raise refusal(
        f"unknown-{kind}",
        f"{problem}. It has {listing(names, quoted=True)}. Name one as {path.name}:{names[0]}.",
        path.name,
    )


def read_sheet(path: Path, sheet: str | None, usual: str, source: str, most_rows: int) -> Table:
    """One sheet of a workbook."""
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        with CalamineWorkbook.from_path(str(path)) as book:
            filled = [name for name in book.sheet_names if book.get_sheet_by_name(name).height]
            page = book.get_sheet_by_name(choose_part(filled, sheet, usual, path, "sheet"))
            if page.total_height > most_rows + HEADER_SEARCH_ROWS:
                raise too_many(source, "rows", most_rows)
            if page.total_width > limits.COLUMNS:
                raise too_many(source, "columns", limits.COLUMNS)
            records = [[cell_text(cell) for cell in row] for row in page.to_python(skip_empty_area=False)]
    except CalamineError as error:
        message = f"the spreadsheet cannot be opened ({error}). Save it again, or as CSV."
        raise refusal("unreadable", message, source) from None
    at = header_index(records)
    return build_table(source, records[at], records[at + 1 :], range(at + 2, len(records) + 1))
