"""ODK's exports: a table of submissions, and beside it a table for each repeated group of questions."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import pandas as pd

from spatialcr.read.formats.table import Table


def is_repeat(table: Table) -> bool:
    """Whether each row belongs to a row of another table."""
    return "PARENT_KEY" in table.columns


def is_submissions(table: Table) -> bool:
    """Whether it is the main table of an export."""
    return "KEY" in table.columns and "SubmissionDate" in table.columns and not is_repeat(table)


def parent_of(path: Path) -> Path | None:
    """The file of submissions: form.csv, for form-captures.csv."""
    words = path.stem.split("-")
    names = ("-".join(words[:count]) + path.suffix for count in range(len(words) - 1, 0, -1))
    return next((path.with_name(name) for name in names if path.with_name(name).is_file()), None)


def repeats_of(path: Path) -> list[Path]:
    """The files of repeats beside a file of submissions."""
    beside = sorted(path.parent.iterdir())
    return [one for one in beside if one.name.startswith(f"{path.stem}-") and one.suffix == path.suffix]


def joined(repeat: Table, submissions: Table) -> Table:
    """Each repeat with the answers of its submission."""
    keys = pd.Series(range(len(submissions)), index=submissions.columns["KEY"])
    parent = keys[~keys.index.duplicated()].reindex(repeat.columns["PARENT_KEY"])
    is_known = parent.notna().to_numpy()
    message = f"its PARENT_KEY is not in {submissions.source}, so it is left out. Export both files again, together."
    repeat.note("warning", "no-submission", message, ~is_known)
    row = parent[is_known].to_numpy(int)
    table = repeat.take(is_known)
    answers = {header: cells[row] for header, cells in submissions.columns.items() if header not in table.columns}
    table.note("info", "odk-joined", f"each row was joined to its submission in {submissions.source}.")
    without_repeats = ~pd.Index(submissions.columns["KEY"]).isin(repeat.columns["PARENT_KEY"])
    message = f"the submission has no row in {repeat.source}. If its traps were set, list that night as effort."
    submissions.note("warning", "empty-submission", message, without_repeats)
    table.findings += submissions.findings
    return replace(table, columns={**table.columns, **answers})
