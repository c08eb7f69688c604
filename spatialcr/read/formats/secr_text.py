"""The text files of the programs secr and DENSITY: fields by position, and no header.

Our own exports keep in comments what that format has no place for: see secr_export.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from urllib.parse import unquote

import numpy as np
from scipy.spatial import cKDTree

from spatialcr import limits
from spatialcr.arrays import Array
from spatialcr.errors import refusal
from spatialcr.geometry.frame import parse_crs
from spatialcr.read.formats.headers import known_headers
from spatialcr.read.formats.records import HEADER_SEARCH_ROWS, too_many, unique_headers
from spatialcr.read.formats.table import Table, blank_column
from spatialcr.read.formats.values import identifiers, parse_numbers

OURS = "# Written by spatialcr. Names are percent-encoded, and ~ starts a blank one."
UNLOCATED, SESSION, CRS = "#? ", "# session: ", "# crs: "
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,3})?", re.ASCII)
_OCCASION = re.compile(r"-?\d{1,4}", re.ASCII)
_FORMS = {"traps": "label x y [usage] [/ covariates]", "captures": "session animal occasion trap [covariates]"}
_AT_A_TRAP_M = 0.05


@dataclass
class _Line:
    row: int
    fields: list[str]
    session: str


@dataclass
class _File:
    """The data lines, and what the comments say."""

    source: str
    lines: list[_Line] = field(default_factory=list)
    heading: list[str] = field(default_factory=list)
    crs: str | None = None
    is_ours: bool = False

    def text(self, cell: str) -> str:
        return cell if not self.is_ours else "" if cell.startswith("~") else unquote(cell)

    def table(self, names: list[str], records: list[list[str]], rows: list[int]) -> Table:
        if len(names) > limits.COLUMNS:
            raise too_many(self.source, "columns", limits.COLUMNS)
        padded = ([*map(self.text, record), *[""] * (len(names) - len(record))] for record in records)
        cells = np.array([*padded], dtype=object).reshape(len(rows), len(names))
        return Table(
            self.source, dict(zip(unique_headers(names), cells.T)), np.array(rows, dtype=int), decimal_mark="."
        )

    def covariate_names(self, count: int, first: int) -> list[str]:
        """From the end of the last comment above the data if it has enough words, else V and a position."""
        is_named = count > 0 and len(self.heading) >= count + first - 1 and known_headers(self.heading) >= 2
        return [*map(self.text, self.heading[-count:])] if is_named else [f"V{first + n}" for n in range(count)]


def _fields(line: str) -> list[str]:
    data = re.split("[#;]", line, maxsplit=1)[0]
    return [part.strip('"') for part in re.findall(r'"[^"]*"|[^\s,]+', data)]


def _fits(fields: list[str], kind: str) -> bool:
    if kind == "traps":
        return len(fields) >= 3 and all(_NUMBER.fullmatch(part.partition("/")[0]) for part in fields[1:3])
    return len(fields) >= 4 - (fields[1:2] == ["NONE"]) and bool(_OCCASION.fullmatch(fields[2]))


def recognised(lines: list[str], kind: str) -> bool:
    """Whether the first line of data has the form, and no header stands near it."""
    data = (line for line in lines if line.lstrip()[:1] not in ("", "#", ";"))
    top = [line for line, _ in zip(data, range(HEADER_SEARCH_ROWS))]
    has_header = any(known_headers(re.split(r'[\s,;|"]+', line)[:1000]) >= 2 for line in top)
    return kind in _FORMS and (lines[0] == OURS or (bool(top) and not has_header and _fits(_fields(top[0]), kind)))


def _scan(lines: list[str], source: str, kind: str) -> _File:
    file, session = _File(source, is_ours=lines[0] == OURS), ""
    for row, line in enumerate(lines, start=1):
        if file.is_ours and line.startswith(SESSION):
            session = line.removeprefix(SESSION).strip()
        elif file.is_ours and line.startswith(CRS):
            file.crs = unquote(line.removeprefix(CRS))
        elif fields := _fields(line.removeprefix(UNLOCATED) if file.is_ours else line):
            file.lines.append(_Line(row, fields, session))
        elif not file.lines and line.strip():
            file.heading = line.replace("/", " ").strip("#; \t").replace(",", " ").split()
    if faulty := [line.row for line in file.lines if not _fits(line.fields, kind)]:
        message = (
            f'it looks like a secr text file, but the line is not "{_FORMS[kind]}". Correct it, or start it with #.'
        )
        raise refusal("bad-line", message, source, faulty)
    return file


def _usage(fields: list[str]) -> list[str]:
    """One digit for each occasion, or one number for each."""
    return list(fields[0]) if len(fields) == 1 and fields[0].isdecimal() else fields


def _effort_records(line: _Line, usage: list[str]) -> Iterator[list[str]]:
    return ([line.session, line.fields[0], str(night), effort] for night, effort in enumerate(usage, start=1))


def _traps(file: _File) -> Table:
    records, usages = [], []
    for line in file.lines:
        before, _, after = "\0".join(line.fields[1:]).partition("/")
        x, y, *usage = filter(None, before.split("\0")) if before.count("\0") else [before, ""]
        records.append([line.session, line.fields[0], x, y, *filter(None, after.split("\0"))])
        usages.append(_usage(usage))
    names = ["session", "trap", "x", "y", *file.covariate_names(max(map(len, records), default=4) - 4, 4)]
    table = file.table(names, records, [line.row for line in file.lines])
    table.crs = parse_crs(file.crs) if file.crs else None
    lengths = {line.session: len(usage) for line, usage in zip(reversed(file.lines), reversed(usages))}
    message = "the usage is not as long as the first trap's. Give one value an occasion; covariates go after /."
    table.note(
        "error",
        "bad-line",
        message,
        np.array([len(u) != lengths[one.session] for one, u in zip(file.lines, usages)], bool),
    )
    if sum(map(len, usages)) > limits.EFFORT_ROWS:
        raise too_many(file.source, "usage values", limits.EFFORT_ROWS)
    if any(usages):
        efforts = [record for pair in zip(file.lines, usages) for record in _effort_records(*pair)]
        rows = [line.row for line, usage in zip(file.lines, usages) for _ in usage]
        table.usage = file.table(["session", "trap", "occasion", "effort"], efforts, rows)
    return table


def _captures(file: _File) -> Table:
    caught = [line for line in file.lines if line.fields[1] != "NONE"]
    records = [
        [session, animal, occasion.lstrip("-"), "dead" if occasion.startswith("-") else "released", *rest]
        for session, animal, occasion, *rest in (line.fields for line in caught)
    ]
    further = file.covariate_names(max(map(len, records), default=5) - 5, 5)
    table = file.table(
        ["session", "animal", "occasion", "fate", "trap", *further], records, [line.row for line in caught]
    )
    empty = [line.fields for line in file.lines if line.fields[1] == "NONE"]
    table.empty_sessions = {file.text(fields[0]): min(abs(int(fields[2])), limits.OCCASIONS) for fields in empty}
    table.may_hold_positions = bool(further) and not file.is_ours
    return table


def read(lines: list[str], source: str, kind: str) -> Table:
    """A file of traps or of captures, with the usual column names."""
    file = _scan(lines, source, kind)
    table = _traps(file) if kind == "traps" else _captures(file)
    table.note("info", "secr-text", f'it has no header, and was read as a secr text file: "{_FORMS[kind]}".')
    return table


def settle_form(captures: Table, trap_names: Array, trap_xy: Array) -> None:
    """Take the fourth and fifth fields as a position if that fits the traps at least as well as a name does."""
    second = [*captures.columns][5]
    pair = [parse_numbers(captures.columns[name], ".") for name in ("trap", second)]
    if pair[0] is None or pair[1] is None:
        return
    xy = np.column_stack([pair[0], pair[1]])
    numeric = (np.abs(xy) <= limits.COORDINATE).all(axis=1)
    at_a_trap = int((cKDTree(trap_xy).query(xy[numeric])[0] <= _AT_A_TRAP_M).sum())
    known = {*trap_names}
    if numeric.any() and at_a_trap >= sum(name in known for name in identifiers(captures.columns["trap"])):
        columns = captures.columns
        columns.update(x=columns["trap"], y=columns.pop(second), trap=blank_column(len(captures)))
