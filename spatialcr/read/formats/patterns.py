"""Several files that one pattern names, such as traps_*.txt, as one table."""

from __future__ import annotations

import glob
import os
import re
import string
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from spatialcr import limits
from spatialcr.arrays import Array
from spatialcr.errors import Finding, listing, refusal
from spatialcr.read.formats.headers import REMARKS, length_unit, plain, sure_meaning
from spatialcr.read.formats.records import too_many
from spatialcr.read.formats.table import ROWS_IN_A_FILE, Table, blank_column
from spatialcr.study.names import natural_key

FILE_COLUMN = "file name"
_WILD = re.compile(r"[*?]|\[[^][/\\]+\]")


def is_pattern(path: Path) -> bool:
    """Whether a path has a wildcard, and is not itself the name of a file."""
    return bool(_WILD.search(str(path))) and not os.path.lexists(path)


def _readings(pattern: Path) -> list[str]:
    """Brackets are common in names, so they are wild only if nothing has them: first in the file's name alone."""
    folder = str(pattern.parent).replace("[", "[[]")
    return [*dict.fromkeys([str(pattern).replace("[", "[[]"), str(Path(folder, pattern.name)), str(pattern)])]


def matching(pattern: Path) -> list[Path]:
    """The files, in natural order."""
    found = next(filter(None, map(glob.glob, _readings(pattern))), list[str]())
    files = [Path(name) for name in sorted(found, key=natural_key) if Path(name).is_file()]
    if not files:
        raise refusal("no-file", "no file matches this pattern. Check it, and the folder.", str(pattern))
    if len(files) > limits.FILES_IN_A_PATTERN:
        raise too_many(pattern.name, "files", limits.FILES_IN_A_PATTERN)
    if sum(file.stat().st_size for file in files) > limits.FILE_BYTES:
        raise too_many(pattern.name, "bytes", limits.FILE_BYTES)
    return files


def differing_parts(pattern: Path, files: Sequence[Path]) -> list[str]:
    """What the wildcards stood for in each name, without the words that all share.

    >>> differing_parts(Path("t_*.txt"), [Path("t_2024_meadow_utm.txt"), Path("t_2024_marsh_utm.txt")])
    ['meadow', 'marsh']
    >>> differing_parts(Path("[old]/trip[12].csv"), [Path("[old]/trip1.csv"), Path("[old]/trip2.csv")])
    ['1', '2']
    """
    wild = [one for one in _WILD.finditer(str(pattern)) if not all(one[0] in str(file) for file in files)]
    before, after = (str(pattern)[: wild[0].start()], str(pattern)[wild[-1].end() :]) if wild else ("", "")
    before, after = before.rstrip(string.digits), after.lstrip(string.digits)  # 20*.csv stands for whole years.
    parts = [str(file).removeprefix(before).removesuffix(after) for file in files]
    words = [re.split(r"(?<=[^\W_])(?=[\W_])|(?<=[\W_])(?=[^\W_])", part) for part in parts]
    for end in (0, -1):
        while len(files) > 1 and min(map(len, words)) > 1 and len({own[end] for own in words}) == 1:
            for own in words:
                del own[end]
    names = ["".join(own).strip(" _-.") for own in words]
    return names if all(names) and len({*names}) == len(names) else [str(file) for file in files]


def _findings_of(source: str, tables: list[Table]) -> list[Finding]:
    """The files' findings. What is said of every file as a whole is said once, of the pattern."""
    every = [finding for table in tables for finding in table.findings]
    files = Counter(finding.message for finding in every if not finding.rows)
    return list(
        dict.fromkeys(
            replace(finding, source=source) if files[finding.message] == len(tables) > 1 else finding
            for finding in every
        )
    )


def _check_units(tables: list[Table]) -> None:
    """One header will stand for each file's x, so their units must be the same."""
    units = [
        {
            length_unit(header) or length_unit(table.units.get(header, "")) or "m"
            for header in table.columns
            if sure_meaning(header) in ("x", "y")
        }
        for table in tables
    ]
    placed = [(table, own) for table, own in zip(tables, units) if own]
    for table, own in placed[1:]:
        if own != placed[0][1]:
            message = (
                f"by their headers, its x and y are in {listing(sorted(own))}, and those of {placed[0][0].source} in "
                f"{listing(sorted(placed[0][1]))}. Convert them to one unit, and head them alike."
            )
            raise refusal("unlike-files", message, table.source)


def _keys_of_columns(tables: list[Table]) -> list[dict[str, str]]:
    """For each file's headers, what makes a column the same as another file's.

    That is its meaning, as of "Tag" and "animal", if no file has two columns with that. Else it is its plain header.
    """
    meanings = [{header: sure_meaning(header) for header in table.columns} for table in tables]
    doubled = {name for own in meanings for name, count in Counter(own.values()).items() if count > 1}
    found = []
    for own in meanings:
        keys = {
            header: name if name and name not in doubled else plain(header) or header for header, name in own.items()
        }
        counts = Counter(keys.values())
        found.append({header: key if counts[key] == 1 else header for header, key in keys.items()})
    return found


def _columns_lacked(tables: list[Table], by_file: list[dict[str, Array]]) -> list[Finding]:
    """Warn of a file that lacks a column which matters, and has one that could be it under another header."""
    first_with: dict[str, int] = {}
    for number, own in enumerate(by_file):
        first_with.update({header: number for header in own if header not in first_with and sure_meaning(header)})
    findings = []
    for table, own in zip(tables, by_file):
        for header, number in first_with.items():
            spare = [
                one for one in own if one not in by_file[number] and not sure_meaning(one) and plain(one) not in REMARKS
            ]
            if header not in own and spare:
                message = (
                    f'it has no column "{header}", as {tables[number].source} has, so that is blank in its rows. If '
                    f"that is among its {listing(spare, quoted=True)}, head it alike."
                )
                findings.append(Finding("warning", "unlike-files", message, table.source))
    return findings


def joined(source: str, tables: list[Table], parts: list[str]) -> Table:
    """The tables one under another, with a column for the part of the file's name that differs."""
    first = tables[0]
    for table in tables[1:]:
        if (table.geometry is None, table.crs, table.origin) != (first.geometry is None, first.crs, first.origin):
            message = f"it differs from {first.source} in its CRS or its kind. Save them alike, or narrow the pattern."
            raise refusal("unlike-files", message, table.source)
    _check_units(tables)
    headers: dict[str, str] = {}
    by_file = [
        {headers.setdefault(key, header): table.columns[header] for header, key in keys.items()}
        for table, keys in zip(tables, _keys_of_columns(tables))
    ]
    if len(headers) > limits.COLUMNS:
        raise too_many(source, "columns", limits.COLUMNS)
    columns = {
        header: np.concatenate([own.get(header, blank_column(len(table))) for own, table in zip(by_file, tables)])
        for header in headers.values()
    }
    columns[FILE_COLUMN] = np.repeat(np.array(parts, dtype=object), [len(table) for table in tables])
    marks = {table.decimal_mark for table in tables}
    return Table(
        source=source,
        columns=columns,
        rows=np.concatenate([number * ROWS_IN_A_FILE + table.rows for number, table in enumerate(tables)]),
        geometry=None if first.geometry is None else np.concatenate([table.geometry for table in tables]),
        crs=first.crs,
        decimal_mark=marks.pop() if len(marks) == 1 else None,
        findings=_findings_of(source, tables) + _columns_lacked(tables, by_file),
        files=tuple(table.source for table in tables),
        positional={meaning: header for table in tables for meaning, header in table.positional.items()},
        origin=first.origin,
        title=" ".join(table.title for table in tables),
        units={header: unit for table in tables for header, unit in table.units.items()},
    )
