"""The regions for which totals are wanted."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import shapely

from spatialcr import limits
from spatialcr.arrays import Array
from spatialcr.errors import listing
from spatialcr.geometry.frame import Frame
from spatialcr.geometry.reserve import Region
from spatialcr.geometry.zones import M2_PER_HA
from spatialcr.read.formats import values
from spatialcr.read.formats.records import too_many
from spatialcr.read.formats.table import Table
from spatialcr.read.meaning.columns import Columns
from spatialcr.read.meaning.shapes import Drawing
from spatialcr.study.names import natural_key
from spatialcr.wording import named

_SLIVER = 1e-3
"""The share of the smaller of two regions that they may have in common, as neighbours drawn by hand do."""


def _names(table: Table, field: str) -> Array:
    header = next(iter(Columns(table).named(field)), None)
    if header is None:
        fields = listing(table.columns, quoted=True) or "none"
        message = f'there is no field "{field}" for {named("region_field")}. The fields are {fields}.'
        raise table.refusal("missing-column", message)
    names = values.identifiers(table.columns[header])
    if (names == "").any():
        raise table.refusal("unnamed-region", f'the region has no "{header}". Name it, or delete it.', names == "")
    if len({*names}) > limits.REGIONS:
        raise too_many(table.source, "regions", limits.REGIONS)
    return names


def _check_apart(regions: list[Region], table: Table, names: Array) -> None:
    grounds = np.array([region.ground for region in regions])
    one, other = shapely.STRtree(grounds).query(grounds, predicate="intersects")
    for first, second in zip(one[one < other], other[one < other]):
        shared_m2 = grounds[first].intersection(grounds[second]).area
        if shared_m2 > _SLIVER * min(grounds[first].area, grounds[second].area):
            both = [regions[first].name, regions[second].name]
            message = (
                f"regions {listing(both, quoted=True)} overlap on {shared_m2 / M2_PER_HA:.3g} ha, whose animals would "
                "count twice. Cut one back, or total them in separate runs."
            )
            raise table.refusal("regions-overlap", message, np.isin(names, both))


def regions_of(drawing: Drawing, field: str | None, frame: Frame) -> list[Region]:
    """One region for each value of the field, in ground metres. With no field, all the polygons are one."""
    table = drawing.table
    names = np.full(len(table), None) if field is None else _names(table, field)
    regions = []
    for name in sorted({*names}, key=lambda one: natural_key(str(one))):
        own = shapely.union_all(drawing.features[names == name])
        ground = replace(drawing, geometry=own).area_on_the_ground(frame)
        if ground.area == 0:
            raise table.refusal("not-polygons", "the region has no area. Draw it as a polygon.", names == name)
        regions.append(Region(name, ground))
    _check_apart(regions, table, names)
    return regions
