"""The cell centres that the user gives as a mask."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
import shapely
from pyproj import CRS
from scipy.spatial import cKDTree

from spatialcr import limits
from spatialcr.arrays import Array
from spatialcr.errors import InputError, listing
from spatialcr.geometry.habitat import Habitat
from spatialcr.geometry.lattice import Lattice, lattice_of
from spatialcr.geometry.mask import Mask
from spatialcr.geometry.stations import nearest_gaps
from spatialcr.geometry.zones import M2_PER_HA
from spatialcr.read.formats import sources, values
from spatialcr.read.formats.patterns import FILE_COLUMN
from spatialcr.read.formats.records import too_many
from spatialcr.read.formats.table import Table, each_distinct, groups_of
from spatialcr.read.inputs import GroundInputs
from spatialcr.read.meaning import spellings
from spatialcr.read.meaning.columns import Columns, parse_choices
from spatialcr.read.meaning.points import Points, read_points
from spatialcr.read.meaning.spellings import folded
from spatialcr.study.names import term_name
from spatialcr.study.session import Session
from spatialcr.study.study import COVARIATE
from spatialcr.wording import named

_MAY_BE_CHOSEN = ("x", "y", "lon", "lat", "session", "habitat")
_RARE, _STRAY_IN_CELLS = 0.01, 100
_FLAGS = {"0": False, "1": True, "false": False, "true": True, "no": False, "yes": True}


def _without_non_habitat(columns: Columns, class_field: str | None) -> Array | None:
    """The cells' classes. A habitat column of 0 and 1 has none: it says which cells to leave out."""
    if not columns.has("habitat"):
        return None
    names = [spellings.Named(columns.table, header) for header in columns.headers("habitat")]
    columns.check_names(columns.headers("habitat"), "class")
    spellings.write_alike(names)
    spellings.note_misspellings(names)
    classes = columns.or_blank("habitat")
    flags = each_distinct(values.identifiers(classes), lambda text: _FLAGS.get(text.casefold()))
    is_other = pd.isna(flags)
    if not class_field and 0 < is_other.mean() < _RARE:
        message = f"the habitat is 0 or 1, apart from {listing(pd.unique(classes[is_other]), quoted=True)}. Correct it."
        raise columns.table.refusal("bad-mask", message, is_other)
    if class_field or is_other.any():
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
class MaskCells:
    """Cell centres in their own CRS, with any classes and numeric covariates."""

    table: Table
    xy: Array  # cells × 2
    lattice: Lattice
    crs: CRS | None
    values: dict[str, Array]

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


def _cells(table: Table, points: Points, covariates: dict[str, Array], rows: Array) -> MaskCells:
    table, xy = table.apart(rows, table.findings), points.xy[rows]
    if len(rows) < 4:
        raise table.refusal("bad-mask", "a mask needs one row for each cell, and many cells.", np.arange(len(rows)))
    if (repeated := pd.DataFrame(xy).duplicated(keep=False).to_numpy()).any():
        message = 'the cell is listed more than once. Keep one row, or tell masks apart with a "session" column.'
        raise table.refusal("bad-mask", message, repeated)
    if (lattice := lattice_of(xy)) is None:
        message = "the cells are not on a square lattice. Give the centres of equal, square cells."
        raise table.refusal("bad-mask", message)
    by_place, place = nearest_gaps(xy)
    is_stray = by_place[place] > _STRAY_IN_CELLS * np.median(by_place)
    table.note("warning", "stray-cell", "the cell is very far from all the others. Check its coordinates.", is_stray)
    own = {name: column[rows] for name, column in covariates.items()}
    return MaskCells(table=table, xy=xy, lattice=lattice, crs=points.crs, values=own)


def _sessions(columns: Columns) -> Array:
    """Each cell's session: its own column, or the part of its file's name that differs."""
    if columns.has("session") or not columns.table.files:
        return each_distinct(columns.or_blank("session"), folded)
    columns.use([FILE_COLUMN], "session")
    return each_distinct(columns.table.columns[FILE_COLUMN], folded)


@dataclass(frozen=True)
class MaskTable:
    """The cells of each session, by its name without case or blanks. Those of "" serve every other session."""

    columns: Columns
    by_session: dict[str, MaskCells]

    @classmethod
    def read(cls, inputs: GroundInputs, given_crs: CRS | None) -> MaskTable:
        """Read a table or layer of cell centres."""
        choices = {name: own for name, own in parse_choices(inputs.column).items() if name in _MAY_BE_CHOSEN}
        choices.update({"habitat": [inputs.habitat_field]} if inputs.habitat_field else {})
        columns = Columns(sources.read_table(inputs.mask, "mask", limits.MASK_CELLS), choices)
        columns.question_headers()
        classes = _without_non_habitat(columns, inputs.habitat_field if columns.chosen("habitat") else None)
        table, points = columns.table, read_points(columns, given_crs, given_unit=inputs.coordinate_unit)
        sessions = _sessions(columns)
        if points is None:
            columns.missing("x", ' or "y" column, and no geometry')
        elif not len(table):
            table.note("error", "bad-mask", "a mask needs one row for each cell, and many cells.")
        if classes is not None:
            table.note("error", "bad-mask", "the cell has no class. Fill it in, or delete the row.", classes == "")
        if points is None or any(finding.level == "error" for finding in table.findings):
            raise InputError(table.findings)
        rest = {header: columns.numbers_in(header) for header in columns.rest()}
        columns.use([header for header, numbers in rest.items() if numbers is not None], COVARIATE)
        found = {term_name(header): numbers for header, numbers in rest.items() if numbers is not None}
        if classes is not None:
            found["habitat"] = classes
            if len({*classes}) > limits.HABITAT_CLASSES:
                raise too_many(table.source, "habitat classes", limits.HABITAT_CLASSES)
        return cls(columns, {name: _cells(table, points, found, rows) for name, rows in groups_of(sessions).items()})

    def key_of(self, session: Session) -> str:
        """Which mask a session has: the one with its name, its grid's or its period's, or else the common one."""
        names = (session.name, session.name.removeprefix(session.grid), session.grid, session.period, "")
        key = next((name for name in map(folded, names) if name in self.by_session), None)
        if key is None:
            known = listing(self.by_session, quoted=True)
            message = f'it has no cells for session "{session.name}", only for {known}. Add them, or correct the name.'
            raise self.columns.table.refusal("bad-mask", message)
        return key
