"""The exports of ODK and KoBoToolbox: a table of submissions, and a table for each repeated group of questions."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

from spatialcr.read.formats import values
from spatialcr.read.formats.parts import names_animals, serves_as
from spatialcr.read.formats.table import Table

_PARENT_KEYS = {"PARENT_KEY": "KEY", "_parent_index": "_index"}
"""In ODK and in KoBoToolbox: the column of a repeat that points to a row of its parent, and that row's own."""
_MARKS = ("KEY", "SubmissionDate", "ReviewState", "meta-instanceID", "_id", "_uuid", "_index", "_submission_time")
_KEPT_BY_KOBO = ("_id", "_index", "_parent_index", "_parent_table_name", "_status", "_tags", "_notes")
_KEPT_BY_THE_PLUGIN = ("uuid", "entered")
_LONGEST_SHEET_NAME = 31


def is_an_export(headers: Iterable[str]) -> bool:
    """Whether a table has a column that only these programs add."""
    return any(header in _MARKS or header in _PARENT_KEYS for header in headers)


def about_the_submission(headers: Collection[str]) -> list[str]:
    """The columns that the program fills in, whatever such headers would mean in another table."""
    has_times = any(header in ("SubmissionDate", "_submission_time", "_uuid") for header in headers)
    own = {*_KEPT_BY_KOBO, *("start", "end") * has_times, *_KEPT_BY_THE_PLUGIN * ({*_KEPT_BY_THE_PLUGIN} <= {*headers})}
    return [header for header in headers if header in own]


def is_repeat(headers: Iterable[str]) -> bool:
    """Whether each row belongs to a row of another table."""
    return any(header in _PARENT_KEYS for header in headers)


def is_audit(path: Path) -> bool:
    """Whether it is ODK's log of what each user tapped."""
    return path.stem.casefold().replace(" ", "").endswith("-audit")


def submissions_file(path: Path) -> Path:
    """The main file of an ODK export: form.csv, for form-captures.csv and for itself."""
    words = path.stem.split("-")
    names = ("-".join(words[:count]) + path.suffix for count in range(len(words) - 1, 0, -1))
    return next((path.with_name(name) for name in names if path.with_name(name).is_file()), path)


def files_beside(path: Path) -> list[Path]:
    """The other files of the ODK export that a file is part of."""
    main = submissions_file(path)
    beside = (one for one in sorted(path.parent.iterdir()) if one.suffix == path.suffix and not is_audit(one))
    return [one for one in beside if one != path and (one == main or one.name.startswith(f"{main.stem}-"))]


@dataclass(frozen=True)
class Export:
    """The tables of one export, by the names of their sheets or files."""

    tables: dict[str, Table]

    def _parent_of(self, name: str) -> str | None:
        """KoBoToolbox names the parent's sheet. In ODK it is the table that has the keys."""
        repeat = self.tables[name]
        pointer = next((header for header in _PARENT_KEYS if header in repeat.columns), None)
        if pointer is None:
            return None
        others = {one: table for one, table in self.tables.items() if _PARENT_KEYS[pointer] in table.columns}
        others.pop(name, None)
        stated = next(iter(repeat.columns.get("_parent_table_name", [])), "")[:_LONGEST_SHEET_NAME]
        if stated in others:
            return stated
        if pointer == "PARENT_KEY":
            pointed_to = {*repeat.columns[pointer]}
            if found := [one for one, table in others.items() if not pointed_to.isdisjoint(table.columns["KEY"])]:
                return found[0]
        return next((one for one, table in others.items() if not is_repeat(table.columns)), None)

    def _lineage(self, name: str) -> list[str]:
        """A table, its parent, and so on up to the submissions."""
        names = [name]
        while (parent := self._parent_of(names[-1])) is not None and parent not in names:
            names.append(parent)
        return names

    def serving(self, usual: str) -> list[str]:
        """The tables that hold the traps, the captures or the effort, once they have their parents' answers.

        A repeat that has animals is the captures, rather than its parent with the traps and dates alone. A repeat that
        adds nothing to a parent that serves is not.
        """
        headers = {
            name: [header for one in self._lineage(name) for header in self.tables[one].columns] for name in self.tables
        }
        serving = [name for name in self.tables if serves_as(usual, headers[name])]
        if usual == "captures":
            serving = [name for name in serving if names_animals(self.tables[name].columns)] or serving
        return [name for name in serving if not {*self._lineage(name)[1:]} & {*serving}]

    def joined(self, name: str) -> Table:
        """A table with the answers of its parent, and of that one's, up to the submissions."""
        *repeats, table = (self.tables[one] for one in self._lineage(name))
        for repeat in reversed(repeats):
            table = _with_its_parent(repeat, table)
        return table


def _with_its_parent(repeat: Table, parent: Table) -> Table:
    pointer = next(header for header in _PARENT_KEYS if header in repeat.columns)
    keys, pointed_to = (
        values.identifiers(parent.columns[_PARENT_KEYS[pointer]]),
        values.identifiers(repeat.columns[pointer]),
    )
    by_key = pd.Series(range(len(parent)), index=keys)
    rows = by_key[~by_key.index.duplicated()].reindex(pointed_to)
    is_known = rows.notna().to_numpy()
    message = f"its {pointer} is not in {parent.source}, so it is left out. Export both tables again, together."
    repeat.note("warning", "no-submission", message, ~is_known)
    row = rows[is_known].to_numpy(int)
    table = repeat.take(is_known)
    answers = {header: cells[row] for header, cells in parent.columns.items() if header not in table.columns}
    table.note("info", "odk-joined", f"each row was joined to its own in {parent.source}.")
    noun = "row" if is_repeat(parent.columns) else "submission"
    message = f"the {noun} has no row in {repeat.source}. If its traps were set, list that night as effort."
    parent.note("warning", "empty-submission", message, ~pd.Index(keys).isin(pointed_to))
    table.findings += parent.findings
    return replace(table, columns={**table.columns, **answers})
