"""Capture histories in the .inp format of program MARK: a history, a count for each group, covariates, and ;."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np

from spatialcr import limits
from spatialcr.errors import refusal
from spatialcr.read.formats.records import empty_file, too_many
from spatialcr.read.formats.table import Table

_COUNT = re.compile(r"-?\d{1,9}", re.ASCII)


@dataclass(frozen=True)
class _Record:
    row: int
    history: str
    numbers: list[str]


def _without_comments(text: str) -> str:
    """The text with each comment blanked, and its line breaks kept."""
    kept, *rest = text.split("/*")
    parts = [kept]
    for piece in rest:
        comment, _, after = piece.partition("*/")
        parts += [" ", "\n" * comment.count("\n"), after]
    return "".join(parts)


def _records(lines: list[str], source: str) -> list[_Record]:
    records, row = [], 1
    for statement in _without_comments("\n".join(lines)).split(";"):
        if fields := statement.split():
            leading = statement[: statement.index(fields[0])]
            records.append(_Record(row + leading.count("\n"), fields[0], fields[1:]))
        row += statement.count("\n")
    if not records:
        raise empty_file(source)
    first = records[0]
    faulty = [
        record.row
        for record in records
        if not (re.fullmatch("[01]+", record.history) and record.numbers and _COUNT.fullmatch(record.numbers[0]))
        or (len(record.history), len(record.numbers)) != (len(first.history), len(first.numbers))
    ]
    if faulty:
        message = 'the line is not a history of 0 and 1 with its count, such as "10110 1;", as long as the first one.'
        raise refusal("bad-line", f"{message} Correct it.", source, faulty)
    if len(first.history) > limits.OCCASIONS or len(first.numbers) > limits.COLUMNS:
        raise too_many(source, "occasions or columns", min(limits.OCCASIONS, limits.COLUMNS))
    return records


def _groups(records: list[_Record]) -> int:
    """How many of the numbers are counts. Covariates belong to single animals, so they follow counts of one."""
    whole = 1
    while whole < len(records[0].numbers) and all(_COUNT.fullmatch(one.numbers[whole]) for one in records):
        whole += 1
    counts = np.abs([[int(number) for number in record.numbers[:whole]] for record in records])  # records × numbers
    so_far = np.cumsum(counts, axis=1)
    single = np.flatnonzero((so_far == 1).all(axis=0))
    return int(single[0]) + 1 if len(single) else whole


def read(lines: list[str], source: str, most_rows: int) -> Table:
    """A row for each animal, with its history as text. A negative count is animals lost at their last capture."""
    records = _records(lines, source)
    groups = _groups(records)
    counts = np.array([[int(number) for number in record.numbers[:groups]] for record in records])  # records × groups
    if np.abs(counts).sum() > most_rows:
        raise too_many(source, "animals", most_rows)
    record, group = np.divmod(np.repeat(np.arange(counts.size), np.abs(counts).ravel()), groups)
    columns = {
        "history": np.array([one.history for one in records], dtype=object)[record],
        "fate": np.where(counts[record, group] < 0, "removed", "released").astype(object),
    }
    if groups > 1:
        columns["group"] = (group + 1).astype(str).astype(object)
    for position in range(groups, len(records[0].numbers)):
        columns[f"V{position + 2}"] = np.array([one.numbers[position] for one in records], dtype=object)[record]
    table = Table(source, columns, np.array([one.row for one in records])[record], decimal_mark=".")
    covariates = len(records[0].numbers) - groups
    table.note("info", "mark-inp", f"it was read as MARK's format. Groups: {groups}. Covariates: {covariates}.")
    return table
