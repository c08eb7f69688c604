"""Spreadsheets: .xlsx, .xls and .ods."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from spatialcr import limits
from spatialcr.errors import listing, refusal
from spatialcr.read.formats import forms
from spatialcr.read.formats.parts import choose_part, serves_as
from spatialcr.read.formats.records import HEADER_SEARCH_ROWS, build_table, header_index, too_many
from spatialcr.read.formats.table import Table, cell_text

SUFFIXES = (".xlsx", ".xlsm", ".xls", ".ods")


@contextmanager
def _filled_sheets(path: Path, source: str) -> Iterator[dict[str, Any]]:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        with CalamineWorkbook.from_path(str(path)) as book:
            pages = {name: book.get_sheet_by_name(name) for name in book.sheet_names}
            yield {name: page for name, page in pages.items() if page.height}
    except CalamineError as error:
        message = f"the spreadsheet cannot be opened ({error}). Save it again, or as CSV."
        raise refusal("unreadable", message, source) from None


def _records(page: Any, rows: int | None = None) -> list[list[str]]:
    return [[cell_text(cell) for cell in row] for row in page.to_python(skip_empty_area=False, nrows=rows)]


def sheet_names(path: Path) -> list[str]:
    """The sheets that have something on them."""
    with _filled_sheets(path, path.name) as pages:
        return list(pages)


def _top_header(page: Any) -> list[str]:
    top = _records(page, HEADER_SEARCH_ROWS) if page.total_width <= limits.COLUMNS else []
    return top[header_index(top)] if top else []


def _table(page: Any, source: str, most_rows: int) -> Table:
    if page.total_height > most_rows + HEADER_SEARCH_ROWS:
        raise too_many(source, "rows", most_rows)
    if page.total_width > limits.COLUMNS:
        raise too_many(source, "columns", limits.COLUMNS)
    records = _records(page)
    at = header_index(records)
    table = build_table(source, records[at], records[at + 1 :], range(at + 2, len(records) + 1))
    table.title = " ".join(cell for record in records[:at] for cell in record)
    return table


def read_sheet(path: Path, sheet: str | None, usual: str, source: str, most_rows: int) -> Table:
    """One sheet of a workbook. That of a form's repeats has the answers of its parents too."""
    with _filled_sheets(path, source) as pages:
        is_chosen_here = sheet is None and len(pages) > 1
        headers = {name: _top_header(page) for name, page in pages.items()}
        if any(map(forms.is_repeat, headers.values())):
            export = forms.Export(
                {name: _table(page, f"{path.name}:{name}", most_rows) for name, page in pages.items()}
            )
            serving = export.serving(usual)
            return export.joined(choose_part(list(pages), sheet, usual, path, "sheet", lambda name: name in serving))
        name = choose_part(list(pages), sheet, usual, path, "sheet", lambda name: serves_as(usual, headers[name]))
        table = _table(pages[name], f"{source}:{name}" if is_chosen_here else source, most_rows)
    if is_chosen_here and name.casefold() != usual:
        others = listing((other for other in pages if other != name), quoted=True)
        table.note("info", "sheet-chosen", f"this sheet was read as the {usual}, and not {others}.")
    alike = [other for other in pages if other != name and {*headers[other]} == {*headers[name]}]
    if alike and (is_chosen_here or name.casefold() == usual):
        message = (
            f"sheet {listing(alike, quoted=True)} has the same columns, and was not read. To read several, name them "
            f"with a pattern, as in {path.name}:{os.path.commonprefix([name, *alike])}*."
        )
        table.note("warning", "sheet-chosen", message)
    return table


def read_sheets(path: Path, names: list[str], most_rows: int) -> list[Table]:
    """Several sheets of a workbook, which together have no more than ``most_rows``."""
    with _filled_sheets(path, path.name) as pages:
        if sum(pages[name].total_height - HEADER_SEARCH_ROWS for name in names) > most_rows:
            raise too_many(path.name, "rows", most_rows)
        return [_table(pages[name], f"{path.name}:{name}", most_rows) for name in names]
