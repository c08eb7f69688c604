"""Habitat from polygons or a class raster, read within a window around the traps."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np
import shapely
from pyproj import CRS

from spatialcr import limits
from spatialcr.arrays import Array
from spatialcr.errors import Finding, InputError, listing, refusal
from spatialcr.geometry.frame import Frame
from spatialcr.geometry.habitat import Habitat, dissolve
from spatialcr.geometry.outside import with_nearest_class_beyond
from spatialcr.geometry.zones import M2_PER_HA, polygons_of
from spatialcr.read.formats import sources, values
from spatialcr.read.formats.records import too_many
from spatialcr.read.formats.table import Table, blank_column, each_distinct
from spatialcr.read.inputs import MapInputs
from spatialcr.read.meaning import spellings
from spatialcr.read.meaning.columns import Columns
from spatialcr.read.meaning.points import check_position
from spatialcr.read.meaning.shapes import Drawing, crs_for, repaired, windows_in
from spatialcr.study.study import COVARIATE
from spatialcr.wording import named

_IDENTIFIERS = ("fid", "id", "objectid", "gid", "cat", "area", "shapearea", "shapeleng", "shapelength")


class HabitatSource(Protocol):
    """A habitat map that can be read around any site."""

    source: str
    findings: list[Finding]
    opened: list[Columns]

    def around(self, frame: Frame, window: shapely.Geometry) -> Habitat:
        """The habitat within a window, in the frame's ground metres."""

    def class_names(self) -> list[str]:
        """The classes of the whole map."""

    def middle(self) -> tuple[Array, CRS | None]:
        """Its middle, as one point in its CRS, and that CRS."""


@dataclass(frozen=True)
class HabitatMap:
    """A map, with what the user said of it. One that is only a boundary does not have classes."""

    source: HabitatSource
    excluded: frozenset[str]
    carries_on_outside: bool
    boundary: Drawing | None = None
    has_classes: bool = True

    @property
    def logs(self) -> list[list[Finding]]:
        """The findings about its files, to which more may be added as it is read."""
        return [self.source.findings, *([self.boundary.table.findings] if self.boundary else [])]

    def spelt_as(self, classes: Collection[str]) -> HabitatMap:
        """With each class that differs from one of these only by case or blanks under that one's name."""
        if not isinstance(self.source, PolygonHabitat):
            return self
        names = {own: known or own for own, known in spellings.matching(self.source.class_names(), classes).items()}
        source = replace(self.source, names=each_distinct(self.source.names, names.__getitem__))
        return replace(self, source=source, excluded=frozenset(names[own] for own in self.excluded))

    def around(self, frame: Frame, window: shapely.Geometry) -> Habitat:
        """The ground that can hold animals within a window."""
        habitat = replace(self.source.around(frame, window), has_classes=self.has_classes).without(self.excluded)
        if self.carries_on_outside:
            habitat = with_nearest_class_beyond(habitat)
        if self.boundary is not None:
            habitat = habitat.within(self.boundary.area_on_the_ground(frame))
        return habitat


def _class_column(columns: Columns, asked: str | None) -> Array:
    table = columns.table
    candidates = [header for header in table.columns if header not in columns.named(*_IDENTIFIERS)]
    if asked is None:
        textual = [name for name in candidates if values.as_numbers(table.columns[name], None) is None]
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
    columns.check_names([header], "class")
    spellings.write_alike([spellings.Named(table, header)])
    spellings.note_misspellings([spellings.Named(table, header)])
    return values.identifiers(table.columns[header])


@dataclass
class PolygonHabitat:
    """Habitat polygons in their own CRS."""

    source: str
    findings: list[Finding]
    opened: list[Columns]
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

    def note_overlap(self, overlap_ha: float) -> None:
        """Warn that some ground has two classes."""
        message = (
            f"classes overlap on {overlap_ha:.3g} ha, where the smaller polygon was given the ground. If the larger "
            "should have it, cut that ground out of the smaller."
        )
        self.table.note("warning", "habitat-overlap", message)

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
            self.note_overlap(overlap_m2 / M2_PER_HA)
        return Habitat(classes, window, ground, {name: column[rows] for name, column in self.fields.items()})


def _polygons(table: Table, class_field: str | None, choices: list[str], given_crs: CRS | None) -> PolygonHabitat:
    patches, columns = repaired(table), Columns(table, {"habitat": choices})
    names = _class_column(columns, class_field)
    is_polygon = shapely.area(patches) > 0
    if not is_polygon.any():
        message = "there are no polygons in it. Give habitat as a polygon layer or a class raster."
        raise refusal("not-polygons", message, table.source)
    if table.faults:
        raise InputError(table.findings)
    table.note("warning", "not-polygons", "the feature has no area and is left out.", ~is_polygon)
    message = 'the polygon has no class, and is called "unclassified". Delete it if it holds no animals.'
    table.note("warning", "blank-habitat", message, is_polygon & (names == ""))
    found = {header: columns.numbers_in(header) for header in table.columns}
    numeric = {header: numbers[is_polygon] for header, numbers in found.items() if numbers is not None}
    columns.use(numeric, COVARIATE)
    return PolygonHabitat(
        opened=[columns],
        source=table.source,
        findings=table.findings,
        table=table,
        patches=patches[is_polygon],
        names=np.where(names == "", "unclassified", names)[is_polygon],
        given_crs=given_crs,
        fields=numeric,
    )


def _open(inputs: MapInputs, given_crs: CRS | None, choices: list[str]) -> HabitatSource:
    given = inputs.habitat
    if sources.is_path(given) and sources.split_path(given)[0].suffix.lower() in sources.RASTER_SUFFIXES:
        from spatialcr.read.meaning.rasters import RasterHabitat

        raster = RasterHabitat(sources.existing_file(given), given_crs)
        if inputs.habitat_field and getattr(inputs, "mask", None) is None:
            message = f"{named('habitat_field')} changes nothing, since a raster's values are its classes."
            raster.findings.append(Finding("warning", "option-not-used", message, raster.source))
        return raster
    table = sources.read_table(given, "habitat", limits.HABITAT_FEATURES)
    return _polygons(table, inputs.habitat_field, choices, given_crs)


def _read_boundary(given: Any, given_crs: CRS | None) -> Drawing:
    boundary = Drawing.read(given, "boundary", given_crs)
    if boundary.geometry.area > 0:
        return boundary
    enclosed = shapely.build_area(shapely.node(boundary.geometry))  # A fence is often drawn as a line.
    if enclosed.area == 0:
        raise boundary.table.refusal("not-polygons", "it encloses no ground. Draw a polygon, or close the line.")
    return replace(boundary, geometry=enclosed)


def open_habitat(inputs: MapInputs, given_crs: CRS | None, choices: Sequence[str] = ()) -> HabitatMap | None:
    """Open a habitat layer or class raster, and a boundary. ``choices`` are the headers chosen as the class."""
    boundary = None if inputs.boundary is None else _read_boundary(inputs.boundary, given_crs)
    if inputs.habitat is None:
        if boundary is None:
            return None
        outline = PolygonHabitat(
            source=boundary.table.source,
            findings=boundary.table.findings,
            opened=[],
            table=boundary.table,
            patches=np.array([polygons_of(boundary.geometry)]),
            names=blank_column(1, "habitat"),
            given_crs=given_crs,
        )
        return HabitatMap(outline, frozenset(), carries_on_outside=False, boundary=boundary, has_classes=False)
    source = _open(inputs, given_crs, [*choices])
    known = source.class_names() if inputs.exclude_habitat else []
    excluded = spellings.matching(inputs.exclude_habitat, known)
    if unknown := [name for name, own in excluded.items() if own is None]:
        message = (
            f"there is no class {listing(unknown, quoted=True)} for {named('exclude_habitat')}. "
            f"Choose among {listing(known, quoted=True)}."
        )
        raise refusal("unknown-class", message, source.source)
    return HabitatMap(source, frozenset(filter(None, excluded.values())), inputs.outside == "nearest", boundary)
