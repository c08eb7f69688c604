"""A sheet in one of the field's many shapes, brought to one row for each record."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from spatialcr import limits
from spatialcr.arrays import Array
from spatialcr.read.formats import values
from spatialcr.read.formats.headers import is_clearly_nightly, nightly_headers
from spatialcr.read.formats.records import too_many
from spatialcr.read.formats.secr_text import NO_ANIMAL
from spatialcr.read.formats.table import Origin, blank_column, combined, each_distinct
from spatialcr.read.meaning.columns import Columns
from spatialcr.read.meaning.dates import NO_YEAR, looks_like_dates
from spatialcr.read.meaning.keys import read_keys

_REJECTED = re.compile(r"rejected|(validation_status_)?not[ _]approved", re.IGNORECASE)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")


def drop_rejected(columns: Columns) -> None:
    """Leave out the submissions that a reviewer rejected in ODK Central or KoBoToolbox."""
    for header in columns.free("ReviewState", "_validation_status")[:1]:
        columns.use([header], "review state")
        rejected = each_distinct(columns.table.columns[header], lambda state: bool(_REJECTED.fullmatch(state)), bool)
        columns.table.note("warning", "rejected-rows", "the submission was rejected, and is left out.", rejected)
        columns.keep_rows(~rejected)


def _month_number(text: str) -> str:
    name = text[:3].casefold()
    return str(_MONTHS.index(name) + 1) if name in _MONTHS else text


def _years(month: Array) -> Array:
    """Stand-in years for a sheet that has none. One with both December and January runs over the new year."""
    over_new_year = {"12", "1"} <= {text.lstrip("0") for text in month}
    is_early = each_distinct(month, lambda text: text.lstrip("0") in ("1", "2", "3", "4", "5", "6"), bool)
    return np.where(is_early & over_new_year, str(NO_YEAR + 1), str(NO_YEAR)).astype(object)


def join_date_parts(columns: Columns) -> None:
    """``day`` beside ``month`` is a date, and not an occasion."""
    year, month = columns.named("year", "yr")[:1], columns.named("month", "mo")[:1]
    day = columns.free("day", "dy")[:1]
    if not (month and day):
        return
    if columns.has("date"):
        columns.use(day, "date")
        return
    months = each_distinct(values.identifiers(columns.table.columns[month[0]]), _month_number)
    years = values.identifiers(columns.table.columns[year[0]]) if year else _years(months)
    years = each_distinct(years, lambda text: text if len(text) != 2 else ("20" if text < "50" else "19") + text)
    days = values.identifiers(columns.table.columns[day[0]])
    columns.supply("date", years + "-" + months + "-" + days, made_of=[*year, *month, *day])


def nightly_columns(columns: Columns) -> dict[str, str]:
    """The columns that each hold one occasion, with its number or date. They may stand in any order."""
    if columns.table.origin is not Origin.HEADED:
        return {}
    return nightly_headers([header for header in columns.table.columns if header not in columns.uses])


def time_name(times: list[str]) -> str:
    """Whether some columns' headers are occasions or dates."""
    return "date" if looks_like_dates(np.array(times, dtype=object)) else "occasion"


def _history_cells(columns: Columns) -> tuple[Array, list[str]] | None:
    """Animals × occasions, from a column for each night or one of strings such as 10110; and those occasions."""
    table = columns.table
    if nightly := nightly_columns(columns):
        cells = np.column_stack([values.identifiers(table.columns[header]) for header in nightly])
        if columns.has("animal") or is_clearly_nightly(next(iter(nightly))) or {*cells.ravel()} <= {"0", "1"}:
            columns.use(nightly, "capture history")
            return cells, list(nightly.values())
    for header in columns.free("history", "ch", "capturehistory", "encounterhistory")[:1]:
        texts = table.columns[header]
        longest = min(max(map(len, texts), default=0), limits.OCCASIONS)
        is_faulty = ~pd.Series(texts, dtype=object).str.fullmatch(f"[01]{{{longest}}}").to_numpy(bool)
        if is_faulty.any() or not longest:
            message = (
                "the history is not a string of 0 and 1 as long as the others. If a spreadsheet dropped its leading "
                "zeros, format the column as text and restore them."
            )
            raise table.refusal("bad-history", message, is_faulty)
        if len(texts) * longest > limits.ANIMAL_OCCASIONS:
            raise too_many(table.source, "animals times occasions", limits.ANIMAL_OCCASIONS)
        columns.use([header], "capture history")
        return np.array([list(text) for text in texts], dtype=object), [str(night + 1) for night in range(longest)]
    return None


def _nights_trapped(columns: Columns, is_filled: Array, is_dated: bool) -> tuple[Array, Array]:
    """A row and a column for each night of each session. With several, a session has the columns that it fills."""
    keys = read_keys(columns)
    session = pd.factorize(combined(keys.session, keys.grid, keys.period, keys.file))[0]
    first_row = np.unique(session, return_index=True)[1]
    is_trapped = np.ones((len(first_row), is_filled.shape[1]), bool)  # sessions × nights
    if len(first_row) > 1:
        filled = pd.DataFrame(is_filled).groupby(session).any().to_numpy()
        is_between = (np.cumsum(filled, axis=1) > 0) & (np.cumsum(filled[:, ::-1], axis=1)[:, ::-1] > 0)
        is_trapped = filled if is_dated else is_between  # The dates between may be another grid's.
    number, night = np.nonzero(is_trapped)
    return first_row[number], night


def unfold_histories(columns: Columns, needs_traps: bool) -> None:
    """Turn a row for each animal into a row for each capture, and one with no animal for each night of trapping."""
    if columns.has("occasion") or columns.has("date") or (found := _history_cells(columns)) is None:
        return
    (cells, times), table = found, columns.table
    is_missing = values.is_missing(cells.ravel()).reshape(cells.shape)
    is_caught = ~is_missing & (cells != "0")
    if needs_traps and {*cells[is_caught]} <= {"1"}:
        message = (
            "the histories are of 0 and 1, so they do not say which trap caught the animal, and density needs that. "
            "Put the trap's name in each cell, or estimate abundance instead."
        )
        raise table.refusal("histories-without-traps", message)
    table.note("warning", "empty-history", "the animal has no capture, and is left out.", ~is_caught.any(axis=1))
    tags = columns.get("animal") if columns.has("animal") else table.rows.astype(str).astype(object)
    assert tags is not None
    if not columns.has("animal"):
        tags = "row " + tags + "." + np.arange(len(table)).astype(str).astype(object)
    for header in columns.free("freq", "frequency")[:1]:
        columns.use([header], "frequency")
        message = f'"{header}" says that a row stands for several animals. Give each animal a row of its own.'
        table.note("error", "bad-history", message, values.identifiers(table.columns[header]) != "1")
    animal, night = np.nonzero(is_caught)
    is_last = np.append(np.diff(animal) > 0, True)[: len(animal)]
    fates = np.where(is_last, columns.or_blank("fate")[animal], "")
    blank_row, blank_night = _nights_trapped(columns, ~is_missing, is_dated=time_name(times) == "date")
    blanks = blank_column(len(blank_row))
    columns.keep_rows(np.append(animal, blank_row))
    columns.supply("animal", np.append(tags[animal], blanks + NO_ANIMAL))
    columns.supply("trap", np.append(cells[animal, night], blanks))
    columns.supply("fate", np.append(fates, blanks))
    columns.supply(time_name(times), np.array(times, dtype=object)[np.append(night, blank_night)])


def split_shared_rows(columns: Columns, tags: Array) -> Array:
    """A row whose tags are joined by a vertical bar is a capture of each. Returns the tags of the new rows."""
    is_shared = each_distinct(tags, lambda tag: "|" in tag, bool)
    if not is_shared.any():
        return tags
    columns.table.note("info", "shared-row", 'the tags are joined by "|", and count as a capture of each.', is_shared)
    parts = [[part.strip() for part in tag.split("|") if part.strip()] or [""] for tag in tags]
    if sum(map(len, parts)) > limits.CAPTURE_ROWS:
        raise too_many(columns.table.source, "captures", limits.CAPTURE_ROWS)
    columns.keep_rows(np.repeat(np.arange(len(tags)), [len(own) for own in parts]))
    return np.array([tag for own in parts for tag in own], dtype=object)
