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
from spatialcr.errors import InputError
from spatialcr.geometry.habitat import Habitat
from spatialcr.geometry.lattice import Lattice, lattice_of
from spatialcr.geometry.mask import Mask
from spatialcr.geometry.zones import M2_PER_HA
from spatialcr.read.formats import sources, values
from spatialcr.read.formats.records import too_many
from spatialcr.read.formats.table import Table, each_distinct
from spatialcr.read.meaning.columns import Columns
from spatialcr.read.meaning.points import read_points
from spatialcr.study.names import term_name
from spatialcr.study.session import Session
from spatialcr.study.study import COVARIATE, ColumnUse
from spatialcr.wording import named

_FLAGS = {"0": False, "1": True, "false": False, "true": True, "no": False, "yes": True}


def _without_non_habitat(columns: Columns, class_field: str | None) -> Array | None:
    """The cells' classes. A habitat column of 0 and 1 has none: it says which cells to leave out."""
    classes = columns.get("habitat")
    if classes is None:
        return None
    flags = each_distinct(values.identifiers(classes), lambda text: _FLAGS.get(text.casefold()))
    if class_field or pd.isna(flags).any():
        return values.identifiers(classes)
    is_habitat = flags.astype(bool)
    if not is_habitat.all():
        message = (
            f"{(~is_habitat).sum():,} cells have a habitat of 0, and are left out. If 0 and 1 are two classes, name "
            f"the column with {named('habitat_field')}."
        )
        columns.table.note("info", "mask-flag", message)
    columns.keep_rows(is_habitat)
    return None


@dataclass(frozen=True, kw_only=True)
class MaskTable:
    """Cell centres in their own CRS, with any classes and numeric covariates."""

    table: Table
    columns: list[ColumnUse]
    xy: Array  # cells × 2
    lattice: Lattice
    crs: CRS | None
    values: dict[str, Array]

    @classmethod
    def read(cls, given: Any, given_crs: CRS | None, class_field: str | None) -> MaskTable:
        """Read a table or layer of cell centres."""
        columns = Columns(
            sources.read_table(given, "mask", limits.MASK_CELLS), {"habitat": [class_field]} if class_field else None
        )
        classes = _without_non_habitat(columns, class_field if columns.chosen("habitat") else None)
        table, points = columns.table, read_points(columns, given_crs)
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
        if (lattice := lattice_of(points.xy)) is None:
            message = "the cells are not on a square lattice. Give the centres of equal, square cells."
            raise table.refusal("bad-mask", message)
        rest = {header: values.covariate(cells, table.decimal_mark) for header, cells in columns.rest().items()}
        numeric = {header: column for header, column in rest.items() if column.dtype != object}
        columns.use(numeric, COVARIATE)
        found = {term_name(header): column for header, column in numeric.items()}
        if classes is not None:
            found["habitat"] = classes
            if len({*classes}) > limits.HABITAT_CLASSES:
                raise too_many(table.source, "habitat classes", limits.HABITAT_CLASSES)
        return cls(table=table, columns=columns.account(), xy=points.xy, lattice=lattice, crs=points.crs, values=found)

    def on_the_ground(self, session: Session) -> tuple[Mask, Habitat]:
        """The cells, with the area that they have on the ground, and their outline by class."""
        frame = session.frame
        if frame.crs is None and self.crs is not None:
            raise self.table.refusal("crs-needed", f"it is on the map, but the traps have no CRS. Give {named('crs')}.")
        xy = frame.xy_to_ground(self.xy, self.crs)
        gap_m = cKDTree(np.nan_to_num(xy, posinf=1e12, neginf=-1e12)).query(session.traps.xy)[0].min()
        cell = frame.to_ground(self.lattice.outline(self.lattice.place[:1]), self.crs)
        if not gap_m < 3 * np.sqrt(cell.area):
            message = (
                f"no cell lies at the traps of session {session.name}. Check its CRS and that it is for this site."
            )
            raise self.table.refusal("mask-misses-traps", message)
        mask = Mask(xy, np.full(len(xy), cell.area / M2_PER_HA), float(np.sqrt(cell.area)), self.values)
        names = self.values.get("habitat", np.full(len(xy), "habitat", dtype=object))
        classes = {}
        for name in sorted({*names}):
            classes[name] = frame.to_ground(self.lattice.outline(self.lattice.place[names == name]), self.crs)
        return mask, Habitat(classes, shapely.box(*xy.min(axis=0) - 1e4, *xy.max(axis=0) + 1e4))
