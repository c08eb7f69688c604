"""The table of what differs between occasions, such as rain or moonlight."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from spatialcr.arrays import Array
from spatialcr.errors import InputError
from spatialcr.read.formats.table import Table, combined, groups_of
from spatialcr.read.meaning import tidying
from spatialcr.read.meaning.columns import Columns
from spatialcr.read.meaning.dates import Calendar
from spatialcr.read.meaning.keys import Keys, read_keys
from spatialcr.read.meaning.times import When, read_when


@dataclass(frozen=True, kw_only=True)
class OccasionTable:
    """A row whose session, grid or period is blank serves every one."""

    table: Table
    keys: Keys
    when: When
    covariates: dict[str, Array]  # rows

    @cached_property
    def rows_by_key(self) -> dict[str, Array]:
        """The rows of each session, grid and period."""
        return groups_of(combined(self.keys.session, self.keys.grid, self.keys.period))


def read_occasion_table(columns: Columns, calendar: Calendar, grid_headers: tuple[str, ...]) -> OccasionTable:
    """Read a table with a row for each occasion or date."""
    tidying.join_date_parts(columns)
    table, when = columns.table, read_when(columns, calendar)
    keys = read_keys(columns, grid_headers)
    if not len(table):
        table.note("error", "empty-file", "there are no rows in it. Add one for each occasion or date.")
    if any(finding.level == "error" for finding in table.findings):
        raise InputError(table.findings)
    named = pd.DataFrame(
        {"key": combined(keys.session, keys.grid, keys.period), "occasion": when.occasion, "night": when.night}
    )
    if (repeated := named.duplicated(keep=False).to_numpy()).any():
        message = 'the occasion has more than one row. Keep one, or tell them apart with a "session" column.'
        raise table.refusal("repeated-occasion", message, repeated)
    keys_headers = {header for header, use in columns.uses.items() if use in ("grid", "period")}
    covariates = {header: cells for header, cells in columns.covariates().items() if header not in keys_headers}
    return OccasionTable(table=table, keys=keys, when=when, covariates=covariates)
