"""The table that gives each session's grid, period and covariates."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from spatialcr.arrays import Array
from spatialcr.errors import InputError, listing
from spatialcr.read.formats.table import Table
from spatialcr.read.meaning import spellings
from spatialcr.read.meaning.columns import Columns
from spatialcr.read.meaning.keys import Keys, read_keys
from spatialcr.study.names import natural_key


@dataclass(frozen=True, kw_only=True)
class SessionTable:
    """Each session's row, grid and period, as far as they are given."""

    table: Table | None = None
    rows: dict[str, int] = field(default_factory=dict)
    grids: dict[str, str] = field(default_factory=dict)
    periods: dict[str, str] = field(default_factory=dict)
    covariates: dict[str, Array] = field(default_factory=dict)  # rows

    def covariates_of(self, *names: str) -> dict[str, float | str]:
        """Those of the first name that has a row. With no row, each is NaN or ""."""
        row = next((self.rows[name] for name in names if name in self.rows), None)
        if row is None:
            return {header: "" if cells.dtype == object else np.nan for header, cells in self.covariates.items()}
        return {
            header: cells[row] if cells.dtype == object else float(cells[row])
            for header, cells in self.covariates.items()
        }

    def note_unused_rows(self, sessions: set[str]) -> None:
        """Warn of the rows that are of none of the sessions."""
        if self.table is not None:
            message = "no other table has this session, so the row is not used. If it caught nothing, list its effort."
            self.table.note(
                "warning", "unknown-session", message, np.array([one not in sessions for one in self.rows], bool)
            )


def _supply_sessions(columns: Columns, keys: Keys, others: set[str], grid_headers: tuple[str, ...]) -> None:
    """With no column for them, the sessions are those that some column names, or else one for each row, in order.

    ``keys`` are those of the captures, and ``others`` the sessions of the other tables.
    """
    table, as_listed = columns.table, [*filter(None, pd.unique(keys.session))]
    names = sorted({*as_listed, *others} - {""}, key=natural_key)
    for header in table.columns if names else ():
        found = spellings.matching(table.columns[header], names)
        if len(found) == len(table) and {*found.values()} >= {*names} and not all(map(str.isdecimal, names)):
            columns.supply("session", np.array([found[cell] or cell for cell in found], object), made_of=[header])
            return
    if len(names) != len(table) or not names:
        columns.missing("session")
        if names:
            message = (
                f"with no sessions named, it needs a row for each of {len(names)}, in order, and has {len(table)}."
            )
            table.note("error", "missing-column", message)
        raise InputError(table.findings)
    own = read_keys(columns, grid_headers)
    for given, listed in ((keys.grid, own.grid), (keys.period, own.period)):
        known = {(session, one) for session, one in zip(keys.session, given) if one}
        if any(listed) and known and not known <= {*zip(names, listed)}:
            message = (
                'its rows are not in the order of the sessions, by their grids or periods. Add a "session" column.'
            )
            raise table.refusal("missing-column", message)
    message = f"it names no sessions, so its rows are taken as {listing(names, quoted=True)}, in that order."
    is_plain = (
        [name for name in names if name in as_listed] == as_listed
        and names == sorted(names)
        or all(map(str.isdecimal, names))
    )
    table.note(
        "info" if is_plain else "warning", "sessions-by-order", f'{message} If they are not, add a "session" column.'
    )
    columns.supply("session", np.array(names, object))


def read_session_table(
    columns: Columns, grid_headers: tuple[str, ...], of_captures: Keys, of_others: set[str]
) -> SessionTable:
    """Read a table with a row for each session."""
    table = columns.table
    if not columns.has("session"):
        _supply_sessions(columns, of_captures, of_others, grid_headers)
    keys = read_keys(columns, grid_headers)
    repeated = pd.Series(keys.session).duplicated(keep=False).to_numpy()
    if repeated.any():
        raise table.refusal("repeated-session", "the session has more than one row. Keep one.", repeated)
    return SessionTable(
        table=table,
        rows={name: row for row, name in enumerate(keys.session)},
        grids={name: grid for name, grid in zip(keys.session, keys.grid) if grid},
        periods={name: period for name, period in zip(keys.session, keys.period) if period},
        covariates=columns.covariates(),
    )
