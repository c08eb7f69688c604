"""The text files of the programs secr and DENSITY: fields by position, and no header.

Our own exports keep in comments what that format has no place for: see write/secr_text.py.
"""

from __future__ import annotations

import re
from dataclasses import dataclass, field, replace
from urllib.parse import unquote

import numpy as np
import shapely

from spatialcr import limits
from spatialcr.errors import refusal
from spatialcr.geometry.frame import parse_crs
from spatialcr.read.formats.headers import field_of, known_headers, meanings_in, nightly_headers
from spatialcr.read.formats.records import HEADER_SEARCH_ROWS, too_many, unique_headers
from spatialcr.read.formats.table import Origin, Table

OURS = "# Written by spatialcr. Names are percent-encoded, and ~ starts a blank one."
UNLOCATED, SESSION, CRS = "#? ", "# session: ", "# crs: "
NO_ANIMAL = "NONE"
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,3})?", re.ASCII)
_OCCASION = re.compile(r"-?\d{1,4}", re.ASCII)
_FORMS = {"traps": "label x y [usage] [/ covariates]", "captures": "session animal occasion trap [covariates]"}


@dataclass
class _Line:
    row: int
    text: str
    session: str
    fields: list[str] = field(default_factory=list)


@dataclass
class _File:
    """The data lines, and what the comments say."""

    source: str
    is_ours: bool
    lines: list[_Line] = field(default_factory=list)
    heading: list[str] = field(default_factory=list)
    crs: str | None = None

    def _text(self, cell: str) -> str:
        if not self.is_ours:
            return cell
        return "" if cell.startswith("~") else unquote(cell)

    def _covariate_names(self, count: int, first: int) -> list[str]:
        """From the end of the last comment above the data if it has enough words, else V and a position."""
        is_named = count > 0 and len(self.heading) >= count + first - 1 and known_headers(self.heading) >= 2
        return [*map(self._text, self.heading[-count:])] if is_named else [f"V{first + n}" for n in range(count)]

    def table(self, positional: dict[str, str], records: list[list[str]], first_covariate: int) -> Table:
        """Each record has the ``positional`` fields, whose headers are given by their meaning, and then covariates."""
        width = max([len(positional), *map(len, records)])
        if width > limits.COLUMNS:
            raise too_many(self.source, "columns", limits.COLUMNS)
        headers = [*positional.values(), *self._covariate_names(width - len(positional), first_covariate)]
        cells = np.full((len(records), width), "", dtype=object)
        for number, record in enumerate(records):
            cells[number, : len(record)] = [*map(self._text, record)]
        return Table(
            source=self.source,
            columns=dict(zip(unique_headers(headers), cells.T)),
            rows=np.array([line.row for line in self.lines], dtype=int),
            decimal_mark=".",
            positional=positional,
            origin=Origin.OUR_SECR_TEXT if self.is_ours else Origin.SECR_TEXT,
        )


def _without_comment(line: str) -> str:
    return re.split("[#;]", line, maxsplit=1)[0].strip()


def _words(text: str) -> list[str]:
    return [part.strip('"') for part in re.findall(r'"[^"]*"|[^\s,]+', text)]


def _fits(fields: list[str], kind: str) -> bool:
    if kind == "traps":
        return len(fields) >= 3 and all(_NUMBER.fullmatch(part.partition("/")[0].strip()) for part in fields[1:3])
    fewest = 3 if fields[1:2] == [NO_ANIMAL] else 4
    return len(fields) >= fewest and bool(_OCCASION.fullmatch(fields[2]))


def _split(texts: list[str], kind: str) -> list[list[str]]:
    """Each line's fields. Where commas or tabs give every line the same fields, a blank is part of a name."""
    for separator in ",\t":
        lines = [[part.strip().strip('"') for part in text.split(separator)] for text in texts]
        widths = {len(fields) for fields in lines if fields[1:2] != [NO_ANIMAL]}
        is_quoted = any('"' in part for fields in lines for part in fields)
        if len(widths) == 1 and not is_quoted and all(_fits(fields, kind) for fields in lines):
            return lines
    return [_words(text) for text in texts]


def recognised(lines: list[str], kind: str) -> bool:
    """Whether the first line of data has the form, and no header stands near it."""
    if kind not in _FORMS:
        return False
    data = (line for line in lines if line.lstrip()[:1] not in ("", "#", ";"))
    top = [line for line, _ in zip(data, range(HEADER_SEARCH_ROWS))]
    if lines[0] == OURS or not top:
        return lines[0] == OURS
    first = _split([_without_comment(top[0])], kind)[0]
    has_header = any(known_headers(re.split(r'[\s,;|"]+', line)[:1000]) >= 3 for line in top)
    has_header |= kind == "captures" and bool(meanings_in(first[:1]) & {"trap", "animal"} and nightly_headers(first))
    without_groups = [*map(field_of, first[:4])]  # As in a form's "catch-tag".
    return not has_header and known_headers(first[:4] + without_groups) < 2 and _fits(first, kind)


def _scan(lines: list[str], source: str, kind: str) -> _File:
    file, session = _File(source, is_ours=lines[0] == OURS), ""
    for row, line in enumerate(lines, start=1):
        text = _without_comment(line.removeprefix(UNLOCATED) if file.is_ours else line)
        if file.is_ours and line.startswith(SESSION):
            session = line.removeprefix(SESSION).strip()
        elif file.is_ours and line.startswith(CRS):
            file.crs = unquote(line.removeprefix(CRS))
        elif text.strip(", \t"):
            file.lines.append(_Line(row, text, session))
        elif not file.lines and line.strip():
            file.heading = line.replace("/", " ").strip("#; \t").replace(",", " ").split()
    for data_line, fields in zip(file.lines, _split([line.text for line in file.lines], kind)):
        data_line.fields = fields
    if faulty := [line.row for line in file.lines if not _fits(line.fields, kind)]:
        form = _FORMS[kind]
        message = f'it looks like a secr text file, but the line is not "{form}". Correct it, or start it with #.'
        raise refusal("bad-line", message, source, faulty)
    return file


def _trap_record(line: _Line) -> list[str]:
    """The session, the label, x, y, the usage with blanks between its numbers, and the covariates."""
    before, slash, after = "\0".join(line.fields[1:]).partition("/")
    x, y, *usage = [*before.replace("\0", " ").split(), "", ""]
    covariates = [part.strip() for part in after.lstrip("\0 ").split("\0")] if slash else []
    return [line.session, line.fields[0], x, y, " ".join(usage).strip(), *covariates]


def _as_lines(table: Table) -> Table:
    """If most labels have several vertices, one after another, each is a searched shape and has its first row."""
    names, xy = table.columns["field 1"], np.column_stack([table.columns[f"field {n}"].astype(float) for n in (2, 3)])
    goes_on = names[1:] == names[:-1]
    if (
        table.origin is not Origin.SECR_TEXT
        or len({*names[1:][goes_on & np.diff(xy, axis=0).any(axis=1)]}) <= len({*names}) / 2
    ):
        return table
    first = np.flatnonzero(np.append(True, ~goes_on))
    shapes = [shapely.LineString(own) if len(own) > 1 else shapely.Point(own[0]) for own in np.split(xy, first[1:])]
    table = replace(table.take(first), geometry=np.array(shapes))
    for meaning in ("x", "y"):
        del table.columns[table.positional.pop(meaning)]
    return table


def read(lines: list[str], source: str, kind: str) -> Table:
    """A file of traps or of captures."""
    file = _scan(lines, source, kind)
    if kind == "traps":
        headers = {"session": "# session", "trap": "field 1", "x": "field 2", "y": "field 3", "effort": "field 4"}
        table = file.table(headers, [_trap_record(line) for line in file.lines], first_covariate=4)
        table.crs = parse_crs(file.crs) if file.crs else None
        for meaning in ("session", "effort"):
            if not any(table.columns[headers[meaning]]):
                del table.columns[table.positional.pop(meaning)]
        table = _as_lines(table)
    else:
        headers = {"session": "field 1", "animal": "field 2", "occasion": "field 3", "trap": "field 4"}
        table = file.table(headers, [line.fields for line in file.lines], first_covariate=5)
    table.note("info", "secr-text", f'it has no header, and was read as a secr text file: "{_FORMS[kind]}".')
    return table
