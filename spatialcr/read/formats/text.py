"""Delimited text in any common encoding, with any common separator, and with untidy remarks."""

from __future__ import annotations

import codecs
import csv
import re
from dataclasses import dataclass, field

from spatialcr.errors import Finding, refusal
from spatialcr.read.formats.headers import REMARKS, known_headers, nightly_headers, plain
from spatialcr.read.formats.records import HEADER_SEARCH_ROWS, build_table, empty_file, header_index, too_many
from spatialcr.read.formats.table import Table

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LONGEST_LINE = 100_000
_MOST_LINES_IN_A_CELL = 50


def _code_page(data: bytes) -> str:
    """The likeliest legacy encoding. Western European wins unless it reads as nonsense."""
    from charset_normalizer import from_bytes

    pages = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1257", "cp932", "gb18030", "cp949"]
    matches = from_bytes(data[:200_000], cp_isolation=pages)
    best = matches.best()
    western = [match for match in matches if "cp1252" in match.could_be_from_charset]
    if best is None or (western and western[0].chaos <= best.chaos + 0.02):
        return "cp1252"
    return best.encoding


def decode(data: bytes, source: str, findings: list[Finding]) -> str:
    """A file's text, by its byte-order mark, as UTF-8, or in a detected code page."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and data[:400].count(0) > len(data[:400]) // 3:
        encoding = "utf-16-le" if data[1:400:2].count(0) > data[:400:2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        page = _code_page(data)
        text = data.removeprefix(codecs.BOM_UTF8).decode(page, errors="backslashreplace")
        message = f"the file is not UTF-8 and was read as {page}. If names look wrong, save it as CSV UTF-8."
        findings.append(Finding("info", "code-page", message, source))
    if "\0" in text.rstrip("\0"):
        raise refusal("unreadable", "this is not a text table. Save it as CSV or .xlsx.", source)
    return text.rstrip("\0")


def split_lines(text: str, source: str, most_rows: int) -> list[str]:
    """The lines, whatever ends them."""
    if max(text.count("\n"), text.count("\r")) > most_rows + HEADER_SEARCH_ROWS:
        raise too_many(source, "rows", most_rows)
    lines = re.sub(r"\r+\n|\r", "\n", text).split("\n") if "\r" in text else text.split("\n")
    if max(map(len, lines)) > _LONGEST_LINE:
        raise too_many(source, "characters in a line", _LONGEST_LINE)
    return lines


def _fields(text: str, separator: str) -> list[str] | None:
    """A record's fields, or None if its quotes are not in order."""
    try:
        return next(csv.reader([text], delimiter=separator, strict=True, skipinitialspace=True), [])
    except csv.Error:
        return None


def _loose_fields(line: str, separator: str) -> list[str]:
    """Fields of a line with stray quotes: a quote counts only where it wraps a whole field."""
    pattern = rf'(?:^|{re.escape(separator)})(?:"([^"]*)"(?={re.escape(separator)}|$)|([^{separator}]*))'
    padded = " " + line if line.startswith(separator) else line
    return [quoted or bare for quoted, bare in re.findall(pattern, padded)]


def _any_fields(line: str, separator: str) -> list[str]:
    fields = _fields(line, separator)
    return _loose_fields(line, separator) if fields is None else fields


def _separator(lines: list[str]) -> str:
    declared = re.fullmatch(r'"?sep=([,;\t|])"?\s*', lines[0], flags=re.IGNORECASE)
    if declared:
        lines[0] = ""
        return declared[1]

    def score(separator: str) -> tuple[int, int]:
        top = [_any_fields(line, separator)[:1000] for line in lines[:HEADER_SEARCH_ROWS]]
        header = top[header_index(top)]
        alike = sum(len(record) == len(header) for record in top)
        is_nightly = bool(nightly_headers(header))
        return known_headers(header), max(alike, is_nightly) if len(header) > 1 else 0

    best = max(",;\t|", key=score)
    return " " if score(best)[1] == 0 and score(" ")[0] >= 2 else best


def _has_digit(cell: str) -> bool:
    return any(letter.isdigit() for letter in cell)


@dataclass
class _Mender:
    """Reads line by line, keeping each record whose fault lies in its remarks."""

    separator: str
    width: int
    remarks: int | None
    records: list[list[str]] = field(default_factory=list)
    rows: list[int] = field(default_factory=list)
    mended: list[int] = field(default_factory=list)
    broken: list[int] = field(default_factory=list)

    def read(self, lines: list[str], first_row: int) -> None:
        at, row = 0, first_row
        while at < len(lines):
            fields, used = self._quoted_record(lines, at)
            if fields is None:
                fields = _loose_fields(lines[at], self.separator)
                self.mended.append(row)
            if self._continues_remark(fields):
                last = self.records[-1]
                self.records[-1] = [*last[:-1], f"{last[-1]} {fields[0]}", *fields[1:]]
                self.mended.append(self.rows[-1])
            elif fields:
                self.records.append(fields)
                self.rows.append(row)
            at, row = at + used, row + 1
        self.records = [self._fitted(record, row) for record, row in zip(self.records, self.rows)]

    def _quoted_record(self, lines: list[str], at: int) -> tuple[list[str] | None, int]:
        """A well-quoted record and its count of lines. An open quote never swallows other records."""
        fields = _fields(lines[at], self.separator)
        if fields is not None:
            return fields, 1
        for end in range(at + 1, min(at + _MOST_LINES_IN_A_CELL, len(lines))):
            if self._is_a_record(lines[end], like=lines[at]):
                break
            fields = _fields("\n".join(lines[at : end + 1]), self.separator)
            if fields is not None:
                return fields, end + 1 - at
        return None, 1

    def _is_a_record(self, line: str, like: str) -> bool:
        """Whether a line is as wide as a record, and has digits where the line with the open quote has, up to it."""
        cells, opening = line.split(self.separator), like.split(self.separator)
        if min(len(cells), len(opening)) < self.width:
            return False
        before_quote = like.partition('"')[0].count(self.separator)
        pairs = zip(cells[:before_quote], opening)
        return all(_has_digit(one) == _has_digit(other) for one, other in pairs if one and other)

    def _continues_remark(self, fields: list[str]) -> bool:
        if self.remarks is None or not self.records or not fields or len(fields) >= self.width:
            return False
        last = len(self.records[-1])
        if self.remarks == self.width - 1:
            return last >= self.width and len(fields) == 1
        return self.remarks < last < self.width and len(fields) <= self.width - self.remarks + 1

    def _fitted(self, record: list[str], row: int) -> list[str]:
        extra = len(record) - self.width
        if extra <= 0:
            return record + [""] * -extra
        if self.remarks is not None:
            self.mended.append(row)
            end = self.remarks + extra + 1
            return [*record[: self.remarks], " ".join(record[self.remarks : end]), *record[end:]]
        if any(cell.strip() for cell in record[self.width :]):
            self.broken.append(row)
        return record[: self.width]


def _tidy_cells(lines: list[str], separator: str, width: int) -> list[str] | None:
    """Every cell in reading order, if there is exactly one record of full width on each line."""
    cells: list[str] = []
    try:
        for record in csv.reader(lines, delimiter=separator, strict=True, skipinitialspace=True):
            if len(record) != width:
                return None
            cells += record
    except csv.Error:
        return None
    return cells if len(cells) == len(lines) * width else None


def parse_delimited(lines: list[str], source: str) -> Table:
    """A table from lines of delimited text."""
    while lines and not lines[-1].strip():
        lines.pop()
    if not lines:
        raise empty_file(source)
    separator = _separator(lines)
    top = [_any_fields(line, separator) for line in lines[:HEADER_SEARCH_ROWS]]
    at = header_index(top)
    header, body = top[at], lines[at + 1 :]
    if not header:
        raise empty_file(source)
    cells = _tidy_cells(body, separator, len(header))
    if cells is None and nightly_headers(header) and (cells := _tidy_cells(body, separator, len(header) + 1)):
        header = ["", *header]  # R writes no header over the names of a matrix's rows.
    if cells is None:
        table = _mended_table(source, header, body, separator, first_row=at + 2)
    else:
        table = build_table(source, header, cells, range(at + 2, at + 2 + len(body)))
    table.decimal_mark, table.title = {",": ".", ";": ","}.get(separator), " ".join(lines[:at])
    if any(known_headers(record) == 0 and len(record) == len(header) and all(record) for record in top[:at]):
        table.note("warning", "rows-above-header", f"row {at + 1} is the header; rows above it were not read.")
    return table


def _mended_table(source: str, header: list[str], body: list[str], separator: str, first_row: int) -> Table:
    remarks = next((index for index, cell in enumerate(header) if plain(cell) in REMARKS), None)
    mender = _Mender(separator, len(header), remarks)
    mender.read(body, first_row)
    if mender.broken:
        message = (
            f"there are more cells than the {len(header)} headers, so the columns cannot be told apart. "
            f'Put quotes around any text or number that contains "{separator}".'
        )
        raise refusal("ragged-row", message, source, mender.broken)
    table = build_table(source, header, mender.records, mender.rows)
    if mender.mended:
        message = "stray quotes, separators or line breaks; the rows were kept. Check that they read right."
        table.findings.append(Finding("info", "mended-row", message, source, tuple(sorted({*mender.mended}))))
    return table
