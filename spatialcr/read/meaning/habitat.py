"""Habitat from polygons or a class raster, read within a window around the traps."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Protocol

import numpy as np
import pandas as pd
import shapely
from pyproj import CRS

from spatialcr import limits
from spatialcr.arrays import Array
from spatialcr.errors import Finding, listing, refusal
from spatialcr.geometry.frame import Frame
from spatialcr.geometry.habitat import Habitat, dissolve
from spatialcr.geometry.outside import with_nearest_class_beyond
from spatialcr.geometry.zones import polygons_of
from spatialcr.read.formats import sources, values
from spatialcr.read.formats.records import too_many
from spatialcr.read.formats.table import Table, blank_column
from spatialcr.read.inputs import MapInputs
from spatialcr.read.meaning.columns import Columns
from spatialcr.read.meaning.points import check_position
from spatialcr.read.meaning.shapes import crs_for, repaired, windows_in
from spatialcr.study.study import COVARIATE, ColumnUse
from spatialcr.wording import named

_IDENTIFIERS = ("fid", "id", "objectid", "gid", "cat", "area", "shapearea", "shapeleng", "shapelength")


class HabitatSource(Protocol):
    """A habitat map that can be read around any site."""

    source: str
    findings: list[Finding]
    columns: list[ColumnUse]

    def around(self, frame: Frame, window: shapely.Geometry) -> Habitat:
        """The habitat within a window, in the frame's ground metres."""

    def class_names(self) -> list[str]:
        """The classes of the whole map."""

    def middle(self) -> tuple[Array, CRS | None]:
        """Its middle, as one point in its CRS, and that CRS."""


@dataclass(frozen=True)
class HabitatMap:
    """A map, with what the user said of it."""

    source: HabitatSource
    excluded: frozenset[str]
    carries_on_outside: bool

    def around(self, frame: Frame, window: shapely.Geometry) -> Habitat:
        """The ground that can hold animals within a window."""
        habitat = self.source.around(frame, window).without(self.excluded)
        return with_nearest_class_beyond(habitat) if self.carries_on_outside else habitat


def _class_column(columns: Columns, asked: str | None) -> Array:
    table = columns.table
    candidates = [header for header in table.columns if header not in columns.named(*_IDENTIFIERS)]
    if asked is None:
        textual = [name for name in candidates if values.covariate(table.columns[name], None).dtype == object]
        only = [group[0] for group in (candidates, textual) if len(group) == 1]
        header = next(iter(columns.headers("habitat") + only), None)
        if header is None and not candidates:
            return blank_column(len(table), "habitat")
    else:
        header = next(iter(columns.named(asked)), None)
    if header is None:
        problem = f'there is no field "{asked}"' if asked else "it is not clear which field holds the class"
        message = f"{problem}. Choose one of {listing(table.columns, quoted=True)} with {named('habitat_field')}."
        raise refusal("missing-column", message, table.source)
    columns.use([header], "habitat")
    return values.identifiers(table.columns[header])


@dataclass
class PolygonHabitat:
    """Habitat polygons in their own CRS."""

    source: str
    findings: list[Finding]
    columns: list[ColumnUse]
    table: Table
    patches: Array
    names: Array
    given_crs: CRS | None
    fields: dict[str, Array] = field(default_factory=dict)

    def class_names(self) -> list[str]:
        """The classes of the whole map."""
        return sorted({*self.names})

    def middle(self) -> tuple[Array, CRS | None]:
        """Its middle, as one point in its CRS, and that CRS."""
        xy, crs = shapely.total_bounds(self.patches).reshape(2, 2).mean(axis=0)[None], self.table.crs or self.given_crs
        check_position(xy, crs, self.source)
        return xy, crs

    def on_the_ground(self, frame: Frame) -> Array:
        """Every polygon in a frame's ground metres."""
        if len(self.class_names()) > limits.HABITAT_CLASSES:
            raise too_many(self.source, "habitat classes", limits.HABITAT_CLASSES)
        crs = crs_for(self.table, frame, self.given_crs)
        ground = self.patches.copy()
        if crs != frame.ground_crs:
            longest = float(np.ptp(shapely.total_bounds(ground).reshape(2, 2), axis=0).max()) / 200
            ground = frame.to_ground(shapely.segmentize(ground, longest), crs)
        if not np.isfinite(shapely.bounds(ground)).all():
            raise refusal(
                "bad-position", "some of it has no place near the traps. Cut it to the study area.", self.source
            )
        is_faulty = ~shapely.is_valid(ground) | (shapely.get_type_id(ground) == shapely.GeometryType.GEOMETRYCOLLECTION)
        ground[is_faulty] = [polygons_of(patch) for patch in shapely.make_valid(ground[is_faulty])]
        return ground

    @cached_property
    def _tree(self) -> shapely.STRtree:
        return shapely.STRtree(self.patches)

    def around(self, frame: Frame, window: shapely.Geometry) -> Habitat:
        """The habitat within a window, in the frame's ground metres."""
        crs = crs_for(self.table, frame, self.given_crs)
        index, parts = [], []
        for box in windows_in(window, frame, crs):
            near = np.sort(self._tree.query(box))
            index.append(near)
            longest = box.length / 200
            parts.append(shapely.segmentize(shapely.intersection(self.patches[near], box), longest))
        ground = shapely.make_valid(frame.to_ground(np.concatenate(parts), crs))
        ground = np.array([polygons_of(patch) for patch in shapely.intersection(ground, window)], dtype=object)
        present = shapely.area(ground) > 0
        ground, rows = ground[present], np.concatenate(index)[present]
        classes, overlap_m2 = dissolve(ground, self.names[rows])
        if len(classes) > limits.HABITAT_CLASSES:
            raise too_many(self.source, "habitat classes near the traps", limits.HABITAT_CLASSES)
        if overlap_m2 > 1:
            message = f"classes overlap on {overlap_m2 / 1e4:.3g} ha, where the smaller polygon was given the ground."
            self.table.note("warning", "habitat-overlap", message)
        return Habitat(classes, window, ground, {name: column[rows] for name, column in self.fields.items()})


def _open(given: Any, class_field: str | None, given_crs: CRS | None) -> HabitatSource:
    if sources.is_path(given) and sources.split_path(given)[0].suffix.lower() in sources.RASTER_SUFFIXES:
        from spatialcr.read.meaning.rasters import RasterHabitat

        return RasterHabitat(sources.existing_file(given), given_crs)
    table = sources.read_table(given, "habitat", limits.HABITAT_FEATURES)
    patches = repaired(table)
    headers = Columns(table)
    names = _class_column(headers, class_field)
    is_polygon = shapely.area(patches) > 0
    if not is_polygon.any():
        message = "there are no polygons in it. Give habitat as a polygon layer or a class raster."
        raise refusal("not-polygons", message, table.source)
    table.note("warning", "not-polygons", "the feature has no area and is left out.", ~is_polygon)
    message = 'the polygon has no class, and is called "unclassified". Delete it if it holds no animals.'
    table.note("warning", "blank-habitat", message, is_polygon & (names == ""))
    names = np.where(names == "", "unclassified", names)
    spellings = pd.Series(pd.unique(names))
    alike = spellings[spellings.str.casefold().duplicated(keep=False)]
    if len(alike):
        message = f"classes {listing(alike, quoted=True)} differ only in case, and count as different classes."
        table.note("warning", "similar-classes", message)
    columns = {name: values.covariate(cells, None)[is_polygon] for name, cells in table.columns.items()}
    numeric = {name: column for name, column in columns.items() if column.dtype != object}
    headers.use(numeric, COVARIATE)
    return PolygonHabitat(
        columns=headers.account(),
        source=table.source,
        findings=table.findings,
        table=table,
        patches=patches[is_polygon],
        names=names[is_polygon],
        given_crs=given_crs,
        fields=numeric,
    )


def open_habitat(given: Any, inputs: MapInputs, given_crs: CRS | None) -> HabitatMap:
    """Open a habitat layer or class raster."""
    source = _open(given, inputs.habitat_field, given_crs)
    known = source.class_names() if inputs.exclude_habitat else []
    if unknown := [name for name in inputs.exclude_habitat if name not in known]:
        message = (
            f"there is no class {listing(unknown, quoted=True)} for {named('exclude_habitat')}. "
            f"Choose among {listing(known, quoted=True)}."
        )
        raise refusal("unknown-class", message, source.source)
    return HabitatMap(source, frozenset(inputs.exclude_habitat), carries_on_outside=inputs.outside == "nearest")
