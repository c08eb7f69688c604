"""The table that gives each session's grid, period and covariates."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from spatialcr.arrays import Array
from spatialcr.errors import InputError
from spatialcr.read.formats.table import Table
from spatialcr.read.meaning.columns import Columns
from spatialcr.read.meaning.keys import read_keys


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


def read_session_table(columns: Columns, grid_headers: tuple[str, ...]) -> SessionTable:
    """Read a table with a row for each session."""
    table = columns.table
    if not columns.has("session"):
        columns.missing("session")
        raise InputError(table.findings)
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
