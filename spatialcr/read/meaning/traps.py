"""The trap layer."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from pyproj import CRS

from spatialcr import limits
from spatialcr.arrays import Array
from spatialcr.errors import InputError, listing, refusal
from spatialcr.geometry.frame import Frame, lon_lat
from spatialcr.geometry.stations import nearest_gaps
from spatialcr.read.formats import values
from spatialcr.read.formats.table import Table, groups_of
from spatialcr.read.meaning.columns import Columns
from spatialcr.read.meaning.points import Points, read_points
from spatialcr.study.session import ROLES, Traps
from spatialcr.wording import named

_ROLES = {"": "grid", **{role: role for role in ROLES}}
_CLOSEST_TRAPS_M = 0.05
_MOST_NOTES = 50


@dataclass(frozen=True)
class TrapTable:
    """Every trap row, in the layer's own coordinates. A period of 0 is open-ended.

    ``by_session`` gives the rows of each named session; those under "" serve every session.
    """

    table: Table
    traps: Traps
    crs: CRS | None
    first_occasion: Array
    last_occasion: Array
    by_session: dict[str, Array]

    def rows_for(self, session: str) -> Array:
        """The positions of a session's traps."""
        none = np.empty(0, int)
        return np.union1d(self.by_session.get("", none), self.by_session.get(session, none))

    @property
    def longitude(self) -> float | None:
        """The first trap's longitude, if the traps are on the map."""
        return None if self.crs is None else float(lon_lat(self.traps.xy[:1], self.crs)[0, 0])


def _names(columns: Columns) -> Array | None:
    names = columns.get("trap")
    fallback = columns.named("name") or columns.named("id") or columns.named("label")
    if names is None and fallback:
        columns.used.add(fallback[0])
        names = columns.table.columns[fallback[0]]
    if names is None:
        columns.missing("trap")
        return None
    columns.table.note("error", "blank-trap", "the trap has no name. Give it one.", names == "")
    return values.identifiers(names)


def _check_repeats(table: Table, names: Array, session: Array) -> None:
    repeated = pd.DataFrame({"name": names, "session": session}).duplicated(keep=False).to_numpy()
    if (session == "").any() and (session != "").any():
        shared = {*names[session == ""]} & {*names[session != ""]}
        repeated = repeated | pd.Series(names).isin(shared).to_numpy()
    rows = np.flatnonzero(repeated & (names != ""))
    for name, index in list(groups_of(names[rows]).items())[:_MOST_NOTES]:
        message = f'trap "{name}" is listed more than once. Give each trap a name of its own.'
        table.note("error", "repeated-trap", message, rows[index])


def _check_totals(table: Table, names: Array) -> None:
    is_total = pd.Series(names, dtype=object).str.fullmatch(r"(?i)(grand )?(totals?|sum|mean|average):?").to_numpy(bool)
    table.note("error", "total-row", "this looks like a row of totals. Delete it, or rename the trap.", is_total)


def _check_scale(table: Table, points: Points) -> None:
    """Refuse coordinates that cannot be what their CRS, or the lack of one, says."""
    gaps = nearest_gaps(points.xy)[0]
    if len(gaps) < 2 or (points.crs is not None and points.crs.is_geographic):
        return
    gap = float(np.quantile(gaps, 0.75))
    if gap < _CLOSEST_TRAPS_M and np.abs(points.xy).max() <= 360:
        raise refusal(
            "crs-needed",
            f"the traps are {gap:.2g} units apart, so x and y look like degrees, not metres. "
            f"Say which CRS they are in, for example {named('crs', 'EPSG:4326')}.",
            table.source,
        )


def read_traps(columns: Columns, given_crs: CRS | None) -> TrapTable:
    """Read and check the trap layer. Any error in it stops the study."""
    table = columns.table
    names, points = _names(columns), read_points(columns, given_crs)
    if points is None:
        columns.missing("x", ' or "y" column, no "lon" and "lat", and no geometry')
    if len(table) == 0:
        table.note("error", "empty-file", "there are no traps in it. Add one row for each trap.")
    if names is None or points is None or len(table) == 0 or np.isnan(points.xy).any():
        raise InputError(table.findings)
    session = values.identifiers(columns.or_blank("session"))
    _check_repeats(table, names, session)
    _check_totals(table, names)
    _check_scale(table, points)
    if given_crs is not None and table.crs is not None and not table.crs.equals(given_crs, True):
        table.note("warning", "crs-ignored", f"the layer has its own CRS, {table.crs.name}, which was used.")
    role = values.choices(table, columns.or_blank("role"), "role", _ROLES, listing(ROLES))
    first, last = (
        values.whole_numbers(table, columns.or_blank(name), name, limits.OCCASIONS, required=False)
        for name in ("first_occasion", "last_occasion")
    )
    message = "last_occasion is before first_occasion. Exchange them."
    table.note("error", "bad-occasion", message, (last > 0) & (last < first))
    line = values.identifiers(columns.or_blank("line"))
    baited = values.flags(table, columns.or_blank("baited"), "baited")
    covariates = {name: values.covariate(cells, table.decimal_mark) for name, cells in columns.rest().items()}
    traps = Traps(names=names, xy=points.xy, role=role, line=line, baited=baited, covariates=covariates)
    return TrapTable(
        table=table,
        traps=traps,
        crs=points.crs,
        first_occasion=first,
        last_occasion=last,
        by_session=groups_of(session),
    )


def on_the_ground(trap_table: TrapTable, rows: Array) -> tuple[Traps, Frame]:
    """Some of the traps in ground metres, and their frame."""
    traps = trap_table.traps.take(rows)
    frame = Frame.at(traps.xy, trap_table.crs)
    xy = frame.xy_to_ground(traps.xy)
    table = trap_table.table
    if len(xy) > 1 and np.ptp(xy, axis=0).max() < _CLOSEST_TRAPS_M:
        message = "every trap is at the same place, perhaps the plot's centre. Give each trap's own position."
        raise refusal("traps-coincide", message, table.source, table.rows[rows])
    far = ~(np.hypot(*(xy - np.median(xy, axis=0)).T) < 5 * limits.DISTANCE_M)
    if far.any():
        message = (
            f"the trap is over {5 * limits.DISTANCE_M / 1000:.0f} km from the others. Check for a mistyped or "
            "swapped coordinate and for the CRS, or give each site its own session."
        )
        raise refusal("bad-position", message, table.source, table.rows[rows[far]])
    return replace(traps, xy=xy), frame
