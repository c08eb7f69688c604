"""Capture histories in the .inp format of program MARK: a history, a count for each group, covariates, and ;."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np

from spatialcr import limits
from spatialcr.arrays import Array
from spatialcr.errors import listing, refusal
from spatialcr.read.formats.records import empty_file, too_many
from spatialcr.read.formats.table import Table

_COUNT = re.compile(r"-?\d{1,9}", re.ASCII)
_LABEL = re.compile(r"glabel\s*\(\s*(\d{1,3})\s*\)\s*=\s*(.*)", re.IGNORECASE | re.DOTALL)
_PROCEDURE = re.compile(r"proc\b(?:.*?\bgroups\s*=\s*(\d{1,3})\b)?", re.IGNORECASE | re.DOTALL)
_MOSTLY_SINGLE = 0.7
"""If this share of the lines have a count of one, the file lists animals and not totals."""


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


def _records(lines: list[str], source: str) -> tuple[list[_Record], dict[int, str]]:
    """The histories, and the label of each group that the file states, by its number from 1."""
    records, labels, row = [], dict[int, str](), 1
    for statement in _without_comments("\n".join(lines)).split(";"):
        if label := _LABEL.fullmatch(statement.strip()):
            labels[int(label[1])] = " ".join(label[2].split())
        elif procedure := _PROCEDURE.match(statement.strip()):
            labels = {**{number + 1: "" for number in range(int(procedure[1] or 0))}, **labels}
        elif fields := statement.split():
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
    other_codes = {code for record in records for code in record.history} - {"0", "1"}
    if other_codes and len(faulty) > len(records) / 2 and len({len(record.history) for record in records}) == 1:
        message = (
            f"its histories have {listing(sorted(other_codes), quoted=True)} as well as 0 and 1. Dots for occasions "
            "that were not sampled, and codes for states, are not read. Give each group a file with only its own "
            "occasions, and write 1 for every capture."
        )
        raise refusal("bad-line", message, source, faulty)
    if faulty:
        message = 'the line is not a history of 0 and 1 with its count, such as "10110 1;", as long as the first one.'
        raise refusal("bad-line", f"{message} Correct it.", source, faulty)
    if len(first.history) > limits.OCCASIONS or len(first.numbers) > limits.COLUMNS:
        raise too_many(source, "occasions or columns", min(limits.OCCASIONS, limits.COLUMNS))
    return records, labels


def _whole_numbers(records: list[_Record]) -> Array:
    """Records × the first numbers, as far as they are whole in every record."""
    whole = 1
    while whole < len(records[0].numbers) and all(_COUNT.fullmatch(one.numbers[whole]) for one in records):
        whole += 1
    return np.array([[int(number) for number in record.numbers[:whole]] for record in records])


def _groups(records: list[_Record], numbers: Array, source: str) -> int:
    """How many of the whole numbers are counts, in a file that does not say.

    Every line has some animal, which takes a least number of groups. A file of totals has each history once, and
    counts of like size in each group. One with covariates has mostly a line for each animal.
    """
    so_far = np.cumsum(np.abs(numbers), axis=1)
    has_animals = (so_far > 0).all(axis=0)
    fewest = int(has_animals.argmax()) + 1 if has_animals.any() else numbers.shape[1]
    if fewest == numbers.shape[1]:
        return fewest
    counts, following = so_far[:, fewest - 1], np.abs(numbers[:, fewest])
    distinct = {(record.history, bool((own < 0).any())) for record, own in zip(records, numbers[:, :fewest])}
    lists_animals, is_like_a_measure = (counts == 1).mean() >= _MOSTLY_SINGLE, following.min() > counts.max()
    if (counts == 1).all() or (len(distinct) < len(records) and lists_animals) or (lists_animals and is_like_a_measure):
        return fewest
    if len(distinct) == len(records) and not lists_animals and not is_like_a_measure:
        return numbers.shape[1]
    message = (
        f"number {fewest + 1} after each history could be the count of another group, or a covariate. Say which by "
        'putting a label for each group at the top of the file, as in "glabel(1)=females; glabel(2)=males;".'
    )
    raise refusal("groups-or-covariates", message, source, [records[0].row])


def read(lines: list[str], source: str, most_rows: int) -> Table:
    """A row for each animal, with its history as text. A negative count is animals lost at their last capture."""
    records, labels = _records(lines, source)
    numbers = _whole_numbers(records)
    groups = max(labels, default=0) or _groups(records, numbers, source)
    if groups > numbers.shape[1]:
        message = f"it states {groups} groups, but the lines have counts for {numbers.shape[1]}. Correct one of them."
        raise refusal("bad-line", message, source, [records[0].row])
    counts = numbers[:, :groups]  # records × groups
    if np.abs(counts).sum() > most_rows:
        raise too_many(source, "animals", most_rows)
    record, group = np.divmod(np.repeat(np.arange(counts.size), np.abs(counts).ravel()), groups)
    columns = {
        "history": np.array([one.history for one in records], dtype=object)[record],
        "fate": np.where(counts[record, group] < 0, "removed", "released").astype(object),
    }
    if groups > 1:
        columns["group"] = np.array([labels.get(one + 1) or str(one + 1) for one in range(groups)], object)[group]
    for position in range(groups, len(records[0].numbers)):
        columns[f"V{position + 2}"] = np.array([one.numbers[position] for one in records], dtype=object)[record]
    table = Table(source, columns, np.array([one.row for one in records])[record], decimal_mark=".")
    covariates = len(records[0].numbers) - groups
    table.note("info", "mark-inp", f"it was read as MARK's format. Groups: {groups}. Covariates: {covariates}.")
    return table
