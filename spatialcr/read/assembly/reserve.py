"""The whole habitat map, the regions and the covariates, on the ground of one frame."""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import replace
from functools import partial

import numpy as np
import shapely
from pyproj import CRS

from spatialcr.arrays import Array
from spatialcr.errors import Finding, InputError, listing, refusal
from spatialcr.geometry.canvas import Canvas
from spatialcr.geometry.frame import Frame, parse_crs
from spatialcr.geometry.landscape import Landscape, Patches
from spatialcr.geometry.reserve import NO_CLASS, Bounded, Patchwork, Region, Reserve, WholeMap
from spatialcr.geometry.zones import hectares
from spatialcr.read.assembly.reading import Reading
from spatialcr.read.formats import sources
from spatialcr.read.formats.table import Table
from spatialcr.read.inputs import LandscapeInputs
from spatialcr.read.meaning.habitat import HabitatMap, PolygonHabitat
from spatialcr.read.meaning.regions import regions_of
from spatialcr.read.meaning.shapes import Drawing
from spatialcr.study.names import term_name
from spatialcr.study.session import Session
from spatialcr.wording import figure, named

_SLIVER = 0.01
_LEAST_OVERLAP_HA = 0.1
Covariates = dict[str, Callable[[Canvas], Array]]


def _field(patchwork: Patchwork, values: Array, canvas: Canvas) -> Array:
    return np.append(values, np.nan)[patchwork.patch_numbers(canvas)]


def _of_a_mask(covariate: Patches, canvas: Canvas) -> Array:
    row, column = np.indices(canvas.shape).reshape(2, -1)
    return covariate(canvas.ground_xy(row, column)).reshape(canvas.shape)


def whole_map_of(habitat: HabitatMap, frame: Frame) -> WholeMap:
    """All of a habitat map that is within its boundary, in a frame's ground metres."""
    return _of_the_habitat(habitat, frame)[0]


def _without_its_boundary(habitat: HabitatMap, frame: Frame) -> WholeMap:
    source = habitat.source
    if isinstance(source, PolygonHabitat):
        names = source.names if habitat.has_classes else np.full(len(source.names), NO_CLASS, object)
        return Patchwork(source.on_the_ground(frame), names, frame)
    from spatialcr.read.meaning.rasters import RasterHabitat
    from spatialcr.read.meaning.whole_raster import WholeRaster

    assert isinstance(source, RasterHabitat)
    return WholeRaster(source, frame)


def _of_the_habitat(habitat: HabitatMap, frame: Frame) -> tuple[WholeMap, Covariates]:
    whole, source, covariates = _without_its_boundary(habitat, frame), habitat.source, Covariates()
    if isinstance(whole, Patchwork) and isinstance(source, PolygonHabitat):
        covariates = {term_name(name): partial(_field, whole, own) for name, own in source.fields.items()}
        is_said = any(finding.code == "habitat-overlap" for finding in source.findings)
        if not is_said and (overlap_ha := whole.overlap_ha()) > _LEAST_OVERLAP_HA:
            source.note_overlap(overlap_ha)
    if habitat.boundary is not None and habitat.has_classes:
        whole = Bounded(whole, habitat.boundary.area_on_the_ground(frame))
    return whole, covariates


def _without_a_habitat_map(landscape: Landscape, frame: Frame, regions: list[Region]) -> tuple[WholeMap, Covariates]:
    """The user's mask stands in for it or, failing that, the regions do."""
    if landscape.habitat is not None:
        classes = landscape.habitat.classes if landscape.has_classes else {NO_CLASS: landscape.habitat.cover}
    elif regions:
        classes = {NO_CLASS: shapely.union_all([region.ground for region in regions])}
    else:
        message = (
            f"{named('map')} needs to know what ground to draw. Give {named('habitat')}, {named('boundary')} or "
            f"{named('region')}."
        )
        raise refusal("bad-option", message)
    of_the_mask = {name: one for name, one in landscape.covariates.items() if isinstance(one, Patches)}
    patchwork = Patchwork(np.array([*classes.values()]), np.array([*classes], object), frame)
    return patchwork, {name: partial(_of_a_mask, one) for name, one in of_the_mask.items()}


def _check_on_the_map(regions: list[Region], mapped_ha: Array, table: Table) -> None:
    """A named region that the map misses is refused."""
    if off := [region.name for region, area_ha in zip(regions, mapped_ha) if region.name and area_ha == 0]:
        message = (
            f"the habitat map misses region {listing(off, quoted=True)}. Check the CRS of both, or extend the map, "
            "which must cover all the ground."
        )
        raise table.refusal("region-off-the-map", message)
    missing_ha = np.array([hectares(region.ground) for region in regions]) - mapped_ha
    if (is_cut := missing_ha > _SLIVER * mapped_ha).any():
        names = listing((region.name for region, cut in zip(regions, is_cut) if cut and region.name), quoted=True)
        message = (
            f"{figure(missing_ha[is_cut].sum())} ha of {names or 'the region'} has no class on the habitat map, and is "
            "not counted. Extend the map if animals live there."
        )
        table.note("warning", "region-beyond-the-map", message)


def read_reserve(
    inputs: LandscapeInputs,
    sessions: list[Session],
    habitat: HabitatMap | None,
    region: Drawing | None,
    crs: CRS | None,
) -> Reserve:
    """In the frame of the first session whose place is known."""
    session = next((one for one in sessions if one.is_placed), None)
    if session is None:
        message = "no grid's place is known, so the landscape cannot be drawn. Give the traps their coordinates."
        raise refusal("no-place", message)
    return _reserve_in(session.frame, session.landscape, inputs, habitat, region, crs)


def read_reserve_alone(
    inputs: LandscapeInputs, frame: Frame, classes: Collection[str]
) -> tuple[Reserve, list[Finding]]:
    """A map with no study, in the frame of a saved model and with its spellings of the classes."""
    reading, crs = Reading(inputs), parse_crs(inputs.crs) if inputs.crs else None
    habitat = reading.habitat(inputs, crs)
    habitat = habitat and habitat.spelt_as(classes)
    region = reading.attempt(Drawing.read, inputs.region, "region", crs)
    reading.logs.append(region.table.findings if region else [])
    reserve = None if reading.failed else reading.attempt(_reserve_in, frame, Landscape(), inputs, habitat, region, crs)
    findings = reading.findings()
    if reserve is None or any(finding.level == "error" for finding in findings):
        raise InputError(findings)
    return reserve, findings


def _reserve_in(
    frame: Frame,
    landscape: Landscape,
    inputs: LandscapeInputs,
    habitat: HabitatMap | None,
    region: Drawing | None,
    crs: CRS | None,
) -> Reserve:
    regions = [] if region is None else regions_of(region, inputs.region_field, frame)
    has_a_map = habitat is not None and (habitat.has_classes or inputs.mask is None)
    whole, covariates = (
        _of_the_habitat(habitat, frame) if habitat and has_a_map else _without_a_habitat_map(landscape, frame, regions)
    )
    if inputs.covariate:
        from spatialcr.read.meaning.whole_raster import resampled

        paths = map(sources.existing_file, inputs.covariate)
        covariates.update({term_name(path.stem): partial(resampled, path, crs) for path in paths})
    areas_ha, excluded = (
        whole.areas_ha([one.ground for one in regions]),
        habitat.excluded if habitat else frozenset[str](),
    )
    if region is not None:
        boundary = habitat.boundary.area_on_the_ground(frame) if habitat and habitat.boundary else None
        inside = [replace(one, ground=one.ground.intersection(boundary)) if boundary else one for one in regions]
        _check_on_the_map(inside, areas_ha[:-1].sum(axis=1), region.table)
    return Reserve(
        frame=frame, whole=whole, regions=regions, areas_ha=areas_ha, excluded=excluded, covariates=covariates
    )
