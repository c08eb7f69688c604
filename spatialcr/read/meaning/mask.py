"""The cell centres that the user gives as a mask."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import shapely
from pyproj import CRS
from scipy.spatial import cKDTree

from spatialcr import limits
from spatialcr.arrays import Array
from spatialcr.errors import InputError, refusal
from spatialcr.geometry.habitat import Habitat
from spatialcr.geometry.mask import Mask
from spatialcr.geometry.zones import M2_PER_HA
from spatialcr.read.formats import sources, values
from spatialcr.read.formats.records import too_many
from spatialcr.read.meaning.columns import Columns
from spatialcr.read.meaning.points import read_points
from spatialcr.study.names import term_name
from spatialcr.study.session import Session
from spatialcr.wording import named

_ON_THE_LATTICE = 0.02


@dataclass(frozen=True)
class MaskTable:
    """Cell centres in their own CRS, with any classes and numeric covariates."""

    source: str
    xy: Array
    crs: CRS | None
    values: dict[str, Array]

    @classmethod
    def read(cls, given: Any, given_crs: CRS | None, class_field: str | None) -> MaskTable:
        """Read a table or layer of cell centres."""
        table = sources.read_table(given, "mask", limits.MASK_CELLS)
        columns = Columns(table, {"habitat": [class_field]} if class_field else None)
        points, classes = read_points(columns, given_crs), columns.get("habitat")
        if points is None:
            columns.missing("x", ' or "y" column, and no geometry')
        elif len(table) < 4:
            table.note("error", "bad-mask", "a mask needs one row for each cell, and many cells.")
        else:
            message = "the cell is listed more than once. Keep one row."
            table.note("error", "bad-mask", message, pd.DataFrame(points.xy).duplicated(keep=False).to_numpy())
        if classes is not None:
            table.note("error", "bad-mask", "the cell has no class. Fill it in, or delete the row.", classes == "")
        if points is None or any(finding.level == "error" for finding in table.findings):
            raise InputError(table.findings)
        rest = {term_name(name): values.covariate(cells, table.decimal_mark) for name, cells in columns.rest().items()}
        found = {name: column for name, column in rest.items() if column.dtype != object}
        if classes is not None:
            found["habitat"] = values.identifiers(classes)
            if len({*found["habitat"]}) > limits.HABITAT_CLASSES:
                raise too_many(table.source, "habitat classes", limits.HABITAT_CLASSES)
        return cls(table.source, points.xy, points.crs, found)

    def on_the_ground(self, session: Session) -> tuple[Mask, Habitat]:
        """The cells, with the area that they have on the ground, and their outline by class."""
        if session.frame.crs is None and self.crs is not None:
            raise refusal(
                "crs-needed", f"it is on the map, but the traps have no CRS. Give {named('crs')}.", self.source
            )
        step = float(np.median(cKDTree(self.xy).query(self.xy[:: len(self.xy) // 500 + 1], k=2)[0][:, 1]))
        place = (self.xy - self.xy.min(axis=0)) / step
        if np.abs(place - np.round(place)).max() > _ON_THE_LATTICE * max(place.max() / 100, 1):
            message = "the cells are not on a square lattice along x and y. Give the centres of equal, square cells."
            raise refusal("bad-mask", message, self.source)
        xy = session.frame.xy_to_ground(self.xy, self.crs)
        gap_m = cKDTree(np.nan_to_num(xy, posinf=1e12, neginf=-1e12)).query(session.traps.xy)[0].min()
        cell = session.frame.to_ground(shapely.box(*self.xy[0], *self.xy[0] + step), self.crs)
        if not gap_m < 3 * np.sqrt(cell.area):
            message = (
                f"no cell lies at the traps of session {session.name}. Check its CRS and that it is for this site."
            )
            raise refusal("mask-misses-traps", message, self.source)
        mask = Mask(xy, np.full(len(xy), cell.area / M2_PER_HA), float(np.sqrt(cell.area)), self.values)
        names = self.values.get("habitat", np.full(len(xy), "habitat", dtype=object))
        classes = {name: self._outline(np.round(place[names == name]), step, session) for name in sorted({*names})}
        return mask, Habitat(classes, shapely.box(*xy.min(axis=0) - 1e4, *xy.max(axis=0) + 1e4))

    def _outline(self, place: Array, step: float, session: Session) -> shapely.Geometry:
        """The union of some cells, from their runs along each row."""
        place = place[np.lexsort(place.T)]
        starts = np.flatnonzero(np.append(True, (np.diff(place, axis=0) != [1, 0]).any(axis=1)))
        runs = shapely.box(*place[starts].T, *(place[np.append(starts[1:], len(place)) - 1] + 1).T)
        placed = shapely.transform(shapely.union_all(runs), lambda xy: self.xy.min(axis=0) + (xy - 0.5) * step)
        return session.frame.to_ground(placed, self.crs)
