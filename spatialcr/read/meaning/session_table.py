"""The table that gives each session's grid and period."""

from __future__ import annotations

from dataclasses import dataclass, field

import pandas as pd

from spatialcr.errors import InputError
from spatialcr.read.meaning.columns import Columns
from spatialcr.read.meaning.keys import read_keys


@dataclass(frozen=True)
class SessionTable:
    """Each session's grid and period, as far as they are given."""

    grids: dict[str, str] = field(default_factory=dict)
    periods: dict[str, str] = field(default_factory=dict)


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
        grids={name: grid for name, grid in zip(keys.session, keys.grid) if grid},
        periods={name: period for name, period in zip(keys.session, keys.period) if period},
    )
